"""Solvers compose: adjoints, preconditioners, and old factors as a splitting."""

import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import gmres

import mprodx as mx
from mprodx._factorizations.dense.schur import Schur
from mprodx._factorizations.sparse import scaled, slice_lu
from mprodx._splittings.multigrid import splitting as multigrid
from tests import reference as ref
from tests.sparse_problems import (
    SIDES,
    problem,
    relative_residual,
    sparse,
    stencil_matrix,
    sylvester_residual,
)

KEPT = [mx.DirectSolver, mx.AutoSolver]
NON_ORTHOGONAL = np.eye(3) + np.diag([0.5, 0.3j], 1)


@pytest.mark.parametrize("kind", KEPT)
@pytest.mark.parametrize("sides", ["", *SIDES])
@pytest.mark.parametrize("M", ["dft", "dct", NON_ORTHOGONAL], ids=["dft", "dct", "matrix"])
def test_the_adjoint(rng, kind, sides, M, dtype):
    A, B, C, a, b = problem(rng, 140, 9, 3, sides, M, dtype)
    X = kind(a, b, M=M).solve(C, adjoint=True)
    x, c, a, b = (ref.hat(each, M) for each in (X, C, A, B))
    image = a.conj().swapaxes(1, 2) @ x @ b.conj().swapaxes(1, 2)
    assert np.linalg.norm(image - c) < (3e-5 if dtype.char in "fF" else 3e-10) * np.linalg.norm(c)


@pytest.mark.parametrize("on_right", [False, True])
@pytest.mark.parametrize("kind", KEPT)
def test_the_adjoint_takes_no_new_factors(rng, kind, on_right, spy):
    A, c = stencil_matrix((40, 30), (-1.3, 2, -0.7), 1j), ref.random(rng, 1200, dtype=complex)
    solver = kind(None, A.T) if on_right else kind(A, None)
    solver.solve(c)
    factored = spy(slice_lu, "multifrontal")
    assert relative_residual(A.T.conj(), solver.solve(c, adjoint=True), c) < 1e-14
    assert not factored


@pytest.mark.parametrize("stencil", [(-1, 2, -1), (-1.2, 2, -0.8)])
@pytest.mark.parametrize("has_walls", [False, True])
def test_the_adjoint_of_an_iteration(rng, stencil, has_walls):
    """The unknowns are scattered, and some rows may have only a diagonal entry."""
    is_free, order = rng.random(28**3) > 0.01 * has_walls, rng.permutation(28**3)
    A = sp.diags(1.0 * is_free) @ stencil_matrix((28, 28, 28), stencil, 0.5) + sp.diags(
        3.0 * ~is_free
    )
    A, C = sp.csr_array(A)[order][:, order], ref.random(rng, 28**3, 2)
    solver = mx.AutoSolver(A, None)
    result = solver.run(C, adjoint=True)
    assert result.iterations > 0 and relative_residual(A.T, result.x, C) <= 1e-10
    assert relative_residual(A, solver.solve(C), C) <= 1e-10


def test_a_hermitian_side_shares_its_multigrid(rng, iterating, spy):
    A, c, cycles = stencil_matrix((150, 150)), rng.random(22500), spy(multigrid, "make_cycle")
    solver = mx.AutoSolver(A, None)
    for adjoint in False, True:
        assert relative_residual(A, solver.solve(c, adjoint=adjoint), c) <= 1e-10
    assert len(cycles) == 1


SYLVESTER_METHODS = ["auto", "direct", "doubling", "gauss-seidel", mx.SSOR(1.1), mx.ILU()]


