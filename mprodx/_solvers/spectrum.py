"""Spectral radii of iteration matrices: exact for small slices, by Arnoldi for large ones."""

from collections.abc import Callable

import numpy as np

from .._algebra.slices import eigenvalues
from .._kernels import stacks
from .._kernels.csr import Slices, SparseStack
from .._kernels.side import Splitting
from .._transform import Domain
from .._types import Array

LARGEST_EXACT_ORDER = 512
_LARGEST_DENSE_FALLBACK = 2000  # for a sparse slice
_POWER = 8  # Arnoldi runs on this power of T, which spreads the eigenvalues near the radius


def _growth(apply: Callable[[Array], Array], x: Array, steps: int) -> tuple[float, Array]:
    """The mean growth over some steps of the power method, and its last vector."""
    logarithm = 0.0
    for _ in range(steps):
        x = apply(x)
        if not 0 < (size := stacks.frobenius_norm(x)) < np.inf:
            return (0.0 if size == 0 else np.inf), x
        x, logarithm = x / size, logarithm + np.log(size)
    return float(np.exp(logarithm / steps)), x


def _dense(matrices: Slices) -> Array:
    return matrices.toarray() if isinstance(matrices, SparseStack) else matrices


def _estimate_radius(splitting: Splitting, *, persist: bool) -> float | None:
    """For a single slice, from the left.

    Too many eigenvalues may crowd the radius. Then the answer is None; or, if `persist`, the
    growth under many more steps, which such a crowd does not disturb.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    order, dtype = splitting.matrices.shape[1], splitting.matrices.dtype

    def apply(x: Array) -> Array:
        return np.asarray(x - splitting.apply_inverse(splitting.multiply(x)))

    x = np.random.default_rng(0).standard_normal((1, order, 1)).astype(dtype)
    for steps in 20, 40:
        growth, x = _growth(apply, x, steps)
        if not 0 < growth < np.inf:
            return growth

    def scaled_power(vector: Array) -> Array:
        column = np.array(vector, dtype).reshape(1, order, 1)
        for _ in range(_POWER):
            column = apply(column) / growth
        return column.ravel()

    operator = LinearOperator((order, order), scaled_power, dtype=dtype)
    try:
        values = eigs(operator, 2, v0=x.ravel(), ncv=24, tol=1e-5, maxiter=8)[0]
    except ArpackError:
        return _growth(apply, _growth(apply, x, 1000)[1], 1000)[0] if persist else None
    return float(growth * np.abs(values).max() ** (1 / _POWER))


def slice_radius(splitting: Splitting, s: int, factor: float = 1.0) -> float:
    """ρ(I − factor N A) for slice s."""
    inverses = splitting.inverses
    single = Splitting(
        splitting.matrices[s : s + 1],
        None if inverses is None else inverses[s : s + 1],
        factor * splitting.steps[s],
        splitting.kappas[s],
        False,
    )
    order = single.matrices.shape[1]
    if order > LARGEST_EXACT_ORDER:
        persist = isinstance(single.matrices, SparseStack) and order > _LARGEST_DENSE_FALLBACK
        if (estimate := _estimate_radius(single, persist=persist)) is not None:
            return estimate
    product = single.apply_inverse(_dense(single.matrices))[0]
    if not np.isfinite(product).all():
        return np.inf
    return float(np.abs(1 - np.linalg.eigvals(product)).max(initial=0))


def radii(splitting: Splitting, domain: Domain, steps: Array) -> tuple[Array, Array]:
    """ρ(I − αF⁻¹A) and ρ(I − F⁻¹A) for each slice, where `steps` is the α in the splitting."""
    if splitting.matrices.shape[1] <= LARGEST_EXACT_ORDER:
        product = splitting.apply_inverse(_dense(splitting.matrices))
        if np.isfinite(product).all():
            values = eigenvalues(product, domain)
            plain = values / steps[:, np.newaxis]
            return np.abs(1 - values).max(1, initial=0), np.abs(1 - plain).max(1, initial=0)
    with_step = np.array([slice_radius(splitting, s) for s in range(domain.count)])
    without = with_step.copy()
    for s in np.flatnonzero(steps != 1):
        without[s] = slice_radius(splitting, int(s), 1 / steps[s])
    return with_step, without


def is_below_one(radius: float, domain: Domain) -> bool:
    """A singular coefficient has a radius of exactly 1, which rounding may move either way."""
    return bool(radius < 1 - 64 * domain.epsilon)
