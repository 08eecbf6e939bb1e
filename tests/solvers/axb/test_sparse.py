"""Sparse operands: the same answers as the definitions, and nothing made dense."""

import pickle
import tracemalloc
from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import mprodx as mx
from mprodx._operands import SparseOperand
from tests import reference as ref
from tests.sparse_problems import (
    SIDES,
    SPLITTINGS,
    problem,
    sparse,
    sylvester_residual,
    thinned,
)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("omega", "kappa"), SPLITTINGS)
def test_iterates(rng, instruction_set, dtype, sides, omega, kappa):
    A, B, C, a, b = problem(rng, 37, 43, 3, sides, dtype=dtype)
    split = ref.aor(omega, kappa)
    third = next(islice(ref.iterates(A, B, C, "dft", split, split, 0.9, 0.8), 2, None))
    solver = mx.TwoStepSolver(a, b, splitting=mx.AOR(omega, kappa), alpha=0.9, beta=0.8)
    for stop in "residual", "step":
        ref.assert_close(solver.solve(C, rtol=0, maxiter=3, stop=stop), third)


@given(
    st.integers(1, 70),
    st.integers(1, 70),
    st.integers(1, 4),
    st.sampled_from(SIDES),
    st.sampled_from(ref.NAMES),
    st.sampled_from(["auto", "direct", "jacobi", "gauss-seidel", mx.SOR("auto")]),
)
def test_any_size_is_solved(m, n, p, sides, M, method):
    A, B, C, a, b = problem(np.random.default_rng(m), m, n, p, sides, M)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mprodx._tuning.LARGEST_DENSIFIED_ORDER", 0)
        patch.delattr(SparseOperand, "densified")
        X = mx.solve(a, b, C, M=M, method=method)
    assert ref.residual(A, B, C, X, M) <= 1e-10
    assert mx.residual(a, b, C, X + 1, M=M) == pytest.approx(ref.residual(A, B, C, X + 1, M))


@pytest.mark.parametrize("shape", [(700, 45), (45, 700), (300, 300)])
def test_threads_share_one_slice(rng, threads, shape):
    A, B, C, a, b = problem(rng, *shape, 1, "AB")
    split = ref.aor(1, 1)
    second = next(islice(ref.iterates(A, B, C, "dft", split, split), 1, None))
    ref.assert_close(mx.solve(a, b, C, method="gauss-seidel", rtol=0, maxiter=2), second)


@pytest.mark.parametrize("kind", [mx.TwoStepSolver, mx.DirectSolver, mx.SylvesterSolver])
def test_a_wider_right_hand_side_after_pickling(rng, kind):
    A, B, C, a, b = problem(rng, 9, 8, 4, "AB", dtype=np.float32)
    solver = pickle.loads(pickle.dumps(kind(a, b)))
    for c in 1j * C, C.astype(float), 1j * C.astype(float):
        residual = sylvester_residual if kind is mx.SylvesterSolver else ref.residual
        assert residual(A, B, c, solver.solve(c)) < (1e-5 if c.dtype == np.complex64 else 1e-10)


def test_preconditioners(rng):
    A, B, C, a, b = problem(rng, 12, 10, 3, "AB")
    P1, P2 = (thinned(rng, ref.dominant(rng, order, 3)) for order in (12, 10))
    split = ref.aor(1, 1)
    second = next(islice(ref.iterates(A, B, C, "dft", split, split, P1=P1, P2=P2), 1, None))
    rule = {"method": "gauss-seidel", "rtol": 0, "maxiter": 2}
    for sides in (a, b), (A, B):
        X = mx.solve(*sides, C, preconditioner=(sparse(P1), sparse(P2)), **rule)
        ref.assert_close(X, second)
    built_in = (mx.solve(*sides, C, preconditioner="I+S", **rule) for sides in [(a, b), (A, B)])
    ref.assert_close(*built_in)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("is_hermitian", [False, True])
def test_acceleration_and_automatic_steps_match_the_dense_path(rng, sides, is_hermitian):
    A, B, C, a, b = problem(rng, 30, 20, 3, sides)
    if is_hermitian:
        A, B = A + mx.adjoint(A), B + mx.adjoint(B)
        a, b = sparse(A) if "A" in sides else A, sparse(B) if "B" in sides else B
    for options in {"acceleration": "krylov"}, {"alpha": "auto", "beta": "auto"}:
        ours, dense = (mx.TwoStepSolver(*pair, **options).run(C) for pair in [(a, b), (A, B)])
        assert ref.residual(A, B, C, ours.x) <= 1e-10
        is_stronger = "acceleration" in options and not is_hermitian  # it sweeps both ways
        fewest = dense.iterations // 2 if is_stronger else dense.iterations - 1
        assert fewest <= ours.iterations <= dense.iterations + 1


