"""The factored ADI iteration for one slice of A X Dᴴ + E X Bᴴ = F Gᴴ, with X = U Vᴴ.

Benner, Li and Truhar, "On the ADI method for Sylvester equations" (2009). The residual stays a
product F Gᴴ of thin factors, and a pair of complex shifts is one step in real arithmetic, as in
Wolf and Panzer, "The ADI iteration for Lyapunov equations implicitly performs H2 pseudo-optimal
model order reduction" (2016).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._result import StatusName
from ..._system import memory_size
from ..._types import Array
from .shifts import Shifts
from .side import BalancedPencil, residual_norms
from .stability import wrong_eigenvalue

_PATIENCE = 100  # steps; if the residual does not halve in them, the cause is looked for
_MOST_STEPS_PER_STATE = 12  # a lightly damped model needs two or three


def _basis_for(side: BalancedPencil, shift: complex, is_double: bool) -> tuple[Array, Array]:
    """Q and S with A Q + E Q S = [F, 0]. S stands for its Kronecker product with I."""
    solve = side.pencil.solver(side.pencil.combined(1, shift))
    q, size = solve(side.residual)[0], abs(shift)
    if not is_double:
        return q, np.array([[shift if shift.imag else shift.real]])
    second = q.imag / -shift.imag if shift.imag else solve(side.pencil.e @ q)[0]
    s = np.array([[shift.real, -size], [shift.imag**2 / size, shift.real]])
    return np.hstack([q.real, size * second]), s


def _times(q: Array, small: Array) -> Array:
    """Q (small ⊗ I)."""
    return np.asarray(q @ np.kron(small, np.eye(q.shape[1] // len(small))).astype(q.dtype))


def _step(
    left: BalancedPencil, right: BalancedPencil, alpha: complex, beta: complex, is_double: bool
) -> bool:
    """X ← X + Q Y Pᴴ, where Tᴴ Y⁻¹ + Y⁻¹ S = e₁e₁ᵀ. False if that breaks down."""
    q, s = _basis_for(left, beta.conjugate(), is_double)
    p, t = (q, s) if right is left else _basis_for(right, alpha.conjugate(), is_double)
    identity = np.eye(len(s))
    operator = np.kron(t.conj().T, identity) + np.kron(identity, s.T)
    try:
        inverse = np.linalg.solve(operator, np.eye(s.size)[0]).reshape(s.shape)
        if right is left:
            # Light damping magnifies the skew part of the error, which the root would not share.
            y = np.linalg.inv(inverse / 2 + inverse.conj().T / 2)
            roots = [np.linalg.cholesky(y)]
        else:  # the blocks get equal norms, or compressing them would lose digits
            u, values, vh = np.linalg.svd(y := np.linalg.inv(inverse))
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


class AdiRun(NamedTuple):
    status: StatusName
    history: list[float]  # the residual's norm after each step, in the caller's units
    unstable: complex | None = None  # an eigenvalue that was found on the wrong side


def _is_full(left: BalancedPencil, right: BalancedPencil, steps: int) -> bool:
    """Whether the factors have grown far beyond any rank, or towards the end of the memory."""
    order = max(len(left.given), len(right.given))
    size = steps * (left.given.nbytes + right.given.nbytes)
    return steps > _MOST_STEPS_PER_STATE * order + 10 * _PATIENCE or 2 * size > memory_size()


def iterate(
    left: BalancedPencil,
    right: BalancedPencil,
    targets: Array,
    maxiter: int | None,
    report: Callable[[float], None],
) -> AdiRun:
    """Take ADI steps until the `residual_norms` are at most the `targets`. For a Lyapunov equation,
    `right` is `left`.

    Each lightly damped mode needs a shift of its own, so the residual may fall very slowly, or
    rise for a while. That alone does not end the run.
    """
    norms, limits = residual_norms(left, right), np.finfo(left.given.dtype)
    first, start = float((norms / targets).max()), norms[1]
    shifts, is_real = Shifts(left, right), left.given.dtype.kind == "f"
    history: list[float] = []
    bests: list[float] = []  # the least residual so far, in units of the targets
    best, review_at, ceiling = first, _PATIENCE, float(limits.eps) ** -0.75

    def wrong() -> complex | None:
        return wrong_eigenvalue(left, left.residual, right, right.residual)

    while best > 1:
        alpha, beta = shifts.after(bests)
        is_double = is_real and bool(alpha.imag or beta.imag)
        if maxiter is not None and len(history) + 1 + is_double > maxiter:
            return AdiRun("maxiter", history)
        if not _step(left, right, alpha, beta, is_double):
            return AdiRun("diverged", history, wrong())
        norms = residual_norms(left, right)
        best, growth = min(best, float((norms / targets).max())), norms[1] / start
        for _ in range(2 if is_double else 1):
            history.append(norms[0])
            bests.append(best)
        if not growth < ceiling:
            ceiling = growth * float(limits.eps) ** -0.5
            if (unstable := wrong()) is not None or not growth < limits.max**0.5:
                return AdiRun("diverged", history, unstable)
        if maxiter is None and len(history) >= review_at and best > bests[-_PATIENCE] / 2:
            review_at = len(history) + _PATIENCE
            if (unstable := wrong()) is not None or _is_full(left, right, len(history)):
                return AdiRun("stagnated", history, unstable)
        report(1 - math.log(max(best, 1), first))
    return AdiRun("converged", history)
