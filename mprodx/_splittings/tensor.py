"""A splitting whose F the caller gives as a tensor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._algebra.predicates import Inexact
from .._algebra.singularity import inverse_slices, require_nonzero_diagonal
from .._equations import Product
from .._factorizations.sparse.slices import SparseLU
from .._kernels.stationary.factors import Factor, PerSlice, product, triangular_solve
from .._operands import Operand
from .._types import Array
from .inverse import InverseSplitting
from .splitting import Splitting, SplittingOption


class TensorSplitting(Splitting):
    def __init__(self, operand: Operand, tensor: Operand) -> None:
        super().__init__(operand)
        self._tensor, self._inverses = tensor, inverse_slices(tensor)

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        return 1.0, [product(self._inverses)]

    def matrix(self, a: Inexact) -> Inexact:
        return Inexact.of(self._tensor)

    def largest_steps(self) -> Array:
        """For each slice, the step beyond which the iteration diverges at the mean eigenvalue of
        F⁻¹A."""
        traces = np.einsum("kij,kji->k", self._inverses, self.operand.entries)
        means = np.abs(traces).astype(float) / max(self.operand.shape[0], 1)
        return np.asarray(2 / np.where(means > 0, means, 1))


class SparseTensorSplitting(Splitting):
    """A splitting whose F is a sparse tensor. A triangular F is solved with as it is, and any other
    is factored."""

    def __init__(self, operand: Operand, tensor: Operand) -> None:
        self.operand, self._tensor, stack = operand, tensor, tensor.sparse_slices()
        offsets = (stack.pattern.indices - stack.pattern.rows())[stack.is_used()]
        if (is_lower := bool((offsets <= 0).all())) or (offsets >= 0).all():
            require_nonzero_diagonal(tensor)
            self._factor = triangular_solve(stack, 1.0, is_lower)
        else:
            lu = SparseLU(Product({"A": tensor})).factor()
            (self._factor,) = InverseSplitting(operand, lu).inverse()[1]

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        return 1.0, [self._factor]

    def matrix(self, a: Inexact) -> Inexact:
        return Inexact.of(self._tensor.densified())


@dataclass(frozen=True)
class TensorOption(SplittingOption):
    name: str

    _given_as = "a tensor F"

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        if operand.is_sparse:
            return SparseTensorSplitting(operand, operands[self.name])
        return TensorSplitting(operand, operands[self.name].densified())
