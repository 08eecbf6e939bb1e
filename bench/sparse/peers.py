"""What people solve sparse systems with. Each takes a CSR matrix and a matrix of columns."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pyamg
import scipy.fft
import scipy.sparse.linalg
from threadpoolctl import threadpool_limits

RTOL = 1e-10
MOST_STEPS = 20_000
Peer = Callable[[Any, np.ndarray], np.ndarray]


def _pooled(function: Callable[[Any], Any], items: Any) -> list[Any]:
    if len(items) == 1:
        return [function(items[0])]
    with threadpool_limits(1), ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(function, items))


def _by_column(solve: Callable[[np.ndarray], np.ndarray], c: np.ndarray) -> np.ndarray:
    return np.column_stack(_pooled(solve, np.ascontiguousarray(c.T)))


def _is_hermitian(a: Any) -> bool:
    x, y = np.random.default_rng(0).random((2, a.shape[0]))
    return bool(np.isclose(x @ (a @ y), np.conj(y @ (a @ x)), 1e-11, 0))


def krylov(a: Any, c: np.ndarray, *, scales: bool = False) -> np.ndarray:
    """SciPy's CG or BiCGSTAB, perhaps preconditioned by the diagonal."""
    method = scipy.sparse.linalg.cg if _is_hermitian(a) else scipy.sparse.linalg.bicgstab
    M = scipy.sparse.diags(1 / a.diagonal()) if scales else None
    return _by_column(lambda b: method(a, b, rtol=RTOL, maxiter=MOST_STEPS, M=M)[0], c)


def cg_on_all_columns(a: Any, c: np.ndarray) -> np.ndarray:
    def solve(r: np.ndarray) -> np.ndarray:
        x, p, rho = np.zeros_like(r), r.copy(), np.einsum("ij,ij->j", r, r)
        goal = RTOL**2 * rho.sum()
        for _ in range(MOST_STEPS):
            q = a @ p
            length = rho / np.einsum("ij,ij->j", p, q)
            x += length * p
            r -= length * q
            previous, rho = rho, np.einsum("ij,ij->j", r, r)
            if rho.sum() <= goal:
                break
            p *= rho / previous
            p += r
        return x

    parts = np.array_split(c, min(c.shape[1], len(os.sched_getaffinity(0))), axis=1)
    return np.hstack(_pooled(solve, [part.copy() for part in parts]))


def multigrid(build: Callable[..., Any], a: Any, c: np.ndarray) -> np.ndarray:
    a.indices, a.indptr = (each.astype(np.intc, copy=False) for each in (a.indices, a.indptr))
    accel = "cg" if _is_hermitian(a) else "bicgstab"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = build(a)
        return _by_column(lambda b: solver.solve(b, tol=RTOL, maxiter=2000, accel=accel), c)


def splu(a: Any, c: np.ndarray, *, is_symmetric: bool = True) -> np.ndarray:
    options = {"SymmetricMode": True, "DiagPivotThresh": 0}
    tuned = {"permc_spec": "MMD_AT_PLUS_A", "panel_size": 4, "relax": 1, "options": options}
    return scipy.sparse.linalg.splu(a.tocsc(), **tuned if is_symmetric else {}).solve(c)


PEERS: dict[str, Peer] = {
    "SciPy Krylov": krylov,
    "SciPy Krylov, scaled": partial(krylov, scales=True),
    "CG on all columns": cg_on_all_columns,
    "PyAMG classical": partial(multigrid, pyamg.ruge_stuben_solver),
    "PyAMG classical, two passes": partial(
        multigrid, partial(pyamg.ruge_stuben_solver, CF=("RS", {"second_pass": True}))
    ),
    "PyAMG aggregation": partial(multigrid, pyamg.smoothed_aggregation_solver),
    "splu": splu,
    "splu, default order": partial(splu, is_symmetric=False),
}


def on_tensor(peer: Peer, slices: list[Any], C: np.ndarray) -> np.ndarray:
    """With half the DFT's spectrum, on a pool of threads."""
    p = len(slices)
    if p == 1:
        return peer(slices[0], C[..., 0])[..., np.newaxis]
    c, weights = scipy.fft.rfft(C), scipy.fft.fft(np.eye(p))
    present = [k for k, each in enumerate(slices) if each.data.any()]

    def solve(k: int) -> np.ndarray:
        part = np.real if 2 * k % p == 0 else np.asarray
        return peer(sum(part(weights[k, j]) * slices[j] for j in present), part(c[..., k]).copy())

    return scipy.fft.irfft(np.stack(_pooled(solve, range(c.shape[2])), axis=2), p)
