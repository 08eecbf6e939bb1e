"""Bartels and Stewart's method, for equations with one coefficient on each side of X."""

import numpy as np

from .._algebra.slices import hermitian
from .._kernels.linalg import stacks
from .._kernels.linalg.schur import lower_schur
from .._operands import Operand
from .._types import Array
from .triangular import TriangularForm, TriangularMethod, reduce_in_batches


def _decompose(slices: Array) -> tuple[Array, Array, Array]:
    skew, size = (stacks.slice_norms(a) for a in (slices - hermitian(slices).copy(), slices))
    if (skew > 4 * np.finfo(slices.dtype).eps * size).any():
        return lower_schur(slices)
    values, vectors = np.linalg.eigh(slices)
    lower = np.zeros_like(slices)
    np.einsum("kii->ki", lower)[:] = values
    return lower, hermitian(vectors), values


class Schur(TriangularMethod):
    def _reduce(self, sides: list[list[Operand]]) -> list[TriangularForm]:
        parts = reduce_in_batches(_decompose, sides, flops_per_cube=100)
        return [
            TriangularForm({a.name: lower}, {a.name: values}, vectors, vectors)
            for (a,), (lower, vectors, values) in zip(sides, parts, strict=True)
        ]
