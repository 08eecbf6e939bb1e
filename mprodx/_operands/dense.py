"""An operand whose slices are one (count, rows, cols) array."""

import numpy as np

from .._kernels.dense import stacks
from .._kernels.sparse.csr import SparseStack
from .._transform import Domain
from .._types import Array
from .operand import Operand, real_if_possible
from .rounding import FROM_OWN_TUBES, Rounding


class DenseOperand(Operand):
    is_sparse = False

    def __init__(
        self, name: str, slices: Array, domain: Domain, rounding: Rounding = FROM_OWN_TUBES
    ) -> None:
        self.slices = self.entries = slices
        self.smallest_diagonals = np.empty(len(slices))
        self.norms = stacks.slice_norms(slices, self.smallest_diagonals)
        super().__init__(name, domain, rounding)

    def with_entries(
        self, entries: Array, domain: Domain | None = None, rounding: Rounding = FROM_OWN_TUBES
    ) -> Operand:
        return DenseOperand(self.name, entries, domain or self.domain, rounding)

    def adjoint(self) -> Operand:
        return DenseOperand(self.name, stacks.adjoints(self.entries), self.domain)

    def _transposed(self) -> Operand:
        return self.with_entries(np.ascontiguousarray(self.entries.swapaxes(1, 2)))

    def densified(self) -> Operand:
        return self

    def sparse_slices(self) -> SparseStack:
        return SparseStack.of(list(self.entries))

    def copy_of_slice(self, s: int) -> Array:
        return real_if_possible(self.entries[s])

    def diagonals_of(self, entries: Array) -> Array:
        return entries.diagonal(axis1=1, axis2=2)

    def is_on_diagonal(self) -> Array:
        return np.eye(self.shape[0], self.shape[1], dtype=bool)

    def absolute_sums(self) -> tuple[Array, Array]:
        sizes = np.abs(self.entries)
        return sizes.sum(2), sizes.sum(1)

    def norm_bounds(self) -> Array:
        return self.norms

    def is_hermitian_within(self, errors: Array) -> bool:
        allowed = errors + errors.swapaxes(1, 2)
        return bool((np.abs(self.entries - self.entries.conj().swapaxes(1, 2)) <= allowed).all())

    def outer(self, rows: Array, columns: Array) -> Array:
        return np.asarray(rows[:, :, np.newaxis] * columns[:, np.newaxis])

    def superdiagonals(self) -> Array:
        return self.entries.diagonal(1, axis1=1, axis2=2)

    def unit_bidiagonal(self, above: Array) -> Array:
        slices, i = np.zeros_like(self.entries), np.arange(above.shape[1])
        np.einsum("kii->ki", slices)[:] = 1
        slices[:, i, i + 1] = above
        return slices

    def recyclable(self) -> Array:
        return self.entries

    def _tensor_of(self, tubes: Array) -> Array:
        return tubes
