"""Bartels and Stewart's method, for equations with one coefficient on each side of X."""

from functools import partial

import numpy as np

from .._algebra.slices import hermitian
from .._kernels.linalg import stacks
from .._kernels.linalg.schur import lower_schur
from .._operands import Operand
from .._types import Array
from .balanced import with_care
from .triangular import TriangularForm, TriangularMethod, reduce_in_batches


def _is_hermitian(slices: Array) -> bool:
    """Next to the largest entries of each row and column, and not only of the whole slice."""
    skew, ulps = slices - hermitian(slices).copy(), 4 * np.finfo(slices.dtype).eps
    if (stacks.slice_norms(skew) > ulps * stacks.slice_norms(slices)).any():
        return False
    roots = np.sqrt(np.abs(slices).max(axis=2, keepdims=True, initial=0))
    return bool((np.abs(skew) <= 4 * ulps * roots * roots.swapaxes(1, 2)).all())


def _decompose(slices: Array) -> tuple[Array, Array, Array]:
    if not _is_hermitian(slices):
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


careful_schur = partial(with_care, Schur)
