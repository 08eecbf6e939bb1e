"""Calls mprodx from inside a Numba function, through libmprodx."""

import ctypes

import numba
import numpy as np

import mprodx as mx

FLOAT64, ROW_MAJOR = 2, 0  # from libmprodx.h

c_solve = ctypes.CDLL(mx.get_library()).mprodx_solve
c_solve.argtypes = 2 * [ctypes.c_int] + 3 * [ctypes.c_ssize_t] + 6 * [ctypes.c_void_p]


@numba.njit("f8[:, :, ::1](f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], i8)", nogil=True)
def solve_repeatedly(A, B, C, times):
    X = C.copy()
    m, n, p = X.shape
    for _ in range(times):
        if c_solve(FLOAT64, ROW_MAJOR, m, n, p, A.ctypes, B.ctypes, X.ctypes, X.ctypes, 0, 0):
            raise RuntimeError("mprodx_solve failed")
    return X


A, B, C, _ = mx.gallery.diagonally_dominant(20, 10, 6)
X = solve_repeatedly(A, B, C, 2)
assert np.allclose(mx.mprod(A, A, X, B, B), C)
print("A*A*X*B*B = C holds")
