"""A change of units changes an answer only as the mathematics does. A warning fails these tests."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mprodx as mx
from tests import native
from tests import reference as ref
from tests.paths import iterating_first
from tests.sparse_problems import sparse, tri

seeds, codes, names = st.integers(0, 2**31), st.sampled_from("fdFD"), st.sampled_from(ref.NAMES)
orders, patterns = st.integers(1, 40), st.sampled_from(["full", "thin", "band", "triangle"])
stores = st.sampled_from([np.asarray, sparse])


class Units:
    """Random factors over 24 decades, or 10 in single precision. Under the identity, each slice
    has its own."""

    def __init__(self, seed, code, M, p=3):
        self.rng, self.dtype, self.M, self.p = np.random.default_rng(seed), np.dtype(code), M, p
        self.is_single = np.finfo(self.dtype).bits == 32

    def draw(self, rows, cols, share=1.0):
        decades = share * (5 if self.is_single else 12)
        depth = self.p if self.M == "identity" else 1
        return 10 ** self.rng.uniform(-decades, decades, (rows, cols, depth))

    def coefficient(self, order, pattern="full"):
        """A well-conditioned tensor."""
        keep = {
            "full": np.ones((order, order)),
            "thin": np.eye(order) + (self.rng.random((order, order)) < 0.15),
            "band": tri(order, 1, 1, 1),
            "triangle": np.tri(order),
        }[pattern]
        A = self.random(order, order) * (keep[..., np.newaxis] > 0)
        shift = 1.5 * np.abs(ref.hat(A, self.M)).sum(axis=2).max()
        return A + shift * mx.eye(order, self.p, M=self.M)

    def random(self, rows, cols):
        return ref.random(self.rng, rows, cols, self.p, dtype=np.promote_types(self.dtype, "d"))

    def product(self, *tensors):
        result = ref.product(*tensors, M=self.M)
        return result if self.dtype.kind == "c" else result.real

    def cast(self, *tensors):
        return [tensor.astype(self.dtype) for tensor in tensors]

    def require(self, found, expected, ulps=3000):
        assert found.dtype.char in self.dtype.char + "dD"
        limit = ulps * np.finfo(self.dtype).eps
        assert np.abs(found - expected).max() <= limit * np.abs(expected).max()


def flipped(factors):
    return factors.swapaxes(0, 1)


@settings(max_examples=120)
@given(seeds, codes, names, orders, orders, patterns, stores)
def test_direct_solvers(seed, code, M, m, n, pattern, store):
    u = Units(seed, code, M)
    A, B, X = (
        u.coefficient(m, pattern)[u.rng.permutation(m)],
        u.coefficient(n, pattern),
        u.random(m, n),
    )
    r, c, s, t = u.draw(m, 1), u.draw(m, 1), u.draw(1, n), u.draw(1, n)
    a, b = u.draw(1, 1), u.draw(1, 1)
    given = u.cast(
        a * r * A * flipped(c), b * flipped(s) * B * t, a * b * r * u.product(A, X, B) * t
    )
    scaled_a, scaled_b, C = given
    for found in (
        mx.solve(store(scaled_a), store(scaled_b), C, M=M),
        mx.DirectSolver(store(scaled_a), scaled_b, M=M).solve(C),
    ):
        u.require(c * found * s, X)
    inverse = a * c * mx.inv(scaled_a, M=M) * flipped(r)
    u.require(inverse, ref.unhat(np.linalg.inv(ref.hat(A, M)), M))
    if M == "identity":
        status, _, x = native.solve(*(np.moveaxis(each, 2, 0).copy() for each in given))
        assert status == native.OK
        u.require(c * np.moveaxis(x, 0, 2) * s, X)


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("graded", ["rows", "columns", "both", "at random"])
@pytest.mark.parametrize("grid", [(300,), (18, 17)])
def test_laplacians(rng, store, graded, grid):
    A = mx.gallery.laplacian(grid, 1).toarray()[..., 0]
    drift, ones = np.geomspace(1e-12, 1e12, len(A)), np.ones(len(A))
    rows, columns = {
        "rows": (drift, ones),
        "columns": (ones, drift),
        "both": (drift, drift),
        "at random": 10 ** rng.uniform(-12, 12, (2, len(A))),
    }[graded]
    X = rng.standard_normal((len(A), 2))
    found = mx.solve(store(np.outer(rows, columns) * A), None, rows[:, np.newaxis] * (A @ X))
    np.testing.assert_allclose(columns[:, np.newaxis] * found, X, atol=1e-9)


@settings(max_examples=24)
@given(
    seeds, codes, names, st.booleans(), st.sampled_from([0.1, 3]), st.sets(st.sampled_from("rcxs"))
)
def test_auto_when_it_iterates(seed, code, M, on_right, shift, scaled):
    u, A = Units(seed, code, M, p=2), mx.gallery.laplacian((22, 22, 22), 2, shift=shift, M=M)
    sizes = {"r": (22**3, 1), "c": (22**3, 1), "x": (1, 3), "s": (1, 1)}
    r, c, x, s = (u.draw(*sizes[name], name in scaled) for name in "rcxs")
    X = u.random(22**3, 3)
    (C,) = u.cast(s * r * mx.mprod(A, X, M=M) * x)
    left, right = (np.broadcast_to(each, (22**3, 1, 2))[:, 0].T for each in (s * r, c))
    faces = zip(left, A.slices(), right, strict=True)
    faces = [(sp.diags(i) @ face @ sp.diags(j)).astype(u.dtype) for i, face, j in faces]
    with iterating_first():
        if on_right:
            solver = mx.AutoSolver(None, mx.SparseTensor(f.T for f in faces), M=M)
            found = flipped(solver.solve(flipped(C)))
        else:
            solver = mx.AutoSolver(mx.SparseTensor(faces), None, M=M)
            found = solver.solve(C)
    assert any(choice.steps for choice in solver.choices), solver.explain()
    u.require(c * found / x, X, 1e4 if u.is_single else 1e8)


def test_auto_with_two_iterated_sides(rng, iterating):
    A = mx.gallery.laplacian((7, 7, 7), 1, shift=1).slices()[0]
    tensor, X = mx.SparseTensor([A, 1e-9 * A]), rng.standard_normal((343, 343, 2))
    C, solver = (
        mx.mprod(tensor, X, tensor, M="identity"),
        mx.AutoSolver(tensor, tensor, M="identity"),
    )
    R = C - mx.mprod(tensor, solver.solve(C), tensor, M="identity")
    assert [(each.side, each.steps > 0) for each in solver.choices] == [("A", True), ("B", True)]
    assert (np.linalg.norm(R, axis=(0, 1)) <= 1e-10 * np.linalg.norm(C, axis=(0, 1))).all()


@settings(max_examples=80)
@given(seeds, codes, names, orders, st.integers(1, 12), patterns, stores)
@example(4378, "F", "c-product", 5, 5, "thin", np.asarray)
@example(4378, "D", "c-product", 5, 5, "thin", np.asarray)
@example(4378, "d", "c-product", 1, 3, "band", np.asarray)
def test_sylvester_and_stein(seed, code, M, m, n, pattern, store):
    u = Units(seed, code, M)
    A, B, X = u.coefficient(m, pattern), u.coefficient(n, pattern), u.random(m, n)
    r, t, size = u.draw(m, 1), u.draw(1, n), u.draw(1, 1)
    a, b = r * A / flipped(r), B * t / flipped(t)
    given = u.cast(size * a, size * b, size * r * (u.product(A, X) + u.product(X, B)) * t)
    for method in "auto", "direct":
        found = mx.solve_sylvester(store(given[0]), *given[1:], M=M, method=method)
        u.require(found / r / t, X)
    given = u.cast(size * a, b / size, r * (u.product(A, X, B) + X) * t)
    u.require(mx.solve_stein(*given, M=M) / r / t, X)


@settings(max_examples=60)
@given(seeds, codes, names, st.integers(1, 14), st.integers(1, 14), patterns)
def test_generalized_equations(seed, code, M, m, n, pattern):
    u = Units(seed, code, M)
    A, B, X = u.coefficient(m, pattern), u.coefficient(n, pattern), u.random(m, n)
    C, D = u.coefficient(m, pattern) / 3, u.coefficient(n, pattern) / 3
    r, c, s, t, size = u.draw(m, 1), u.draw(m, 1), u.draw(1, n), u.draw(1, n), u.draw(1, 1)
    left, right, E = r * flipped(c), flipped(s) * t, u.product(A, X, B) + u.product(C, X, D)
    given = u.cast(size * left * A, right * B / size, left * C, right * D, r * E * t)
    u.require(c * mx.solve_generalized_sylvester(*given, M=M) * s, X)


@given(seeds, codes, names, st.integers(1, 26), patterns, stores)
@example(24, "F", "dft", 24, "band", np.asarray)
@example(99, "f", "dft", 24, "band", np.asarray)
@example(1225262, "f", "dft", 5, "band", np.asarray)
def test_lyapunov(seed, code, M, n, pattern, store):
    u = Units(seed, code, M)
    A, E, X = u.coefficient(n, pattern), u.coefficient(n, pattern), u.random(n, n)
    Ah, Eh = mx.adjoint(A, M=M), mx.adjoint(E, M=M)
    r, c, size = u.draw(n, 1), u.draw(n, 1), u.draw(1, 1)
    both = r * flipped(r)
    a, C = u.cast(size * r * A / flipped(r), size * both * (u.product(A, X) + u.product(X, Ah)))
    u.require(mx.solve_lyapunov(store(a), C, M=M) / both, X)
    C = u.product(A, X, Eh) + u.product(E, X, Ah)
    a, e, C = u.cast(size * r * A * flipped(c), r * E * flipped(c), size * both * C)
    u.require(c * mx.solve_lyapunov(a, C, E=e, M=M) * flipped(c), X)


@given(seeds, codes, names, st.integers(1, 9), st.integers(1, 9))
def test_least_squares(seed, code, M, k, n):
    u = Units(seed, code, M)
    A = np.concatenate([u.coefficient(k), u.random(5, k)])
    B, C = np.concatenate([u.coefficient(n), u.random(n, 3)], 1), u.random(k + 5, n + 3)
    c, s, a, b = u.draw(k, 1), u.draw(1, n), u.draw(1, 1), u.draw(1, 1)
    X = ref.unhat(np.linalg.pinv(ref.hat(A, M)) @ ref.hat(C, M) @ np.linalg.pinv(ref.hat(B, M)), M)
    given = u.cast(a * A * flipped(c), b * flipped(s) * B, a * b * C)
    u.require(c * mx.lstsq(*given, M=M) * s, X)
    given = u.cast(a * A, b * B, a * b * C)
    u.require(mx.tikhonov(*given, 0, M=M), X)
    u.require(a * mx.pinv(given[0], M=M), ref.unhat(np.linalg.pinv(ref.hat(A, M)), M))


@given(
    seeds, codes, names, st.integers(2, 12), stores, st.sampled_from([mx.SOR(1.1), mx.SSOR(1.1)])
)
def test_the_iterates_of_a_named_splitting(seed, code, M, m, store, method):
    u = Units(seed, code, M)
    A, B, C = u.coefficient(m), u.coefficient(5), u.random(m, 5)
    r, c, s, t = u.draw(m, 1), u.draw(m, 1), u.draw(1, 5), u.draw(1, 5)
    options = {"M": M, "method": method, "rtol": 0, "maxiter": 4}
    a, b, scaled = u.cast(r * A * flipped(c), flipped(s) * B * t, r * C * t)
    u.require(c * mx.solve(store(a), b, scaled, **options) * s, mx.solve(A, B, C, **options))


@given(seeds, codes, names, st.integers(2, 20))
def test_definiteness(seed, code, M, n):
    u = Units(seed, code, M)
    half, r = u.coefficient(n), u.draw(n, 1)
    A = half + mx.adjoint(half, M=M)
    assert mx.is_hpd(*u.cast(r * A * flipped(r)), M=M)
    A[-1, -2] += 0.01 * A[-1, -1]
    assert not mx.is_hpd(*u.cast(r * A * flipped(r)), M=M)
