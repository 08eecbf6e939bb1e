import json
import pickle

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import mprodx as mx
from tests.reference import NAMES, aor, assert_close, dominant, hat, product, random, unhat

norm = np.linalg.norm


def by_scipy(a, b, c):
    slices = zip(*(stack.astype(complex) for stack in (a, b, c)), strict=True)
    return np.array([scipy.linalg.solve_sylvester(*each) for each in slices])


def residual(A, B, C, X, M="dft"):
    return norm(C - product(A, X, M=M) - product(X, B, M=M)) / norm(C)


def test_backward_errors_at_every_small_size(rng, dtype, instruction_set):
    for m, n in [*np.ndindex(11, 11), (40, 3), (3, 40), (45, 50)]:
        a, b, c = (random(rng, *shape, dtype=dtype) for shape in [(m, m), (n, n), (m, n)])
        a, limit = a + 2 * np.eye(m, dtype=dtype), 30 * np.finfo(dtype).eps
        x = mx.solve_sylvester(a, b, c, method="direct")
        assert x.dtype == dtype
        assert norm(c - a @ x - x @ b) <= limit * (norm(a) + norm(b)) * norm(x)
        x = mx.solve_stein(a, b, c)
        assert norm(c - a @ x @ b - x) <= limit * (norm(a) * norm(b) + 1) * norm(x)


@pytest.mark.parametrize("M", NAMES)
@pytest.mark.parametrize("make", [mx.gallery.diagonally_dominant, mx.gallery.positive_definite])
@pytest.mark.parametrize("sizes", [(9, 7, 4), (210, 200, 1)])
def test_against_scipy(threads, M, make, sizes):
    A, B, C, _ = make(*sizes, M=M)
    a, b, c = (hat(tensor, M) for tensor in (A, B, C))
    assert_close(
        mx.solve_sylvester(A, B, C, M=M, method="direct"), unhat(by_scipy(a, b, c), M), 1000
    )


@given(st.integers(1, 12), st.integers(1, 5), st.sampled_from(NAMES), st.sampled_from("dD"))
def test_lyapunov_and_stein(n, p, M, dtype):
    rng = np.random.default_rng([n, p])
    A, B, X = dominant(rng, n, p, M, dtype), dominant(rng, n, p, M), random(rng, n, n, p)
    adjoint = unhat(hat(A, M).conj().swapaxes(1, 2), M)
    C = product(A, X, M=M) + product(X, adjoint, M=M)
    assert_close(mx.solve_lyapunov(A, C if dtype == "D" else C.real, M=M), X, 1000)
    assert_close(mx.solve_stein(A, B, product(A, X, B, M=M) + X, M=M), X, 1000)


@pytest.mark.parametrize(
    ("A", "B", "C", "X"),
    [
        ([[1, 2], [-2, 1]], np.diag([3, 4]), [[8, 6 + 5j], [6, 15 - 2j]], [[1, 1j], [2, 3]]),
        ([[1, 1], [0, 1]], [[1, 1], [0, 1]], [[5, 9], [6, 11]], [[1, 2], [3, 4]]),
        ([[1e-10]], [[1e-10]], [[2e290]], [[1e300]]),  # trsyl would return a scaled X
    ],
)
def test_known_solutions(A, B, C, X):
    assert_allclose(mx.solve_sylvester(A, B, C), X, 1e-13)
    assert_allclose(pickle.loads(pickle.dumps(mx.SylvesterSolver(A, B))).run(C).x, X, 1e-13)


def test_published_examples(data):
    cases = json.loads((data / "sylvester" / "slicot_examples.json").read_text())["cases"]
    assert len(cases) == 5
    for case in cases:
        A, B, C = (np.array(case.get(name, 0)) for name in "ABC")
        solve = mx.solve_sylvester if case["kind"] == "continuous Sylvester" else mx.solve_stein
        X = solve(A, B, C) if "B" in case else mx.solve_stein(-A.T, A, -C)
        assert_allclose(X, case["X"], rtol=0, atol=5e-5)


def test_singular_equations(rng):
    ones = np.ones((2, 2))
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(np.diag([1, 2]), np.diag([-1, 3]), ones)
    with pytest.raises(mx.SingularTensorError, match="times one of B is -1"):
        mx.solve_stein(np.diag([1, 2]), np.diag([-0.5, 3]), ones)
    with pytest.raises(mx.SingularTensorError, match="Aᴴ"):
        mx.solve_lyapunov([[0, 1], [-1, 0]], ones)
    with pytest.raises(mx.SingularTensorError, match="cancels"):
        mx.solve_sylvester(np.diag([1, 2]), np.diag([-1, 3]), ones, method="jacobi")
    with pytest.raises(ValueError, match="overflows"):
        mx.solve_sylvester([[1e-200]], [[1e-200]], [[1e200]])
    constant = np.repeat(random(rng, 3, 3, 1), 7, axis=2)
    with pytest.raises(mx.SingularTensorError, match="slice 1"):
        mx.solve_sylvester(constant, constant, constant)


