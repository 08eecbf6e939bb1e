"""LSMR for min ‖A x − c‖² + λ‖x‖², on all columns at once. From zero, it tends to the least norm.

Fong and Saunders, "LSMR: an iterative algorithm for sparse least-squares problems" (2011), whose
names the scalars have.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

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
    """Golub and Kahan's process. u is kept as β u, so that one pass over A gives both products."""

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


class _ResidualNorm:
    """‖r‖ after each step, by the recurrences of the paper's section 3.

    LSQR's residual needs fewer, but is far smaller while a tiny singular value is still unsolved.
    """

    def __init__(self, beta: Array) -> None:
        zeros = np.zeros_like(beta)
        self._beta_ddot, self._rho_dot = beta, zeros + 1
        self._beta_dot = self._theta = self._tau = self._zeta = self._damped = zeros

    def rotate(self, c_hat: Array, s_hat: Array, cosine: Array, sine: Array) -> Array:
        """Applies a step's first two rotations to the right-hand side, and returns β̂."""
        self._damped, acute = (
            np.hypot(self._damped, s_hat * self._beta_ddot),
            c_hat * self._beta_ddot,
        )
        self._beta_ddot = -sine * acute
        return np.asarray(cosine * acute)

    def norm(self, beta_hat: Array, theta_bar: Array, rho_bar: Array, zeta: Array) -> Array:
        cosine, sine, rho = _rotation(self._rho_dot, theta_bar)
        self._tau = (self._zeta - self._theta * self._tau) * _inverse(rho)
        self._theta, self._rho_dot, self._zeta = sine * rho_bar, cosine * rho_bar, zeta
        self._beta_dot = cosine * beta_hat - sine * self._beta_dot
        tau_dot = (zeta - self._theta * self._tau) * _inverse(self._rho_dot)
        lsqr_norm = np.hypot(self._damped, self._beta_ddot)
        return np.asarray(np.hypot(lsqr_norm, self._beta_dot - tau_dot))


class Iterate(NamedTuple):
    x: Array
    steps: int
    is_converged: bool
    condition: float  # a lower bound on that of A with its damping, from the steps so far


def lsmr_steps(
    pattern: Pattern, values: Array, c: Array, damping: float, tolerance: float
) -> Iterator[Iterate]:
    """The iterates, until each column has ‖r‖ / ‖c‖ or ‖Aᴴr‖ / (‖A‖ ‖r‖) within the tolerance.

    The last is then repeated, for a caller that comes back to it. `damping` is √λ.
    """
    process, ones = _Bidiagonalization(pattern, values, c), np.ones(c.shape[1])
    alpha, beta = process.step(-ones)
    v = process.v
    v *= _inverse(alpha).astype(v.dtype)
    h, h_bar, x = v.copy(), np.zeros_like(v), np.zeros_like(v)
    c_norm, a_norm, alpha_bar, zeta_bar = beta, alpha, alpha, alpha * beta
    rho, rho_bar, c_bar, s_bar = ones, ones, ones, 0 * ones
    residual, is_open, steps, condition = _ResidualNorm(beta), zeta_bar > 0, 0, 1.0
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

        beta_hat = residual.rotate(c_hat, s_hat, cosine, sine)
        r_norm = residual.norm(beta_hat, theta_bar, rho_bar, zeta)
        a_norm = np.maximum(a_norm, np.hypot(alpha, beta))
        condition = max(condition, float((a_norm * _inverse(rho_bar))[is_open].max()))
        gradient = np.abs(zeta_bar) * _inverse(a_norm)
        errors = np.minimum(
            gradient * _inverse(r_norm), np.maximum(r_norm, gradient) * _inverse(c_norm)
        )
        is_open &= errors > tolerance
        steps += 1
        yield Iterate(x, steps, not is_open.any(), condition)
    yield from repeat(Iterate(x, steps, True, condition))
