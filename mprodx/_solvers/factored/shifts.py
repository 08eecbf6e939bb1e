"""Shifts for the ADI iteration, from the eigenvalues that its columns reveal.

The candidates are Ritz values: Benner, Kürschner and Saak, "Self-generating and efficient shift
parameters in ADI methods for large Lyapunov and Sylvester equations" (2014). They are taken in the
order that shrinks the projected residual fastest.

The latest columns are enough for a well-damped system. A lightly damped mode is removed only by a
shift that all but hits it, so a long run projects onto all its columns now and then, as a rational
Krylov method does: Druskin and Simoncini, "Adaptive rational Krylov subspaces for large-scale
dynamical systems", Systems Control Lett. 60 (2011).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._algebra.slices import widened
from ..._types import Array
from .side import BalancedPencil

_NARROW, _WIDE = 24, 1500  # about the columns in a projection
_SHIFTS_FROM_NARROW = 6
_USUAL_STEPS = 80  # in which a well-damped system gains three digits, and usually ten
_WIDE_SHARE = 0.25  # of the steps so far, until the next wide projection; this bounds their cost


class Spectrum(NamedTuple):
    values: Array
    weights: Array  # the squared size of the residual along each one's vector


def _orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns' span. A basis needs few digits, so the Gram matrix will
    do."""
    gram = columns.conj().T @ columns
    scales = np.maximum(gram.diagonal().real, 1e-300) ** -0.5
    sizes, rotation = np.linalg.eigh(gram * scales * scales[:, np.newaxis])
    kept = sizes > 1e-13 * sizes[-1]
    return np.asarray(columns @ (scales[:, np.newaxis] * rotation[:, kept] / np.sqrt(sizes[kept])))


def _row_sizes(columns: Array) -> Array:
    sizes = np.linalg.norm(columns / np.linalg.norm(columns, axis=0).clip(1e-300), axis=1)
    return np.asarray(np.maximum(sizes, 1e-10 * sizes.max() + 1e-300)[:, np.newaxis])


class Projection:
    """A side's Ritz pairs, in the span of `residual` and of its latest columns."""

    def __init__(self, side: BalancedPencil, residual: Array, *, is_wide: bool = False) -> None:
        latest = side.latest_columns(_WIDE if is_wide else _NARROW)
        columns = widened(np.hstack([*latest, residual]))
        if side.units is None:
            self._basis = tests = _orthonormal(columns)
        else:
            # Balancing suits the fastest modes. In its units a slow mode's velocities are lost
            # beside its displacements, so the states are weighed by what these columns hold.
            sizes = _row_sizes(columns)
            weighed = _orthonormal(columns / sizes)
            self._basis, tests = weighed * sizes, weighed / sizes
        a, e = (tests.conj().T @ (x @ self._basis) for x in (side.pencil.a, side.pencil.e))
        r = tests.conj().T @ residual
        if not is_wide:
            values, vectors = scipy.linalg.eig(a, e)
            weights = np.linalg.norm(vectors.conj().T @ r, axis=1)
        else:  # QZ would be slow, and these vectors are too far from orthogonal for that
            values, vectors = scipy.linalg.eig(np.linalg.solve(e, a))
            images = e @ vectors
            weights = np.linalg.norm(np.linalg.solve(images, r), axis=1)
            weights *= np.linalg.norm(images, axis=0)
        is_finite = np.isfinite(values) & np.isfinite(weights)
        self.spectrum = Spectrum(values[is_finite], weights[is_finite] ** 2)
        self._vectors = vectors[:, is_finite]

    def vector(self, k: int) -> Array:
        return np.asarray(self._basis @ self._vectors[:, k : k + 1])


def _candidates(side: BalancedPencil, is_wide: bool) -> Spectrum:
    """The Ritz values that can be shifts. There is at least one."""
    try:
        values, weights = Projection(side, side.residual, is_wide=is_wide).spectrum
    except np.linalg.LinAlgError:  # a wide projection of an indefinite E may be singular
        values, weights = Projection(side, side.residual).spectrum
    if not (is_usable := values != 0).any():
        return Spectrum(np.array([side.pencil.eigenvalue_scale + 0j]), np.ones(1))
    values, weights = values[is_usable], weights[is_usable]
    # Rounding splits the eigenvalues of a Hermitian pencil, and complex shifts cost more.
    values.imag[np.abs(values.imag) < 1e-4 * np.abs(values.real)] = 0
    return Spectrum(values, weights + 1e-30 * weights.max() + 1e-300)


