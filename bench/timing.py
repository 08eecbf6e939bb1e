"""Timing contenders against each other."""

import functools
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Contenders = Mapping[str, Callable[[], Any]]

DATA = Path(os.environ.get("MPRODX_TEST_DATA") or Path(__file__).parents[2] / "shared/data")
PAUSE = 0.15  # long enough for another library's idle threads to stop spinning
SHORTEST_TURN = 0.1


class Effort(NamedTuple):
    pattern: str
    rounds: int
    quick: bool


def require_agreement(contenders: Contenders, tolerance: float) -> None:
    (first, reference), *others = ((name, run()) for name, run in contenders.items())
    for name, answer in others:
        error = np.linalg.norm(np.ravel(answer - reference)) / np.linalg.norm(np.ravel(reference))
        if not error <= tolerance:
            raise AssertionError(f"{name} differs from {first} by {error:.1e}")


def best_times(jobs: Sequence[Contenders], effort: Effort) -> list[dict[str, float]]:
    """Each contender's fastest call in each job. They take turns, to share any drift."""
    best = [dict.fromkeys(contenders, np.inf) for contenders in jobs]
    for _ in range(effort.rounds):
        for name in {name: None for contenders in jobs for name in contenders}:
            time.sleep(0 if effort.quick else PAUSE)
            for contenders, times in zip(jobs, best, strict=True):
                turn_ends = time.perf_counter() + (
                    1e-3 if effort.quick else SHORTEST_TURN / len(jobs)
                )
                while name in contenders:
                    start = time.perf_counter()
                    contenders[name]()
                    end = time.perf_counter()
                    times[name] = min(times[name], end - start)
                    if end >= turn_ends:
                        break
    return best


@functools.cache
def dgemm_rate(quick: bool) -> float:
    """Operations a second in NumPy's product of large matrices."""
    order = 100 if quick else 2000
    a, b, out = np.random.default_rng(0).random((3, order, order))
    (times,) = best_times([{"dgemm": lambda: np.matmul(a, b, out)}], Effort("", 6, quick))
    return 2 * order**3 / times["dgemm"]
