"""Krylov acceleration."""

import numpy as np
import pytest

import mprodx as mx
from tests import reference
from tests.reference import random
from tests.splittings.test_tuning import PROBLEMS


@pytest.mark.parametrize("problem", ["barely dominant", "definite, condition 100"])
@pytest.mark.parametrize("sides", ["AB", "A", "B"])
@pytest.mark.parametrize("options", [{}, {"splitting": "jacobi"}, {"preconditioner": "I+S"}])
def test_acceleration(dtype, problem, sides, options):
    A, B, _, X = PROBLEMS[problem](25, 20, 4, dtype=dtype)
    A, B = A if "A" in sides else None, B if "B" in sides else None
    C = mx.mprod(*(factor for factor in (A, X, B) if factor is not None))
    result = mx.TwoStepSolver(A, B, acceleration="krylov", **options).run(C, x0=X / 2)
    assert (result.status, result.x.dtype) == ("converged", dtype)
    assert result.iterations < 50
    assert reference.residual(A, B, C, result.x) <= (1e-5 if np.finfo(dtype).bits == 32 else 1e-10)


def test_how_an_accelerated_run_ends():
    A, B, C, _ = mx.gallery.positive_definite(25, 20, 4)
    solver = mx.TwoStepSolver(A, B, acceleration="krylov")
    for rule in {"maxiter": 3}, {"maxiter": 3, "rtol": 0}:
        result = solver.run(C, **rule)
        assert (result.status, result.iterations) == ("maxiter", 3)
        assert result.residual == pytest.approx(reference.residual(A, B, C, result.x))
    assert solver.run(C, rtol=1e-20).status == "stagnated"
    assert solver.run(C * 2.0**-600).iterations == solver.run(C).iterations


def test_acceleration_where_gauss_seidel_crawls(rng, matrix):
    A, B = matrix("bcsstk03"), matrix("494_bus")
    C = A @ random(rng, len(A), len(B)) @ B
    result = mx.TwoStepSolver(A, B, acceleration="krylov").run(C, rtol=1e-10)
    assert result.iterations < 300
    assert np.linalg.norm(C - A @ result.x @ B) <= 1e-10 * np.linalg.norm(C)
