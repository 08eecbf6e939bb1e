"""The default thread count against one thread, beside as many busy processes as there are cores."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

import mprodx as mx

from ..timing import Effort


def _calls(quick: bool) -> dict[str, Callable[[], Any]]:
    side = 8 if quick else 36
    grid = mx.gallery.laplacian((side,) * 3, 1)
    columns = np.random.default_rng(0).standard_normal((side**3, 2, 1))
    small = mx.gallery.diagonally_dominant(30, 30, 16)[:3]
    single = mx.gallery.diagonally_dominant(8 * side, 8 * side, 1)[:3]
    return {
        "sparse 36³, 2 columns": lambda: mx.solve(grid, None, columns),
        "direct 30×30×16": lambda: mx.solve(*small),
        "Gauss-Seidel 30×30×16": lambda: mx.solve(*small, method="gauss-seidel"),
        "Gauss-Seidel 288×288×1": lambda: mx.solve(*single, method="gauss-seidel"),
    }


def _slowdown(call: Callable[[], Any], effort: Effort) -> float:
    """Of the mean times: the fastest call would hide the waiting."""
    seconds, counts = {None: 0.0, 1: 0.0}, {None: 0, 1: 0}
    for setting in effort.rounds * [1, None]:
        mx.set_num_threads(setting)
        start = now = time.perf_counter()
        while now <= start + (0 if effort.quick else 0.6):
            call()
            now, counts[setting] = time.perf_counter(), counts[setting] + 1
        seconds[setting] += now - start
    return seconds[None] / counts[None] / (seconds[1] / counts[1])


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name, call in _calls(effort.quick).items():
        call()
        idle = _slowdown(call, effort)
        with ExitStack() as stack:
            for _ in range(1 if effort.quick else len(os.sched_getaffinity(0))):
                rival = subprocess.Popen([sys.executable, "-c", "while True: pass"])
                stack.enter_context(rival)
                stack.callback(rival.kill)
            busy = _slowdown(call, effort)
        yield {"name": name, "time when idle": idle, "time when busy": busy, "limit": 1.3}
