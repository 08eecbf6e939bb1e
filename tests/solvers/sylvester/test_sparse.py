"""Sylvester equations with sparse sides."""

import numpy as np
import pytest

import mprodx as mx
from mprodx._factorizations.sparse import slices
from mprodx._splittings import relaxation
from tests import reference as ref
from tests.sparse_problems import (
    SIDES,
    SPLITTINGS,
    problem,
    sparse,
    stencil_matrix,
    sylvester_residual,
    thinned,
)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("omega", "kappa"), SPLITTINGS)
def test_sylvester_iterates(rng, dtype, sides, omega, kappa):
    A, B, C, a, b = problem(rng, 19, 13, 3, sides, dtype=dtype)
    options = {"method": mx.AOR(omega, kappa), "alpha": 0.9, "beta": 0.8}
    X = mx.solve_sylvester(a, b, C, rtol=0, maxiter=3, **options)
    ref.assert_close(X, mx.solve_sylvester(A, B, C, rtol=0, maxiter=3, **options))
    assert sylvester_residual(A, B, C, mx.solve_sylvester(a, b, C, rtol=1e-5, **options)) <= 1e-5


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("M", ["dft", "dct"])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_sylvester_without_dominance(rng, sides, M, method):
    A, B = (thinned(rng, ref.random(rng, order, order, 4)) for order in (9, 14))
    a, b = sparse(A) if "A" in sides else A, sparse(B) if "B" in sides else B
    C = ref.random(rng, 9, 14, 4)
    assert sylvester_residual(A, B, C, mx.solve_sylvester(a, b, C, M=M, method=method), M) < 1e-11


def test_a_sylvester_slice_of_rounding_errors():
    tube = np.array([0.1, 0.2, -0.3])
    A, B = (np.eye(order)[..., np.newaxis] * tube for order in (3, 2))
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(sparse(A), B, np.ones((3, 2, 3)), method="direct")


@pytest.mark.parametrize("on_right", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "gauss-seidel", "acceleration": "multigrid"}])
def test_shifted_solves(rng, dtype, on_right, options):
    """The small side has complex eigenvalues, and is not normal."""
    K = stencil_matrix((18, 18, 18), (-1.1, 2, -0.9)).astype(dtype)
    small = np.array([[0.1, 0.2, 0.5], [-0.2, 0.1, 0], [0, 0, 1]], dtype)
    C = ref.random(rng, K.shape[0], 3, dtype=dtype)
    solver = mx.SylvesterSolver(*((small.T, K.T) if on_right else (K, small)), **options)
    X = solver.solve(C.T).T if on_right else solver.solve(C)
    assert X.dtype == dtype and (options or "for each eigenvalue" in solver.explain())
    rtol = 1e-5 if np.finfo(dtype).bits == 32 else 1e-10 if options else 1e-14
    assert np.linalg.norm(K @ X + X @ small - C) <= rtol * np.linalg.norm(C)


def test_shifted_solves_under_the_dft(rng):
    A, B = mx.gallery.laplacian((16, 16, 16), 4), 0.05 * ref.dominant(rng, 3, 4)
    solver, C = mx.SylvesterSolver(A, B), ref.random(rng, 4096, 3, 4)
    x, a = ref.hat(solver.solve(C)), np.fft.fft(np.eye(4))
    for k, (b, c) in enumerate(zip(ref.hat(B), ref.hat(C), strict=True)):
        K = sum(weight * face for weight, face in zip(a[k], A.slices(), strict=True))
        assert np.linalg.norm(K @ x[k] + x[k] @ b - c) <= 1e-13 * np.linalg.norm(c)
    assert "for each eigenvalue" in solver.explain()


@pytest.mark.parametrize(
    ("method", "module", "name"),
    [("auto", relaxation, "Sweeps"), ("direct", slices, "SliceLU")],
)
def test_the_shifted_set_ups_are_kept(rng, monkeypatch, method, module, name):
    made, make = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: made.append(1) or make(*a, **k))
    K, small = stencil_matrix((20, 20, 20)), np.diag([0.1, 0.2])
    solver = mx.SylvesterSolver(K, small, method=method)
    for C in ref.random(rng, 3, K.shape[0], 2):
        X = solver.solve(C)
        assert np.linalg.norm(K @ X + X @ small - C) <= 1e-13 * np.linalg.norm(C)
    assert len(made) == 2


def test_a_small_sparse_side_is_made_dense(rng, monkeypatch):
    monkeypatch.delattr(slices, "in_turns")
    K, C = stencil_matrix((12, 11), (-1.3, 2, -0.7)), ref.random(rng, 132, 132)
    X = mx.solve_sylvester(K, K.T, C)
    assert np.linalg.norm(K @ X + X @ K.T - C) <= 1e-13 * np.linalg.norm(C)


def test_an_indefinite_shift_falls_back_on_lu(rng):
    K, small, C = stencil_matrix((20, 20, 20)), np.diag([0.1, -1.3]), ref.random(rng, 8000, 2)
    X = (solver := mx.SylvesterSolver(K, small)).solve(C)
    assert np.linalg.norm(K @ X + X @ small - C) <= 1e-11 * np.linalg.norm(C)
    assert "sparse LU" in solver.explain() and "SSOR" in solver.explain()
