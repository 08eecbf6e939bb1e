"""A∗X∗B + C∗X∗D = E, and the Lyapunov equation with E."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.linalg import LinAlgWarning

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import sparse, thinned

norm = np.linalg.norm


def adjoint(A, M):
    return ref.unhat(ref.hermitian(ref.hat(A, M)), M)


def coefficients(rng, orders, M, dtype):
    """A dominant tensor and a plain one for each order, which keeps the equation well posed."""
    dtype = np.promote_types(dtype, "F") if np.iscomplexobj(M) else dtype
    return [ref.dominant(rng, n, 4, M, dtype) for n in orders] + [
        ref.random(rng, n, n, 4, dtype=dtype) for n in orders
    ]


def test_against_the_kronecker_form(rng, dtype, transform):
    M, matrix = transform
    A, B, C, D = coefficients(rng, (7, 6), matrix, dtype)
    E = ref.random(rng, 7, 6, 4, dtype=dtype)
    X = mx.solve_generalized_sylvester(A, B, C, D, E, M=M)
    assert X.dtype == A.dtype
    ref.assert_close(X, ref.solve_kronecker([(A, B), (C, D)], E, matrix), 300)


@pytest.mark.parametrize("store", [np.asarray, sparse])
def test_lyapunov_against_the_kronecker_form(rng, dtype, transform, store):
    M, matrix = transform
    A, E, C, _ = coefficients(rng, (7, 7), matrix, dtype)
    X = mx.solve_lyapunov(store(A), C, E=store(E), M=M)
    assert X.dtype == A.dtype
    terms = (A, adjoint(E, matrix)), (E, adjoint(A, matrix))
    ref.assert_close(X, ref.solve_kronecker(terms, C, matrix), 300)


def test_backward_errors_at_every_small_size(rng, dtype, instruction_set):
    for m, n in [*np.ndindex(11, 11), (40, 3), (3, 40), (45, 50)]:
        a, b, c, d = (ref.random(rng, k, k, dtype=dtype) for k in (m, n, m, n))
        e, limit = ref.random(rng, m, n, dtype=dtype), 30 * np.finfo(dtype).eps
        a += 3 * np.eye(m)
        if m * n > 1000:  # a random equation of this size is singular to single precision
            a += 20 * np.eye(m)
            b += 20 * np.eye(n)
        x = mx.solve_generalized_sylvester(a, b, c, d, e)
        assert norm(e - a @ x @ b - c @ x @ d) <= limit * (
            norm(a) * norm(b) + norm(c) * norm(d)
        ) * norm(x)


@given(st.integers(2, 12), st.integers(2, 12), st.integers(0, 1000))
def test_singular_coefficients_of_a_regular_equation(m, n, seed):
    rng = np.random.default_rng(seed)

    def pencil(first, second):
        u, v = np.linalg.qr(rng.standard_normal((2, len(first), len(first))))[0]
        return u * first @ v, u * second @ v

    # A − λC has the eigenvalues 0 and ∞; D + λB has neither.
    A, C = pencil(np.r_[0, 1 + rng.random(m - 1)], np.r_[1 + rng.random(m - 1), 0])
    B, D = pencil(*1 + rng.random((2, n)))
    X = rng.standard_normal((m, n))
    ref.assert_close(mx.solve_generalized_sylvester(A, B, C, D, A @ X @ B + C @ X @ D), X, 1000)
    found = mx.solve_generalized_sylvester(B, A, D, C, B @ X.T @ A + D @ X.T @ C)
    ref.assert_close(found, X.T, 1000)


@pytest.mark.parametrize("kind", ["shared", "zero", "infinite", "pencil", "defective"])
@given(st.integers(3, 25), st.integers(3, 25), st.integers(0, 1000), st.sampled_from("fdFD"))
@example(25, 3, 827, "F")
def test_a_singular_equation_is_refused(kind, m, n, seed, code):
    rng = np.random.default_rng(seed)
    a, c, b, d = (np.diag(1 + rng.random(k)) for k in (m, m, n, n))
    a[0, 0], c[0, 0], b[0, 0], d[0, 0] = {
        "shared": (2, 1, 1, -2),
        "zero": (0, 1, 1, 0),
        "infinite": (1, 0, 0, 1),
        "pencil": (0, 0, 1, 1),
        "defective": (2, 1, 1, -2),
    }[kind]
    if kind == "defective":
        a[0, 1], a[1, 1], c[1, 1] = 1, 2, 1
    u, v, w, z = (ref.random(rng, k, k, dtype=code.replace("f", "d")) for k in (m, m, n, n))
    tensors = (x.astype(code) for x in (u @ a @ v, w @ b @ z, u @ c @ v, w @ d @ z))
    with pytest.raises(mx.SingularTensorError, match="slice 0, the pencils"):
        mx.solve_generalized_sylvester(*tensors, np.ones((m, n), code))


def test_a_singular_slice_is_named(rng):
    A, E = ref.dominant(rng, 4, 5), np.repeat(ref.dominant(rng, 4, 1), 5, axis=2)
    with pytest.raises(mx.SingularTensorError, match="A − λE") as caught:
        mx.solve_lyapunov(A, A, E=E)
    assert caught.value.slice == 1


def test_a_nearly_singular_equation_warns():
    A, identity = 1e-3 * np.eye(6) + np.eye(6, k=1), np.eye(6)
    with pytest.warns(LinAlgWarning, match="slice 0"):
        mx.solve_generalized_sylvester(A, identity, identity, A, A)


@pytest.mark.parametrize("method", ["auto", "direct", "gauss-seidel", mx.SSOR("auto")])
@pytest.mark.parametrize("order", [6, 30])
def test_lyapunov_with_a_sparse_a(rng, dtype, method, order):
    A = thinned(rng, ref.dominant(rng, order, 4, dtype=dtype))
    C = ref.random(rng, order, order, 4, dtype=dtype)
    X = mx.solve_lyapunov(sparse(A), C, method=method)
    limit = 1e-5 if np.finfo(dtype).bits == 32 else 1e-13 if method in ("auto", "direct") else 1e-10
    assert X.dtype == dtype
    assert norm(C - ref.product(A, X) - ref.product(X, adjoint(A, "dft"))) <= limit * norm(C)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"C": np.eye(2)}, ValueError, r"C has shape \(2, 2\).*to match A"),
        ({"D": np.eye(3)}, ValueError, r"D has shape \(3, 3\).*to match B"),
        ({"D": np.ones((2, 3))}, ValueError, "D has shape.*square"),
        ({"E": np.ones((2, 3))}, ValueError, r"E has shape \(2, 3\)"),
        ({"E": np.full((3, 2), np.nan)}, ValueError, "E has nan"),
        ({"C": np.full((3, 3), np.inf)}, ValueError, "C has inf"),
        ({"D": None}, TypeError, "D has type NoneType"),
    ],
)
def test_bad_input(change, error, message):
    given = {"A": np.eye(3), "B": np.eye(2), "C": np.eye(3), "D": np.eye(2), "E": np.ones((3, 2))}
    with pytest.raises(error, match=message):
        mx.solve_generalized_sylvester(**given | change)


def test_bad_input_with_e():
    identity = np.eye(3)
    with pytest.raises(ValueError, match=r"E has shape \(2, 2\)"):
        mx.solve_lyapunov(identity, identity, E=np.eye(2))
    with pytest.raises(ValueError, match="has no iteration"):
        mx.solve_lyapunov(identity, identity, E=identity, method="jacobi")
    with pytest.raises(ValueError, match="rtol is given"):
        mx.solve_lyapunov(identity, identity, E=identity, rtol=1e-3)
