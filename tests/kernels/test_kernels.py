"""Every instruction set and number type, over all small sizes and across the blocking limits."""

import itertools

import numpy as np
import pytest

import mprodx as mx
from mprodx._kernels.dense import stacks
from mprodx._kernels.lu import lu
from mprodx._kernels.stationary.factors import triangular_solve
from mprodx._kernels.stationary.side import Side
from mprodx._kernels.transform.fourier import Fourier
from tests import reference
from tests.reference import assert_close, random

pytestmark = pytest.mark.usefixtures("instruction_set")


def widened(array):
    return array.astype(np.promote_types(array.dtype, float))


def test_product_of_every_tile_shape(rng, dtype):
    for rows, cols in itertools.product(range(18), [*range(70), 80, 96, 129]):
        depth = (rows + cols) % 7
        a, b = random(rng, 2, rows, depth, dtype=dtype), random(rng, 2, depth, cols, dtype=dtype)
        assert_close(stacks.multiply(a, b), widened(a) @ b, 30)


@pytest.mark.parametrize("shape", [(250, 130, 35), (33, 300, 64), (401, 405, 410), (5, 900, 700)])
def test_blocked_and_threaded_products(rng, dtype, threads, shape):
    a, b = random(rng, 1, *shape[:2], dtype=dtype), random(rng, 1, *shape[1:], dtype=dtype)
    for left in a, np.asfortranarray(a), a[:, ::-1]:
        assert_close(stacks.multiply(left, b), widened(left) @ b, 30)


@pytest.mark.parametrize("on_right", [False, True])
def test_triangular_solves(rng, dtype, on_right):
    sizes = [*itertools.product(range(1, 19), range(1, 68, 3)), (170, 70), (333, 5), (20, 530)]
    for order, other in sizes:
        a = random(rng, 1, order, order, dtype=dtype) + 3 * order * np.eye(order, dtype=dtype)
        x = random(rng, 1, *((other, order) if on_right else (order, other)), dtype=dtype)
        kappa = [0.0, 1.0, 0.7][(order + other // 3) % 3]
        inverse = np.linalg.inv(reference.aor(0.9, kappa)(widened(a)))
        result = Side(a, [triangular_solve(a, kappa)], 0.9, on_right).apply_inverse(x)
        assert_close(result, x @ inverse if on_right else inverse @ x, 30)


def test_lu_is_backward_stable(rng, dtype):
    for order in [*range(1, 50), 64, 65, 127, 129, 200, 420]:
        a, c = random(rng, 2, order, order, dtype=dtype), random(rng, 2, order, 3, dtype=dtype)
        x = lu.solve(lu.DenseFactors(a), None, c.copy())
        scale = np.linalg.norm(a) * np.linalg.norm(x) * np.finfo(dtype).eps
        assert np.linalg.norm(c - widened(a) @ x) < 3 * scale


def test_norms_near_underflow_and_overflow(rng, dtype):
    limits = np.finfo(dtype)
    for size, scale in itertools.product([1, 3, 17, 70, 5000], [limits.tiny, 1, limits.max / 1e3]):
        a = random(rng, size, dtype=dtype)
        expected = np.linalg.norm(widened(a)) * float(scale)
        assert stacks.frobenius_norm(a * scale) == pytest.approx(
            expected, 50 * float(limits.eps), 0
        )


@pytest.mark.parametrize("M", ["dft", "dct", "identity"])
def test_transforms_of_every_small_size(rng, dtype, M):
    for p, n in itertools.product([*range(1, 36), 48, 51], [1, 3, 4, 7]):
        A, B = random(rng, n, 5, p, dtype=dtype), random(rng, 5, n + 1, p, dtype=dtype)
        assert_close(mx.mprod(A, B, M=M), reference.product(A, B, M=M))


def test_iteration_on_every_small_size(rng, dtype):
    split = reference.aor(1, 1)
    for m, n in itertools.product([1, 2, 3, 5, 8, 9, 17], [*range(1, 20), 33]):
        A, B = (reference.dominant(rng, order, 1, dtype=dtype) for order in (m, n))
        C = random(rng, m, n, 1, dtype=dtype)
        solver = mx.TwoStepSolver(A, B, alpha=0.9, beta=0.8)
        *_, third = itertools.islice(reference.iterates(A, B, C, "dft", split, split, 0.9, 0.8), 3)
        assert_close(solver.solve(C, rtol=0, maxiter=3), third, 30)
        limit = 1e-5 if np.finfo(dtype).bits == 32 else 1e-10
        assert reference.residual(A, B, C, solver.solve(C)) <= limit


def test_the_dft_kernel_at_every_length(rng, instruction_set, dtype):
    """Powers of two, every radix, and primes and their doubles, which take Bluestein's way."""
    for p in [*range(2, 70), 121, 169, 210, 257, 514, 1024, 3 * 1009]:
        tensor = random(rng, 5, 2 * (p % 9) + 2, 2 * p, dtype=dtype)[:, 1:, :: 2 - p % 2][..., :p]
        kernel, exact = Fourier(p, dtype), np.fft.fft(tensor.astype(complex).reshape(-1, p)).T
        slices = np.empty(
            (p if dtype.kind == "c" else p // 2 + 1, exact.shape[1]), dtype.char.upper()
        )
        kernel.to_slices(tensor, slices)
        assert_close(slices, exact[: len(slices)], 5)
        assert dtype.kind == "c" or not slices[0].imag.any()
        back = np.empty(tensor.shape, dtype)
        kernel.from_slices(slices, back)
        assert_close(back, tensor, 8)


@pytest.mark.parametrize("shape", [(32, 33), (70, 64), (200, 131), (150, 2), (3, 140)])
@pytest.mark.parametrize("number_type", [np.complex64, np.complex128])
def test_complex_slices_with_no_imaginary_parts(rng, threads, number_type, shape):
    """Slice 0 is real throughout. Each of the others has one complex entry, in A, B or C."""
    m, n = shape
    a, b = (random(rng, 4, k, k) + 3 * k * np.eye(k) + 0j for k in shape)
    c = random(rng, 4, m, n) + 0j
    a[1, -1, -1], b[2, -1, -1], c[3, -1, -1] = 3j * m, 3j * n, 5j
    for count in 2, 4:
        A, B, C = (np.moveaxis(x[:count], 0, 2).astype(number_type) for x in (a, b, c))
        x = np.linalg.solve(a, c)[:count] @ np.linalg.inv(b[:count])
        expected, options = np.moveaxis(x, 0, 2), {"M": "identity"}
        assert_close(mx.mprod(A, C, B, **options), reference.product(A, C, B, **options), 30)
        assert_close(mx.solve(A, B, C, **options), expected, 30)
        assert_close(mx.DirectSolver(A, B, **options).solve(C), expected, 30)
        split = reference.aor(1, 1)
        third = next(itertools.islice(reference.iterates(A, B, C, "identity", split, split), 2, 3))
        for method in "gauss-seidel", tuple(np.moveaxis(split(x[:count]), 0, 2) for x in (a, b)):
            X = mx.solve(A, B, C, method=method, rtol=0, maxiter=3, **options)
            assert_close(X.astype(number_type), third, 300)
        for method in "jacobi", "gauss-seidel":
            rtol = 100 * np.finfo(number_type).eps
            X = mx.solve_sylvester(A, B, C, method=method, rtol=rtol, **options)
            terms = reference.product(A, X, **options) + reference.product(X, B, **options)
            assert_close(terms.astype(number_type), C, 200)