def _shrinking(values: Array, zero: Array, pole: Array, is_real: bool) -> Array:
    """|(λ − zero) / (λ + pole)|² for each pair and each λ. Real arithmetic takes conjugates too."""
    zero, pole = zero[:, np.newaxis], pole[:, np.newaxis]
    factors = np.abs((values - zero) / (values + pole)) ** 2
    if is_real:
        second = np.abs((values - zero.conj()) / (values + pole.conj())) ** 2
        factors *= np.where((zero.imag != 0) | (pole.imag != 0), second, 1)
    return np.asarray(np.nan_to_num(factors, nan=1e100).clip(max=1e100))


def _reflected(spectrum: Spectrum, sign: float) -> Spectrum:
    """The spectrum with its real parts given this sign, as a stable system's eigenvalues are known
    to have."""
    values = spectrum.values
    real_parts = np.maximum(np.abs(values.real), 1e-8 * np.abs(values))
    return spectrum._replace(values=sign * real_parts + 1j * values.imag)


def _best_pairs(
    left: Spectrum, right: Spectrum, alphas: Array, betas: Array, is_real: bool, most: int
) -> list[tuple[complex, complex]]:
    steps = 1 + (is_real & ((alphas.imag != 0) | (betas.imag != 0)))
    factors = (
        _shrinking(left.values, alphas, betas.conj(), is_real),
        _shrinking(right.values, betas, alphas.conj(), is_real),
    )
    weights = [x.weights / x.weights.sum() for x in (left, right)]
    chosen: list[tuple[complex, complex]] = []
    for _ in range(most):
        before = weights[0].sum() * weights[1].sum()
        gains = ((factors[0] @ weights[0]) * (factors[1] @ weights[1]) / before) ** (1 / steps)
        if before < 1e-8 or (chosen and not gains.min() < 1):
            break
        best = int(np.nan_to_num(gains, nan=np.inf).argmin())
        chosen.append((complex(alphas[best]), complex(betas[best])))
        weights = [w * each[best] for w, each in zip(weights, factors, strict=True)]
    return chosen


def _shared_sign(left: Spectrum, right: Spectrum) -> float:
    """The sign of the real parts, if most Ritz values of both sides have one; or else 0."""
    first, second = (np.sign(np.median(each.values.real)) for each in (left, right))
    return float(first if first == second else 0)


class Shifts:
    """Pairs of a left eigenvalue α and a right one β, for A X + X Bᴴ. For a Lyapunov equation,
    `right` is `left`, and the eigenvalues have to be in the right half-plane."""

    def __init__(self, left: BalancedPencil, right: BalancedPencil) -> None:
        self._left, self._right, self._wide_at = left, right, _USUAL_STEPS
        self._waiting: list[tuple[complex, complex]] = []

    def after(self, bests: list[float]) -> tuple[complex, complex]:
        """The pair for the next step, given the least residual so far after each earlier one."""
        steps = len(bests)
        if not self._waiting and steps >= self._wide_at and bests[-1] > bests[-_USUAL_STEPS] / 1e3:
            count = int(_WIDE_SHARE * steps)
            self._waiting, self._wide_at = self._choose(steps, count, is_wide=True), steps + count
        if not self._waiting:
            self._waiting = self._choose(steps, _SHIFTS_FROM_NARROW, is_wide=False)
        return self._waiting.pop(0)

    def _choose(self, steps: int, most: int, *, is_wide: bool) -> list[tuple[complex, complex]]:
        left, is_real = _candidates(self._left, is_wide), self._left.given.dtype.kind == "f"
        if self._right is self._left:
            left = _reflected(left, 1)
            return _best_pairs(left, left, left.values, left.values, is_real, most)
        right = _candidates(self._right, is_wide)
        if steps >= _USUAL_STEPS and (sign := _shared_sign(left, right)):
            # In a shared half-plane, equal shifts magnify no mode, not even one that is unseen.
            left, right = _reflected(left, sign), _reflected(right, sign)
            both = np.concatenate([left.values, right.values])
            return _best_pairs(left, right, both, both, is_real, most)
        if is_wide:  # there would be too many pairs
            return []
        alphas, betas = (x.ravel() for x in np.meshgrid(left.values, right.values))
        return _best_pairs(left, right, alphas, betas, is_real, most)