def test_a_nearly_singular_equation_warns():
    A = np.dstack([np.eye(6), 1e-3 * np.eye(6) + np.eye(6, k=1)])
    with pytest.warns(LinAlgWarning, match="slice 1"):
        mx.solve_sylvester(A, A, A, M="identity")


@pytest.mark.parametrize(
    ("method", "split"),
    [("jacobi", aor(1, 0)), ("gauss-seidel", aor(1, 1)), (mx.AOR(1.1, 0.5), aor(1.1, 0.5))],
)
def test_the_iterates(rng, dtype, instruction_set, method, split):
    A, B = dominant(rng, 11, 3, dtype=dtype), dominant(rng, 19, 3, dtype=dtype)
    C = random(rng, 11, 19, 3, dtype=dtype)
    solver = mx.SylvesterSolver(A, B, method=method, alpha=0.9, beta=0.7)
    a, b, c = map(hat, (A, B, C))
    x = 0 * c
    for k in 1, 2, 3:
        x = x + by_scipy(split(a) / 0.9, split(b) / 0.7, c - a @ x - x @ b)
        for path in {}, {"callback": id}:
            assert_close(solver.solve(C, rtol=0, maxiter=k, **path), unhat(x))
    result = solver.run(C)
    assert result.converged
    assert residual(A, B, C, result.x) <= (1e-5 if np.finfo(dtype).bits == 32 else 1e-10)


def test_how_the_iteration_ends():
    A, B, C, _ = mx.gallery.diagonally_dominant(9, 7, 4)
    solver = mx.SylvesterSolver(A, B, method=mx.SOR("auto"), alpha="auto", beta="auto")
    result = solver.run(C, maxiter=2)
    assert (result.status, result.residual) == (
        "maxiter",
        pytest.approx(residual(A, B, C, result.x)),
    )
    assert solver.run(C, rtol=1e-20).status == "stagnated"
    assert solver.run(C, stop="step").converged
    assert solver.run(C, x0=solver.solve(C)).iterations == 0
    with pytest.raises(mx.ConvergenceError, match="diverged"):
        mx.solve_sylvester(A, B, C, method="jacobi", alpha=3, beta=3)


@pytest.mark.parametrize("M", ["dft", "c-product", mx.gallery.random_transform(6)], ids=str)
def test_auto_is_as_accurate_as_direct(rng, dtype, M):
    A, B, C, _ = mx.gallery.diagonally_dominant(40, 30, 6, M=M, dtype=dtype)
    solver = mx.SylvesterSolver(A, B, M=M)
    result, direct = solver.run(C), mx.solve_sylvester(A, B, C, M=M, method="direct")
    true_residual = residual(A, B, C, result.x, M)
    # The status is earned by the residual of X, which the record has to give truly.
    assert result.converged
    assert true_residual <= 12 * np.finfo(dtype).eps * (1 if M is NAMES[0] else 100)
    assert result.residual == pytest.approx(true_residual, rel=0.9)
    assert 0 < solver.run(C, rtol=1e-3).iterations < result.iterations
    assert residual(A, B, C, result.x, M) <= 2 * residual(A, B, C, direct, M)


def test_auto_is_direct_without_dominance(rng):
    A, B, C = random(rng, 3, 30, 30, 2)
    result = mx.SylvesterSolver(A, B).run(C, rtol=1e-11)
    assert (result.converged, result.iterations) == (True, 0)
    assert residual(A, B, C, result.x) <= 1e-11


def test_the_papers_block_form_is_only_an_identity(rng):
    A, B, C = random(rng, 3, 3, 3, 4)
    Y, identity = mx.solve_sylvester(A, B, C), mx.eye(3, 4)
    left, right = mx.block([[A, identity]]), mx.block([[identity], [B]])
    assert_close(mx.mprod(left, mx.block([[Y, 0 * Y], [0 * Y, Y]]), right), C, 1000)
    assert residual(A, B, C, mx.lstsq(left, right, C)[:3, :3]) > 0.1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"C": np.ones((3, 2))}, "C has shape"),
        ({"A": np.ones((2, 3))}, "square"),
        ({"C": np.full((2, 2), np.nan)}, "C has nan"),
        ({"method": np.eye(2)}, "tensor F"),
        ({"method": "direct", "rtol": 1e-3}, "rtol is given"),
        ({"alpha": 0.5}, "alpha is given"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        mx.solve_sylvester(**(dict.fromkeys("ABC", np.eye(2)) | change))


@pytest.mark.parametrize("scale", [1e-6, 1e-20])
def test_auto_solves_a_slice_that_is_far_smaller_than_the_rest(scale):
    tensors = mx.gallery.diagonally_dominant(30, 30, 2, M="identity")[:3]
    X = mx.solve_sylvester(*(tensor * [1, scale] for tensor in tensors), M="identity")
    assert_close(X, unhat(by_scipy(*(hat(tensor, "identity") for tensor in tensors)), "identity"))
