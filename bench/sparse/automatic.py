"""``method="auto"`` beside each method that it could have taken. A ratio is its time over the best.

A method counts if it solves the equation to the default tolerance, which it is given by name.
"""

import re
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

import mprodx as mx

from ..timing import DATA, Effort, best_times
from .assembled.problems import PROBLEMS

ITERATIONS = {
    "SSOR": {"method": "gauss-seidel", "acceleration": "krylov"},
    "Jacobi": {"method": "jacobi", "acceleration": "krylov"},
    "multigrid": {"method": "gauss-seidel", "acceleration": "multigrid"},
}
SYLVESTER_ITERATIONS = {
    "Jacobi": {"method": "jacobi"},
    "Gauss-Seidel": {"method": "gauss-seidel"},
    "multigrid": ITERATIONS["multigrid"],
}
# The grid, its shift, and the order of the other side; a pair is another grid.
SYLVESTER = [
    ((70, 70), 0.05, 4),
    ((70, 70), 0, 40),
    ((300, 300), 0.05, 4),
    ((300, 300), 3, 16),
    ((24, 24, 24), 0, 6),
    ((24, 24, 24), 1, 60),
    ((3000,), 0.1, 30),
    ((20, 20), 0.01, (15, 15)),
    ((30, 30), 2, (30, 30)),
]
ASSEMBLED_SIZE = 0.25  # of the unknowns that `assembled` has, so that the losers end in time
MOST_STEPS = 1500


def public_matrices() -> Iterator[tuple[str, Any]]:
    for path in sorted(DATA.glob("matrices/*")):
        a = sp.csr_array(sp.load_npz(path) if path.suffix == ".npz" else scipy.io.mmread(path))
        if a.shape[0] == a.shape[1]:
            yield path.stem, a


def equations(effort: Effort) -> Iterator[tuple[str, Callable[[], Any], dict[str, Any]]]:
    """Each one's name; what makes the call that solves it; and the iterations to try."""

    def product(make: Callable[[], list[Any]]) -> Any:
        A = mx.SparseTensor(make())
        X = np.random.default_rng(0).standard_normal((A.shape[0], 1, A.shape[2]))
        C, slices = mx.mprod(A, X), A.slices()
        return lambda **options: mx.solve(mx.SparseTensor(slices), None, C, **options)

    def sylvester(grid: tuple[int, ...], shift: float, other: Any) -> Any:
        rng, (A,) = np.random.default_rng(0), mx.gallery.laplacian(grid, 1, shift=shift).slices()
        if isinstance(other, tuple):
            (B,) = mx.gallery.laplacian(other, 1, shift=0).slices()
        else:
            B = 0.1 * (np.eye(other) + rng.standard_normal((other, other)) / (3 * other**0.5))
        return partial(mx.solve_sylvester, A, B, rng.standard_normal((A.shape[0], B.shape[0])))

    for name, a in public_matrices():
        yield name, partial(product, lambda a=a: [a]), ITERATIONS
    for name, make in PROBLEMS.items():
        size = 0.002 if effort.quick else ASSEMBLED_SIZE
        yield name, partial(product, partial(make, size)), ITERATIONS
    for grid, shift, other in SYLVESTER[: 1 if effort.quick else None]:
        name = f"sylvester {'×'.join(map(str, grid))} + {shift} beside {other}"
        yield name, partial(sylvester, grid, shift, other), SYLVESTER_ITERATIONS


def contenders_for(solve: Any, iterations: dict[str, Any]) -> dict[str, Any]:
    """The methods that succeed, and that are not far behind the default."""
    # A Sylvester equation's default goes on to the level of rounding.
    rtol = 1e-10 if iterations is ITERATIONS else 1e-14
    candidates = {"auto": solve, "direct": partial(solve, method="direct")}
    for name, options in iterations.items():
        candidates[name] = partial(solve, **options, rtol=rtol, maxiter=MOST_STEPS)
    times = {}
    for name, call in candidates.items():
        start = time.perf_counter()
        try:
            call()
        except (np.linalg.LinAlgError, MemoryError):
            continue
        times[name] = time.perf_counter() - start
    limit = 3 * times.get("auto", 0)
    return {name: candidates[name] for name in times if times[name] <= limit}


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name, make, iterations in equations(effort):
        if not re.search(effort.pattern, name):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            contenders = contenders_for(make(), iterations)
            (times,) = best_times([contenders], effort)
        if times:
            others = {method: times[method] for method in times if method != "auto"}
            best = min(others, key=others.__getitem__, default="auto")
            yield {
                "name": name,
                "ms": 1e3 * times["auto"],
                "best": best,
                "ratio": times["auto"] / times[best],
            }
