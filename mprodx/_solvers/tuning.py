"""Choosing α, β or ω for each slice, by racing a few candidates on one random residual.

The candidates share a SIMD vector, so a race costs about as much as iterating on one column.
Unlike eigenvalues, it also sees the slow start of a non-normal iteration.
"""

import numpy as np

from .._errors import ConvergenceError
from .._kernels import stacks
from .._kernels.race import CANDIDATES, race
from .._kernels.side import Splitting
from .._transform import Operand
from .._types import Array, DType
from .spectrum import is_below_one, slice_radius

_MOST_ROUNDS = 8
_LONGEST_RACE = 1600
_CLOSE_ENOUGH = 1.12  # as a ratio of predicted steps
_SAFETY = 1.07
_ROUGH_OMEGAS = (1.0, 1.1, 1.2, 1.3, 1.45, 1.6, 1.75, 1.88)
_POSITIONS = np.arange(1, CANDIDATES + 1) / (CANDIDATES + 1)


def largest_step(splitting: Splitting) -> Array:
    """Beyond this multiple of the splitting's step, the mean eigenvalue of N A diverges."""
    if splitting.inverses is None or not isinstance(splitting.matrices, np.ndarray):
        return 2 / splitting.steps
    traces = np.einsum("kij,kji->k", splitting.inverses, splitting.matrices)
    means = np.abs(traces) * splitting.steps / max(splitting.matrices.shape[1], 1)
    return np.asarray(2 / np.where(means > 0, means, 1))


def _is_flat(predicted: Array, best: Array) -> Array:
    """Little is left to gain if one side is flat for two candidates, or both are for one."""
    padded = np.pad(predicted, ((0, 0), (2, 2)), constant_values=np.inf)
    far_below, below, at, above, far_above = (
        padded[np.arange(len(best)), best + shift] for shift in range(5)
    )
    nearby = np.minimum(np.minimum(far_below, far_above), np.maximum(below, above) - 2)
    return np.asarray(np.isfinite(at) & (nearby <= _CLOSE_ENOUGH * at))


def _normalised(columns: Array) -> Array:
    norms = stacks.measure(columns)[0].reshape(-1, 1, 1)
    return np.asarray(columns / np.where(norms > 0, norms, 1), columns.dtype)


def _noise(order: int, dtype: DType) -> Array:
    return _normalised(np.random.default_rng(0).standard_normal((1, order, 1)).astype(dtype))


def search(base: Splitting, limits: Array, *, with_kappa: bool) -> tuple[Array, Array]:
    """The best factor in (0, limit) on each slice's step, and whether it was seen to converge.

    If `with_kappa`, the factor is κ too, as SOR's ω is.
    """
    count = len(limits)
    low, width = np.zeros(count), limits.astype(float)
    chosen, is_proven = width / 2, np.zeros(count, bool)
    order, dtype = base.matrices.shape[1], base.matrices.dtype
    active = np.arange(count if order else 0)
    noise = _noise(order, dtype)
    # One random vector can miss the mode that limits the step, so each round passes it on.
    limiting = np.zeros((count, order, 1), dtype)
    for round_ in range(_MOST_ROUNDS):
        if not active.size:
            break
        factors = low[active, np.newaxis] + width[active, np.newaxis] * _POSITIONS
        if round_:  # exactly 1 is best for a diagonal or triangular matrix, by a wide margin
            factors[np.abs(factors - 1) < 0.499 * width[active, np.newaxis] * _POSITIONS[0]] = 1
        steps = factors * base.steps[active, np.newaxis]
        kappas = factors if with_kappa else np.repeat(base.kappas[active, None], CANDIDATES, 1)
        goal, most_steps = (1e-6 if round_ else 1e-2), min(200 << round_, _LONGEST_RACE)
        probes = _normalised(noise + 0.7 * limiting[active])
        predicted, reached = race(base, active, probes, steps, kappas, goal, most_steps)
        limiting[active] = _normalised(probes)

        best = predicted.argmin(axis=1)  # the smallest candidate, if they all diverge
        winners = np.arange(len(active)), best
        chosen[active], is_proven[active] = factors[winners], reached[winners] <= 1e-5
        # A winner at the edge may have better candidates beyond it, so zoom in less.
        at_edge = ((best == 0) & (low[active] > 0)) | (best == CANDIDATES - 1)
        reach = width[active] * _POSITIONS[0] * np.where(at_edge, 3, 1)
        low[active] = np.maximum(chosen[active] - reach, 0)
        width[active] = np.minimum(chosen[active] + reach, limits[active]) - low[active]
        if round_:
            is_reliable = (reached[winners] <= 1e-4) | (most_steps == _LONGEST_RACE)
            is_settled = is_reliable & ~at_edge & _is_flat(predicted, best)
            is_settled |= predicted[winners] <= 2
            if not with_kappa:
                # Too long a step costs far more than too short a one, most of all on two sides.
                safest = (predicted <= _SAFETY * predicted[winners][:, np.newaxis]).argmax(axis=1)
                chosen[active] = np.where(is_settled, factors[winners[0], safest], chosen[active])
            active = active[~is_settled]
    return chosen, is_proven


def rough_omega(splitting: Splitting) -> tuple[float, float]:
    """One ω for SOR on all slices, and the steps that it promises, from a single short race."""
    count, order = splitting.matrices.shape[:2]
    omegas = np.tile(_ROUGH_OMEGAS, (count, 1))
    probes = np.tile(_noise(order, splitting.matrices.dtype), (count, 1, 1))
    steps = race(splitting, np.arange(count), probes, omegas, omegas, 1e-4, 24)[0].max(axis=0)
    return _ROUGH_OMEGAS[steps.argmin()], float(steps.min())


def require_convergence(name: str, operand: Operand, tuned: Splitting, is_proven: Array) -> None:
    """Eigenvalues settle the slices whose race ended without a clear winner."""
    for s in np.flatnonzero(~is_proven):
        if not is_below_one(slice_radius(tuned, int(s)), operand.domain):
            raise ConvergenceError(
                f"no value of {name} was found for which this splitting of {operand.name} "
                f"converges, in transformed slice {operand.domain.numbers[s]}. Try another "
                "splitting, acceleration='krylov', or method='direct'"
            )
