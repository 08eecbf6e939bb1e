import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from tests import reference
from tests.reference import NAMES, assert_close, hat, hermitian, random, unhat

DENSE = np.linalg.qr(random(np.random.default_rng(1), 4, 4))[0] * [1, 2, 1, 3]
COMPLEX = np.linalg.qr(random(np.random.default_rng(1), 4, 4, dtype=complex))[0]
every_m = pytest.mark.parametrize("M", [*NAMES, DENSE, COMPLEX], ids=[*NAMES, "real", "complex"])


@every_m
def test_functions_of_slices(rng, dtype, M):
    A, R = reference.dominant(rng, 5, 4, M, dtype), random(rng, 5, 3, 4, dtype=dtype)
    a, r = hat(A, M), hat(R, M)
    for result, expected in [
        (mx.eye(5, 4, M=M, dtype=dtype), np.linalg.matrix_power(a, 0)),
        (mx.adjoint(R, M=M), hermitian(r)),
        (mx.inv(A, M=M), np.linalg.inv(a)),
        (mx.pinv(R, M=M), np.linalg.pinv(r)),
        *((mx.power(A, k, M=M), np.linalg.matrix_power(a, k)) for k in (-3, 0, 1, 6)),
    ]:
        assert result.dtype == (np.promote_types(dtype, np.complex64) if M is COMPLEX else dtype)
        assert_close(result, unhat(expected, M), 300)


@every_m
def test_norms_and_eigenvalues(rng, M):
    A = random(rng, 4, 4, 4)
    values = np.linalg.svd(hat(A, M), compute_uv=False)
    weights = np.linalg.norm(np.linalg.inv(reference.matrix_of(M, 4)), axis=0)
    assert mx.norm(A, M=M) == pytest.approx(np.linalg.norm(A))
    assert mx.norm(A, "tubal", M=M) == pytest.approx(values.max())
    assert mx.norm(A, "nuclear", M=M) == pytest.approx(weights**2 @ values.sum(axis=1))
    assert mx.cond(A, M=M) == pytest.approx(values.max() / values.min())
    assert mx.spectral_radius(A, M=M) == pytest.approx(np.abs(np.linalg.eigvals(hat(A, M))).max())
    for found, matrix in zip(mx.eigvals(A, M=M).T, hat(A, M), strict=True):
        assert_allclose(np.poly(found), np.poly(matrix), 1e-9)


@pytest.mark.parametrize(("p", "nuclear", "tubal"), [(3, 3.1547005384, 6), (4, 4.4142135624, 10)])
def test_published_norms(p, nuclear, tubal):
    A = np.arange(1, p + 1).reshape(1, 1, p)
    assert (mx.norm(A, "nuclear"), mx.norm(A, "tubal")) == pytest.approx((nuclear, tubal), 1e-10)


@every_m
@pytest.mark.parametrize("shape", [(6, 3), (3, 6), (1, 1)])
def test_decompositions(rng, dtype, M, shape):
    A = random(rng, *shape, 4, dtype=dtype)
    (U, S, Vh), (Q, R) = mx.svd(A, M=M), mx.qr(A, M=M)
    identity = np.eye(min(shape))
    assert_close(mx.mprod(U, S, Vh, M=M), A, 300)
    assert_close(mx.mprod(Q, R, M=M), A, 300)
    assert M is COMPLEX or {factor.dtype for factor in (U, S, Vh, Q, R)} == {dtype}
    for columns in hat(U, M), hermitian(hat(Vh, M)), hat(Q, M):
        assert np.abs(hermitian(columns) @ columns - identity).max() < 300 * np.finfo(dtype).eps
    values = np.linalg.svd(hat(A, M), compute_uv=False)
    assert_close(S, unhat(values[:, np.newaxis] * identity, M), 300)
    assert not np.tril(np.moveaxis(R, 2, 0), -1).any()


def test_many_slices_on_threads(rng, threads):
    A = random(rng, 20, 16, 300)
    assert_close(mx.mprod(*mx.svd(A)), A)


@pytest.mark.parametrize("M", ["dft", "dct"])
@pytest.mark.parametrize("energy", [0.01, 0.5, 0.9, 0.999, 1])
def test_truncation(rng, M, energy):
    A = random(rng, 7, 5, 6)
    u, s, vh = np.linalg.svd(hat(A, M), full_matrices=False)
    assert_close(
        mx.mprod(*mx.svd(A, 2, M=M), M=M), unhat(u[..., :2] * s[:, None, :2] @ vh[:, :2], M)
    )
    ordered = np.sort(s, axis=None)[::-1]
    last = np.argmax(np.cumsum(ordered**2) >= energy * np.sum(s**2) * (1 - 1e-14))
    kept = s * (s >= ordered[last] * (1 - 1e-12))
    U, S, Vh = mx.svd(A, energy=energy, M=M)
    assert len(S) == np.count_nonzero(kept, axis=1).max()
    assert_close(mx.mprod(U, S, Vh, M=M), unhat(u * kept[:, None] @ vh, M))


@given(st.integers(0, 100), st.floats(0.1, 5), st.sampled_from(["dft", "dct"]))
def test_svt_is_the_proximal_step(seed, tau, M):
    A, change = random(np.random.default_rng(seed), 2, 4, 3, 4)

    def objective(X):
        return tau * mx.norm(X, "nuclear", M=M) + np.sum((X - A) ** 2) / 2

    X = mx.svt(A, tau, M=M)
    for direction in change, -change, A - X, -X:
        assert objective(X) <= objective(X + 1e-3 * direction) + 1e-12


