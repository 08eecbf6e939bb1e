"""Timing contenders against each other."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Contenders = Mapping[str, Callable[[], Any]]

PAUSE = 0.15  # long enough for another library's idle threads to stop spinning
SHORTEST_TURN = 0.1


def require_agreement(contenders: Contenders, tolerance: float) -> None:
    (first, reference), *others = ((name, run()) for name, run in contenders.items())
    for name, answer in others:
        error = np.linalg.norm(np.ravel(answer - reference)) / np.linalg.norm(np.ravel(reference))
        if not error <= tolerance:
            raise AssertionError(f"{name} differs from {first} by {error:.1e}")


def best_times(contenders: Contenders, rounds: int) -> dict[str, float]:
    """Each contender's fastest call. They take turns, so that drift affects all alike."""
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(rounds):
        for name, run in contenders.items():
            time.sleep(PAUSE)
            turn_ends = time.perf_counter() + SHORTEST_TURN
            while (start := time.perf_counter()) < turn_ends:
                run()
                best[name] = min(best[name], time.perf_counter() - start)
    return best
