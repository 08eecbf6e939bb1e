"""Bartels and Stewart's method, for equations with one coefficient on each side of X."""

from functools import partial

import numpy as np

from ..._algebra.slices import hermitian
from ..._kernels.dense import stacks
from ..._kernels.sylvester.schur import lower_schur
from ..._operands import Operand
from ..._types import Array
from ..balanced import balance_if_needed
from .triangular import TriangularForm, TriangularMethod, reduce_in_batches


def is_hermitian(slices: Array) -> bool:
    """Whether all are Hermitian, to within rounding of the largest entries of each row and
    column."""
    skew, ulps = slices - hermitian(slices).copy(), 4 * np.finfo(slices.dtype).eps
    if (stacks.slice_norms(skew) > ulps * stacks.slice_norms(slices)).any():
        return False
    roots = np.sqrt(np.abs(slices).max(axis=2, keepdims=True, initial=0))
    return bool((np.abs(skew) <= 4 * ulps * roots * roots.swapaxes(1, 2)).all())


def _decompose(slices: Array) -> tuple[Array, Array, Array]:
    if not is_hermitian(slices):
        return lower_schur(slices)
    values, vectors = np.linalg.eigh(slices)
    lower = np.zeros_like(slices)
    np.einsum("kii->ki", lower)[:] = values
    return lower, hermitian(vectors), values


def _is_lower(slices: Array) -> bool:
    """Whether all are lower triangular. It goes by blocks of rows, to tell a full one at once."""
    for top in range(0, slices.shape[1], 64):
        rows = slices[:, top : top + 64, top:]
        if (
            np.triu(rows[:1, :, :64], 1).any()
            or np.triu(rows[:, :, :64], 1).any()
            or rows[:, :, 64:].any()
        ):
            return False
    return True


def triangular_order(slices: Array) -> slice | None:
    """The order of rows and columns that makes all slices lower triangular, if either does."""
    if _is_lower(slices):
        return slice(None, None, 1)
    return slice(None, None, -1) if _is_lower(slices[:, ::-1, ::-1]) else None


def has_cheap_form(operand: Operand) -> bool:
    slices = operand.densified().entries
    corner = slices[:, :4, :4].copy()
    return triangular_order(slices) is not None or (is_hermitian(corner) and is_hermitian(slices))


def _form_of_triangle(a: Operand) -> TriangularForm | None:
    slices = a.densified().entries
    if (order := triangular_order(slices)) is None:
        return None
    lower = np.ascontiguousarray(slices[:, order, order])
    return TriangularForm({a.name: lower}, {a.name: lower.diagonal(0, 1, 2)}, order, order)


class Schur(TriangularMethod):
    def _reduce(self, sides: list[list[Operand]]) -> list[TriangularForm]:
        forms = {a.name: _form_of_triangle(a) for (a,) in sides}
        full = [side for side in sides if forms[side[0].name] is None]
        parts = reduce_in_batches(_decompose, full, flops_per_cube=100) if full else []
        for (a,), (lower, vectors, values) in zip(full, parts, strict=True):
            forms[a.name] = TriangularForm({a.name: lower}, {a.name: values}, vectors, vectors)
        return [form for form in forms.values() if form is not None]


balanced_schur = partial(balance_if_needed, Schur)