@pytest.mark.parametrize("method", SYLVESTER_METHODS, ids=str)
@pytest.mark.parametrize("sides", ["", *SIDES])
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_adjoint_sylvester_equation(rng, method, sides, dtype):
    A, B, C, a, b = problem(rng, 30, 7, 3, sides, dtype=dtype)
    X = mx.SylvesterSolver(a, b, method=method).solve(C, adjoint=True)
    assert sylvester_residual(mx.adjoint(A), mx.adjoint(B), C, X) <= 1e-10


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("on_right", [False, True])
@pytest.mark.parametrize("spread", [1, 1e5])
def test_the_adjoint_by_shifted_systems(rng, method, on_right, spread, spy):
    K, units = stencil_matrix((40, 30), (-1.3, 2, -0.7)), spread ** np.array([1.0, 0, -1])
    small = np.array([[0.1, 0.2, 0.5], [-0.2, 0.1, 0], [0, 0.1, 1]]) * units / units[:, np.newaxis]
    X = rng.standard_normal((1200, 3)) / units
    solver = mx.SylvesterSolver(*((small.T, K.T) if on_right else (K, small)), method=method)
    solver.solve(X.T if on_right else X)
    C, factored = K.T @ X + X @ small.T, spy(slice_lu, "multifrontal")
    found = solver.solve(C.T, adjoint=True).T if on_right else solver.solve(C, adjoint=True)
    np.testing.assert_allclose(found * units, X * units, atol=1e-11)
    assert not factored


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(1, 8), st.integers(0, 12))
def test_the_adjoint_in_any_units(seed, m, n, decades):
    rng = np.random.default_rng(seed)
    left, right = (10 ** rng.uniform(-decades / 2, decades / 2, (order, 1)) for order in (m, n))
    A, B, Y = ref.dominant(rng, m, 1)[..., 0], ref.dominant(rng, n, 1)[..., 0], rng.random((m, n))
    solver = mx.SylvesterSolver(left * A / left.T, right * B / right.T, method="direct")
    X = solver.solve((A.T @ Y + Y @ B.T) / left * right.T, adjoint=True)
    np.testing.assert_allclose(X * left / right.T, Y, atol=1e-10)


def test_the_adjoint_takes_no_new_schur_forms(rng, spy):
    A, B, C, _, _ = problem(rng, 9, 7, 3, "")
    solver, reductions = mx.SylvesterSolver(A, B, method="direct"), spy(Schur, "_reduce")
    solver.solve(C, adjoint=True)
    assert not reductions


def matrix_of(operator):
    return operator @ np.eye(operator.shape[1])


@pytest.mark.parametrize("kind", KEPT)
@pytest.mark.parametrize("M", ["dft", NON_ORTHOGONAL], ids=["dft", "matrix"])
@pytest.mark.parametrize("sides", ["", "A"])
def test_a_whole_solve_as_a_preconditioner(rng, kind, M, sides):
    A, B, _, a, b = problem(rng, 5, 4, 3, sides, M)
    P = kind(a, b, M=M).as_preconditioner()
    ref.assert_close(matrix_of(P) @ matrix_of(mx.as_operator(A, B, M=M)), np.eye(60, dtype=P.dtype))
    ref.assert_close(matrix_of(P.H), matrix_of(P).conj().T)


@pytest.mark.parametrize("method", SYLVESTER_METHODS, ids=str)
@pytest.mark.parametrize("sides", ["", "A"])
def test_a_sylvester_solver_as_a_preconditioner(rng, method, sides):
    A, B, C, a, b = problem(rng, 6, 4, 3, sides)
    P = mx.SylvesterSolver(a, b, method=method).as_preconditioner()
    K = mx.as_operator(A, None, shape=(6, 4)) + mx.as_operator(None, B, shape=(6, 4))
    ref.assert_close(matrix_of(P.H), matrix_of(P).T)
    assert np.abs(np.linalg.eigvals(matrix_of(P @ K)) - 1).max() < 0.5
    assert gmres(K, C.ravel(), M=P, atol=0)[1] == 0


@pytest.mark.parametrize("sides", ["", *SIDES])
@pytest.mark.parametrize("dtype", [float, complex])
def test_old_factors_are_the_papers_f(rng, sides, dtype, spy):
    F1, F2, C, f1, f2 = problem(rng, 14, 9, 4, sides, dtype=dtype)
    A, B = (F + 0.1 * F * rng.random(F.shape) for F in (F1, F2))
    a, b = sparse(A) if "A" in sides else A, sparse(B) if "B" in sides else B
    old, factored = mx.DirectSolver(f1, f2), spy(slice_lu, "multifrontal")
    by_tensors = mx.solve(A, B, C, method=(F1, F2), rtol=0, maxiter=3)
    ref.assert_close(mx.solve(a, b, C, method=old, rtol=0, maxiter=3), by_tensors)
    for acceleration in None, "krylov":
        solver = mx.TwoStepSolver(a, b, splitting=old, acceleration=acceleration)
        result = solver.run(C)
        assert result.iterations < 20 and ref.residual(A, B, C, result.x) <= 1e-10
    assert not factored
    ref.assert_close(matrix_of(solver.as_preconditioner().H), matrix_of(old.as_preconditioner().H))
    assert mx.TwoStepSolver(a, b, splitting=old).check().converges
    assert ref.residual(A, B, 1j * C, pickle.loads(pickle.dumps(solver)).solve(1j * C)) <= 1e-10


