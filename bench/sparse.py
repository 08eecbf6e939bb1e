"""How the sparse iteration grows with the number of entries."""

import time
from collections.abc import Iterator

import numpy as np

import mprodx as mx

from .memory import in_new_process, peak_resident
from .timing import Effort

GRIDS = [(100, 100, 10), (100, 100, 100)]
COLUMNS, SLICES = 8, 4


def measure(grid: tuple[int, ...]) -> dict[str, float]:
    """Memory is the whole process's, with the inputs and the making of them."""
    idle = peak_resident()
    A = mx.gallery.laplacian(grid, SLICES, shift=2)
    B = mx.gallery.diagonally_dominant(1, COLUMNS, SLICES).B
    C = np.random.default_rng(0).standard_normal((A.shape[0], COLUMNS, SLICES))
    solver = mx.TwoStepSolver(A, B)

    def timed(**rule: float) -> tuple[float, int, float]:
        start = time.perf_counter()
        result = solver.run(C, **rule)
        return time.perf_counter() - start, result.iterations, result.residual

    few, many = (min(timed(rtol=0, maxiter=count)[0] for _ in range(2)) for count in (2, 22))
    seconds, steps, residual = timed()
    return {
        "entries": A.nnz,
        "steps": steps,
        "residual": residual,
        "seconds": seconds,
        "ms per step": 1e3 * (many - few) / 20,
        "peak GB": peak_resident() / 1e9,
        "GB above idle": (peak_resident() - idle) / 1e9,
    }


def run(effort: Effort) -> Iterator[dict[str, float]]:
    for grid in [(10, 10, 10)] if effort.quick else GRIDS:
        yield in_new_process(measure, grid)
