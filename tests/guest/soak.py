"""Runs every solver, and some failures, again and again. Prints the resident bytes each time."""

import ctypes
import gc
import resource
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import mprodx as mx

A, B, C, _ = mx.gallery.diagonally_dominant(50, 50, 6)
S, R = mx.gallery.laplacian((50, 50), 6, shift=0.5), np.ones((2500, 2, 6))
SMALL = mx.gallery.diagonally_dominant(2, 2, 6).B
GRID = S.slices()[0]
SINGULAR = mx.SparseTensor(6 * [sp.diags(np.arange(2500.0)) @ GRID])
SOLVES = [
    *(
        partial(solve, *operands, method=method)
        for solve in (mx.solve, mx.solve_sylvester)
        for operands in [(A, B, C), (S, SMALL, R)]
        for method in ("auto", "direct", "gauss-seidel")
    ),
    partial(mx.solve, S, None, R, method=mx.SOR("auto")),
    partial(mx.solve, S, None, R, method="gauss-seidel", acceleration="krylov"),
    partial(mx.solve, S, None, R, method="gauss-seidel", acceleration="multigrid"),
    partial(mx.solve, mx.gallery.laplacian((16, 16, 16), 2), None, np.ones((4096, 5, 2))),
    partial(mx.solve, A, B, C, method="jacobi", stop="step"),
    partial(mx.solve_lyapunov, A, C),
    partial(mx.solve_stein, A, B, C),
    partial(mx.solve_generalized_sylvester, A, B, B, A, C),
    partial(mx.lstsq, A, B, C),
    partial(mx.tikhonov, A, B, C, 0.1),
]
FAILURES = [
    partial(mx.solve, SINGULAR, None, R, M="identity", method="direct"),
    partial(mx.solve, SINGULAR, None, R, M="identity"),
    partial(mx.solve, 0 * A, B, C),
    partial(mx.solve_sylvester, A, -A, C),
    partial(mx.solve, S, None, R, method="jacobi", alpha=5),
    partial(mx.solve, S, None, R * np.nan, method="direct"),
]


def one_round():
    for solve in SOLVES:
        solve()
    for solve in FAILURES:
        with pytest.raises((np.linalg.LinAlgError, ValueError)):
            solve()
    with ThreadPoolExecutor(1) as pool:  # made on a thread that ends, and dropped on this one
        solver = pool.submit(mx.DirectSolver, S, None).result()
    solver.solve(R)


if __name__ == "__main__":
    mx.set_num_threads(2)
    for number in range(12):
        one_round()
        gc.collect()
        getattr(ctypes.CDLL(None), "malloc_trim", abs)(0)
        if number >= 2:
            print(int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize())
