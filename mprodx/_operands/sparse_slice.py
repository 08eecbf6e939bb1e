"""One square sparse slice, and its statistics."""

from typing import Any

import numpy as np

from .._kernels.sparse.csr import Pattern, SparseStack
from .._kernels.sparse.statistics import compare_with_transpose, sum_rows
from .._types import Array


def phases(diagonal: Array) -> Array:
    """The factors of magnitude 1 that make a diagonal's entries positive."""
    return np.asarray(np.abs(diagonal) / diagonal)


class SparseSlice:
    """A square CSR matrix and its diagonal. `statistics` keeps what has been found out about it."""

    def __init__(
        self, pattern: Pattern, values: Array, diagonal: Array, statistics: Any = None
    ) -> None:
        self.pattern, self.values, self.diagonal = pattern, values, diagonal
        self.csr = pattern.indptr, pattern.indices, values, diagonal
        self.statistics: dict[str, Any] = {} if statistics is None else statistics

    @classmethod
    def of(cls, pattern: Pattern, values: Array, statistics: Any = None) -> "SparseSlice":
        """The slice with these values, which becomes a real matrix if they have no imaginary
        parts."""
        if values.dtype.kind == "c" and not (values[:8].imag.any() or values.imag.any()):
            values = values.real
        values = np.require(values, requirements=["C", "W"])
        return cls(
            pattern, values, SparseStack(pattern, values[np.newaxis]).diagonals[0], statistics
        )

    @property
    def mirror_tests(self) -> tuple[bool, bool, float]:
        """Whether it is Hermitian, and symmetric; and the size of its skew part next to the rest,
        off the diagonal."""
        if "mirror" not in self.statistics:
            self.statistics["mirror"] = compare_with_transpose(*self.csr)
        return self.statistics["mirror"]  # type: ignore[no-any-return]

    @property
    def symmetries(self) -> tuple[bool, bool]:
        """Whether it is Hermitian, and whether symmetric. Both are false unless the diagonal is on
        one side of 0."""
        if "signed" not in self.statistics:
            self.statistics["signed"] = bool(
                ((self.diagonal * phases(self.diagonal[0])).real > 0).all()
            )
        is_signed, (is_hermitian, is_symmetric, _) = self.statistics["signed"], self.mirror_tests
        return is_hermitian and is_signed, is_symmetric and is_signed

    @property
    def has_symmetry(self) -> bool:
        return any(self.symmetries)

    def row_sums(self) -> tuple[Array, float]:
        """Each row's sum over its diagonal entry; and the share of the other entries that have
        their diagonal's sign."""
        return sum_rows(*self.csr[:3], 1 / self.diagonal)

    def as_stack(self) -> SparseStack:
        return SparseStack(self.pattern, self.values[np.newaxis])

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

    def in_good_order(self) -> tuple["SparseSlice", Array | None]:
        """The slice, reordered if that pays; and where each row comes from, or None if it was
        not."""
        if not self.pattern.gains_by_reordering:
            return self, None
        (banded, sources), order = self.pattern.banded, self.pattern.band_order
        return SparseSlice(
            banded, self.values.take(sources), self.diagonal.take(order), self.statistics
        ), order
