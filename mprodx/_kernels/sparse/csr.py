"""Stacks of sparse slices that share one CSR pattern."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from ..._types import Array, DType, Shape
from .pattern_scans import find_diagonal

Value = TypeVar("Value")
MOST_ENTRIES = 2**31 - 2  # for the kernels that take 32-bit indices


class pinned_property(Generic[Value]):
    """A cached property whose first value stays, even in a race: kernels hold pointers into it."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute

    def __get__(self, owner: Any, kind: object = None) -> Value:
        if owner is None:
            raise AttributeError(self._compute.__name__)
        value: Value = vars(owner).setdefault(self._compute.__name__, self._compute(owner))
        return value


def csr_array(*arguments: Any, **options: Any) -> Any:
    import scipy.sparse  # slow to import, and dense tensors never need it

    return scipy.sparse.csr_array(*arguments, **options)


def inverse_of(permutation: Array) -> Array:
    places = np.empty_like(permutation)
    places[permutation] = np.arange(len(places), dtype=places.dtype)
    return places


class Pattern:
    """Where the entries are: row i has ``indices[indptr[i]:indptr[i + 1]]``, in rising order."""

    def __init__(self, shape: Shape, indptr: Array, indices: Array) -> None:
        self.shape = shape
        self.indptr = np.ascontiguousarray(indptr, np.intp)
        self.indices = np.ascontiguousarray(indices, np.intp)

    def rows(self) -> Array:
        """The row of each entry."""
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def matrix(self, values: Array) -> Any:
        """A SciPy matrix, which may share memory with the pattern and the values."""
        return csr_array((values, self.indices, self.indptr), self.shape)

    @pinned_property
    def _diagonal(self) -> tuple[Array, Array]:
        return find_diagonal(self.indptr, self.indices)

    @property
    def diagonal_at(self) -> Array:
        """For each row, its first entry on or above the diagonal, or its end."""
        return self._diagonal[0]

    @property
    def has_diagonal(self) -> Array:
        return self._diagonal[1]

    @pinned_property
    def band_order(self) -> Array:
        """The rows of a square pattern in the order of reverse Cuthill-McKee."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        if not 0 < len(self.indices) <= np.iinfo(np.intc).max:
            return np.arange(self.shape[0], dtype=np.intc)
        graph = self.matrix(np.ones(len(self.indices), bool))
        graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
        return np.ascontiguousarray(reverse_cuthill_mckee(graph, symmetric_mode=True), np.intc)

    @pinned_property
    def banded(self) -> tuple["Pattern", Array]:
        """The pattern in that order, and where each of its entries comes from."""
        numbered = self.matrix(np.arange(len(self.indices)))[self.band_order]
        numbered.indices[:] = inverse_of(self.band_order).take(numbered.indices)
        numbered.has_sorted_indices = False
        numbered.sort_indices()
        return Pattern(self.shape, numbered.indptr, numbered.indices), numbered.data

    @pinned_property
    def transposed(self) -> tuple["Pattern", Array]:
        """The transpose's pattern, and where each of its entries comes from."""
        numbered = self.matrix(np.arange(len(self.indices))).tocsc()
        return Pattern(self.shape[::-1], numbered.indptr, numbered.indices), numbered.data


def unite(matrices: Sequence[Any]) -> tuple[Pattern, Array]:
    """The union of canonical CSR matrices' patterns, and a row of values on it for each."""
    first = matrices[0]
    dtype = np.result_type(*{matrix.dtype for matrix in matrices})

    if len(matrices) == 1:
        return Pattern(first.shape, first.indptr, first.indices), first.data[np.newaxis]

    def marks(matrix: Any) -> Any:
        return csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), first.shape)

    def is_like(a: Any, b: Any) -> bool:
        return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)

    union = marks(first)
    for matrix in matrices[1:]:
        if not is_like(matrix, union):
            union = union + marks(matrix)
    pattern = Pattern(first.shape, union.indptr, union.indices)
    values = np.zeros((len(matrices), union.nnz), dtype)
    for row, matrix in zip(values, matrices, strict=True):
        if matrix.nnz == union.nnz:
            row[:] = matrix.data
        else:
            places = pattern.matrix(np.arange(1, union.nnz + 1)).multiply(marks(matrix))
            row[places.data - 1] = matrix.data
    return pattern, values


class SparseStack:
    """The counterpart of a (count, rows, cols) array. `values` has a row for each slice."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, self.values = pattern, np.ascontiguousarray(values)
        self.shape: Shape = (len(values), *pattern.shape)
        self.dtype: DType = values.dtype

    @classmethod
    def of(cls, matrices: Sequence[Any]) -> "SparseStack":
        """From matrices, dense or sparse, that it is free to put in canonical form."""
        canonical = [csr_array(matrix) for matrix in matrices]
        for matrix in canonical:
            matrix.sum_duplicates()
        return cls(*unite(canonical))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, slices: slice) -> "SparseStack":
        return SparseStack(self.pattern, self.values[slices])

    def matrix(self, s: int) -> Any:
        return self.pattern.matrix(self.values[s])

    def toarray(self) -> Array:
        dense = np.zeros(self.shape, self.dtype)
        dense[:, self.pattern.rows(), self.pattern.indices] = self.values
        return dense

    def with_diagonal(self) -> "SparseStack":
        """The same square slices, with zeros stored where the diagonal had gaps."""
        if self.pattern.has_diagonal.all():
            return self
        order = self.shape[1]
        identity = csr_array((np.ones(order, self.dtype), np.arange(order), np.arange(order + 1)))
        pattern, values = unite([*map(self.matrix, range(len(self))), identity])
        return SparseStack(pattern, values[:-1])

    def strictly_lower(self) -> "SparseStack":
        pattern = self.pattern
        below = pattern.indices < pattern.rows()
        indptr = np.concatenate([[0], np.cumsum(pattern.diagonal_at - pattern.indptr[:-1])])
        return SparseStack(
            Pattern(pattern.shape, indptr, pattern.indices[below]), self.values[:, below]
        )

    @pinned_property
    def transposed(self) -> "SparseStack":
        pattern, sources = self.pattern.transposed
        return SparseStack(pattern, self.values.take(sources, axis=1))

    @pinned_property
    def diagonals(self) -> Array:
        present = self.pattern.has_diagonal
        if present.all():
            return self.values.take(self.pattern.diagonal_at, axis=1)
        diagonals = np.zeros(self.shape[:2], self.dtype)
        diagonals[:, present] = self.values[:, self.pattern.diagonal_at[present]]
        return diagonals

    @pinned_property
    def reciprocals(self) -> Array:
        with np.errstate(all="ignore"):  # the Sylvester iteration allows zeros, and never looks
            return 1 / self.diagonals


Slices: TypeAlias = Array | SparseStack


def transposed(slices: Slices) -> Slices:
    if isinstance(slices, SparseStack):
        return slices.transposed
    return np.ascontiguousarray(slices.swapaxes(1, 2))
