"""The steps that ``SOR("auto")`` takes, against the best ω of a fine grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import mprodx as mx

from ..timing import Effort


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for order in [10] if effort.quick else [20, 50, 100]:
        a = 2 * np.eye(order) - np.eye(order, k=1) - np.eye(order, k=-1)
        C = np.random.default_rng(0).standard_normal((order, order))
        counts = {}
        for omega in "auto", *np.arange(1.4, 1.99, 0.05 if effort.quick else 0.002):
            solver = mx.TwoStepSolver(a, a, splitting=mx.SOR(omega))
            result = solver.run(C, rtol=1e-8, maxiter=5000)
            counts[omega] = result.iterations if result.converged else np.inf
        own = counts.pop("auto")
        name = f"second differences of order {order}"
        yield {"name": name, "ratio": min(counts.values()) / own, "target": 0.9, "steps": own}
