"""A status means what the manual says, on every path."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from tests import native
from tests import reference as ref
from tests.sparse_problems import sylvester_residual, tri

paths = pytest.mark.parametrize("path", [{}, {"callback": id}], ids=["slicewise", "lockstep"])


@paths
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_run_has_not_stagnated(path, seed):
    A = tri(200, -1, 2, -1).astype("f")
    C = A @ np.random.default_rng(seed).standard_normal((200, 2), "f")
    result = mx.TwoStepSolver(A, None).run(C, maxiter=100_000, **path)
    assert result.converged
    assert np.linalg.norm(C - A.astype(float) @ result.x) <= 1.01e-5 * np.linalg.norm(C)


@paths
@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_magnified_rounding_errors_are_divergence(path, store):
    A, C = tri(80, -1.9, 2, -0.1).astype("f"), np.ones((80, 1), "f")
    with pytest.raises(mx.ConvergenceError, match=r"diverged.*smaller omega") as caught:
        mx.solve(store(A), None, C, method=mx.SOR(1.5), **path)
    assert caught.value.result.status == "diverged"
    assert caught.value.result.residual <= 1
    status, report, _ = native.solve(A[np.newaxis], None, C[np.newaxis], (1, 1.5, 1.5), rtol=1e-5)
    assert (status, report.residual <= 1) == (native.DIVERGED, True)


@paths
def test_a_stagnated_run_is_no_worse_than_its_start(path):
    A, B, C, _ = mx.gallery.diagonally_dominant(12, 9, 5)
    solver = mx.TwoStepSolver(A, B)
    start = solver.run(C, rtol=1e-20)
    again = solver.run(C, x0=start.x, rtol=1e-20, **path)
    assert again.status == "stagnated"
    assert again.residual <= start.residual


@given(
    st.integers(0, 10_000),
    st.sampled_from("fd"),
    st.sampled_from(ref.NAMES),
    st.sampled_from(["jacobi", "gauss-seidel", mx.SOR(1.9), mx.SSOR(1.5)]),
    st.sampled_from([None, 1e-3, 1e-19]),
    st.sampled_from([0, 4]),
)
def test_an_idle_callback_changes_no_status(seed, code, M, splitting, rtol, decades):
    A, B, C, _ = mx.gallery.positive_definite(9, 6, 3, M=M, seed=seed, dtype=code)
    units = (10 ** np.random.default_rng(seed).uniform(-decades, decades, (9, 1))).astype(code)
    solver = mx.TwoStepSolver(A * units, B, M=M, splitting=splitting)
    plain, watched = (solver.run(C, rtol=rtol, callback=f) for f in (None, id))
    assert plain.status == watched.status
    assert plain.status != "stagnated" or max(plain.residual, watched.residual) < 1e-3


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_the_radius_of_an_iteration_that_is_far_from_normal(store):
    A = tri(200, -2.2, 2, 0.2)
    radius = np.sqrt(2.2 * 0.2) * np.cos(np.pi / 201)
    for a in A, A.T:
        report = mx.TwoStepSolver(store(a), None, splitting="jacobi").check()
        assert report.spectral_radius[0] == pytest.approx(radius, 1e-6)
        assert report.converges and report.exact[0]
        assert report.growth > 1e8
        assert "can first grow" in str(report)
    assert "grow" not in str(mx.TwoStepSolver(tri(200, -1, 4, -1), None).check())


def test_a_radius_that_rounding_moves_is_not_called_exact(rng):
    """F⁻¹G is nilpotent, in a basis that hides it."""
    Q = np.linalg.qr(rng.standard_normal((40, 40)))[0]
    A = np.eye(40) - Q @ np.eye(40, k=1) @ Q.T
    assert mx.TwoStepSolver(A, None, splitting=np.eye(40)).check().exact == (False, None)


def test_sylvester_auto_is_direct_when_its_iteration_falls_short(rng, monkeypatch):
    A, B, C, _ = mx.gallery.diagonally_dominant(30, 30, 2)
    assert mx.SylvesterSolver(A, B).run(C).iterations > 0
    monkeypatch.setattr("mprodx._tuning.SCHUR_COST_IN_STEPS", 5)
    result = mx.SylvesterSolver(A, B).run(C)
    assert (result.status, result.iterations) == ("converged", 0)
    np.testing.assert_array_equal(result.x, mx.solve_sylvester(A, B, C, method="direct"))


def test_sylvester_auto_says_converged_only_of_a_tolerance_that_was_met():
    A, B, C, _ = mx.gallery.diagonally_dominant(30, 30, 2)
    result = mx.SylvesterSolver(A, B).run(C, rtol=1e-19)
    assert result.status == "stagnated"
    assert sylvester_residual(A, B, C, result.x) < 1e-15
