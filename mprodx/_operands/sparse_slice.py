"""One square sparse slice, and its statistics."""

import functools
from typing import Any

import numpy as np

from .. import _tuning
from .._kernels.sparse.csr import Pattern, SparseStack
from .._kernels.sparse.statistics import column_excess, compare_with_transpose, sum_rows
from .._types import Array

_SYMMETRY_ULPS = 64


def phases(diagonal: Array) -> Array:
    """What makes its entries positive."""
    return np.asarray(np.abs(diagonal) / diagonal)


class SparseSlice:
    """A CSR matrix with no zero on its diagonal."""

    def __init__(self, pattern: Pattern, values: Array, diagonal: Array) -> None:
        self.pattern, self.values, self.diagonal = pattern, values, diagonal
        self.csr = pattern.indptr, pattern.indices, values, diagonal

    @classmethod
    def of(cls, stack: SparseStack, s: int) -> "SparseSlice":
        """A slice with no imaginary parts becomes a real matrix."""
        parts = stack.values[s], stack.diagonals[s]
        if stack.dtype.kind == "c" and not parts[0].imag.any():
            parts = parts[0].real, parts[1].real
        return cls(stack.pattern, *(np.require(each, requirements=["C", "W"]) for each in parts))

    @functools.cached_property
    def symmetries(self) -> tuple[bool, bool, float]:
        """Whether it is Hermitian, and symmetric, with its diagonal on one side of 0; and the size
        of its skew part next to the rest, off the diagonal."""
        slack = _SYMMETRY_ULPS * float(np.finfo(self.values.dtype).eps)
        is_hermitian, is_symmetric, skewness = compare_with_transpose(*self.csr, slack)
        is_signed = bool(((self.diagonal * phases(self.diagonal[0])).real > 0).all())
        return is_hermitian and is_signed, is_symmetric and is_signed, skewness

    @property
    def has_symmetry(self) -> bool:
        return any(self.symmetries[:2])

    def row_sums(self) -> tuple[Array, float]:
        """Over the diagonal; and the share of the other entries that have their diagonal's sign."""
        return sum_rows(*self.csr[:3], 1 / self.diagonal)

    def convection(self) -> float:
        """The skewness, less what the equations' units explain. Flow leaves columns balanced."""
        return 0 if self.has_symmetry else max(self.symmetries[2] - column_excess(*self.csr[1:]), 0)

    def sizes(self) -> Any:
        return self.pattern.matrix(np.abs(self.values))

    def times_rows(self, factors: Array) -> "SparseSlice":
        values = self.values * np.repeat(factors, np.diff(self.pattern.indptr))
        return SparseSlice(self.pattern, values, self.diagonal * factors)

    def times_columns(self, factors: Array) -> "SparseSlice":
        values = self.values * factors.take(self.pattern.indices)
        return SparseSlice(self.pattern, values, self.diagonal * factors)

    def transposed(self) -> "SparseSlice":
        pattern, sources = self.pattern.transposed
        return SparseSlice(pattern, self.values.take(sources), self.diagonal)

    def _is_scattered(self) -> bool:
        """Whether a row's neighbours are typically far from it, and so out of cache."""
        if (order := len(self.diagonal)) <= _tuning.LARGEST_REORDERED:
            return False
        sample = np.random.default_rng(0).integers(len(self.values), size=200)
        rows = np.searchsorted(self.pattern.indptr, sample, "right") - 1
        return bool(np.abs(rows - self.pattern.indices[sample]).mean() > order / 8)

    def in_good_order(self) -> tuple["SparseSlice", Array | None]:
        """And where each row comes from, if they were reordered."""
        if not self._is_scattered():
            return self, None
        (banded, sources), order = self.pattern.banded, self.pattern.band_order
        other = SparseSlice(banded, self.values.take(sources), self.diagonal.take(order))
        other.symmetries = self.symmetries
        return other, order
