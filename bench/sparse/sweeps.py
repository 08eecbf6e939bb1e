"""Steps of a named splitting on one column: threads against one, and against SciPy's product."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import mprodx as mx

from ..timing import Effort, best_times
from .problems import grid

STEPS = 50


def _on_one_thread(call: Callable[[], object]) -> None:
    mx.set_num_threads(1)
    call()
    mx.set_num_threads(None)


def _products(a: Any, c: np.ndarray) -> None:
    for _ in range(STEPS):
        a @ c


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    (a,) = grid(*3 * [8 if effort.quick else 100])
    c = np.random.default_rng(0).standard_normal((a.shape[0], 1))
    for name, splitting in ("Gauss-Seidel", "gauss-seidel"), ("SSOR", mx.SSOR(1.5)):
        steps = partial(
            mx.TwoStepSolver(a, None, splitting=splitting).run, c, rtol=0, maxiter=STEPS
        )
        calls = {
            "all": steps,
            "one": partial(_on_one_thread, steps),
            "SciPy": partial(_products, a, c),
        }
        (times,) = best_times([calls], effort)
        yield {
            "name": name,
            "threads against one": times["one"] / times["all"],
            "a step, in SciPy's products": times["all"] / times["SciPy"],
        }
