"""Dense Sylvester equations, against SciPy and, if it is installed, Slycot."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.linalg

import mprodx as mx

from .jobs import Case
from .peers import BLAS, POOL, NumPy


def _coefficient(rng: np.random.Generator, order: int, kind: str) -> np.ndarray:
    a = rng.standard_normal((order, order)) / order**0.5
    if kind == "triangular":
        return np.triu(a) + 3 * np.eye(order)
    return a + (kind == "stable") * (0.1 - np.linalg.eigvals(a).real.min()) * np.eye(order)


def _slycot(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    from slycot import sb04md

    return sb04md(len(a), len(b), *(np.array(each, order="F") for each in (a, b, c)))


def sylvester(size: tuple[int, int, int], kind: str) -> Case:
    """`kind` is "stable", "unstable" or "triangular". M is real, since Slycot is."""
    (m, n, p), rng = size, np.random.default_rng(0)
    M = mx.gallery.random_transform(p, orthogonal=True)
    A, B = (np.stack([_coefficient(rng, k, kind) for _ in range(p)], 2) @ M for k in (m, n))
    C = rng.standard_normal(size)
    if p == 1:
        A, B, C = (each[..., 0].copy() for each in (A * M[0, 0], B * M[0, 0], C))
    peer = NumPy(M, np.atleast_3d(C))

    def run(solve: object, is_pooled: bool) -> np.ndarray:
        if p == 1:
            return solve(A, B, C)
        with BLAS.limit(limits=1 if is_pooled else None):
            slices = (POOL.map if is_pooled else map)(solve, *map(peer.forward, (A, B, C)))
            solutions = np.array(list(slices))
        return peer.inverse(solutions)

    solvers = {"SciPy": scipy.linalg.solve_sylvester}
    solvers |= {"Slycot": _slycot} if find_spec("slycot") else {}
    contenders = {"mprodx": partial(mx.solve_sylvester, A, B, C, M=M if p > 1 else "dft")}
    for name, solve in solvers.items():
        contenders[name] = partial(run, solve, False)
        contenders |= {f"pooled {name}": partial(run, solve, True)} if p > 1 else {}
    return Case(contenders, 1e-8)


def fallback(size: tuple[int, int, int], kind: str) -> Case:
    """What trying doubling costs where it fails."""
    ours = sylvester(size, kind).contenders["mprodx"]
    return Case({"mprodx": ours, "the direct method": partial(ours, method="direct")}, 1e-8)
