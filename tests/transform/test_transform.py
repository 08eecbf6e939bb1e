import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

import mprodx as mx
from tests import reference
from tests.reference import NAMES, assert_close, random


def tube(*values):
    return np.array([[values]])


@pytest.mark.parametrize(
    ("M", "expected"),
    [
        ("dft", [31, 31, 28]),
        ("dct", [18.73472164, 17.32050808, 15.90629451]),
        ("c-product", [114, -14, 100]),
        ("identity", [4, 10, 18]),
    ],
)
def test_published_tube_products(M, expected):
    assert_allclose(mx.mprod(tube(1, 2, 3), tube(4, 5, 6), M=M)[0, 0], expected, atol=1e-8)


def test_complex_data_keeps_the_whole_spectrum():
    assert_allclose(mx.mprod(tube(1j, 0, 0), tube(1, 2, 3)), tube(1j, 2j, 3j), atol=1e-15)


def test_small_integers_do_not_wrap():
    result = mx.mprod(tube(200, 0, 0).astype(np.uint8), tube(2, 0, 0).astype(np.uint8))
    assert result.dtype == np.float64
    assert_allclose(result, tube(400, 0, 0), atol=1e-12)


@pytest.mark.parametrize("M", NAMES)
@pytest.mark.parametrize("p", [1, 2, 7, 130, 401, 512])
def test_named_transforms(rng, dtype, M, p):
    A, B = random(rng, 3, 4, p, dtype=dtype), random(rng, 4, 2, p, dtype=dtype)
    transform = mx.Transform(M, p)
    ulps = 100 + (p * p if M == "c-product" else 4 * p)
    assert_close(transform.matrix, reference.matrix_of(M, p), ulps)
    assert_close(transform.forward(A), np.moveaxis(reference.hat(A, M), 0, 2), ulps)
    assert_close(transform.inverse(transform.forward(A)), A, ulps)
    product = mx.mprod(A, B, M=transform)
    assert product.dtype == dtype
    assert_close(product, reference.product(A, B, M=M), ulps)


@pytest.mark.parametrize("kind", [float, complex])
def test_matrix_transforms(rng, dtype, threads, kind):
    M = np.linalg.qr(random(rng, 50, 50, dtype=kind))[0] * np.linspace(1, 2, 50)
    A, B = random(rng, 70, 61, 50, dtype=dtype), random(rng, 61, 70, 50, dtype=dtype)
    product = mx.mprod(A, B, M=M)
    assert product.dtype == (dtype if kind is float else np.promote_types(dtype, np.complex64))
    assert_close(product, reference.product(A, B, M=M))


@pytest.mark.parametrize("p", [5, 300])
def test_pairs_of_functions(rng, dtype, p):
    A = random(rng, 3, 3, p, dtype=dtype)
    cosine = lambda x: scipy.fft.dct(x, norm="ortho"), lambda x: scipy.fft.idct(x, norm="ortho")
    assert_close(mx.mprod(A, A, M=cosine), reference.product(A, A, M="dct"), 1000)
    assert_close(mx.mprod(A, A, M=(np.fft.fft, np.fft.ifft)), reference.product(A, A), 1000)


@pytest.mark.parametrize("M", ["dft", "identity"])
@pytest.mark.parametrize("p", [6, 160])
def test_any_memory_layout(rng, M, p):
    big = random(rng, 20, 20, 2 * p)
    big.flags.writeable = False
    layouts = [
        np.asfortranarray(big[:10, :10, :p]),
        big[::2, ::-2, ::2],
        big[:10, :10, :p].transpose(1, 0, 2),
        big[:10, :10, :p].astype(">f8"),
        np.broadcast_to(big[0, :10, :1], (10, 10, p)),
    ]
    for A in layouts:
        result = mx.mprod(A, A, M=M)
        assert type(result) is np.ndarray
        assert_close(result, reference.product(A, A, M=M), 300)


@pytest.mark.parametrize("M", NAMES)
def test_a_named_transform_builds_no_large_matrix(rng, M):
    A = random(rng, 1, 1, 20_000)
    tracemalloc.start()
    mx.mprod(A, A, M=M)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * A.nbytes


