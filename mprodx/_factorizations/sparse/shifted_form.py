"""A∗X + X∗B = C with a sparse side, as a sparse system for each eigenvalue of the other side."""

from typing import Generic, TypeVar

import numpy as np

from ..._equations import Equation
from ..._kernels.sparse.csr import SparseStack
from ..._operands import Operand, SparseOperand
from ..._operands.scaling import reciprocal_powers
from ..._transform import SliceRange
from ..._tuning import MOST_KEPT_BYTES
from ..._types import Array

Key = TypeVar("Key")
Setup = TypeVar("Setup")


def by_cost(equation: Equation) -> list[Operand]:
    """The side that gets the Schur form, and then the one that gets the sparse LUs."""
    return sorted(map(equation.operands.__getitem__, "BA"), key=lambda a: (a.is_sparse, a.shape[0]))


def _triangular_schur(matrix: Array) -> tuple[Array, Array]:
    import scipy.linalg

    matrix = matrix if matrix.imag.any() else matrix.real
    if not matrix.size:
        return matrix, matrix
    # rsf2csf's rotations are wrong for a T whose squares leave the range of its type.
    scale = reciprocal_powers(np.abs(matrix).max(keepdims=True))
    T, Z = scipy.linalg.schur((matrix * scale).astype(matrix.dtype))
    T, Z = scipy.linalg.rsf2csf(T, Z) if T.diagonal(-1).any() else (T, Z)
    return (T / scale).astype(T.dtype), Z


class ShiftedForm:
    """K Y + Y (Z T Zᴴ) = C, where Y is X, or Xᵀ if K is Bᵀ. T is upper triangular."""

    def __init__(self, equation: Equation) -> None:
        other, factored = by_cost(equation)
        self.is_transposed = factored is equation.operands["B"]
        self._name, self._domain = factored.name, equation.domain
        sparse, dense = factored.sparse_slices(), other.densified().entries
        self.sparse = (sparse.transposed if self.is_transposed else sparse).with_diagonal()
        self.schur = [
            *map(_triangular_schur, dense.swapaxes(1, 2) if self.is_transposed else dense)
        ]
        self.T, self.Z = map(np.array, zip(*self.schur, strict=True))

    def values(self, places: int | slice, j: int) -> Array:
        """Those of K + tⱼⱼI."""
        values = self.sparse.values[places].astype(np.result_type(self.sparse.dtype, self.T))
        values[..., self.sparse.pattern.diagonal_at] += self.T[places, j, j, np.newaxis]
        return values

    def shifted(self, j: int) -> Operand:
        pattern, values = self.sparse.pattern, self.values(slice(None), j)
        domain = SliceRange(self._domain, slice(None), values.dtype)
        return SparseOperand(self._name, SparseStack(pattern, values), domain)


class BoundedCache(Generic[Key, Setup]):
    """The set-ups of shifted systems, as many as fit. The rest are made again on each solve."""

    def __init__(self, room: float = MOST_KEPT_BYTES) -> None:
        self._room = room
        self.setups: dict[Key, Setup] = {}

    def get(self, key: Key) -> Setup | None:
        return self.setups.get(key)

    def offer(self, key: Key, setup: Setup, size: float) -> None:
        if size <= self._room:
            self._room -= size
            self.setups[key] = setup
