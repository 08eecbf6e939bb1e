"""The plain LU factors of one sparse matrix, from SciPy's SuperLU."""

from typing import Any

import numpy as np

from ..._kernels.sparse.lu_triangles import substitute
from ..._tuning import SUPERLU_BLOCKING
from ..._types import Array

_MOST_ENTRIES = (2**31 - 1) // 30  # SuperLU first reserves 30 times as many


class Triangles:
    """A copy of SuperLU's factors, in NumPy's memory.

    SciPy frees SuperLU's own memory only on the thread that allocated it, and in some versions as
    soon as that thread's Python state ends. So no SuperLU object outlives the call that made it.
    """

    def __init__(self, lu: Any) -> None:
        self._lower, self._upper = lu.L, lu.U
        self._rows, self._columns = lu.perm_r.copy(), lu.perm_c.copy()  # views would keep `lu`
        self._pivots = self._upper.diagonal()
        self.entries = self._lower.nnz + self._upper.nnz

    @property
    def is_definite(self) -> bool:
        """For a Hermitian matrix."""
        signs = np.sign(self._pivots.real)
        return bool((signs == signs[0]).all() and np.array_equal(self._rows, self._columns))

    def solve(self, c: Array, *, transposed: bool = False) -> Array:
        into, out_of = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        x = np.empty((len(c), c.size // len(c)), self._pivots.dtype)
        x[into] = c.reshape(x.shape)
        steps = [(self._lower, None, True), (self._upper, self._pivots, False)]
        for triangle, pivots, is_lower in steps[:: -1 if transposed else 1]:
            substitute(x, triangle, pivots, is_lower, transposed)
        return np.asarray(x[out_of].reshape(c.shape))


def factor(matrix: Any, ordering: str) -> Triangles | None:
    """None for a zero pivot. A symmetric ordering keeps to the diagonal."""
    from scipy.sparse.linalg import splu

    columns = matrix.tocsc(copy=True)
    columns.eliminate_zeros()
    if columns.nnz > _MOST_ENTRIES:
        raise ValueError(
            f"a slice of order {columns.shape[0]} with {columns.nnz} entries is too large for "
            "SciPy's sparse LU, whose indices have 32 bits; it needs an iterative method"
        )
    columns.indices, columns.indptr = (x.astype(np.intc) for x in (columns.indices, columns.indptr))
    is_symmetric = ordering == "MMD_AT_PLUS_A"
    options = {"SymmetricMode": is_symmetric, "DiagPivotThresh": float(not is_symmetric)}
    try:
        return Triangles(splu(columns, ordering, **SUPERLU_BLOCKING, options=options))
    except RuntimeError as error:
        if "alloc" not in str(error).lower():
            return None
    except MemoryError:
        pass  # and with it goes the traceback, which may hold SuperLU's object
    raise MemoryError("the sparse LU factors do not fit; iterate instead")
