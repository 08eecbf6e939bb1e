"""Equations too large for a dense X: Gramian factors, sparse Tikhonov, and a definite pencil."""

import logging
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

import mprodx as mx

from ..memory import in_new_process, resident_growth
from ..timing import Contenders, Effort, best_times, require_agreement
from .assembled.problems import transport

Record = dict[str, Any]
RTOL = 1e-10


def _model(points_across: int, speed: float = 0) -> tuple[Any, np.ndarray, Any]:
    """A, B and E of E x′ = A x + B u, with three random loads."""
    K, M = transport(points_across, speed)
    return -K, np.random.default_rng(0).standard_normal((K.shape[0], 3)), M


def _residual(A: Any, B: np.ndarray, E: Any, Z: np.ndarray) -> float:
    b, a, e = np.hsplit(np.linalg.qr(np.hstack([B, A @ Z, E @ Z]), "r"), [3, 3 + Z.shape[1]])
    return np.linalg.norm(b @ b.T + a @ e.T + e @ a.T) / np.linalg.norm(B.T @ B)


def _pymor(shifts: str, A: Any, B: np.ndarray, E: Any) -> np.ndarray:
    from pymor.operators.numpy import NumpyMatrixOperator
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.equations import LyapunovEquation

    logging.disable(logging.INFO)
    a, e = (NumpyMatrixOperator(sp.csc_matrix(x)) for x in (A, E))
    solver = ADILyapunovSolver(adi_tol=RTOL, adi_shifts=shifts)
    return LyapunovEquation(a, e, a.source.from_numpy(B)).solve_lr(solver).to_numpy()


def _race(contenders: Contenders, effort: Effort) -> Record:
    (times,) = best_times([contenders], effort)
    ours, peer = times.pop("mprodx"), min(times, key=times.__getitem__)
    return {"ratio": times[peer] / ours, "fastest peer": peer, "ms": 1e3 * ours}


def gramian(speed: float, effort: Effort) -> Record:
    if not find_spec("pymor"):
        return {"fastest peer": "pyMOR is not installed"}
    A, B, E = _model(20 if effort.quick else 250, speed)
    factors = {}

    def run(name: str, solve: Any) -> None:
        factors[name] = solve(A, B, E)

    solvers = {
        "mprodx": partial(mx.gramian_factor, rtol=RTOL),
        "pyMOR": partial(_pymor, "projection_shifts"),
    }
    if not speed:  # these shifts are the best for a real spectrum
        solvers["pyMOR, Wachspress"] = partial(_pymor, "wachspress_shifts")
    contenders = {name: partial(run, name, solve) for name, solve in solvers.items()}
    record = _race(contenders, effort._replace(rounds=min(effort.rounds, 2)))
    ours, peers = factors.pop("mprodx"), factors.values()
    assert _residual(A, B, E, ours) <= RTOL
    assert all(_residual(A, B, E, Z) <= 10 * RTOL for Z in peers)  # it uses the spectral norm
    return record | {"columns": f"{ours.shape[1]} / {min(Z.shape[1] for Z in peers)}"}


def _large_gramian(points_across: int) -> Record:
    A, B, E = _model(points_across)
    with resident_growth() as peak:
        start = time.perf_counter()
        Z = mx.gramian_factor(A, B, E, rtol=RTOL)
        record = {"ms": 1e3 * (time.perf_counter() - start), "MB": peak() / 1e6}
    assert _residual(A, B, E, Z) <= RTOL
    return record | {"columns": Z.shape[1]}


def tikhonov(effort: Effort) -> Record:
    rows, cols = (20_000, 2000) if effort.quick else (200_000, 20_000)
    rng, lam = np.random.default_rng(0), 0.01
    places = np.arange(rows).repeat(6), rng.integers(cols, size=6 * rows)
    A = sp.csr_array((rng.standard_normal(6 * rows), places), (rows, cols))
    C = rng.standard_normal((rows, 8))

    def by_columns(each: Any) -> np.ndarray:
        return np.column_stack([*each(lambda c: lsmr(A, c, lam**0.5, RTOL, RTOL)[0], C.T.copy())])

    with ThreadPoolExecutor(mx.get_num_threads()) as pool:
        contenders = {
            "mprodx": partial(mx.tikhonov, A, None, C, lam),
            "`lsmr`": partial(by_columns, map),
            "pooled `lsmr`": partial(by_columns, pool.map),
        }
        require_agreement(contenders, 1e-7)
        return _race(contenders, effort)


def definite_pencil(effort: Effort) -> Record:
    A, _, E = _model(8 if effort.quick else 26)
    A, E = A.toarray(), E.toarray()
    C = np.random.default_rng(0).standard_normal(A.shape)
    C += C.T

    def by_eigh() -> np.ndarray:
        values, V = scipy.linalg.eigh(A, E)
        return V @ (V.T @ C @ V / np.add.outer(values, values)) @ V.T

    contenders = {"mprodx": partial(mx.solve_lyapunov, A, C, E=E), "`eigh`": by_eigh}
    require_agreement(contenders, 1e-9)
    return _race(contenders, effort)


ROWS = {
    "Gramian, heat, 61,504 unknowns": partial(gramian, 0),
    "Gramian, convection, 61,504 unknowns": partial(gramian, 100),
    "Gramian, heat, 501,264 unknowns": lambda effort: in_new_process(
        _large_gramian, 30 if effort.quick else 710
    ),
    "`tikhonov`, 200,000 × 20,000, eight columns": tikhonov,
    "`solve_lyapunov`, a definite pencil of order 576": definite_pencil,
}


def run(effort: Effort) -> Iterator[Record]:
    for name, job in ROWS.items():
        if re.search(effort.pattern, name):
            yield {"name": name} | job(effort)
