"""Time and memory from 100,000 to 1,000,000 unknowns of a Laplacian, beside PyAMG's memory."""

import ctypes
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mprodx as mx

from ..memory import in_new_process, peak_resident
from ..timing import Effort
from .peers import PEERS
from .problems import grid

GRIDS = {"2-D": [(316, 316), (1000, 1000)], "3-D": [(46, 46, 47), (100, 100, 100)]}
MULTIGRIDS = "PyAMG classical", "PyAMG aggregation"


def measure(peer: str | None, sides: tuple[int, ...], rounds: int) -> tuple[float, float]:
    """The best time, and the resident bytes that the first call adds. Linux only."""
    solve = PEERS[peer] if peer else lambda a, c: mx.solve(a, None, c)
    solve(*grid(30, 30, 3), np.ones((2700, 1)))
    (a,), times = grid(*sides), []
    call = partial(solve, a, np.random.default_rng(0).standard_normal((a.shape[0], 1)))
    ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse, unseen, what the set-up freed
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    idle = peak_resident()
    for _ in range(rounds):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            added = peak_resident() - idle
    return min(times), max(added, 1)


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name, (small, large) in ({"2-D": [(9, 9), (30, 30)]} if effort.quick else GRIDS).items():
        few, many = (
            in_new_process(measure, None, sides, effort.rounds) for sides in (small, large)
        )
        peer = min(in_new_process(measure, each, large, 1)[1] for each in MULTIGRIDS)
        yield {
            "name": name,
            "time at 10×": many[0] / few[0],
            "memory at 10×": many[1] / few[1],
            "MB": many[1] / 1e6,
            "PyAMG's MB": peer / 1e6,
        }
