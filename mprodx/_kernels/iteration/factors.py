"""What the kernels can apply. An approximate inverse is described as a product of these."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ..._types import Array
from ..core.csr import Slices, transposed

PerSlice: TypeAlias = float | Array  # one value for all slices, or one for each

TRIANGULAR_SOLVE, PRODUCT, SCALING = range(3)  # FactorKind, in side.pxd


def of_slices(values: PerSlice, places: slice | Array) -> PerSlice:
    return values[places] if isinstance(values, np.ndarray) else values


class Factor(NamedTuple):
    kind: int
    matrices: Slices
    kappas: PerSlice = 0.0
    lower: bool = True

    def of_slices(self, places: slice) -> "Factor":
        return self._replace(matrices=self.matrices[places], kappas=of_slices(self.kappas, places))

    def transposed(self) -> "Factor":
        if self.kind == SCALING:
            return self
        return self._replace(matrices=transposed(self.matrices), lower=not self.lower)


def triangular_solve(matrices: Slices, kappas: PerSlice, lower: bool = True) -> Factor:
    """(D + κT)⁻¹, with D the diagonal and T the strictly lower or upper part of each slice."""
    return Factor(TRIANGULAR_SOLVE, matrices, kappas, lower)


def product(matrices: Slices) -> Factor:
    """The slices themselves."""
    return Factor(PRODUCT, matrices)


def scaling(diagonals: Array) -> Factor:
    """A diagonal matrix, from a row for each slice."""
    return Factor(SCALING, np.ascontiguousarray(diagonals)[:, np.newaxis])
