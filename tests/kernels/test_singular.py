"""The library's own SVD and thresholding, against LAPACK's in double precision."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mprodx._kernels.svd import singular, thresholding
from tests.reference import hermitian, random


def require_svd_of(stack, ulps=12):
    u, values, vh = singular.decompose(stack)
    exact = stack.astype(complex)
    counts = np.abs(exact) > 1e-30 * np.abs(exact).max(axis=(1, 2), keepdims=True)
    expected = np.linalg.svd(exact * counts, compute_uv=False)  # MKL gives NaN beside subnormals
    sizes = np.where(expected[:, :1] > 0, expected[:, :1], 1)
    tolerance = ulps * np.finfo(stack.dtype).eps * np.sqrt(max(stack.shape[1:]))
    identity = np.eye(values.shape[1])
    assert (np.diff(values) <= 0).all()
    assert np.abs((values - expected) / sizes).max() <= tolerance
    assert np.abs(hermitian(u) @ u - identity).max() <= tolerance
    assert np.abs(vh @ hermitian(vh) - identity).max() <= tolerance
    product = u * (values / sizes)[:, np.newaxis] @ vh
    assert np.abs(product - exact / sizes[:, np.newaxis]).max() <= tolerance


def svt(stack, tau):
    u, values, vh = np.linalg.svd(stack.astype(complex), full_matrices=False)
    return u * np.maximum(values - tau, 0)[:, np.newaxis] @ vh


SHAPES = [(1, 1), (1, 9), (2, 2), (3, 4), (7, 5), (8, 8), (9, 40), (41, 6), (33, 35), (70, 67)]


@pytest.mark.parametrize("shape", SHAPES)
def test_random_slices(shape, rng, dtype, instruction_set):
    stack = random(rng, 3, *shape, dtype=dtype)
    stack[0] = stack[0].real
    require_svd_of(stack)
    assert not any(factor[0].imag.any() for factor in singular.decompose(stack))

    tau, thresholded = np.sqrt(max(shape)), stack.copy()
    thresholding.threshold(thresholded, np.full(3, tau))
    assert np.abs(thresholded - svt(stack, tau)).max() <= 40 * np.finfo(dtype).eps * tau


def hard_matrices(rng, n):
    q, z = np.linalg.qr(rng.standard_normal((2, n, n)))[0]
    grades, shift = np.logspace(0, -30, n), np.eye(n, k=1)
    yield from (np.zeros((n, n)), np.ones((n, n)), np.eye(n), np.eye(n)[::-1], shift, shift.T, q)
    yield from (scipy.linalg.hilbert(n), np.eye(n) - np.triu(np.ones((n, n)), 1))
    yield from (np.diag(grades), np.diag(grades[::-1]), grades * q, grades[::-1, None] * q)
    yield from (q * grades @ z, q * (1 + 1e-15 * np.arange(n)) @ z, q * (np.arange(n) % 3) @ z)
    yield from (
        np.eye(n) + 3e-16 * shift.T,
        1e-8 * np.eye(n) + shift.T,
        grades * (np.eye(n) + shift.T),
    )
    yield np.diag(np.abs(np.arange(n) - n // 2)) + shift + shift.T
    yield np.diag(np.arange(n) % 4) + shift.T


@pytest.mark.parametrize("n", [2, 3, 8, 21, 64, 150])
def test_hard_matrices(n, rng, dtype):
    stack = np.array([*hard_matrices(rng, n)], dtype)
    require_svd_of(stack * np.exp(1j * np.arange(n)).astype(dtype) if dtype.kind == "c" else stack)


@pytest.mark.parametrize("scale", [1e-305, 1e-160, 1e160, 1e305])
def test_any_units(scale, rng):
    require_svd_of(scale * random(rng, 2, 6, 7, dtype=complex))


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 12), st.sampled_from("fdFD"))
def test_sparse_entries_of_wildly_different_sizes(seed, rows, cols, code):
    rng, shape = np.random.default_rng(seed), (200, rows, cols)
    decades = rng.choice([3, 20, 44 if code in "fF" else 320], (200, 1, 1)) * rng.random(shape)
    stack = random(rng, *shape, dtype=code) * 10.0**-decades * (rng.random(shape) < 0.5)
    stack[:, rng.integers(rows), rng.integers(cols)] = 1
    require_svd_of(stack.astype(code))


@pytest.mark.parametrize("shape", [(60, 45), (50, 130)])
def test_a_carried_subspace_follows_the_rank(shape, rng, dtype, instruction_set):
    left, right = (
        random(rng, 3, shape[0], 30, dtype=dtype),
        random(rng, 3, 30, shape[1], dtype=dtype),
    )
    left[0], right[0] = left[0].real, right[0].real
    tracker, exact_calls = thresholding.Tracker(left @ right), 0
    for rank in 0, 2, 3, 4, 12, 9, 30, 5, 5:
        stack = left[:, :, :rank] @ right[:, :rank]
        thresholded = stack.copy()
        tracker.threshold(thresholded, np.ones(3), exactly=False)
        exact_calls += tracker.was_exact
        assert (tracker.ranks == rank).all()
        assert np.abs(thresholded - svt(stack, 1)).max() <= 1e5 * np.finfo(dtype).eps
    assert exact_calls == 2  # the first, and the one after a rank that is too high to follow