def test_matrices_and_empty_tensors(rng):
    a, b = random(rng, 3, 4), random(rng, 4, 2)
    assert_close(mx.mprod(a, b), a @ b)
    assert mx.mprod(np.ones((0, 2, 3)), np.ones((2, 4, 3))).shape == (0, 4, 3)
    assert_array_equal(mx.mprod(np.ones((2, 0, 3)), np.ones((0, 4, 3))), np.zeros((2, 4, 3)))


def test_mode3_facewise_and_residual(rng):
    A, B, X = random(rng, 3, 3, 5), random(rng, 4, 4, 5), random(rng, 3, 4, 5)
    C, matrix = random(rng, 3, 4, 5), random(rng, 2, 5, dtype=complex)
    assert_close(mx.mode3(A, matrix), np.einsum("ijk,lk->ijl", A, matrix))
    assert_close(mx.facewise(A, X), np.einsum("ijk,jlk->ilk", A, X))
    for left, right in (A, B), (A, None), (None, B):
        expected = reference.residual(left, right, C, X, "c-product")
        assert mx.residual(left, right, C, X, M="c-product") == pytest.approx(expected, 1e-13)


def test_a_transform_pickles_and_keeps_its_own_matrix(rng):
    M, A = random(rng, 4, 4), random(rng, 2, 2, 4)
    transform, expected = mx.Transform(M), A @ M.T
    M[:] = transform.matrix[:] = 0
    assert_close(pickle.loads(pickle.dumps(transform)).forward(A), expected)


@given(st.lists(st.integers(1, 6), min_size=5, max_size=5), st.sampled_from(NAMES))
def test_the_product_is_associative(sizes, M):
    rng = np.random.default_rng(sizes)
    A, B, C = (random(rng, *sizes[i : i + 2], sizes[4]) for i in range(3))
    expected = reference.product(A, B, C, M=M)
    assert_close(mx.mprod(A, B, C, M=M), expected, 1000)
    assert_close(mx.mprod(A, mx.mprod(B, C, M=M), M=M), expected, 1000)


@pytest.mark.parametrize(
    ("M", "message"),
    [
        ("fft", "M is 'fft'.*'dft'"),
        (np.eye(3), r"M has shape \(3, 3\).*\(5, 5\)"),
        (np.ones((5, 5)), "M is singular"),
        (np.full((5, 5), np.nan), "M has nan"),
        (mx.Transform("dft", 3), "built for p = 3.*p = 5"),
        ((np.fft.fft, np.fft.fft), "does not undo"),
        ((np.sinh, np.arcsinh), "linear"),
    ],
)
def test_bad_transforms(M, message):
    with pytest.raises(ValueError, match=message):
        mx.mprod(np.ones((2, 2, 5)), np.ones((2, 2, 5)), M=M)


def test_an_ill_conditioned_transform_warns():
    with pytest.warns(LinAlgWarning, match="M is ill-conditioned"):
        mx.mprod(tube(1, 2), tube(3, 4), M=[[1, 1], [1, 1 + 1e-14]])


@pytest.mark.parametrize(
    ("B", "error"),
    [
        (np.ones((3, 2, 5)), ValueError),
        (np.ones((2, 2, 4)), ValueError),
        (np.ones((2, 2)), ValueError),
        (np.ones(2), ValueError),
        (np.full((2, 2, 5), "a"), TypeError),
        (None, TypeError),
    ],
)
def test_bad_operands(B, error):
    with pytest.raises(error, match=r"^B "):
        mx.mprod(np.ones((2, 2, 5)), B)


@pytest.mark.parametrize("flaw", [0, 1e-12, 1e-7, 1])
@pytest.mark.parametrize("number_type", [float, complex])
def test_a_large_matrix_with_nearly_orthogonal_rows(rng, number_type, flaw):
    M = np.linalg.qr(random(rng, 150, 150, dtype=number_type))[0]
    M[3] += flaw * M[140]
    M *= np.logspace(-9, 9, 150)[:, np.newaxis]
    A, transform = random(rng, 2, 3, 150), mx.Transform(M, 150)
    assert_allclose(transform.inverse(A @ M.T), A, rtol=0, atol=5e-14)
