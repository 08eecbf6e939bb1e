"""The paper's rule stops where the algorithm, as it is written, stops."""

from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx._solvers import driver
from tests import reference
from tests.paths import Path, taking
from tests.reference import assert_close, random


def by_the_book(iterates, start, rtol, limit):
    history, before = [], start
    for X in iterates:
        history.append(np.linalg.norm(X - before))
        if history[-1] <= rtol * np.linalg.norm(X) or len(history) == limit:
            return X, history
        before = X
    raise AssertionError


@given(
    seed=st.integers(0, 999),
    shape=st.sampled_from([(3, 3, 40), (1, 5, 19), (9, 6, 4), (33, 34, 2), (20, 2, 1)]),
    M=st.sampled_from(reference.NAMES),
    dtype=st.sampled_from([float, complex]),
    sides=st.sampled_from(["AB", "A", "B"]),
    step=st.sampled_from([0.3, 0.9, 1.0, 1.4]),
    rtol=st.sampled_from([1e-2, 1e-6, 1e-10]),
    limit=st.sampled_from([1, 7, 1000]),
    has_start=st.booleans(),
)
def test_the_same_step_history_and_iterate(
    seed, shape, M, dtype, sides, step, rtol, limit, has_start
):
    rng, (m, n, p) = np.random.default_rng(seed), shape
    A = reference.dominant(rng, m, p, M, dtype) if "A" in sides else None
    B = reference.dominant(rng, n, p, M, dtype) if "B" in sides else None
    C, x0 = random(rng, *shape, dtype=dtype), has_start * random(rng, *shape, dtype=dtype)
    steps, split = {"alpha" if "A" in sides else "beta": step}, reference.aor(1, 1)
    iterates = reference.iterates(A, B, C, M, split, split, x0=x0, **steps)
    X, history = by_the_book(iterates, x0, rtol, limit)

    solver = mx.TwoStepSolver(A, B, M=M, **steps)
    with mock.patch.object(
        driver, "iterate_in_lockstep", wraps=driver.iterate_in_lockstep
    ) as lockstep:
        result = solver.run(C, x0=x0 if has_start else None, stop="step", rtol=rtol, maxiter=limit)
    # Stretches hand a run back if it grows, pauses or nears rounding, or if its sides differ much.
    is_steady = all(0.01 < new / old < 1 for old, new in pairwise(history))
    if M != "c-product" and is_steady and rtol >= 1e-6 and max(m, n) < 2 * min(m, n):
        assert not lockstep.called
    assert result.iterations == len(history)
    assert result.converged == (history[-1] <= rtol * np.linalg.norm(X))
    np.testing.assert_allclose(result.history, history, rtol=1e-6, atol=1e-13 * max(history))
    np.testing.assert_allclose(result.x, X, atol=1e-12 * max(history))
    residual = reference.residual(A, B, C, result.x, M)  # far above 1 after a distant start
    assert result.residual == pytest.approx(residual, rel=1e-13, abs=1e-12)


@pytest.mark.parametrize("shape", [(4, 3, 50), (40, 36, 4)])
def test_stretches_agree_with_a_watched_run(instruction_set, dtype, shape, spy):
    A, B, C, _ = mx.gallery.diagonally_dominant(*shape, dtype=dtype)
    solver, locksteps = (
        mx.TwoStepSolver(A, B, alpha=0.8, beta=0.9),
        spy(driver, "iterate_in_lockstep"),
    )
    with taking(Path.BATCHES, shape[0] == 4):
        fast = solver.run(C, stop="step", rtol=1e-4)
    assert not locksteps
    watched = solver.run(C, stop="step", rtol=1e-4, callback=lambda state: False)
    assert locksteps
    assert (fast.status, fast.iterations) == (watched.status, watched.iterations)
    assert_close(fast.x, watched.x, 30)


def test_a_divergent_run_is_called_so():
    A = np.array([[1.0, 3], [3, 1]])
    assert mx.TwoStepSolver(A, A).run(np.eye(2), stop="step").status == "diverged"
