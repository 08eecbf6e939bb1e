"""The factored ADI iteration for one slice of A X Dᴴ + E X Bᴴ = F Gᴴ, with X = U Vᴴ.

Benner, Li and Truhar, "On the ADI method for Sylvester equations" (2009). The residual stays a
product F Gᴴ of thin factors, and a pair of complex shifts is one step in real arithmetic, as in
Wolf and Panzer, "The ADI iteration for Lyapunov equations implicitly performs H2 pseudo-optimal
model order reduction" (2016).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._factorizations.pencil import Pencil
from ..._result import StatusName
from ..._types import Array
from .shifts import choose_shifts, ritz_spectrum

_PATIENCE = 100  # steps in which the residual has to halve, unless the caller gives a limit


@dataclass
class Side:
    """The pencil (A, E) with F and U; or (B, D) with G and V."""

    pencil: Pencil
    given: Array
    residual: Array
    blocks: list[Array] = field(default_factory=list)

    def basis_for(self, shift: complex, is_double: bool) -> tuple[Array, Array]:
        """Q and S with A Q + E Q S = [F, 0]. S stands for its Kronecker product with I."""
        solve = self.pencil.solver(self.pencil.combined(1, shift))
        q, size = solve(self.residual)[0], abs(shift)
        if not is_double:
            return q, np.array([[shift if shift.imag else shift.real]])
        second = q.imag / -shift.imag if shift.imag else solve(self.pencil.e @ q)[0]
        s = np.array([[shift.real, -size], [shift.imag**2 / size, shift.real]])
        return np.hstack([q.real, size * second]), s


def _times(q: Array, small: Array) -> Array:
    """Q (small ⊗ I)."""
    return np.asarray(q @ np.kron(small, np.eye(q.shape[1] // len(small))).astype(q.dtype))


def product_norm(f: Array, g: Array) -> float:
    """‖F Gᴴ‖_F."""
    first = np.asarray(np.linalg.qr(f, "r"))
    second = first if g is f else np.asarray(np.linalg.qr(g, "r"))
    return float(np.linalg.norm(first @ second.conj().T))


def _step(left: Side, right: Side, alpha: complex, beta: complex, is_double: bool) -> bool:
    """X ← X + Q Y Pᴴ, where Tᴴ Y⁻¹ + Y⁻¹ S = e₁e₁ᵀ. False if that breaks down."""
    q, s = left.basis_for(beta.conjugate(), is_double)
    p, t = (q, s) if right is left else right.basis_for(alpha.conjugate(), is_double)
    identity = np.eye(len(s))
    operator = np.kron(t.conj().T, identity) + np.kron(identity, s.T)
    try:
        y = np.linalg.inv(np.linalg.solve(operator, np.eye(s.size)[0]).reshape(s.shape))
        if right is left:
            roots = [np.linalg.cholesky(y)]
        else:  # the blocks get equal norms, or compressing them would lose digits
            u, values, vh = np.linalg.svd(y)
            ratio = (np.linalg.norm(p) / np.linalg.norm(q)) ** 0.5
            roots = [u * values**0.5 * ratio, vh.conj().T * values**0.5 / ratio]
    except np.linalg.LinAlgError:
        return False
    updates = [
        (side, _times(basis, root), side.residual - side.pencil.e @ _times(basis, weights[:, :1]))
        for side, basis, root, weights in zip(
            (left, right), (q, p), roots, (y, y.conj().T), strict=False
        )
    ]
    if not all(np.isfinite(block).all() for _, block, _ in updates):
        return False
    for side, block, residual in updates:
        side.blocks.append(block)
        side.residual = residual
    return True


def iterate(
    left: Side, right: Side, target: float, maxiter: int | None, report: Callable[[float], None]
) -> tuple[StatusName, list[float]]:
    """Until ‖F Gᴴ‖ is at most `target`. Also returns that norm after each step.

    For a Lyapunov equation, `right` is `left`.
    """
    first = size = product_norm(left.residual, right.residual)
    history: list[float] = []
    shifts: list[tuple[complex, ...]] = []
    epsilon, is_real = float(np.finfo(left.given.dtype).eps), left.given.dtype.kind == "f"
    while size > target:
        if not shifts:
            own = ritz_spectrum(left.pencil, left.residual, left.blocks)
            other = (
                None if right is left else ritz_spectrum(right.pencil, right.residual, right.blocks)
            )
            shifts = choose_shifts(own, other, is_real)
        alpha, beta = shifts.pop(0)
        is_double = is_real and bool(alpha.imag or beta.imag)
        if maxiter is not None and len(history) + 1 + is_double > maxiter:
            return "maxiter", history
        if not _step(left, right, alpha, beta, is_double):
            return "diverged", history
        size = product_norm(left.residual, right.residual)
        history += [size] * (1 + is_double)
        if not size < first * epsilon**-0.75:
            return "diverged", history
        earlier = min([first, *history[:-_PATIENCE]])
        if maxiter is None and len(history) > _PATIENCE and min(history) > earlier / 2:
            return "stagnated", history
        report(math.log(max(size, target) / first, target / first))
    return "converged", history
