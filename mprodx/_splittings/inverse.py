"""Any `Inverse` as a splitting, such as the factors of a nearby equation."""

from functools import partial

import numpy as np

from .._inverses.inverse import Inverse
from .._kernels.stationary.factors import Factor, PerSlice, functions, product
from .._operands import Operand
from .._types import Array
from .splitting import Splitting


class InverseSplitting(Splitting):
    """F⁻¹ is the inverse of an equation with one side, which is F."""

    def __init__(self, operand: Operand, inverse: Inverse) -> None:
        self.operand, self._inverse = operand, inverse
        self._is_from_right = "B" in inverse.equation.operands

    def _divide(self, s: int, r: Array, transposed: bool) -> Array:
        """F⁻¹r or F⁻ᵀr, in slice s."""
        r = r.T if self._is_from_right else r
        if transposed == self._is_from_right:
            x = self._inverse.apply_to_slice(s, r)
        else:
            x = self._inverse.adjoint.apply_to_slice(s, r.conj()).conj()
        return np.ascontiguousarray(x.T if self._is_from_right else x)

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        if not self.operand.is_sparse:  # then the kernels need never call Python
            return 1.0, [product(self._inverse.matrices)]
        return 1.0, [
            functions([partial(self._divide, s) for s in range(self.operand.domain.count)])
        ]
