"""``mx.solve`` on large sparse slices, against the fastest peer that reaches the tolerance."""

import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import mprodx as mx

from ..timing import Effort, best_times
from . import problems
from .peers import PEERS, RTOL, on_tensor

KRYLOV, SCALED, BLOCK, CLASSICAL, TWO_PASSES, AGGREGATION, SPLU, _ = PEERS
ITERATIVE = KRYLOV, CLASSICAL, AGGREGATION  # in 3-D, splu takes minutes
IN_2D = CLASSICAL, TWO_PASSES, AGGREGATION, SPLU  # and here CG alone does


class Row(NamedTuple):
    name: str
    build: Callable[..., list[Any]]
    sides: tuple[int, ...]
    columns: int
    target: float
    peers: tuple[str, ...]

    @property
    def title(self) -> str:
        return f"{self.name}, {self.columns} column{'s' * (self.columns > 1)}"


def _shuffled_grid(*sides: int) -> list[Any]:
    return problems.shuffled(problems.grid(*sides))


_shifted = partial(problems.grid, shift=2)
_convection = partial(problems.grid, stencil=(-1.3, 2, -0.7))
ROWS = [
    Row("24³ Laplacian + 2I", _shifted, 3 * (24,), 64, 3, (*ITERATIVE, BLOCK, SPLU)),
    Row("64³ Laplacian", problems.grid, 3 * (64,), 1, 2, ITERATIVE),
    Row("64³ Laplacian", problems.grid, 3 * (64,), 8, 3, (*ITERATIVE, BLOCK)),
    Row("100³ Laplacian", problems.grid, 3 * (100,), 1, 2, ITERATIVE),
    Row("700² Laplacian", problems.grid, (700, 700), 1, 1.3, IN_2D),
    Row("48³ convection-diffusion", _convection, 3 * (48,), 1, 2, ITERATIVE),
    Row("40³ periodic heat, p = 16", problems.periodic_heat, (40, 16), 1, 3, (KRYLOV, AGGREGATION)),
    Row("400² rough", problems.rough, (400, 400), 2, 1, IN_2D),
    Row("400² anisotropic", problems.anisotropic, (400, 400), 3, 1, IN_2D),
    Row("48³ rough", problems.rough, 3 * (48,), 1, 1, (SCALED, CLASSICAL, TWO_PASSES)),
    Row("64³ Laplacian, shuffled", _shuffled_grid, 3 * (64,), 1, 1, ITERATIVE),
]


def solve(slices: list[Any], C: np.ndarray) -> np.ndarray:
    if len(slices) == 1:
        return mx.solve(slices[0], None, C[..., 0])[..., np.newaxis]
    return mx.solve(mx.SparseTensor(slices), None, C)


def problem_of(row: Row, *, quick: bool = False) -> tuple[list[Any], np.ndarray]:
    slices = row.build(*(min(side, 8) if quick else side for side in row.sides))
    shape = slices[0].shape[0], row.columns, len(slices)
    return slices, np.random.default_rng(0).standard_normal(shape)


def race(
    slices: list[Any], C: np.ndarray, peers: tuple[str, ...], effort: Effort
) -> dict[str, Any]:
    """After one turn, peers that failed or are far behind drop out. Ours starts from SciPy's
    matrices, as they do, and they may miss the tolerance tenfold."""

    ours = partial(solve, slices, C)
    calls = {name: partial(on_tensor, PEERS[name], slices, C) for name in peers}
    A, first = mx.SparseTensor(slices), {}
    for name, call in calls.items():
        start = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                X, seconds = call(), time.perf_counter() - start
        except (RuntimeError, TypeError, ValueError):
            continue
        if np.isfinite(X).all() and mx.residual(A, None, C, X) <= 10 * RTOL:
            first[name] = seconds
    residual = mx.residual(A, None, C, ours())
    assert residual <= RTOL, residual
    close = {name: calls[name] for name in first if first[name] < 2 * min(first.values()) + 0.1}
    (times,) = best_times([{"mprodx": ours, **close}], effort)
    own, times = times.pop("mprodx"), first | times
    fastest = min(times, key=times.__getitem__)
    ratios = {name: seconds / own for name, seconds in times.items()}
    return {"ratio": ratios[fastest], "fastest peer": fastest, "ms": 1e3 * own, "ratios": ratios}


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for row in ROWS:
        if re.search(effort.pattern, row.title):
            times = race(*problem_of(row, quick=effort.quick), row.peers, effort)
            yield {"name": row.title, "target": row.target} | times
