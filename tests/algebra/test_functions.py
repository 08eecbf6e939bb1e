"""The defining identities of the decompositions and functions of square tensors."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from tests.reference import assert_close, every_kind_of_m, hat, hermitian, product, random, unhat


@st.composite
def cases(draw):
    """A maker of random tensors, their order, and M for the library and for the reference."""
    n, p, code = draw(st.integers(1, 7)), draw(st.integers(1, 5)), draw(st.sampled_from("fdFD"))
    rng, kinds = np.random.default_rng(draw(st.integers(0, 2**32))), every_kind_of_m(p)
    kind = draw(st.sampled_from(list(kinds)))
    code = code.upper() if kind == "complex" else code
    return lambda rows, cols: random(rng, rows, cols, p, dtype=code), n, *kinds[kind]


def like(tensor, slices, M):
    result = unhat(slices, M)
    return (result if tensor.dtype.kind == "c" else result.real).astype(tensor.dtype)


def assert_slices(tensor, M, expected):
    assert_close(tensor, unhat(expected, M), 3000)


@given(cases())
def test_cholesky_eigh_and_sqrtm_of_a_definite_tensor(case):
    make, n, M, matrix = case
    b = hat(B := make(n, n), matrix)
    a = b @ hermitian(b) + np.abs(b).max() ** 2 * np.eye(n)
    A, identity = like(B, a, matrix), np.broadcast_to(np.eye(n), a.shape)
    L, (W, V), root = mx.cholesky(A, M=M), mx.eigh(A, M=M), mx.sqrtm(A, M=M)
    assert L.dtype == W.dtype == V.dtype == root.dtype == A.dtype
    assert_slices(L, matrix, np.linalg.cholesky(a))
    assert_slices(W, matrix, np.linalg.eigvalsh(a)[:, np.newaxis] * identity)
    assert_slices(A, matrix, hat(product(V, W, M=matrix), matrix) @ hermitian(hat(V, matrix)))
    assert_slices(V, matrix, np.linalg.inv(hermitian(hat(V, matrix))))
    assert_slices(A, matrix, hat(root, matrix) @ hat(root, matrix))
    assert np.linalg.eigvals(hat(root, matrix)).real.min() > 0


@given(cases())
def test_expm_and_sqrtm_of_any_tensor(case):
    make, n, M, matrix = case
    A = make(n, n) / 4
    exponential, root = mx.expm(A, M=M), mx.sqrtm(A, M=M)
    assert exponential.dtype == A.dtype
    assert_slices(exponential, matrix, scipy.linalg.expm(hat(A, matrix)))
    assert_slices(A, matrix, hat(root, matrix) @ hat(root, matrix))
    assert np.linalg.eigvals(hat(root, matrix)).real.min() > -1e-3
    assert mx.sqrtm(exponential, M=M).dtype == A.dtype


@given(cases(), st.integers(0, 3))
def test_drazin(case, index):
    make, n, M, matrix = case
    b = hat(B := make(n + index, n + index), matrix)
    b = np.eye(n + index) + b / (3 * np.linalg.norm(b, 2, (1, 2)).max())
    core, inverse = np.zeros((2, *b.shape), complex)
    core[:, :n, :n], core[:, n:, n:] = b[:, :n, :n], np.eye(index, k=1)
    inverse[:, :n, :n] = np.linalg.inv(b[:, :n, :n])
    X = mx.drazin(like(B, b @ core @ np.linalg.inv(b), matrix), M=M)
    assert X.dtype == B.dtype
    assert_slices(X, matrix, b @ inverse @ np.linalg.inv(b))


@given(cases(), st.integers(1, 7), st.integers(1, 3))
def test_singular_values_ranks_and_the_full_svd(case, m, rank):
    make, n, M, matrix = case
    A = make(m, n)
    assert_close(mx.svdvals(A, M=M), np.linalg.svd(hat(A, matrix), compute_uv=False).T, 3000)
    U, S, Vh = mx.svd(A, full_matrices=True, M=M)
    assert (U.shape[:2], S.shape, Vh.shape[:2], U.dtype) == ((m, m), A.shape, (n, n), A.dtype)
    assert_close(A, product(U, S, Vh, M=matrix), 3000)
    for factor in U, Vh:
        assert_slices(factor, matrix, np.linalg.inv(hermitian(hat(factor, matrix))))
    low = like(A, hat(make(9, rank), matrix) @ hat(make(rank, 8), matrix), matrix)
    assert_array_equal(mx.multirank(low, M=M), np.full(A.shape[2], rank))


def test_roots_of_singular_and_negative_tensors(rng):
    B = random(rng, 5, 2, 4)
    root = mx.sqrtm(A := mx.mprod(B, mx.adjoint(B)))
    assert root.dtype == float
    assert_close(mx.mprod(root, root), A, 1000)
    assert_allclose(mx.sqrtm([[-4.0]]), [[2j]])
    assert_allclose(mx.sqrtm(np.ones((1, 1, 4))), np.full((1, 1, 4), 0.5))


def test_what_has_no_answer():
    for function, A, message in [
        (mx.cholesky, [[1, 2], [0, 1]], "not Hermitian"),
        (mx.eigh, [[[1, 2, 3]]], "not Hermitian"),
        (mx.cholesky, [[[1, 2]]], "slice 1 has the eigenvalue -1"),
        (mx.sqrtm, [[0, 1], [0, 0]], "no principal square root"),
    ]:
        with pytest.raises(LinAlgError, match=message):
            function(A)
    with pytest.raises(ValueError, match="overflows"):
        mx.expm([[1000.0]])


@pytest.mark.parametrize("function", [mx.cholesky, mx.eigh, mx.expm, mx.sqrtm, mx.drazin])
def test_shapes(function):
    with pytest.raises(ValueError, match="square"):
        function(np.ones((2, 3, 4)))
    assert np.shape(function(np.ones((0, 0, 3))))[-3:] == (0, 0, 3)
    assert np.shape(function(mx.eye(2, (3, 2))))[-4:] == (2, 2, 3, 2)


@pytest.mark.parametrize(("size", "index"), [(1e4, 4), (100, 8)])
def test_drazin_keeps_an_eigenvalue_beside_a_long_chain(size, index):
    X = mx.drazin(scipy.linalg.block_diag(1.0, size * np.eye(index, k=1)))
    assert_allclose(X, np.diag([1] + index * [0]), atol=1e-12)


@pytest.mark.parametrize(("dtype", "index"), [("f", 4), ("f", 8), ("d", 8)])
def test_drazin_is_right_or_warns(rng, dtype, index):
    n, warned = index + 2, 0
    for _ in range(40):
        signs = rng.integers(-1, 2, (n, n))
        S = (np.tril(signs, -1) + np.eye(n)) @ (np.triu(signs, 1) + np.eye(n))
        A, expected = (
            S @ scipy.linalg.block_diag(1, *blocks) @ np.linalg.inv(S).round()
            for blocks in [(2, np.eye(index, k=1)), (0.5, np.zeros((index, index)))]
        )
        try:
            assert_allclose(mx.drazin(A.astype(dtype)), expected, atol=1e-3 * abs(expected).max())
        except scipy.linalg.LinAlgWarning:
            warned += 1
    assert warned <= (20 if (dtype, index) == ("f", 8) else 0)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_roots_in_any_units(scale):
    a = np.array([[1.0, -2], [3, 1]])
    assert_allclose(mx.sqrtm(scale * a), scale**0.5 * scipy.linalg.sqrtm(a))
