"""The one stopping rule, and that every loop follows it."""

import math

import numpy as np
import pytest

import mprodx as mx
from mprodx._kernels.core.stopping import Status, StoppingRule
from tests import native


@pytest.mark.parametrize(
    ("size", "steps", "finding", "expected"),
    [
        (1e-6, 100, "DIVERGED", "CONVERGED"),
        (2e-6, 5, "CONVERGED", "RUNNING"),
        (1e13, 10, "RUNNING", "RUNNING"),
        (1e13, 11, "RUNNING", "DIVERGED"),
        (1e31, 1, "RUNNING", "DIVERGED"),
        (math.nan, 1, "RUNNING", "DIVERGED"),
        (0.5, 100, "STAGNATED", "MAXITER"),
        (0.5, 100, "STOPPED", "STOPPED"),
        (0.5, 99, "STAGNATED", "STAGNATED"),
    ],
)
def test_the_order_of_the_verdicts(size, steps, finding, expected):
    rule = StoppingRule(1e-6, 1.0, 1.0, 100, transient=10)
    assert rule.judge(size, steps, Status[finding]) == Status[expected]


C_NAMES = {
    native.OK: "converged",
    native.MAXITER: "maxiter",
    native.DIVERGED: "diverged",
    native.STAGNATED: "stagnated",
}


@pytest.mark.parametrize(
    ("alpha", "rule", "expected"),
    [
        (1.0, {"rtol": 1e-9, "maxiter": 500}, "converged"),
        (1.0, {"rtol": 1e-9, "maxiter": 2}, "maxiter"),
        (1.0, {"rtol": 1e-19, "maxiter": 500}, "stagnated"),
        (3.0, {"rtol": 1e-9, "maxiter": 500}, "diverged"),
    ],
)
def test_all_loops_agree(alpha, rule, expected):
    A, B, C = (tensor[..., 0] for tensor in mx.gallery.diagonally_dominant(9, 7, 1)[:3])
    solver = mx.TwoStepSolver(A, B, alpha=alpha, beta=alpha)
    found = [solver.run(C, **rule).status, solver.run(C, callback=id, **rule).status]
    stacks = (np.ascontiguousarray(x[np.newaxis]) for x in (A, B, C))
    found.append(C_NAMES[native.solve(*stacks, (alpha, 1, 1), **rule)[0]])
    if alpha == 1:
        found.append(mx.TwoStepSolver(A, B, acceleration="krylov").run(C, **rule).status)
    assert set(found) == {expected}
