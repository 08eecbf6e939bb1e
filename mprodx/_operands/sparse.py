"""An operand whose slices share one sparse pattern."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._kernels.dense import stacks
from .._kernels.sparse.csr import MOST_ENTRIES, Pattern, SparseStack, csr_array
from .._transform import Domain
from .._types import Array
from .dense import DenseOperand
from .operand import Operand, real_if_possible
from .rounding import FROM_OWN_TUBES, KnownRounding, Rounding
from .sparse_slice import SparseSlice
from .sparse_tensor import SparseTensor


class SparseOperand(Operand):
    """An operand with sparse slices, whose `entries` have one row for each slice."""

    is_sparse = True
    slices: SparseStack

    def __init__(
        self, name: str, slices: SparseStack, domain: Domain, rounding: Rounding = FROM_OWN_TUBES
    ) -> None:
        self.slices, self.pattern = slices, slices.pattern
        self.entries = slices.values[:, np.newaxis]
        self.norms = stacks.slice_norms(self.entries)
        self.smallest_diagonals = np.abs(slices.diagonals).min(1, initial=np.inf).astype(float)
        super().__init__(name, domain, rounding)

    def with_entries(
        self, entries: Array, domain: Domain | None = None, rounding: Rounding = FROM_OWN_TUBES
    ) -> Operand:
        slices = SparseStack(self.pattern, entries[:, 0])
        return SparseOperand(self.name, slices, domain or self.domain, rounding)

    def adjoint(self) -> Operand:
        transposed = self._transposed()
        return transposed.with_entries(transposed.entries.conj(), rounding=transposed.rounding)

    def mapped(self, pattern: Pattern, function: Callable[[Array], Array]) -> Operand:
        rounding = self.rounding
        if rounding is not FROM_OWN_TUBES:
            rounding = KnownRounding(function(self.rounding_errors()[:, 0])[:, np.newaxis])
        return SparseOperand(
            self.name, self.slices.mapped(pattern, function), self.domain, rounding
        )

    def _transposed(self) -> Operand:
        pattern, sources = self.pattern.transposed
        return self.mapped(pattern, partial(np.take, indices=sources, axis=1))

    def densified(self) -> Operand:
        rounding = self.rounding
        if rounding is not FROM_OWN_TUBES:  # which are laid out like the entries
            errors = SparseStack(self.pattern, self.rounding_errors()[:, 0])
            rounding = KnownRounding(errors.toarray())
        return DenseOperand(self.name, self.slices.toarray(), self.domain, rounding)

    def sparse_slices(self) -> SparseStack:
        return self.slices

    def copy_of_slice(self, s: int) -> Any:
        kind = np.intc if len(self.pattern.indices) <= MOST_ENTRIES else np.intp  # as PyAMG needs
        places = self.pattern.indices.astype(kind), self.pattern.indptr.astype(kind)
        return csr_array((real_if_possible(self.slices.row(s)), *places), self.pattern.shape)

    @property
    def entry_count(self) -> int:
        return len(self.pattern.indices)

    def diagonals(self) -> Array:
        return self.slices.diagonals

    def diagonals_of(self, entries: Array) -> Array:
        return SparseStack(self.pattern, entries[:, 0]).diagonals

    def is_on_diagonal(self) -> Array:
        return np.asarray(self.pattern.rows() == self.pattern.indices)[np.newaxis]

    def rows_without_diagonal(self) -> Array:
        return np.flatnonzero(~self.pattern.has_diagonal)

    def absolute_sums(self) -> tuple[Array, Array]:
        matrices = (self.pattern.matrix(np.abs(values)) for values in self.slices.values)
        by_row, by_column = zip(
            *((np.ravel(a.sum(1)), np.ravel(a.sum(0))) for a in matrices), strict=True
        )
        return np.array(by_row), np.array(by_column)

    def norm_bounds(self) -> Array:
        """Bounds on the slices' 2-norms, from the sums of their rows and columns. A large sparse
        slice's is far below its Frobenius norm."""
        by_row, by_column = (sums.max(axis=1, initial=0) for sums in self.absolute_sums())
        return np.asarray(np.minimum(np.sqrt(by_row) * np.sqrt(by_column), self.norms))

    def is_hermitian_within(self, errors: Array) -> bool:
        for s in range(len(self.slices)):
            matrix, allowed = self.slices.matrix(s), self.pattern.matrix(errors[s, 0])
            if ((abs(matrix - matrix.T.conj()) - allowed - allowed.T).data > 0).any():
                return False
        return True

    def outer(self, rows: Array, columns: Array) -> Array:
        products = rows[:, self.pattern.rows()] * columns[:, self.pattern.indices]
        return np.asarray(products[:, np.newaxis])

    def superdiagonals(self) -> Array:
        return np.array([self.slices.matrix(s).diagonal(1) for s in range(len(self.slices))])

    def unit_bidiagonal(self, above: Array) -> SparseStack:
        order = self.shape[0]
        places = np.r_[:order, : order - 1], np.r_[:order, 1:order]
        entries = (np.concatenate([np.ones(order, above.dtype), values]) for values in above)
        return SparseStack.of([csr_array((each, places), (order, order)) for each in entries])

    def _tensor_of(self, tubes: Array) -> SparseTensor:
        return SparseTensor._of(self.pattern, tubes)


class LevelOperand(SparseOperand):
    """One level of multigrid, which keeps its cycle's number type even if its values are real."""

    def __init__(self, name: str, level: SparseSlice, domain: Domain) -> None:
        super().__init__(name, level.as_stack(), domain)
        self._level = level

    def sparse_slice(self, s: int) -> SparseSlice:
        return self._level
