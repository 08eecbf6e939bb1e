"""Each way that a run can end, and what it reports."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx._transform import Domain
from tests import reference
from tests.reference import aor


@pytest.fixture(params=[{}, {"callback": lambda state: None}], ids=["slicewise", "lockstep"])
def path(request):
    return request.param


@pytest.fixture
def problem():
    A, B, C, X = mx.gallery.diagonally_dominant(12, 9, 5)
    return mx.TwoStepSolver(A, B, alpha=0.8, beta=0.8), A, B, C, X


@pytest.mark.parametrize("B", [None, [[1.0]]])
def test_divergence_is_seen_early(path, dtype, B):
    A, C = np.array([[1, 2], [2, 1]], dtype), np.array([[1], [2]], dtype)
    solver = mx.TwoStepSolver(A, B and np.array(B, dtype), splitting="jacobi")
    with pytest.raises(mx.ConvergenceError, match=r"diverged.*Try") as caught:
        solver.solve(C, **path)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert (result.status, result.converged) == ("diverged", False)
    assert result.iterations < 60
    assert np.isfinite(result.x).all()


def test_growth_alone_is_not_divergence(path):
    A = np.eye(30) + 2 * np.eye(30, k=1)
    result = mx.TwoStepSolver(A, None, splitting="jacobi").run(A @ np.ones((30, 1)), **path)
    assert result.converged
    assert result.history.max() > 1e7
    assert_allclose(result.x, 1)


@pytest.mark.parametrize("exponent", [-600, -60, 60, 600])
def test_the_scale_of_c_does_not_matter(problem, path, exponent):
    solver, _, _, C, _ = problem
    plain, scaled = solver.run(C, **path), solver.run(C * 2.0**exponent, **path)
    assert scaled.iterations == plain.iterations
    assert_allclose(scaled.x * 2.0**-exponent, plain.x, rtol=0, atol=1e-13)


@pytest.mark.parametrize("stop", ["residual", "step"])
def test_zero_right_hand_side(problem, stop):
    solver, _, _, C, X = problem
    for x0 in None, X:
        result = solver.run(0 * C, x0=x0, stop=stop)
        assert (result.status, result.iterations, result.residual) == ("converged", 0, 0)
        assert not result.x.any()


def test_an_exact_guess_stops_at_once(problem, path):
    solver, _, _, C, X = problem
    result = solver.run(C, x0=X, **path)
    assert (result.status, result.iterations) == ("converged", 0)
    assert_array_equal(result.x, X)
    assert not np.shares_memory(result.x, X)


def test_a_tolerance_below_rounding_stagnates(problem, path):
    solver, A, B, C, _ = problem
    result = solver.run(C, rtol=1e-20, **path)
    assert result.status == "stagnated"
    assert result.iterations < 3 * solver.run(C, rtol=1e-14).iterations
    assert reference.residual(A, B, C, result.x) < 2e-15
    with pytest.raises(mx.ConvergenceError, match="stagnated"):
        solver.solve(C, rtol=1e-20, **path)


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-10])
def test_an_ill_conditioned_transform(path, preconditioned, rtol):
    M = mx.gallery.random_transform(100)
    A, B, C, _ = mx.gallery.diagonally_dominant(8, 8, 100, M=M)
    P = mx.gallery.diagonally_dominant(8, 8, 100, M=M, dominance=9, seed=1).A
    solver = mx.TwoStepSolver(A, B, M=M, preconditioner=(P, P) if preconditioned else None)
    result = solver.run(C, rtol=rtol, **path)
    assert result.converged
    assert reference.residual(A, B, C, result.x, M) <= rtol


def test_maxiter_and_atol(problem, path):
    solver, A, B, C, _ = problem
    with pytest.raises(mx.ConvergenceError, match="maxiter after 3 steps") as caught:
        solver.solve(C, maxiter=3, **path)
    result = caught.value.result
    assert result.residual == pytest.approx(reference.residual(A, B, C, result.x))
    assert solver.run(C, maxiter=0, **path).status == "maxiter"
    result = solver.run(C, rtol=0, atol=1e-3, **path)
    assert 1e-5 < result.residual * np.linalg.norm(C) <= 1e-3


def test_history(problem):
    solver, A, B, C, _ = problem
    steps = reference.iterates(A, B, C, "dft", aor(1, 1), aor(1, 1), 0.8, 0.8)
    iterates = list(itertools.islice(steps, 10))
    residuals = [reference.residual(A, B, C, X) for X in iterates]
    changes = [np.linalg.norm(X) for X in np.diff([0 * C, *iterates], axis=0)]
    assert_allclose(solver.run(C, maxiter=10, callback=id).history, residuals, 1e-6)
    assert_allclose(solver.run(C, maxiter=10, stop="step").history, changes, 1e-6)
    assert_allclose(solver.run(C, maxiter=10).history, residuals, 0.5)


def test_a_long_run_keeps_its_whole_history(threads):
    A, B, C, _ = mx.gallery.diagonally_dominant(20, 20, 40)
    result = mx.TwoStepSolver(A, B, alpha=0.02, beta=0.02).run(C)
    assert result.converged
    assert result.iterations > 1000
    assert (np.diff(result.history[::20]) < 0).all()


def test_a_callback_sees_each_step_and_can_stop(problem):
    solver, A, B, C, _ = problem
    states = []
    result = solver.run(C, callback=lambda state: states.append(state) or state.iteration == 4)
    assert (result.status, [state.iteration for state in states]) == ("stopped", [1, 2, 3, 4])
    assert_array_equal(states[-1].x, result.x)
    assert states[1].residual == pytest.approx(reference.residual(A, B, C, states[1].x))


def test_progress_and_summary(problem, path, capsys):
    solver, _, _, C, _ = problem
    solver.run(C, **path)
    assert capsys.readouterr() == ("", "")
    result = solver.run(C, progress=True, **path)
    assert "100%" in capsys.readouterr().err
    assert f"converged after {result.iterations} steps" in str(result)
    assert (result.alpha, result.omega, result.kappa) == (0.8, (1, 1), (1, 1))


def test_auto_confirms_a_tolerance(problem):
    _, A, B, C, _ = problem
    assert reference.residual(A, B, C, mx.solve(A, B, C, rtol=1e-14)) <= 1e-14
    with pytest.raises(mx.ConvergenceError, match="stagnated"):
        mx.solve(A, B, C, rtol=1e-20)


@pytest.mark.parametrize("alpha", [0.5, 0.8, 1.0])
def test_a_step_that_cancels_is_not_convergence(alpha):
    """With diagonal sides and α + β = 2, X₂ = X₁ while Y still moves."""
    A, B, C = np.diag([1.0, 4.0]), np.diag([2.0, 8.0]), np.ones((2, 2))
    solver = mx.TwoStepSolver(A, B, splitting="jacobi", alpha=alpha, beta=2 - alpha)
    result = solver.run(C, stop="step")
    assert result.converged
    assert np.allclose(result.x, [[1 / 2, 1 / 8], [1 / 8, 1 / 32]], rtol=1e-6)
    assert (result.iterations == 2) == (alpha == 1)


@pytest.mark.parametrize("steps", [3, 12, 30, 60])
@pytest.mark.parametrize("number_type", [np.float32, np.float64])
def test_counted_steps_report_no_residual_below_rounding(number_type, steps):
    A, B, C, _ = mx.gallery.diagonally_dominant(30, 20, 5, dtype=number_type)
    options, epsilon = {"alpha": 0.95, "beta": 0.95}, float(np.finfo(number_type).eps)
    result = mx.TwoStepSolver(A, B, **options).run(C, rtol=0, maxiter=steps)
    assert result.iterations == steps
    assert result.history.min() > 0.2 * epsilon
    expected = reference.residual(A, B, C, result.x)
    assert result.residual == pytest.approx(expected, rel=1e-3, abs=3 * epsilon)
    X = mx.solve(A, B, C, method="gauss-seidel", rtol=0, maxiter=steps, **options)
    assert_array_equal(X, result.x)


@pytest.mark.parametrize("options", [{}, {"rtol": 0, "maxiter": 14}, {"rtol": 1e-15}])
@pytest.mark.parametrize("M", ["dft", "dct", "c-product"])
def test_one_call_reuses_a_large_coefficients_memory(M, options, monkeypatch):
    """Only where no residual of X is needed afterwards, and never the caller's own array."""
    A, B, C, X = mx.gallery.diagonally_dominant(64, 64, 40, M=M)
    given, stacks, to_slices = A.copy(), [], Domain.to_slices
    monkeypatch.setattr(Domain, "to_slices", lambda *x: stacks.append(to_slices(*x)) or stacks[-1])
    found = mx.solve(A, B, C, M=M, method="gauss-seidel", **options)
    assert_allclose(found, X, atol=1e-6)
    assert_array_equal(A, given)
    is_reused = M != "c-product" and options.get("rtol") != 1e-15
    assert np.shares_memory(found, stacks[0]) == is_reused
    kept = mx.TwoStepSolver(A, B, M=M).solve(C, **options)
    assert not any(np.shares_memory(kept, stack) for stack in stacks)