@pytest.mark.parametrize("grid", [(6, 7), (25, 24), (60, 50)])
@pytest.mark.parametrize("splitting", ["jacobi", "gauss-seidel"])
def test_check_on_a_grid(grid, splitting):
    A = mx.gallery.laplacian(grid, 2, shift=0.5)
    report = mx.TwoStepSolver(A, A, splitting=splitting).check()
    jacobi = sum(2 * np.cos(np.pi / (size + 1)) for size in grid) / 4.5
    assert report.spectral_radius == pytest.approx(
        2 * [jacobi ** (1 + (splitting != "jacobi"))], 1e-4
    )
    expected = {"regular splitting", "weak regular splitting", "nonnegative splitting"}
    expected |= {"strictly diagonally dominant"}
    expected |= {"Hermitian positive definite"} if splitting != "jacobi" else set()
    assert set(report.guarantees[0]) == set(report.guarantees[1]) == expected
    assert mx.is_diagonally_dominant(A)


def test_check_where_eigenvalues_crowd_the_radius():
    """Past its best ω, all of SOR's eigenvalues have the modulus ω − 1."""
    report = mx.TwoStepSolver(
        mx.gallery.laplacian((50, 50), 1), None, splitting=mx.SOR(1.95)
    ).check()
    assert report.spectral_radius[0] == pytest.approx(0.95, abs=2e-3)


def test_nothing_is_made_dense(rng):
    A, C = mx.gallery.laplacian((100, 100), 2, shift=4), rng.standard_normal((10**4, 2, 2))
    B = mx.eye(2, 2)
    tracemalloc.start()
    for options in {"alpha": "auto"}, {"acceleration": "krylov"}, {"preconditioner": "I+S"}:
        assert mx.residual(A, B, C, mx.solve(A, B, C, method="gauss-seidel", **options)) <= 1e-10
    mx.solve(None, A, C.swapaxes(0, 1), method="direct")
    mx.solve_sylvester(A, B, C, method="gauss-seidel")
    assert mx.TwoStepSolver(A, B).check().converges
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8 / 4  # two bits for each entry


def test_a_missing_diagonal_entry_is_named():
    A = sp.csr_array([[1.0, 1, 0], [1, 0, 1], [0, 1, 2]])
    with pytest.raises(mx.SingularTensorError, match="B has no entry on its diagonal in row 1"):
        mx.TwoStepSolver(None, A)
    assert_allclose(mx.solve(A, None, [[2], [2], [3]]), 1)
    hidden = sparse(np.dstack([[[1, 1], [1, 4]], [[1, 0], [0, 0]]]))
    with pytest.raises(mx.SingularTensorError, match="slice 1, row 0"):
        mx.TwoStepSolver(hidden, None)


def test_singular_and_nearly_singular_slices(rng):
    face = sp.csr_array(thinned(rng, ref.dominant(rng, 9, 1))[..., 0])
    for p in 2, 7:  # equal slices leave exact zeros, or rounding errors
        with pytest.raises(mx.SingularTensorError, match="A is singular: transformed slice 1"):
            mx.DirectSolver(mx.SparseTensor([face] * p), None)
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(sp.diags([1.0, 2]), np.diag([-1.0, 3]), np.ones((2, 2)))
    with pytest.warns(LinAlgWarning):
        mx.DirectSolver(sp.csr_array([[1, 1], [1, 1 + 1e-15]]), None)
    assert mx.DirectSolver(sp.identity(10**5), None).condition == pytest.approx(1)


def test_public_matrices(sparse_matrix, rng):
    A, B = sparse_matrix("jpwh_991"), sparse_matrix("gr_30_30")
    solver = mx.TwoStepSolver(A, B, splitting=(mx.SOR(1.7), mx.SOR(1.8)))
    assert solver.check().spectral_radius == pytest.approx((0.7169, 0.8365), abs=2e-4)
    C = rng.standard_normal((991, 900))
    assert np.linalg.norm(A @ solver.solve(C) @ B - C) <= 1e-10 * np.linalg.norm(C)
    for name in "orsirr_1", "bcsstk03", "494_bus", "young1c", "west0067":
        A = sparse_matrix(name)
        C = A @ np.ones((A.shape[0], 2))
        assert np.linalg.norm(A @ mx.solve(A, None, C) - C) <= 1e-10 * np.linalg.norm(C)


def test_the_spline_example(rng):
    from scipy.interpolate import BSpline, make_lsq_spline

    from examples.spline_surface import fit, knots

    photo = expected = rng.random((40, 30, 3))
    for axis, size in enumerate(photo.shape[:2]):
        points = np.arange(size, dtype=float)
        expected = make_lsq_spline(points, expected, knots(size, 4), axis=axis)(points)
    assert_allclose(fit(photo, 4, (0, 0, 0)), expected, atol=1e-10)

    def smoother(size, lam):
        U = BSpline.design_matrix(np.arange(size), knots(size, 4), 3).toarray()
        D = np.diff(np.eye(U.shape[1]), 2, axis=0)
        return U @ np.linalg.solve(U.T @ U + lam * D.T @ D, U.T)

    lams = 0.01, 1, 10
    left, right = (np.array([smoother(size, lam) for lam in lams]) for size in photo.shape[:2])
    expected = ref.unhat(left @ ref.hat(photo, "dct") @ right, "dct")
    assert_allclose(fit(photo, 4, lams), expected, atol=1e-10)
