"""What the kernels can apply. An approximate inverse is described as a product of these."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._types import Array
from ..sparse.csr import Slices, transposed

PerSlice: TypeAlias = float | Array  # one value for all slices, or one for each
Function: TypeAlias = Callable[[Array, bool], Array]  # (R, is_transposed) ↦ N R, or Nᵀ R

TRIANGULAR_SOLVE, PRODUCT, SCALING, FUNCTION = range(4)  # FactorKind, in side.pxd


def of_slices(values: PerSlice, places: slice | Array) -> PerSlice:
    return values[places] if isinstance(values, np.ndarray) else values


class Factor(NamedTuple):
    kind: int
    matrices: Any  # Slices, or a list of Functions
    kappas: PerSlice = 0.0
    lower: bool = True

    def of_slices(self, places: slice) -> "Factor":
        return self._replace(matrices=self.matrices[places], kappas=of_slices(self.kappas, places))

    def transposed(self) -> "Factor":
        if self.kind in (SCALING, FUNCTION):
            return self._replace(lower=not self.lower)
        return self._replace(matrices=transposed(self.matrices), lower=not self.lower)


def triangular_solve(matrices: Slices, kappas: PerSlice, lower: bool = True) -> Factor:
    """(D + κT)⁻¹, with D the diagonal and T the strictly lower or upper part of each slice."""
    return Factor(TRIANGULAR_SOLVE, matrices, kappas, lower)


def product(matrices: Slices) -> Factor:
    """The factor that multiplies by the slices themselves."""
    return Factor(PRODUCT, matrices)


def functions(by_slice: list[Function]) -> Factor:
    """The factor that applies a function to each slice, which may be any linear map."""
    return Factor(FUNCTION, by_slice)


def scaling(diagonals: Array) -> Factor:
    """A diagonal matrix, from a row for each slice."""
    return Factor(SCALING, np.ascontiguousarray(diagonals)[:, np.newaxis])