@pytest.mark.parametrize(
    ("old", "words"),
    [
        (lambda A: mx.DirectSolver(A, None), "whose B is None"),
        (lambda A: mx.DirectSolver(A[:3, :3], A), "DirectSolver's A has shape"),
        (lambda A: mx.DirectSolver(A, A, M="dct"), "same M"),
        (lambda A: mx.DirectSolver(1j * A, A), "complex128"),
    ],
)
def test_old_factors_that_do_not_fit(rng, old, words):
    A = ref.dominant(rng, 4, 3)
    with pytest.raises(ValueError, match=words):
        mx.TwoStepSolver(A, A, splitting=old(A))


@pytest.mark.parametrize("method", ["ilu", "multigrid"])
@pytest.mark.parametrize("acceleration", [None, "krylov"])
@pytest.mark.parametrize("on_right", [False, True])
def test_any_splitting_for_a_sylvester_equation(rng, method, acceleration, on_right):
    K, small = stencil_matrix((20, 20), shift=0.2), np.array([[0.1, 0.2], [-0.2, 0.1]])
    sides, C = (small.T, K) if on_right else (K, small), rng.standard_normal((400, 2))
    solver = mx.SylvesterSolver(*sides, method=method, acceleration=acceleration)
    result = solver.run(C.T if on_right else C)
    X = result.x.T if on_right else result.x
    assert 1 < result.iterations < 150 and np.linalg.norm(
        K @ X + X @ small - C
    ) <= 1e-10 * np.linalg.norm(C)


@pytest.mark.parametrize("kind", KEPT)
@pytest.mark.parametrize("is_dense", [False, True])
def test_a_solver_is_freed_without_a_collection(rng, kind, is_dense):
    A = stencil_matrix((15, 15))
    solver = kind(A.toarray() if is_dense else A, None)
    solver.solve(rng.random(225), adjoint=is_dense)
    gc.disable()
    try:
        inverse = weakref.ref(solver._last_used)
        del solver
        assert inverse() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("half", [False, True])
def test_old_factors_for_transformed_data(rng, half):
    A, B, C, _, _ = problem(rng, 6, 5, 4, "")
    solver = mx.TwoStepSolver(1.1 * A, B, splitting=mx.DirectSolver(A, B))
    fft = np.fft.rfft if half else np.fft.fft
    found = solver.transformed(half=half).solve(fft(C))
    np.testing.assert_allclose(found, fft(mx.solve(1.1 * A, B, C)), atol=1e-9)


def test_where_old_factors_cannot_serve():
    A, C = stencil_matrix((9, 9)), np.ones((81, 81))
    with pytest.raises(ValueError, match="is a DirectSolver; for this equation"):
        mx.solve_sylvester(A, A, C, method=mx.DirectSolver(A, A))
    with pytest.raises(ValueError, match="is a DirectSolver, but multigrid"):
        mx.solve(A, None, C, method=mx.DirectSolver(A, None), acceleration="multigrid")


def test_weighing_the_factors_does_not_scale_a_slice_twice(rng, monkeypatch):
    calls, equilibrate = [], scaled.equilibrate
    monkeypatch.setattr(scaled, "equilibrate", lambda *a: calls.append(a) or equilibrate(*a))
    rows, X = 10 ** rng.uniform(-6, 6, 400), rng.standard_normal(400)
    A = sp.csr_array(sp.diags(rows) @ stencil_matrix((20, 20)))
    np.testing.assert_allclose(mx.solve(A, None, A @ X), X, atol=1e-11)
    assert len(calls) == 1
