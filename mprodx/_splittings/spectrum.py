"""Spectral radii of iteration matrices: exact for small slices, by Arnoldi for large ones."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._algebra.slices import eigenvalues
from .._kernels.iteration.side import Side
from .._kernels.linalg import stacks
from .._operands import Operand
from .._transform import Domain
from .._tuning import LARGEST_DENSE_FALLBACK, LARGEST_EXACT_ORDER
from .._types import Array

_POWER = 8  # Arnoldi runs on this power of T, which spreads the eigenvalues near the radius


class Preconditioned(Protocol):
    """N K for each slice, where K is an equation's matrix and N its approximate inverse."""

    domain: Domain
    order: int
    is_stored_densely: bool  # if so, its dense form costs no more memory than it has already

    def action(self, s: int) -> Callable[[Array], Array]:
        """Slice s, on a vector."""

    def toarray(self, places: slice) -> Array: ...


class PreconditionedSide:
    """From a kernel on the left. One on the right has the same eigenvalues."""

    def __init__(self, operand: Operand, side: Side) -> None:
        self._operand, self._side = operand, side
        self.domain, self.order = operand.domain, operand.shape[0]
        self.is_stored_densely = not operand.is_sparse

    def action(self, s: int) -> Callable[[Array], Array]:
        side = self._side.of_slices(slice(s, s + 1))
        return lambda x: side.apply_inverse(side.multiply(x.reshape(1, -1, 1))).ravel()

    def toarray(self, places: slice) -> Array:
        part = self._operand.with_entries(self._operand.entries[places])
        return self._side.of_slices(places).apply_inverse(part.densified().entries)


def _growth(apply: Callable[[Array], Array], x: Array, steps: int) -> tuple[float, Array]:
    """The mean growth over some steps of the power method, and its last vector."""
    logarithm = 0.0
    for _ in range(steps):
        x = apply(x)
        if not 0 < (size := stacks.frobenius_norm(x)) < np.inf:
            return (0.0 if size == 0 else np.inf), x
        x, logarithm = x / size, logarithm + np.log(size)
    return float(np.exp(logarithm / steps)), x


def _estimate_radius(
    apply: Callable[[Array], Array], start: Array, *, persist: bool
) -> float | None:
    """Of the matrix that `apply` applies.

    Too many eigenvalues may crowd the radius. Then the answer is None; or, if `persist`, the
    growth under many more steps, which such a crowd does not disturb.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    x, order, dtype = start, len(start), start.dtype
    for steps in 20, 40:
        growth, x = _growth(apply, x, steps)
        if not 0 < growth < np.inf:
            return growth

    def scaled_power(vector: Array) -> Array:
        column = np.array(vector, dtype).ravel()
        for _ in range(_POWER):
            column = apply(column) / growth
        return column

    operator = LinearOperator((order, order), scaled_power, dtype=dtype)
    try:
        values = eigs(operator, 2, v0=x, ncv=24, tol=1e-5, maxiter=8)[0]
    except ArpackError:
        return _growth(apply, _growth(apply, x, 1000)[1], 1000)[0] if persist else None
    return float(growth * np.abs(values).max() ** (1 / _POWER))


def slice_radius(matrices: Preconditioned, s: int, factor: float = 1.0) -> float:
    """ρ(I − factor N K) for slice s."""
    if matrices.order > LARGEST_EXACT_ORDER:
        act, dtype = matrices.action(s), matrices.domain.dtype
        start = np.random.default_rng(0).standard_normal(matrices.order).astype(dtype)
        persist = not matrices.is_stored_densely and matrices.order > LARGEST_DENSE_FALLBACK
        estimate = _estimate_radius(lambda x: x - factor * act(x), start, persist=persist)
        if estimate is not None:
            return estimate
    (product,) = matrices.toarray(slice(s, s + 1))
    if not np.isfinite(product).all():
        return np.inf
    return float(np.abs(1 - factor * np.linalg.eigvals(product)).max(initial=0))


def radii(matrices: Preconditioned, steps: Array) -> tuple[Array, Array]:
    """ρ(I − N K) for each slice; and the same without the `steps`, which are a factor of N."""
    domain = matrices.domain
    if matrices.order <= LARGEST_EXACT_ORDER:
        product = matrices.toarray(slice(None))
        if np.isfinite(product).all():
            values = eigenvalues(product, domain)
            plain = values / steps[:, np.newaxis]
            return np.abs(1 - values).max(1, initial=0), np.abs(1 - plain).max(1, initial=0)
    with_step = np.array([slice_radius(matrices, s) for s in range(domain.count)])
    without = with_step.copy()
    for s in np.flatnonzero(steps != 1):
        without[s] = slice_radius(matrices, int(s), float(1 / steps[s]))
    return with_step, without


def is_below_one(radius: float, domain: Domain) -> bool:
    """A singular coefficient has a radius of exactly 1, which rounding may move either way."""
    return bool(radius < 1 - 64 * domain.epsilon)
