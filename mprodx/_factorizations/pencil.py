"""Two coefficients on one side of X, whose combinations αA + βE are factored one after another."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from .. import _tuning
from .._kernels.sparse.csr import Pattern, unite
from .._operands import Operand
from .._types import Array, DType
from .sparse.slice_lu import SliceLU

# For a matrix of columns: the solution, and the condition, which is infinite if it is singular.
Solve = Callable[[Array], tuple[Array, float]]


class Pencil(ABC):
    """One transformed slice of A and of E: arrays, or SciPy matrices on one pattern."""

    a: Any
    e: Any

    @property
    def eigenvalue_scale(self) -> float:
        """About the size of the largest eigenvalue."""
        return float(abs(self.a).max() / (abs(self.e).max() or 1))

    @abstractmethod
    def combined(self, alpha: complex, beta: complex) -> Array:
        """The stored values of αA + βE."""

    @abstractmethod
    def solver(self, values: Array) -> Solve:
        """The solver for the matrix with such values."""

    @abstractmethod
    def mixed(self, first: tuple[float, float], second: tuple[float, float]) -> "Pencil":
        """The pencil of these two combinations."""

    @abstractmethod
    def scaled(self, rows: Array, columns: Array) -> "Pencil":
        """The pencil with a factor on each row and on each column."""

    @abstractmethod
    def astype(self, dtype: DType) -> "Pencil": ...

    @abstractmethod
    def toarrays(self) -> tuple[Array, Array]: ...


def _combination(alpha: complex, a: Array, beta: complex, e: Array) -> Array:
    """αa + βe in their precision, and real if it can be."""
    weights = np.array([alpha, beta], np.result_type(a, np.complex64))
    weights = weights if weights.imag.any() else weights.real
    return np.asarray(weights[:1] * a + weights[1:] * e)


class _DensePencil(Pencil):
    def __init__(self, a: Array, e: Array) -> None:
        self.a, self.e = a, e

    def combined(self, alpha: complex, beta: complex) -> Array:
        return _combination(alpha, self.a, beta, self.e)

    def solver(self, values: Array) -> Solve:
        getrf, getrs, gecon = get_lapack_funcs(("getrf", "getrs", "gecon"), (values,))
        lu, pivots, _ = getrf(values)
        reciprocal = float(gecon(lu, np.abs(values).sum(axis=0).max())[0])
        condition = 1 / reciprocal if reciprocal > 0 else math.inf

        def solve(c: Array) -> tuple[Array, float]:
            c = np.ascontiguousarray(c, np.result_type(c, lu))
            x = getrs(lu, pivots, c.view(lu.dtype))[0]  # a real matrix takes both parts at once
            return np.ascontiguousarray(x).view(c.dtype), condition

        return solve

    def mixed(self, first: tuple[float, float], second: tuple[float, float]) -> Pencil:
        return _DensePencil(self.combined(*first), self.combined(*second))

    def scaled(self, rows: Array, columns: Array) -> Pencil:
        pair = ((x * rows[:, np.newaxis] * columns).astype(x.dtype) for x in (self.a, self.e))
        return _DensePencil(*pair)

    def astype(self, dtype: DType) -> Pencil:
        return _DensePencil(self.a.astype(dtype, copy=False), self.e.astype(dtype, copy=False))

    def toarrays(self) -> tuple[Array, Array]:
        return self.a, self.e


class _SparsePencil(Pencil):
    """A sparse pencil, whose pattern keeps one analysis for all shifts and slices. `repeats` is as
    for `analyse`."""

    def __init__(self, pattern: Pattern, a: Array, e: Array, repeats: float) -> None:
        self._pattern, self._repeats = pattern, repeats
        self.a, self.e = pattern.matrix(a), pattern.matrix(e)

    def combined(self, alpha: complex, beta: complex) -> Array:
        return _combination(alpha, self.a.data, beta, self.e.data)

    def solver(self, values: Array) -> Solve:
        lu = SliceLU.of(self._pattern, values, self._repeats, is_thorough=False)
        return lambda c: (lu.solve(c), lu.condition)

    def mixed(self, first: tuple[float, float], second: tuple[float, float]) -> Pencil:
        pair = self.combined(*first), self.combined(*second)
        return _SparsePencil(self._pattern, *pair, self._repeats)

    def scaled(self, rows: Array, columns: Array) -> Pencil:
        rows, columns = rows.take(self._pattern.rows()), columns.take(self._pattern.indices)
        a, e = ((x.data * rows * columns).astype(x.dtype) for x in (self.a, self.e))
        return _SparsePencil(self._pattern, a, e, self._repeats)

    def astype(self, dtype: DType) -> Pencil:
        a, e = (x.data.astype(dtype, copy=False) for x in (self.a, self.e))
        return _SparsePencil(self._pattern, a, e, self._repeats)

    def toarrays(self) -> tuple[Array, Array]:
        return self.a.toarray(), self.e.toarray()


def is_large_and_sparse(*operands: Operand | None) -> bool:
    return any(
        x is not None and x.is_sparse and x.shape[0] > _tuning.LARGEST_DENSIFIED_ORDER
        for x in operands
    )


def on_one_pattern(a: Operand, e: Operand | None) -> tuple[Pattern, Array]:
    """The union of two patterns, and for each operand the place of each entry among its own,
    counted from 1, or 0 where it has none. None is the identity."""
    order = a.shape[0]
    diagonal = Pattern((order, order), np.arange(order + 1), np.arange(order))
    patterns = a.sparse_slices().pattern, diagonal if e is None else e.sparse_slices().pattern
    return unite([each.matrix(np.arange(1, len(each.indices) + 1)) for each in patterns])


def pencils_of(a: Operand, e: Operand | None, repeats: float) -> Callable[[int], Pencil]:
    """The pencil of each slice, with real matrices if the slice is real. None is the identity."""
    domain, order = a.domain, a.shape[0]

    def own(s: int, values: Array) -> Array:
        return np.ascontiguousarray(values.real if domain.real_slices[s] else values)

    if not is_large_and_sparse(a, e):
        firsts = a.densified().entries
        identities = np.broadcast_to(np.eye(order, dtype=domain.dtype), firsts.shape)
        seconds = identities if e is None else e.densified().entries
        return lambda s: _DensePencil(own(s, firsts[s]), own(s, seconds[s]))

    pattern, sources = on_one_pattern(a, e)
    stacks = a.sparse_slices(), None if e is None else e.sparse_slices()

    def values(s: int, i: int) -> Array:
        row = np.ones(order, domain.dtype) if (stack := stacks[i]) is None else stack.row(s)
        return own(s, np.append(domain.dtype.type(0), row).take(sources[i]))

    return lambda s: _SparsePencil(pattern, values(s, 0), values(s, 1), repeats)
