from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import problem, sparse


@pytest.mark.parametrize("sides", ["", "A", "B", "AB"])
def test_the_iterates(rng, dtype, transform, sides):
    M, matrix = transform
    dtype = np.promote_types(dtype, "F") if np.iscomplexobj(matrix) else dtype
    A, B, C, a, b = problem(rng, 11, 9, 4, sides, matrix, dtype)
    solver = mx.TwoStepSolver(
        a, b, M=M, splitting=(mx.SSOR(1.3), mx.SSOR(0.7)), alpha=0.9, beta=0.8
    )
    steps = ref.iterates(A, B, C, matrix, ref.ssor(1.3), ref.ssor(0.7), 0.9, 0.8)
    for k, X in enumerate(islice(steps, 3), 1):
        for stop in "residual", "step":
            ref.assert_close(solver.solve(C, rtol=0, maxiter=k, stop=stop), X, 300)
    assert solver.solve(C).dtype == C.dtype


@pytest.mark.parametrize("sides", ["", "AB"])
@pytest.mark.parametrize("shape", [(1, 1), (40, 37), (330, 2), (3, 330), (210, 200)])
def test_every_path_through_the_kernels(rng, instruction_set, threads, sides, shape):
    A, B, C, a, b = problem(rng, *shape, 3, sides)
    steps = ref.iterates(A, B, C, "dft", ref.ssor(1.2), ref.ssor(1.2), 0.5, 0.5)
    X = mx.solve(a, b, C, method=mx.SSOR(1.2), alpha=0.5, beta=0.5, rtol=0, maxiter=4)
    ref.assert_close(X, next(islice(steps, 3, None)))


@pytest.mark.parametrize("store", [np.asarray, sparse])
def test_with_preconditioners(rng, store):
    A, B, C, *_ = problem(rng, 8, 7, 3, "")
    P1, P2, *_ = problem(rng, 8, 7, 3, "")
    solver = mx.TwoStepSolver(
        store(A), store(B), splitting=mx.SSOR(1.1), preconditioner=(store(P1), store(P2))
    )
    steps = ref.iterates(A, B, C, "dft", ref.ssor(1.1), ref.ssor(1.1), P1=P1, P2=P2)
    ref.assert_close(solver.solve(C, rtol=0, maxiter=2), next(islice(steps, 1, None)))
    operator = solver.as_preconditioner()
    identity = np.eye(C.size)
    ref.assert_close(operator.H @ identity, (operator @ identity).T, 1e3)


@given(st.integers(0, 10_000), st.floats(0.1, 1.9), st.sampled_from("dD"))
def test_it_converges_on_definite_tensors_as_reported(seed, omega, code):
    A, B, C, _ = mx.gallery.positive_definite(6, 5, 4, dtype=code, seed=seed)
    solver = mx.TwoStepSolver(A, B, splitting=mx.SSOR(omega))
    report = solver.check()
    for side, radius, listed in zip((A, B), report.spectral_radius, report.guarantees, strict=True):
        a = ref.hat(side)
        values = np.linalg.eigvals(np.linalg.solve(ref.ssor(omega)(a), a))
        assert radius == pytest.approx(np.abs(1 - values).max())
        assert "Hermitian positive definite" in listed
    assert ref.residual(A, B, C, solver.solve(C)) <= 1e-10


@pytest.mark.parametrize("grid", [(6, 7), (25, 24)])
def test_guarantees_on_a_grid(grid):
    A = mx.gallery.laplacian(grid, 2, shift=0.5)
    damped, over = (mx.TwoStepSolver(A, None, splitting=mx.SSOR(x)).check() for x in (0.9, 1.3))
    assert len(damped.guarantees[0]) == 5
    assert over.guarantees[0] == ("Hermitian positive definite",)


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("on_right", [False, True])
def test_an_automatic_omega_is_near_the_best(rng, is_dense, on_right):
    A = mx.gallery.laplacian((14, 13), 1)
    A, C = A.toarray() if is_dense else A, rng.standard_normal((182, 182, 1))

    def run(omega, **options):
        sides = (None, A) if on_right else (A, None)
        return mx.TwoStepSolver(*sides, splitting=mx.SSOR(omega)).run(C, **options)

    automatic = run("auto")
    assert automatic.converged
    too_few = int(automatic.iterations / 1.15)
    assert not any(run(omega, maxiter=too_few).converged for omega in np.arange(1, 2, 0.05))


def test_conjugate_gradients_take_the_steps_that_scipy_does(rng):
    from scipy.sparse.linalg import cg

    A, c, steps = mx.gallery.laplacian((20, 20), 1), rng.standard_normal(400), []
    a = A.toarray()[..., 0]
    cg(a, c, M=np.linalg.inv(ref.ssor(1.5)(a[None]))[0], atol=0, callback=steps.append)
    solver = mx.TwoStepSolver(A, None, splitting=mx.SSOR(1.5), acceleration="krylov")
    result = solver.run(c.reshape(-1, 1, 1), rtol=1e-5)
    assert result.converged
    assert abs(result.iterations - len(steps)) <= 1


def test_it_preconditions_a_nonsymmetric_side(rng, dtype):
    A, B, C, a, b = problem(rng, 20, 15, 3, "A", dtype=dtype)
    X = mx.solve(a, b, C, method=mx.SSOR(1.1), acceleration="krylov")
    assert ref.residual(A, B, C, X) <= (1e-5 if np.finfo(dtype).bits == 32 else 1e-10)


@pytest.mark.parametrize("omega", [0, 2, -1, np.nan, "best"])
def test_a_bad_omega(omega):
    with pytest.raises(ValueError, match="omega is"):
        mx.SSOR(omega)


def test_acceleration_needs_no_omega_that_converges_by_itself():
    A = 1.8 * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1)
    X = mx.solve(A, None, A[:, :1], method=mx.SSOR(), acceleration="krylov")
    np.testing.assert_allclose(X, np.eye(24, 1), atol=1e-8)
