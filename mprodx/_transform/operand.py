"""A coefficient of an equation, kept as transformed slices."""

import copy
import math

import numpy as np

from .._kernels import stacks
from .._kernels.csr import Slices, SparseStack, absolute_sums, diagonals_of, entries_of
from .._types import Array
from .._validation import overflow_error
from .domain import Domain
from .sparse import SparseTensor, Tensor, require_finite_entries, snapshot, to_slices


class Operand:
    """A finite tensor's transformed slices, with their norms.

    Later changes to the caller's array do not reach it. If `reusable`, it can be moved to the
    domain of a wider number type.

    Attributes
    ----------
    matrices : the slices, dense or sparse.
    slices : the same if dense; else each slice's entries as one row.
    """

    is_whole = True  # it has all the tensor's slices

    def __init__(
        self, name: str, tensor: Tensor, domain: Domain, *, reusable: bool = False
    ) -> None:
        self.name, self.shape, self.domain = name, tensor.shape, domain
        self._set_slices(to_slices(domain, tensor))
        if not self.largest_norm < math.inf:
            if isinstance(tensor, SparseTensor):
                require_finite_entries(name, tensor)
                tensor = tensor._tubes
            raise overflow_error(name, tensor)
        # Slices in single precision cannot give the transform in double.
        self._original = snapshot(tensor) if reusable and domain.is_single else None

    def _set_slices(self, matrices: Slices) -> None:
        self.matrices, self.slices = matrices, entries_of(matrices)
        self.norms, self.smallest_diagonals = stacks.measure(self.slices)
        if isinstance(matrices, SparseStack):
            self.smallest_diagonals = (
                np.abs(matrices.diagonals).min(1, initial=np.inf).astype(float)
            )
        self.smallest_norm, self.largest_norm = stacks.extremes(self.norms)

    @property
    def is_sparse(self) -> bool:
        return isinstance(self.matrices, SparseStack)

    def gains(self) -> Array:
        """Bounds on the slices' 2-norms. A large sparse one is far below its Frobenius norm."""
        if not self.is_sparse:
            return self.norms
        by_row, by_column = (sums.max(axis=1, initial=0) for sums in absolute_sums(self.matrices))
        return np.asarray(np.minimum(np.sqrt(by_row) * np.sqrt(by_column), self.norms))

    def rounding(self) -> Array:
        """The typical error that transforming left in each entry of `slices`."""
        return self.domain.rounding(self.slices)

    def diagonal_rounding(self) -> Array:
        return self.domain.rounding(diagonals_of(self.matrices)[:, :, np.newaxis])[:, :, 0]

    def rounding_bounds(self) -> Array:
        """For each slice, a cheap bound on the norm of `rounding`."""
        return self.domain.rounding_bounds(self.norms)

    def largest_rounding_bound(self) -> float:
        """At least the largest of `rounding_bounds`, and cheaper still."""
        return self.domain.rounding_ceiling * self.largest_norm

    def worst_rounding_norms(self) -> Array:
        """For each slice, a bound on the norm of the errors that transforming left in it."""
        typical = np.ascontiguousarray(self.rounding())
        return self.domain.worst_rounding * stacks.measure(typical)[0]

    def eigenvalue_rounding(self) -> Array:
        """For each slice, how far rounding may move an eigenvalue of a normal matrix."""
        errors = 2 * self.domain.epsilon * self.gains()
        if self.domain.is_exact or not self.slices.size:
            return errors
        return np.asarray(errors + self.worst_rounding_norms() / self.shape[0] ** 0.5)

    def with_slices(self, name: str, matrices: Slices) -> "Operand":
        other = copy.copy(self)
        other.name, other._original = name, None
        other._set_slices(matrices)
        return other

    def as_tensor(self, half: bool) -> Tensor:
        """The transformed tensor; or its half spectrum, as a real FFT leaves it."""
        domain, rows, cols = self.domain, *self.slices.shape[1:]
        stack, tube_shape = domain.unfold(self.slices), domain.tube_shape
        if half:
            is_dft = len(domain.axes) == 1 and (domain.axes[0].name == "dft" or domain.size == 1)
            if not (is_dft and domain.tensor_dtype.kind == "f"):
                raise ValueError("half is True; it needs real coefficients, M='dft' and three axes")
            stack, tube_shape = self.slices, (domain.count,)[: len(tube_shape)]
        tensor = np.moveaxis(stack, 0, 2).reshape(rows, cols, *tube_shape)
        if isinstance(self.matrices, SparseStack):
            return SparseTensor._of(self.matrices.pattern, tensor)
        return tensor

    def densified(self) -> "Operand":
        if not isinstance(self.matrices, SparseStack):
            return self
        return self.with_slices(self.name, self.matrices.toarray())

    def widened(self, domain: Domain) -> "Operand":
        if domain is self.domain:
            return self
        if self._original is not None:
            return Operand(self.name, self._original, domain)
        wide = self.domain.unfold(self.slices).astype(domain.dtype)
        if isinstance(self.matrices, SparseStack):
            other = self.with_slices(self.name, SparseStack(self.matrices.pattern, wide[:, 0]))
        else:
            other = self.with_slices(self.name, wide)
        other.domain = domain
        return other
