"""SSOR, check() and Krylov acceleration for the Sylvester equation, against its Kronecker form."""

import numpy as np
import pytest

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import problem, sparse, sylvester_residual


def kronecker_sum(a, b):
    """In the order of a sweep: X's rows from the first, and its columns from the last."""
    b = b[:, ::-1, ::-1]
    left, right = (np.broadcast_to(np.eye(x.shape[1]), x.shape) for x in (a, b))
    return ref.kronecker((a, right), (left, b))


def as_vectors(x):
    return x[:, :, ::-1].reshape(len(x), -1, 1)


@pytest.mark.parametrize("sides", ["", "A", "B", "AB"])
def test_ssor_is_that_of_the_kronecker_form(rng, dtype, transform, sides):
    M, matrix = transform
    dtype = np.promote_types(dtype, "F") if np.iscomplexobj(matrix) else dtype
    A, B, C, a, b = problem(rng, 9, 6, 4, sides, matrix, dtype)
    K, c = kronecker_sum(ref.hat(A, matrix), ref.hat(B, matrix)), as_vectors(ref.hat(C, matrix))
    solver, x = mx.SylvesterSolver(a, b, M=M, method=mx.SSOR(1.3), alpha=0.9, beta=0.9), 0 * c
    for k in 1, 2, 3:
        x = x + 0.9 * np.linalg.solve(ref.ssor(1.3)(K), c - K @ x)
        X = ref.unhat(x.reshape(4, 9, 6)[:, :, ::-1], matrix)
        for stop in "residual", "step":
            ref.assert_close(solver.solve(C, rtol=0, maxiter=k, stop=stop), X, 300)


@pytest.mark.parametrize("sides", ["", "AB"])
@pytest.mark.parametrize(
    "method", [mx.SSOR("auto"), (mx.SSOR(1.2), "jacobi"), ("gauss-seidel", mx.SSOR(0.8))], ids=str
)
def test_ssor_with_other_splittings(rng, sides, method):
    A, B, C, a, b = problem(rng, 40, 35, 3, sides)
    assert sylvester_residual(A, B, C, mx.solve_sylvester(a, b, C, method=method)) <= 1e-10


@pytest.mark.parametrize("sides", ["", "AB"])
@pytest.mark.parametrize("steps", [(1, 1), (0.7, 0.7), (0.9, 0.5)])
@pytest.mark.parametrize(("omega", "kappa"), [(1, 0), (1, 1), (1.2, 0.6)])
def test_the_radii(rng, sides, steps, omega, kappa):
    A, B, _, a, b = problem(rng, 6, 5, 3, sides)
    K, split = kronecker_sum(ref.hat(A), ref.hat(B)), ref.aor(omega, kappa)

    def radii(alpha, beta):
        P = kronecker_sum(split(ref.hat(A)) / alpha, split(ref.hat(B)) / beta)
        return np.abs(1 - np.linalg.eigvals(np.linalg.solve(P, K))).max(axis=1)

    options = dict(zip(("alpha", "beta"), steps, strict=True))
    report = mx.SylvesterSolver(a, b, method=mx.AOR(omega, kappa), **options).check()
    assert report.spectral_radius == pytest.approx(2 * [radii(*steps).max()], 1e-4)
    assert report.splitting_radius == pytest.approx(2 * [radii(1, 1).max()], 1e-4)
    assert radii(*steps)[report.slowest_slice] == pytest.approx(radii(*steps).max(), 1e-4)
    assert (report.converges, report.exact) == (True, (True, True))


@pytest.mark.parametrize("is_dense", [False, True])
def test_a_large_report_predicts_the_run(rng, is_dense):
    """Together the sides are the Laplacian of a 30 × 25 grid, shifted."""
    A, B = (mx.gallery.laplacian([order], 2, shift=0.1) for order in (30, 25))
    A, B = (A.toarray(), B.toarray()) if is_dense else (A, B)
    solver = mx.SylvesterSolver(A, B, method="gauss-seidel")
    report, jacobi = solver.check(), 2 * (np.cos(np.pi / 31) + np.cos(np.pi / 26)) / 4.2
    assert report.spectral_radius[0] == pytest.approx(jacobi**2, 1e-4)
    assert report.exact == (False, False)
    assert len(report.guarantees[0]) == 5
    assert report.predicted_steps == pytest.approx(solver.run(np.ones((30, 25, 2))).iterations, 0.1)
    assert "both" in str(report)


def test_reports_without_convergence():
    A = np.array([[1, 3], [3, 1]])
    report = mx.SylvesterSolver(A, [[0.5]], method="jacobi").check()
    assert (report.converges, report.guarantees) == (False, ((), ()))
    assert report.spectral_radius[0] == pytest.approx(2)
    for method in "auto", "direct":
        with pytest.raises(ValueError, match="needs a method such as"):
            mx.SylvesterSolver(A, [[0.5]], method=method).check()


@pytest.mark.parametrize("method", ["jacobi", "gauss-seidel", mx.SSOR(1.7)], ids=str)
@pytest.mark.parametrize("store", [np.asarray, sparse])
@pytest.mark.parametrize("drift", [0, 0.1])
def test_acceleration(rng, dtype, method, store, drift):
    def line(order):
        matrix = 2.02 * np.eye(order) - (1 + drift) * np.eye(order, k=1) - np.eye(order, k=-1)
        return np.dstack([matrix + drift * np.eye(order), 0.01 * np.eye(order)]).astype(dtype)

    A, B, C = line(40), line(30), ref.random(rng, 40, 30, 2, dtype=dtype)
    plain, fast = (
        mx.SylvesterSolver(store(A), store(B), method=method, acceleration=acceleration).run(C)
        for acceleration in (None, "krylov")
    )
    assert fast.converged
    assert sylvester_residual(A, B, C, fast.x) <= (1e-5 if np.finfo(dtype).bits == 32 else 1e-10)
    assert fast.iterations < 0.6 * plain.iterations


def test_acceleration_where_the_splitting_diverges():
    A, B, C = np.array([[1, 3], [3, 1]]), [[0.5]], [[4.5], [4.5]]
    X = mx.solve_sylvester(A, B, C, method="jacobi", acceleration="krylov")
    np.testing.assert_allclose(X, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "auto"}, "acceleration is given"),
        ({"alpha": 0.5}, "alpha or beta is given"),
        ({"callback": print}, "callback is given"),
        ({"acceleration": "warp"}, "acceleration is 'warp'"),
    ],
)
def test_bad_acceleration(options, message):
    with pytest.raises(ValueError, match=message):
        mx.solve_sylvester(
            *3 * [np.eye(2)], **{"method": "jacobi", "acceleration": "krylov"} | options
        )
