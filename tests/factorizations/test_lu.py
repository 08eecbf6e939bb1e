from functools import partial

import numpy as np
import pytest
from scipy.linalg import LinAlgWarning

import mprodx as mx
from tests import reference
from tests.reference import assert_close, random


def kept(A, B, C, **options):
    return mx.DirectSolver(A, B, **options).solve(C)


both_ways = pytest.mark.parametrize("solve", [partial(mx.solve, method="direct"), kept])


def with_condition(rng, n, condition, dtype):
    u, v = (np.linalg.qr(random(rng, n, n, dtype=dtype))[0] for _ in range(2))
    return (u * np.geomspace(1, 1 / condition, n) @ v).astype(dtype)


def backward_error(a, x, c):
    """LAPACK's ratio."""
    a, wide = a.astype(complex), x.astype(complex)
    scale = np.linalg.norm(a, 1) * np.linalg.norm(wide, 1) * np.finfo(x.dtype).eps
    return np.linalg.norm(c - a @ wide, 1) / scale


@both_ways
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("n", [1, 2, 3, 5, 10, 50])
def test_lapack_ratios(rng, dtype, solve, n):
    limits = np.finfo(dtype)
    small, large = limits.tiny / limits.eps, limits.max * limits.eps
    for condition, scale in (
        (2, 1),
        (limits.eps**-0.5, 1),
        (0.1 / limits.eps, 1),
        (2, small),
        (2, large),
    ):
        a = with_condition(rng, n, condition, dtype) * np.array(scale, dtype)
        c = a @ random(rng, n, 3, dtype=dtype)
        assert backward_error(a, solve(a, None, c), c) < 30
        assert backward_error(a, solve(None, a.T, c.T).T, c) < 30


@both_ways
@pytest.mark.parametrize("M", reference.NAMES)
@pytest.mark.parametrize("shape", [(4, 7, 6), (210, 210, 3), (70, 70, 40)])
def test_against_numpy(rng, threads, solve, M, shape):
    m, n, p = shape
    A, B, C = (
        reference.dominant(rng, m, p, M),
        reference.dominant(rng, n, p, M),
        random(rng, *shape),
    )
    A = A[::-1]  # so that it needs pivoting
    a, b, c = (reference.hat(tensor, M) for tensor in (A, B, C))
    X = solve(A, B, C, M=M)
    assert (X.dtype, X.flags.c_contiguous) == (float, True)
    assert_close(X, reference.unhat(np.linalg.solve(a, c) @ np.linalg.inv(b), M), 1000)


@both_ways
@pytest.mark.parametrize("M", ["dft", "dct"])
@pytest.mark.parametrize("p", [3, 7, 100, 509])
def test_a_slice_of_rounding_noise_is_singular(rng, dtype, solve, M, p):
    A = np.repeat(random(rng, 4, 4, 1, dtype=dtype), p, axis=2)
    with pytest.raises(mx.SingularTensorError, match="B is singular") as caught:
        solve(None, A, A, M=M)
    assert caught.value.slice == 1


@both_ways
def test_a_small_slice_is_not(rng, solve):
    A = reference.unhat(random(rng, 3, 4, 4) * np.reshape([1, 1e-9, 1], (3, 1, 1)), "dct")
    assert_close(solve(A, None, A, M="dct"), mx.eye(4, 3, M="dct"))


@both_ways
def test_ill_conditioning_warns(rng, solve):
    a = with_condition(rng, 10, 1e15, float)
    with pytest.warns(LinAlgWarning, match=r"slice 0 of A is ill-conditioned.*e\+1[45]"):
        solve(a, np.eye(10), a)


@pytest.mark.parametrize("condition", [1, 1e3, 1e10])
def test_the_condition_estimate(rng, condition):
    estimate = mx.DirectSolver(with_condition(rng, 30, condition, float), None).condition
    assert condition / 10 < estimate < condition * 10


def test_an_overflowing_solution_is_an_error():
    with pytest.raises(ValueError, match="overflows"):
        mx.solve([[1e-200]], [[1e-200]], [[1.0]])


@pytest.mark.parametrize("name", ["west0067", "young1c"])
def test_real_matrices(rng, matrix, name):
    a = matrix(name)
    c = random(rng, len(a), 3)
    assert backward_error(a, mx.solve(a, None, c), c) < 30
