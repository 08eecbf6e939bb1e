"""Stacks of sparse slices that share one CSR pattern."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from ... import _tuning
from ..._caching import pinned_property
from ..._types import Array, DType, Shape
from ..core import runtime
from ..core.team import get_thread_count
from .pattern_scans import find_diagonal, missing_mirrors
from .reordering import breadth_first, move_rows

MOST_ENTRIES = 2**31 - 2  # for the kernels that take 32-bit indices


def csr_array(*arguments: Any, **options: Any) -> Any:
    import scipy.sparse  # slow to import, and dense tensors never need it

    return scipy.sparse.csr_array(*arguments, **options)


def inverse_of(permutation: Array) -> Array:
    places = np.empty_like(permutation)
    places[permutation] = np.arange(len(places), dtype=places.dtype)
    return places


def longest_sparse_row(order: int) -> int:
    """Longer rows join everything, so searches and orderings set them aside."""
    return max(16, int(10 * order**0.5))


class Pattern:
    """Where the entries are: row i has ``indices[indptr[i]:indptr[i + 1]]``, in rising order."""

    analysis: Any = None  # for sparse factorizations, once one has needed it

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

    def equals(self, other: "Pattern") -> bool:
        return np.array_equal(self.indptr, other.indptr) and np.array_equal(
            self.indices, other.indices
        )

    def places_of(self, other: "Pattern") -> Array:
        """For each entry of another pattern, its place among this one's entries, or −1."""
        own, wanted = (each.rows() * self.shape[1] + each.indices for each in (self, other))
        places = np.searchsorted(own, wanted)
        return np.where(np.append(own, -1)[places] == wanted, places, -1)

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

    def symmetrised(self) -> "Pattern":
        """The pattern of A + Aᵀ."""
        rows, columns, places = missing_mirrors(self.indptr, self.indices)
        if not len(rows):
            return self
        order = np.argsort(rows, kind="stable")
        counts = np.bincount(rows + 1, minlength=len(self.indptr))
        indices = np.insert(self.indices, places[order], columns[order])
        return Pattern(self.shape, self.indptr + np.cumsum(counts), indices)

    @pinned_property
    def _levels(self) -> tuple[Array, Array]:
        return breadth_first(self.indptr, self.indices, 0, longest_sparse_row(self.shape[0]))

    @property
    def band_order(self) -> Array:
        """The rows of a square pattern, breadth first."""
        return self._levels[0]

    @property
    def widest_level(self) -> int:
        """The most rows in one level of the breadth-first search. It is about the size of a
        separator, or up to twice that."""
        return int(np.diff(self._levels[1]).max(initial=0))

    @property
    def level_count(self) -> int:
        return len(self._levels[1]) - 1

    @property
    def is_expander(self) -> bool:
        """Whether short paths join all its rows, as in a random graph and unlike in a mesh."""
        return self.widest_level > _tuning.EXPANDER_LEVEL * self.shape[0]

    @pinned_property
    def is_branching(self) -> bool:
        """Whether it is like a power grid or a circuit, and unlike a mesh: its rows are short, and
        the search ends at many of them. Its levels are then far wider than its separators."""
        (order, starts), count = self._levels, self.shape[0]
        if self.is_expander or not 0 < len(self.indices) <= _tuning.LONGEST_BRANCHING_ROW * count:
            return False
        levels = np.zeros(count, np.intc)
        levels[order[: starts[-1]]] = np.repeat(np.arange(self.level_count), np.diff(starts))
        rows = np.random.default_rng(0).integers(count, size=200)
        # The first entries of each sampled row; a short one repeats its last.
        places = self.indptr[rows] + np.arange(3 * _tuning.LONGEST_BRANCHING_ROW)[:, np.newaxis]
        neighbours = self.indices[np.minimum(places, self.indptr[rows + 1] - 1)]
        leads_on = (levels[neighbours] > levels[rows]).any(axis=0)
        return bool(leads_on.mean() < 1 - _tuning.LEAST_DEAD_ENDS)

    @pinned_property
    def is_scattered(self) -> bool:
        """Whether a row's neighbours are typically far from it, and so out of cache."""
        if self.shape[0] <= _tuning.LARGEST_UNORDERED or not 0 < len(self.indices) <= MOST_ENTRIES:
            return False
        sample = np.random.default_rng(0).integers(len(self.indices), size=200)
        rows = np.searchsorted(self.indptr, sample, "right") - 1
        return bool(np.abs(rows - self.indices[sample]).mean() > self.shape[0] / 16)

    @property
    def gains_by_reordering(self) -> bool:
        return self.is_scattered and not self.is_expander

    @pinned_property
    def banded(self) -> tuple["Pattern", Array]:
        """The pattern in `band_order`, and where each of its entries comes from."""
        order, places, parts = self.band_order, inverse_of(self.band_order), get_thread_count()
        indptr = np.append(0, np.cumsum(np.diff(self.indptr).take(order)))
        indices, sources = np.empty_like(self.indices), np.empty(len(self.indices), np.intc)

        def move(part: int) -> None:
            first, last = (len(order) * k // parts for k in (part, part + 1))
            move_rows(
                self.indptr,
                self.indices,
                order[first:last],
                places,
                indptr[first:],
                indices,
                sources,
            )

        runtime.for_each(move, parts, 20.0 * len(indices))
        banded = Pattern(self.shape, indptr, indices)
        vars(banded).update(
            is_scattered=False, _levels=(np.arange(len(order), dtype=np.intc), self._levels[1])
        )
        return banded, sources

    @pinned_property
    def transposed(self) -> tuple["Pattern", Array]:
        """The transpose's pattern, and where each of its entries comes from."""
        numbered = self.matrix(np.arange(len(self.indices))).tocsc()
        return Pattern(self.shape[::-1], numbered.indptr, numbered.indices), numbered.data


def unite(matrices: Sequence[Any], kept: Sequence[int] | None = None) -> tuple[Pattern, Array]:
    """The union of canonical CSR matrices' patterns, and a row of values on it for each; or for
    those that are `kept`. They share no memory with the matrices."""
    first = matrices[0]
    dtype = np.result_type(*{matrix.dtype for matrix in matrices})

    def marks(matrix: Any) -> Any:
        return csr_array((np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr), first.shape)

    def is_like(a: Any, b: Any) -> bool:
        return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)

    union = first
    for matrix in matrices[1:]:
        if not is_like(matrix, union):
            union = marks(union) + marks(matrix)
    pattern = Pattern(first.shape, union.indptr.astype(np.intp), union.indices.astype(np.intp))
    matrices = matrices if kept is None else [matrices[k] for k in kept]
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
        """A stack of these matrices, dense or sparse, which it is free to put in canonical form."""
        canonical = [csr_array(matrix) for matrix in matrices]
        for matrix in canonical:
            matrix.sum_duplicates()
        return cls(*unite(canonical))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, slices: Any) -> "SparseStack":
        return SparseStack(self.pattern, self.values[slices])

    def row(self, s: int) -> Array:
        return np.asarray(self.values[s])

    def mapped(self, pattern: Pattern, function: Callable[[Array], Array]) -> "SparseStack":
        """A stack on `pattern`, whose rows of values are a linear function of this one's."""
        return SparseStack(pattern, function(self.values))

    def is_used(self) -> Array:
        """For each entry, whether some slice has a value there."""
        return np.asarray(self.values.any(axis=0))

    def matrix(self, s: int) -> Any:
        return self.pattern.matrix(self.row(s))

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
        return self.mapped(pattern, lambda values: values.take(sources, axis=1))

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
