"""Spectral radii of iteration matrices: exact for small slices, by Arnoldi for large ones."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._algebra.slices import eigenvalues
from .._kernels.dense import stacks
from .._kernels.stationary.side import Side
from .._operands import Operand
from .._operands.scaling import equilibrate
from .._transform import Domain, SliceRange
from .._tuning import LARGEST_DENSE_SPECTRUM, LARGEST_EXACT_ORDER
from .._types import Array

_LONGEST_TRANSIENT = 2000
_POWER = 8  # Arnoldi runs on this power of T, which spreads the eigenvalues near the radius


class PreconditionedOperator(Protocol):
    """N K for each slice, where K is an equation's matrix and N its approximate inverse."""

    domain: Domain
    order: int
    is_stored_densely: bool  # if so, its dense form costs no more memory than it has already

    def action(self, places: slice) -> Callable[[Array], Array]:
        """A function that applies these slices, or similar matrices in better units, to a row for
        each."""

    def toarray(self, places: slice) -> Array: ...


class PreconditionedSide:
    """N A for each slice of one side, from a kernel on the left. One on the right has the same
    eigenvalues."""

    def __init__(self, operand: Operand, side: Side) -> None:
        self._operand, self._side = operand, side
        self.domain, self.order = operand.domain, operand.shape[0]
        self.is_stored_densely = not operand.is_sparse

    def action(self, places: slice) -> Callable[[Array], Array]:
        side, scales = self._side.of_slices(places), equilibrate(self._operand)
        units = 1 if scales is None else scales.columns[places].astype(self.domain.dtype)
        return lambda x: side.apply_inverse(side.multiply((x * units)[..., None]))[..., 0] / units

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
    """An estimate of the spectral radius of the matrix that `apply` applies.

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


def _symmetrised(matrix: Array) -> Array:
    """A similar matrix whose entries are as near in size to their mirror images as can be."""
    sizes = np.abs(matrix).astype(float)
    pairs = (sizes > 0) & (sizes.T > 0)
    logarithms = np.log2(np.where(pairs, sizes, 1))
    laplacian = np.diag(pairs.sum(axis=1)) - pairs
    exponents = np.linalg.lstsq(laplacian, (logarithms - logarithms.T).sum(axis=1) / 2, None)[0]
    differences = -np.subtract.outer(np.round(exponents), np.round(exponents))
    with np.errstate(over="ignore", invalid="ignore"):
        similar = (matrix * np.exp2(differences.clip(-1000, 1000))).astype(matrix.dtype)
    is_faithful = (
        np.isfinite(similar).all() and np.abs(differences[sizes > 0]).max(initial=0) < 1000
    )
    return np.asarray(similar if is_faithful else matrix)


def _dense_radii(products: Array, factors: Array, domain: Domain) -> tuple[Array, bool]:
    """ρ(I − factor·product), with a row for each row of `factors`; and whether all can be trusted.

    Far from normal, rounding moves eigenvalues a long way, and outwards. That shows when they are
    found again from the transposes, with each entry changed by a few ulps.
    """

    def radii_and_doubts(stack: Array) -> tuple[Array, Array]:
        jitter = np.random.default_rng(0).uniform(-2, 2, stack.shape[1:]) * domain.epsilon
        other = (stack.swapaxes(1, 2) * (1 + jitter)).astype(stack.dtype, order="C")
        first, second = (
            np.abs(1 - factors[..., None] * eigenvalues(x, domain)).max(axis=2, initial=0)
            for x in (stack, other)
        )
        is_doubtful = (
            np.abs(first - second) > (1e-3 if domain.is_single else 1e-6) * (1 + first) / 2
        )
        return np.where(is_doubtful, np.minimum(first, second), first), is_doubtful

    found, is_doubtful = radii_and_doubts(products)
    if is_doubtful.any():
        chosen = zip(products, np.ravel(is_doubtful.any(axis=0)), strict=True)
        again, is_still = radii_and_doubts(
            np.array([_symmetrised(x) if redo else x for x, redo in chosen])
        )
        found = np.where(is_doubtful, np.where(is_still, np.minimum(found, again), again), found)
        is_doubtful &= is_still
    return found, not is_doubtful.any()


def slice_radius(matrices: PreconditionedOperator, s: int, factor: float = 1.0) -> float:
    """ρ(I − factor N K) for slice s."""
    if matrices.order > LARGEST_EXACT_ORDER:
        act, dtype = matrices.action(slice(s, s + 1)), matrices.domain.dtype
        start = np.random.default_rng(0).standard_normal(matrices.order).astype(dtype)
        persist = not matrices.is_stored_densely and matrices.order > LARGEST_DENSE_SPECTRUM
        estimate = _estimate_radius(lambda x: x - factor * act(x[None])[0], start, persist=persist)
        if estimate is not None:
            return estimate
    (product,) = matrices.toarray(slice(s, s + 1))
    if not np.isfinite(product).all():
        return np.inf
    return float(
        _dense_radii(
            product[np.newaxis], np.array([[factor]]), SliceRange(matrices.domain, slice(s, s + 1))
        )[0][0, 0]
    )


def radii(matrices: PreconditionedOperator, steps: Array) -> tuple[Array, Array, bool]:
    """ρ(I − N K) for each slice; the same without the `steps`, which are a factor of N; and
    whether they are exact."""
    domain = matrices.domain
    if matrices.order <= LARGEST_EXACT_ORDER:
        product = matrices.toarray(slice(None))
        if np.isfinite(product).all():
            found, is_exact = _dense_radii(
                product, np.array([steps, np.ones_like(steps)]) / steps, domain
            )
            return found[0], found[1], is_exact
    with_step = np.array([slice_radius(matrices, s) for s in range(domain.count)])
    without = with_step.copy()
    for s in np.flatnonzero(steps != 1):
        without[s] = slice_radius(matrices, int(s), float(1 / steps[s]))
    return with_step, without, False


def transient_growth(matrices: PreconditionedOperator) -> float:
    """The most that the iteration magnifies one random error, over its first steps."""
    domain, act = matrices.domain, matrices.action(slice(None))
    start = np.random.default_rng(0).standard_normal(matrices.order) / max(matrices.order, 1) ** 0.5
    x = np.tile(start.astype(domain.dtype), (domain.count, 1))
    logarithms, peak = np.zeros(domain.count), 0.0
    with np.errstate(all="ignore"):
        for step in range(min(50 + 2 * matrices.order, _LONGEST_TRANSIENT)):
            x = x - act(x)
            sizes = stacks.slice_norms(x[:, np.newaxis])
            x /= np.where(sizes > 0, sizes, 1)[:, np.newaxis]
            logarithms += np.log(sizes)
            peak = float(np.fmax(peak, logarithms.max()))
            if not logarithms.max() > -7 or (step >= 50 and sizes.max() <= 1):
                break
        return float(np.exp(peak))


def is_below_one(radius: float, domain: Domain) -> bool:
    """Whether a spectral radius is below 1 by more than rounding. A singular coefficient has a
    radius of exactly 1, which rounding may move either way."""
    return bool(radius < 1 - 64 * domain.epsilon)
