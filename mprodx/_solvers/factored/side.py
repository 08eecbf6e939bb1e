"""One side of a slice's equation, in units in which norms, and so shifts, mean something."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ... import _tuning
from ..._factorizations.pencil import Pencil
from ..._kernels.sparse.csr import csr_array
from ..._operands.scaling import Scales, reciprocal_powers
from ..._types import Array

_MOST_SWEEPS = 500


def _evening_similarity(sizes: Any, d: Array, slack: float) -> Array:
    """From a first guess, a d such that each row of D⁻¹ sizes D has its column's sum to within the
    factor `slack`. Osborne, "On pre-conditioning of matrices", J. ACM 7 (1960); all rows move at
    once here, and so only half of the way."""
    for _ in range(_MOST_SWEEPS):
        rows, columns = (sizes @ d) / d, (sizes.T @ (1 / d)) * d
        ratios = np.where((rows > 0) & (columns > 0), rows / columns, 1)
        if max(ratios.max(), 1 / ratios.min()) < slack:
            break
        d = d * ratios**0.25
    return d


def _sizes_of_parts(sizes: Any, given: Array) -> Array:
    """For each state, the largest entry of `given` among the states that it is coupled to."""
    from scipy.sparse.csgraph import connected_components

    count, parts = connected_components(sizes > 0, directed=False)
    largest = np.zeros(count)
    np.maximum.at(largest, parts, np.abs(given).max(axis=1))
    return np.asarray(np.where(largest > 0, largest, largest.max())[parts])


def _balanced_units(pencil: Pencil, given: Array) -> Scales | None:
    """Powers of two that bring E's diagonal near 1 and balance A. None if the caller's will do.

    Parts of the system that are not coupled show their units only in `given`, the factor of the
    right-hand side.
    """
    a, e = (abs(x).astype(float) for x in (pencil.a, pencil.e))
    masses = e.diagonal()
    if not masses.all():
        masses = np.sqrt(np.ravel(e.sum(axis=0)) * np.ravel(e.sum(axis=1)))
    roots = np.where(masses > 0, masses, masses.max() or 1) ** -0.5
    sizes = a * roots[:, np.newaxis] * roots
    d = _evening_similarity(sizes, np.ones(len(roots)), 2)
    if max(x.max() / x.min() for x in (roots / d, roots * d)) <= _tuning.HARMLESS_TWO_TERM_SPREAD:
        return None
    d = _evening_similarity(sizes, d, 1.02)  # or what is left would add up along a chain
    d *= _sizes_of_parts(csr_array(sizes) + csr_array(e), given * (roots / d)[:, np.newaxis])
    return Scales(reciprocal_powers(d / roots), reciprocal_powers(1 / (d * roots)))


@dataclass
class BalancedPencil:
    """The pencil (A, E) with F and U; or (B, D) with G and V. All are in balanced units.

    Attributes
    ----------
    given, residual : F at first, and now.
    units : what the caller's rows and columns were multiplied by, unless they were left alone.
    blocks : the columns of U so far.
    """

    pencil: Pencil
    given: Array
    residual: Array
    units: Scales | None
    blocks: list[Array] = field(default_factory=list)

    @classmethod
    def balanced(cls, pencil: Pencil, given: Array) -> "BalancedPencil":
        """The side with its pencil and `given` in balanced units, in the precision of `given`."""
        pencil = pencil.astype(given.dtype)
        if (units := _balanced_units(pencil, given) if given.any() else None) is not None:
            pencil = pencil.scaled(*units)
            given = (given * units.rows[:, np.newaxis]).astype(given.dtype)
        return cls(pencil, given, given, units)

    def latest_columns(self, count: int) -> list[Array]:
        """The last blocks: about this many columns, or twice that after double steps."""
        return self.blocks[-count // self.given.shape[1] :]

    def in_callers_units(self, equations: Array, rows: slice = slice(None)) -> Array:
        """Some rows of a matrix that has one for each equation."""
        return equations if self.units is None else equations / self.units.rows[rows, np.newaxis]

    def callers_factor(self, u: Array) -> Array:
        return u if self.units is None else u * self.units.columns[:, np.newaxis]


def product_norm(f: Array, g: Array) -> float:
    """‖F Gᴴ‖_F."""
    first = np.asarray(np.linalg.qr(f, "r"))
    second = first if g is f else np.asarray(np.linalg.qr(g, "r"))
    return float(np.linalg.norm(first @ second.conj().T))


def residual_norms(left: BalancedPencil, right: BalancedPencil) -> Array:
    """‖F Gᴴ‖_F now: in the caller's units, and in the balanced ones."""
    balanced = product_norm(left.residual, right.residual)
    if left.units is None and right.units is None:
        return np.array([balanced, balanced])
    f = left.in_callers_units(left.residual)
    g = f if right is left else right.in_callers_units(right.residual)
    return np.array([product_norm(f, g), balanced])
