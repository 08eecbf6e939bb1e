"""SciPy's iterative solvers, data that is already transformed, and pickles."""

import pickle
from importlib.resources import files

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from scipy.sparse.linalg import gmres, lsqr

import mprodx as mx
from tests import reference as ref

_rng = np.random.default_rng(1)
TRANSFORMS = [*ref.NAMES, _rng.random((4, 4)), ref.random(_rng, 4, 4, dtype=complex)]
TRANSFORMS.append(np.diag([1.0, 2, 30, 4]))


def sparse(tensor):
    return mx.SparseTensor(map(sp.csr_array, np.moveaxis(tensor, 2, 0)))


def assert_adjoint(operator):
    rows, cols = operator.shape
    ref.assert_close(operator.H @ np.eye(rows), (operator @ np.eye(cols)).conj().T, 1e4)


@pytest.mark.parametrize("M", TRANSFORMS)
@pytest.mark.parametrize("store", [np.asarray, sparse])
def test_the_operator_and_its_adjoint(rng, M, store):
    A, X, B = (ref.random(rng, *shape, 4) for shape in [(4, 3), (3, 2), (2, 5)])
    for left, right in (A, B), (A, None), (None, 1j * B):
        sides = (None if side is None else store(side) for side in (left, right))
        operator = mx.as_operator(*sides, M=M, shape=(3, 2))
        ref.assert_close(
            operator @ (1j * X).ravel(), ref.product(left, 1j * X, right, M=M).ravel(), 1e3
        )
        assert_adjoint(operator)


def test_the_adjoint_with_several_trailing_axes(rng):
    assert_adjoint(mx.as_operator(ref.random(rng, 2, 3, 4, 3), None, M=["dft", "c-product"]))


@pytest.mark.parametrize("M", TRANSFORMS[:5])
def test_lsqr_finds_the_least_squares_solution(rng, M):
    A, B, C = (ref.random(rng, *shape, 4) for shape in [(5, 2), (2, 4), (5, 4)])
    basis = np.eye(16).reshape(16, 2, 2, 4)
    matrix = np.transpose([ref.product(A, X, B, M=M).real.ravel() for X in basis])
    x = lsqr(mx.as_operator(A, B, M=M), C.ravel(), atol=1e-14, btol=1e-14, iter_lim=500)[0]
    ref.assert_close(x, np.linalg.lstsq(matrix, C.ravel(), rcond=None)[0], 1e7)


@pytest.mark.parametrize("M", ["dft", "c-product"])
@pytest.mark.parametrize("store", [np.asarray, sparse])
@pytest.mark.parametrize("preconditioner", [None, "I+S"])
def test_a_splitting_is_one_step_from_zero(rng, M, store, preconditioner):
    A, B, C = ref.dominant(rng, 4, 4, M), ref.dominant(rng, 3, 4, M), ref.random(rng, 4, 3, 4)
    solver = mx.TwoStepSolver(store(A), store(B), M=M, alpha=0.8, preconditioner=preconditioner)
    P = solver.as_preconditioner()
    ref.assert_close(P @ C.ravel(), solver.solve(C, rtol=0, maxiter=1).ravel())
    assert_adjoint(P)


def test_a_splitting_speeds_up_gmres_and_lsqr():
    A, B, C, X = mx.gallery.diagonally_dominant(12, 10, 4)
    scales = np.geomspace(1, 100, 12).reshape(-1, 1, 1)
    A, C = scales * A, scales * C
    operator, P = mx.as_operator(A, B), mx.TwoStepSolver(A, B).as_preconditioner()
    plain, helped = [], []
    for steps, M in (plain, None), (helped, P):
        x, failed = gmres(
            operator, C.ravel(), M=M, atol=0, callback=steps.append, callback_type="pr_norm"
        )
        assert not failed and ref.residual(A, B, C, x.reshape(X.shape)) <= 1e-5
    assert len(helped) < len(plain) / 4
    x, _, steps = lsqr(P @ operator, P @ C.ravel(), atol=1e-12, btol=1e-12)[:3]
    assert np.allclose(x, X.ravel()) and steps < 30


def test_a_wrong_shape():
    with pytest.raises(ValueError, match=r"shape is \(3, 2\).*\(2, any\)"):
        mx.as_operator(np.eye(2), None, shape=(3, 2))


KINDS = {
    mx.TwoStepSolver: (),
    mx.DirectSolver: (),
    mx.SylvesterSolver: (),
    mx.TikhonovSolver: (0.1,),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("M", TRANSFORMS[:6])
def test_transformed_data_and_pickles(kind, M):
    A, B, C, _ = mx.gallery.diagonally_dominant(5, 3, 4, M=M)
    transform = pickle.loads(pickle.dumps(mx.Transform(M, 4)))
    solver = kind(A, B, M=transform)
    X = solver.solve(C, *KINDS[kind])
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve(C, *KINDS[kind]), X)
    found = solver.transformed().solve(transform.forward(C), *KINDS[kind])
    ref.assert_close(found, np.moveaxis(ref.hat(X, M), 0, 2), 1e7)


@pytest.mark.parametrize("kind", list(KINDS)[:3])
@pytest.mark.parametrize("store", [np.asarray, sparse])
@pytest.mark.parametrize("p", [1, 2, 5, 6])
def test_the_half_spectrum(kind, store, p):
    A, B, C, _ = mx.gallery.diagonally_dominant(5, 3, p)
    solver = kind(store(A), B)
    found = solver.transformed(half=True).solve(scipy.fft.rfft(C))
    ref.assert_close(found, scipy.fft.rfft(solver.solve(C)), 1e7)
    with pytest.raises(ValueError, match="half is True"):
        kind(1j * A, 1j * B).transformed(half=True)


def test_the_package_ships_its_interfaces():
    for name in "py.typed", "capi.pxd", "include/mprodx.h":
        assert files("mprodx").joinpath(name).is_file()


def test_the_adjoint_under_a_nearly_orthogonal_transform(rng):
    M = mx.gallery.random_transform(4, orthogonal=True).astype(np.float32).astype(float)
    assert_adjoint(mx.as_operator(ref.random(rng, 3, 2, 4), None, M=M))
