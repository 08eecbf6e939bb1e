"""Seeded test problems, among them those of Behera, Panda and Sahoo."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._algebra.products import mprod
from ._kernels.dense import stacks
from ._operands import SparseTensor
from ._transform import TransformLike, domain_for, transform_for
from ._types import Array
from ._validation import as_integer, as_numbers, as_real

__all__ = [
    "PaperExample",
    "Problem",
    "blur_tensors",
    "diagonally_dominant",
    "laplacian",
    "paper_example",
    "positive_definite",
    "random_transform",
]


class Problem(NamedTuple):
    """An equation A∗X∗B = C, with its solution."""

    A: Array
    B: Array
    C: Array
    X: Array


class PaperExample(NamedTuple):
    """An equation A∗X∗B = C, its transform M, and a preconditioner P for both sides."""

    A: Array
    B: Array
    C: Array
    M: Array
    P: Array


def paper_example() -> PaperExample:
    """The paper's 3×3×2 example of preconditioning, under M = diag(1, 2).

    Examples
    --------
    >>> A, B, C, M, P = mx.gallery.paper_example()
    >>> solver = mx.TwoStepSolver(A, B, M=M, splitting="jacobi", alpha=0.95, beta=0.95)
    >>> solver.run(C, stop="step", rtol=0, atol=1e-7).iterations
    298
    """
    A = [[[2, -1, -1], [-2, 3.5, -0.5], [-2.5, -1.5, 3.5]], [[2, -2, 0], [-3, 5, -2], [-1, -2, 9]]]
    B = [[[2.5, -1, 0], [-1, 2.5, -1], [-1.5, -2, 2]], [[5, -2, 0], [-2, 5, -2], [-3, -4, 4]]]
    C = [[[1.0, 1, 1], [0, 1, -1], [2, -3, 0]], [[-1, -1, -1], [0, 2, -1], [0, -3, 0]]]
    P = np.array([[1, 0, 0], [0.5, 1, 0], [1.25, 0.5, 1]])
    a, b, c = (np.dstack(tuple(np.array(slices))) for slices in (A, B, C))
    return PaperExample(a, b, c, np.diag([1.0, 2.0]), np.dstack([P, P / 4]))


def blur_tensors(
    n: int, *, sigma: float = 4.0, bandwidth: int = 30, mixing: ArrayLike = (0.75, 0.25, 0.25)
) -> tuple[Array, Array]:
    """The paper's A and B for blurring an n×n colour image as A∗X∗B, under the DFT.

    ``A[i, j, k]`` is δₖ exp(−(i − j)² / 2σ²) / (σ√2π) for |i − j| ≤ `bandwidth`, with δ the
    `mixing`. B's first slice is the transpose of A's, and its others are zero.

    Examples
    --------
    >>> A, B = mx.gallery.blur_tensors(128)
    >>> A[0, 0].round(4)
    array([0.0748, 0.0249, 0.0249])
    """
    index = np.arange(as_integer("n", n, minimum=1))
    width = as_real("sigma", sigma, minimum=0, strict=True)
    distances = np.abs(index[:, None] - index)
    gaussian = np.exp(-0.5 * (distances / width) ** 2) / (width * np.sqrt(2 * np.pi))
    gaussian[distances > as_integer("bandwidth", bandwidth, minimum=0)] = 0
    A = np.multiply.outer(gaussian, as_numbers("mixing", mixing).ravel())
    B = np.zeros_like(A)
    B[:, :, 0] = A[:, :, 0].T
    return A, B


def random_transform(p: int, *, orthogonal: bool = False, seed: int = 0) -> Array:
    """A dense p×p transform: the paper's M = rand(p), or a random orthogonal matrix.

    rand(p) has a condition number of 10³ to 10⁶ for p in the hundreds.

    Examples
    --------
    >>> M = mx.gallery.random_transform(4, orthogonal=True)
    >>> np.allclose(M @ M.T, np.eye(4))
    True
    """
    size, rng = as_integer("p", p, minimum=1), np.random.default_rng(seed)
    if orthogonal:
        return np.asarray(np.linalg.qr(rng.standard_normal((size, size)))[0])
    return rng.random((size, size))


def _problem(
    make_slices: Callable[[Array], Array],
    sizes: tuple[int, int, int],
    M: TransformLike,
    dtype: DTypeLike,
    seed: int,
) -> Problem:
    """A seeded random problem with sizes (m, n, p).

    `make_slices` turns slices that are uniform on [0, 1) into those of A, and of B.
    """
    m, n, p = (as_integer(name, size, minimum=1) for name, size in zip("mnp", sizes, strict=True))
    rng, transform = np.random.default_rng(seed), transform_for(M, (p,))
    domain = domain_for(transform, (p,), as_numbers("dtype", np.empty(0, dtype)).dtype)

    def uniform(*shape: int, dtype: np.dtype[np.generic]) -> Array:
        values = rng.random(shape)
        return (values + 1j * rng.random(shape) if dtype.kind == "c" else values).astype(dtype)

    def coefficient(order: int) -> Array:
        slices = uniform(domain.count, order, order, dtype=domain.dtype)
        if domain.is_half:
            slices.imag[domain.real_slices] = 0
        return domain.from_slices(make_slices(slices))

    A, B = coefficient(m), coefficient(n)
    X = 2 * uniform(m, n, p, dtype=domain.tensor_dtype) - 1
    return Problem(A, B, mprod(A, X, B, M=transform), X)


def diagonally_dominant(
    m: int,
    n: int,
    p: int,
    *,
    M: TransformLike = "dft",
    dominance: float = 1.5,
    dtype: DTypeLike = np.float64,
    seed: int = 0,
) -> Problem:
    """A problem like those of the paper's Tables 1 and 2, with X of shape (m, n, p).

    The transformed slices of A and B are uniform on [0, 1), in both parts if complex. Each
    diagonal entry is then replaced by `dominance` times its row's absolute sum.

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(4, 3, 2)
    >>> mx.residual(A, B, C, X) < 1e-14
    True
    """
    factor = as_real("dominance", dominance, minimum=0, strict=True)

    def make_slices(slices: Array) -> Array:
        np.einsum("kii->ki", slices)[:] = factor * np.abs(slices).sum(axis=2)
        return slices

    return _problem(make_slices, (m, n, p), M, dtype, seed)


def positive_definite(
    m: int,
    n: int,
    p: int,
    *,
    M: TransformLike = "dft",
    condition: float = 10.0,
    dtype: DTypeLike = np.float64,
    seed: int = 0,
) -> Problem:
    """A problem whose A and B are Hermitian positive definite, with X of shape (m, n, p).

    Each transformed slice has random eigenvectors, and eigenvalues spread geometrically from 1
    to `condition`.

    Examples
    --------
    >>> A, B, C, X = mx.gallery.positive_definite(4, 3, 2)
    >>> np.allclose(mx.solve(A, B, C, method=mx.SOR(1.2)), X)
    True
    """
    largest = as_real("condition", condition, minimum=1)

    def make_slices(slices: Array) -> Array:
        vectors = np.linalg.qr(slices - slices.mean(axis=(1, 2), keepdims=True))[0]
        roots = np.geomspace(1, largest**0.5, slices.shape[1]).astype(slices.real.dtype)
        half = vectors * roots
        return stacks.multiply(half, half.conj().swapaxes(1, 2))

    return _problem(make_slices, (m, n, p), M, dtype, seed)


def laplacian(
    grid: Sequence[int], p: int, *, shift: float = 0.0, M: TransformLike = "dft"
) -> SparseTensor:
    """A sparse tensor: the second differences L on a grid, with zeros beyond its edges.

    Transformed slice k is L + (shift + ½ sin(πk/p)) I.

    Examples
    --------
    >>> mx.gallery.laplacian((10, 10, 10), 4, shift=2)
    <SparseTensor 1000×1000×4, float64, 6400 entries in each slice>
    """
    import scipy.sparse

    sizes = [as_integer("grid", size, minimum=1) for size in grid]
    count = as_integer("p", p, minimum=1)
    lines = (scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size)) for size in sizes)
    L = reduce(partial(scipy.sparse.kronsum, format="csr"), lines)
    shifts = as_real("shift", shift) + 0.5 * np.sin(np.pi * np.arange(count) / count)
    tubes = transform_for(M, (count,)).inverse(np.stack([np.ones(count), shifts])[np.newaxis])[0]
    identity = scipy.sparse.identity(L.shape[0])
    return SparseTensor(a * L + b * identity for a, b in np.real_if_close(tubes).T)
