"""Evidence that a pencil has an eigenvalue on the wrong side. A slow iteration is none."""

import numpy as np

from ..._factorizations.pencil import Pencil
from ..._types import Array
from .shifts import Projection
from .side import BalancedPencil

_MOST_STEPS = 6
_ULPS = 64  # in a backward error that counts as rounding


def _is_eigenpair(pencil: Pencil, value: complex, vector: Array, epsilon: float) -> bool:
    terms = abs(pencil.a) @ np.abs(vector) + abs(value) * (abs(pencil.e) @ np.abs(vector))
    residual = pencil.a @ vector - value * (pencil.e @ vector)
    return bool(np.linalg.norm(residual) <= _ULPS * epsilon * np.linalg.norm(terms))


def _is_singular(pencil: Pencil, columns: Array) -> bool:
    return pencil.solver(pencil.combined(1, 0))(columns)[1] == np.inf


def _eigenvalue_without(sign: float, side: BalancedPencil, suspect: Array) -> complex | None:
    """An eigenvalue, to within rounding, whose real part lacks this sign; None if none is found.

    It takes the Ritz pair that counts most in the columns of `suspect` and lies least on the right
    side, and refines it by Rayleigh quotient iteration.
    """
    pencil, projection = side.pencil, Projection(side, suspect)
    spectrum = projection.spectrum
    if not len(spectrum.values):
        return None
    damping = sign * spectrum.values.real / np.abs(spectrum.values).clip(1e-300)
    best = int(np.argmax(spectrum.weights / damping.clip(1e-3)))
    value, vector = complex(spectrum.values[best]), projection.vector(best)
    epsilon = float(np.finfo(suspect.dtype).eps)
    offset = 4 * epsilon * pencil.eigenvalue_scale  # an exact eigenvalue could not be solved with
    for _ in range(_MOST_STEPS):
        solve = pencil.solver(pencil.combined(1, -(value + offset)))
        image = solve((pencil.e @ vector).astype(np.result_type(suspect, np.complex64)))[0]
        if not 0 < (size := np.linalg.norm(image)) < np.inf:
            return None
        value += offset + complex(np.vdot(image / size, vector) / size)
        vector = image / size
        nearest = complex(sign * min(sign * value.real, 0), value.imag)
        if _is_eigenpair(pencil, nearest, vector, epsilon):
            return nearest if abs(nearest.real) > epsilon * abs(nearest) else 1j * nearest.imag
    return None


def wrong_eigenvalue(
    left: BalancedPencil, f: Array, right: BalancedPencil, g: Array
) -> complex | None:
    """An eigenvalue outside the right half-plane, for a Lyapunov equation; or else one that keeps
    the two spectra from sharing a half-plane. It is looked for where the columns of f and g point.
    """
    if right is left:
        found = _eigenvalue_without(1, left, f)
        # A rigid body's zero is defective, and Rayleigh quotients come near it only slowly.
        return 0j if found is None and _is_singular(left.pencil, f) else found
    sign = np.copysign(1, np.vdot(left.pencil.e.diagonal(), left.pencil.a.diagonal()).real)
    found = _eigenvalue_without(sign, left, f)
    return _eigenvalue_without(sign, right, g) if found is None else found
