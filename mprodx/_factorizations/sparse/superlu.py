"""SciPy's SuperLU, whose partial pivoting is the last resort."""

from typing import Any

import numpy as np

from ... import _tuning
from ..._kernels.sparse.csr import inverse_of
from ..._kernels.sparse.lu_triangles import substitute
from ..._types import Array
from .scaled import ScaledSlice

_MOST_ENTRIES = (2**31 - 1) // 30  # SuperLU first reserves 30 times as many


class SuperLUFactors:
    """A copy of SuperLU's factors, in NumPy's memory.

    SciPy frees SuperLU's own memory only on the thread that allocated it, and in some versions as
    soon as that thread's Python state ends. So no SuperLU object outlives the call that made it.
    """

    def __init__(self, lu: Any, a: ScaledSlice, order: Array, is_transposed: bool) -> None:
        """Copy the factors of the scaled matrix, or of its transpose, with columns in this
        order."""
        self._lower, self._upper, self._is_transposed = lu.L, lu.U, is_transposed
        self._places = lu.perm_r.copy(), lu.perm_c[inverse_of(order)]  # views would keep `lu`
        self._scales = (a.columns, a.rows) if is_transposed else (a.rows, a.columns)
        self._pivots = self._upper.diagonal()

    def pivot_sizes(self) -> Array:
        return np.asarray(np.abs(self._pivots))

    def solve(self, c: Array, *, transposed: bool = False) -> Array:
        way = -1 if transposed != self._is_transposed else 1
        (into, out_of), (given, found) = self._places[::way], self._scales[::way]
        x = np.empty(c.shape, self._pivots.dtype)
        x[into] = c * given[:, np.newaxis]
        steps = [(self._lower, None, True), (self._upper, self._pivots, False)]
        for triangle, pivots, is_lower in steps[::way]:
            substitute(x, triangle, pivots, is_lower, way < 0)
        return np.asarray(x[out_of] * found[:, np.newaxis], x.dtype)


def _factor(a: ScaledSlice, order: Array | None, is_transposed: bool) -> SuperLUFactors | None:
    """The factors, or None if it is singular. With no order for the columns, SuperLU finds one."""
    from scipy.sparse.linalg import splu

    values = a.values * a.rows[a.pattern.rows()] * a.columns[a.pattern.indices]
    matrix = a.pattern.matrix(values.astype(a.values.dtype))
    columns = (matrix.T if is_transposed else matrix).tocsc(copy=True)
    columns = columns if order is None else columns[:, order]
    columns.eliminate_zeros()
    if columns.nnz > _MOST_ENTRIES:
        raise ValueError(
            f"a slice of order {columns.shape[0]} with {columns.nnz} entries is too large for "
            "SciPy's sparse LU, whose indices have 32 bits; it needs an iterative method"
        )
    columns.indices, columns.indptr = (x.astype(np.intc) for x in (columns.indices, columns.indptr))
    if a.is_structurally_singular():  # SuperLU could abort on it
        return None
    ordering, order = ("COLAMD", np.arange(len(a.rows))) if order is None else ("NATURAL", order)
    try:
        return SuperLUFactors(
            splu(columns, ordering, **_tuning.SUPERLU_BLOCKING), a, order, is_transposed
        )
    except RuntimeError as error:
        if "alloc" not in str(error).lower():
            return None
    except MemoryError:
        pass  # and with it goes the traceback, which may hold SuperLU's object
    raise MemoryError("the sparse LU factors do not fit; iterate instead")


def by_columns(a: ScaledSlice) -> SuperLUFactors | None:
    return _factor(a, None, False)


def in_other_order(a: ScaledSlice) -> SuperLUFactors | None:
    """The factors of a matrix whose pivots grow: shuffled, or with its pivots taken from the
    rows."""
    if len(a.rows) > _tuning.LARGEST_SHUFFLED_ORDER:
        return _factor(a, None, True)
    return _factor(a, np.random.default_rng(0).permutation(len(a.rows)), False)
