"""LSMR for min ‖A x − c‖² + λ‖x‖², on all columns at once. From zero, it tends to the least norm.

Fong and Saunders, "LSMR: an iterative algorithm for sparse least-squares problems" (2011), whose
names the scalars have.
"""

from collections.abc import Iterator

import numpy as np

from .._algebra.slices import reciprocals
from .._kernels.core import runtime
from .._kernels.core.team import get_thread_count
from .._kernels.krylov import lsmr
from .._kernels.sparse.csr import Pattern
from .._transform.memory import aligned_zeros
from .._types import Array


def _inverse(sizes: Array) -> Array:
    return reciprocals(sizes, sizes > 0)


def _rotation(a: Array, b: Array | float) -> tuple[Array, Array, Array]:
    r = np.hypot(a, b)
    return np.where(r > 0, a * _inverse(r), 1), b * _inverse(r), r


class _Bidiagonalization:
    """Golub and Kahan's. u is kept as β u, so that one pass over A gives both products."""

    def __init__(self, pattern: Pattern, values: Array, c: Array) -> None:
        self._pattern, self._values, self._u = pattern, values, c.copy()
        self._flops = 8.0 * values.size * c.shape[1]
        count = get_thread_count() if self._flops > 1e6 else 1
        self._cuts = np.linspace(0, len(c), count + 1).astype(int)
        # Their rows are read at random, and so should not straddle cache lines.
        self._parts = aligned_zeros((count, pattern.shape[1], c.shape[1]), c.dtype)
        self.v = aligned_zeros(self._parts.shape[1:], c.dtype)

    def step(self, ratios: Array) -> tuple[Array, Array]:
        """β u ← A v − α u, and α v ← Aᴴ u − β v, given α/β. It leaves v unscaled."""
        pattern, u, v = self._pattern, self._u, self.v
        squares = np.empty((len(self._parts), u.shape[1]))

        def run(k: int) -> None:
            first, last = self._cuts[k : k + 2]
            rows = pattern.indptr[first : last + 1], pattern.indices, self._values
            squares[k] = lsmr.bidiagonalize(*rows, v, ratios, u[first:last], self._parts[k])

        runtime.for_each(run, len(squares), self._flops)
        beta = np.sqrt(squares.sum(axis=0))
        weights = np.array([_inverse(beta), beta], v.dtype)
        return np.sqrt(lsmr.next_vector(self._parts, weights, v)), beta


def lsmr_steps(
    pattern: Pattern, values: Array, c: Array, damping: float, tolerance: float
) -> Iterator[tuple[Array, float]]:
    """After each step: x, and how many times too large the worst column's error is. It ends at 1.

    The error is the least of ‖r‖ / ‖c‖ and ‖Aᴴr‖ / (‖A‖ ‖r‖). `damping` is √λ.
    """
    process, ones = _Bidiagonalization(pattern, values, c), np.ones(c.shape[1])
    alpha, beta = process.step(-ones)
    v = process.v
    v *= _inverse(alpha).astype(v.dtype)
    h, h_bar, x = v.copy(), np.zeros_like(v), np.zeros_like(v)
    c_norm, a_norm, alpha_bar, zeta_bar = beta, alpha, alpha, alpha * beta
    rho, rho_bar, c_bar, s_bar = ones, ones, ones, 0 * ones
    phi, damped, is_open = beta, 0 * ones, zeta_bar > 0
    while is_open.any():
        alpha, beta = process.step(alpha * _inverse(beta))
        c_hat, s_hat, alpha_hat = _rotation(alpha_bar, damping)
        before = rho * rho_bar
        cosine, sine, rho = _rotation(alpha_hat, beta)
        theta, alpha_bar, theta_bar = sine * alpha, cosine * alpha, s_bar * rho
        c_bar, s_bar, rho_bar = _rotation(c_bar * rho, theta)
        zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar
        weights = [
            _inverse(alpha),
            theta_bar * rho * _inverse(before),
            zeta * _inverse(rho * rho_bar),
            theta * _inverse(rho),
        ]
        # Past convergence, rounding errors would grow along the null space.
        lsmr.advance(np.where(is_open, weights, 0).astype(v.dtype), v, h, h_bar, x)

        # LSQR's residual, which is all but LSMR's, needs no more rotations.
        damped, phi = np.hypot(damped, s_hat * phi), sine * c_hat * phi
        r_norm, a_norm = np.hypot(damped, phi), np.maximum(a_norm, np.hypot(alpha, beta))
        gradient = np.abs(zeta_bar) * _inverse(a_norm)
        errors = np.minimum(
            gradient * _inverse(r_norm), np.maximum(r_norm, gradient) * _inverse(c_norm)
        )
        is_open &= errors > tolerance
        yield x, float(errors[is_open].max(initial=tolerance) / tolerance)
    yield x, 1.0