@pytest.mark.parametrize("p", [3, 7, 100, 397, 1000])
def test_rounding_noise_has_no_rank(rng, dtype, p):
    matrix = random(rng, 3, 3, dtype=dtype)
    A = np.repeat(matrix[:, :, np.newaxis], p, axis=2)
    assert_close(mx.pinv(A), np.dstack([np.linalg.inv(matrix.astype(complex)) / p**2] * p), 1000)
    assert_close(mx.pinv(A[:1, :1]), 1 / A[:1, :1] / p**2)
    with pytest.raises(mx.SingularTensorError, match="slice 1"):
        mx.inv(A)
    low = mx.mprod(random(rng, 6, 2, p, dtype=dtype), random(rng, 2, 5, p, dtype=dtype))
    assert mx.tubal_rank(low) == 2


def test_rank_under_an_ill_conditioned_transform(rng):
    M = mx.gallery.random_transform(100)
    assert mx.tubal_rank(mx.mprod(random(rng, 6, 2, 100), random(rng, 2, 5, 100), M=M), M=M) == 2


@pytest.mark.parametrize("M", [*NAMES, mx.gallery.random_transform(7)], ids=[*NAMES, "rand"])
def test_predicates_allow_for_rounding(M):
    def tensor(matrix):
        return unhat(np.multiply.outer([1, 2, 3, 4, 4, 3, 2], matrix) / 7, M).real

    laplacian = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    singular, shifted = tensor(laplacian), tensor(laplacian + 1e-6 * np.eye(3))
    assert mx.is_diagonally_dominant(singular, strict=False, M=M)
    assert not mx.is_diagonally_dominant(singular, M=M)
    assert mx.is_diagonally_dominant(shifted, M=M)
    assert (mx.is_hpd(singular, M=M), mx.is_hpd(shifted, M=M)) == (False, True)
    assert not mx.is_hpd(tensor(np.eye(3) + 1e-6 * np.tri(3)), M=M)
    assert mx.is_nonnegative(tensor(np.eye(3)), M=M)
    assert not mx.is_nonnegative(tensor(np.eye(3) - 1e-6), M=M)
    for A, F, classes in [
        (laplacian, np.tril(laplacian + np.eye(3)), {"regular", "weak regular", "nonnegative"}),
        ([[1, -1], [-1, 2]], [[2, -2], [-2, 4]], {"weak regular", "nonnegative"}),
        (-laplacian, -2 * np.eye(3), {"nonnegative"}),
        (np.abs(laplacian), 2 * np.eye(3), set()),
    ]:
        assert mx.classify_splitting(tensor(A), tensor(F), M=M) == classes


def test_block(rng):
    A, B, X = random(rng, 2, 3, 4), random(rng, 2, 1, 4), random(rng, 4, 2, 4)
    assert_array_equal(mx.block([[A, B], [X, X]])[2:, 2:], X)
    assert_close(mx.mprod(mx.block([A, B]), X), mx.mprod(A, X[:3]) + mx.mprod(B, X[3:]))
    for nested in [[A, X]], [[A], [B]], [[A, B[..., 0]]], []:
        with pytest.raises(ValueError, match="nested"):
            mx.block(nested)


@pytest.mark.parametrize("shape", [(3, 4), (2, 3, 2), (18, 15)])
@pytest.mark.parametrize("names", [["dft"] * 3, ["dct", "dft", "c-product"]])
def test_higher_orders(rng, shape, names):
    M, matrix = names[: len(shape)], np.ones((1, 1))
    for name, size in zip(M, shape, strict=True):
        matrix = np.kron(matrix, reference.matrix_of(name, size))
    M = "dft" if set(M) == {"dft"} else M

    def flat(tensor):
        assert (tensor.shape[2:], tensor.dtype) == (shape, float)
        return tensor.reshape(*tensor.shape[:2], -1)

    A = random(rng, 3, 3, *shape) + 400 * mx.eye(3, shape, M=M)
    C = random(rng, 3, 3, *shape)
    assert_close(flat(mx.mprod(A, C, M=M)), reference.product(flat(A), flat(C), M=matrix), 1000)
    assert_close(flat(mx.adjoint(C, M=M)), unhat(hermitian(hat(flat(C), matrix)), matrix), 1000)
    assert_close(mx.mprod(*mx.svd(C, M=M), M=M), C, 1000)
    assert mx.eigvals(A, M=M).shape == (3, *shape)
    for method in "direct", "jacobi", mx.SOR("auto"):
        X = mx.solve(A, A, C, M=M, method=method)
        assert reference.residual(flat(A), flat(A), flat(C), flat(X), matrix) <= 1e-10


def test_agreement_with_mprod_package(rng):
    mprod = pytest.importorskip("mprod")
    decompositions = pytest.importorskip("mprod.decompositions")
    A, B = random(rng, 5, 4, 6), random(rng, 4, 3, 6)
    for pair in mprod.generate_dct(6), mprod.generate_haar(6, random_state=0):
        assert_close(mx.mprod(A, B, M=pair), mprod.m_prod(A, B, *pair))
        assert_close(mx.svd(A, M=pair)[1].diagonal().T, decompositions.svdm(A, *pair)[1])
    assert_close(mx.mprod(A, B, M="dct"), mprod.m_prod(A, B, *mprod.generate_dct(6)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda A: mx.inv(A), "square"),
        (lambda A: mx.svd(A, 3), "rank is 3"),
        (lambda A: mx.svd(A, 1, energy=0.5), "both given"),
        (lambda A: mx.svd(A, energy=1.5), "energy is 1.5"),
        (lambda A: mx.svd(A * np.nan), "A has nan"),
        (lambda A: mx.svt(A, -1), "tau is -1"),
        (lambda A: mx.norm(A, 2), "ord is 2"),
        (lambda A: mx.power(A[:, :2], 0.5), "whole number"),
        (lambda A: mx.power(A[:, :2], 10_000), "overflows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones((2, 3, 4)))
