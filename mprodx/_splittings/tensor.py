"""A splitting whose F the caller gives as a tensor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._algebra.predicates import Inexact
from .._algebra.singularity import inverse_slices
from .._kernels.iteration.factors import Factor, PerSlice, product
from .._operands import Operand
from .._types import Array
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
        """Beyond them, the mean eigenvalue of F⁻¹A diverges."""
        traces = np.einsum("kij,kji->k", self._inverses, self.operand.entries)
        means = np.abs(traces).astype(float) / max(self.operand.shape[0], 1)
        return np.asarray(2 / np.where(means > 0, means, 1))


@dataclass(frozen=True)
class TensorOption(SplittingOption):
    name: str

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return TensorSplitting(operand, operands[self.name].densified())
