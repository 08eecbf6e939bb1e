"""Choosing α, β or ω for each slice, by trying a few candidates on one random residual.

The candidates share a SIMD vector, so a trial costs about as much as iterating on one column.
Unlike eigenvalues, it also sees the slow start of a non-normal iteration.
"""

from collections.abc import Callable

import numpy as np

from .. import _tuning
from .._errors import ConvergenceError
from .._kernels.dense import stacks
from .._kernels.stationary.factors import PerSlice
from .._kernels.stationary.parameter_trials import CANDIDATES, try_candidates
from .._kernels.stationary.side import Side
from .._operands import Operand
from .._operands.scaling import equation_weights, reciprocal_powers
from .._types import Array
from .spectrum import PreconditionedSide, is_below_one, slice_radius
from .splitting import Triangles

_POSITIONS = np.arange(1, CANDIDATES + 1) / (CANDIDATES + 1)


def _is_flat(predicted: Array, best: Array) -> Array:
    """For each slice, whether the predicted steps are flat around the best candidate. Little is
    left to gain if one side is flat for two candidates, or both are for one."""
    padded = np.pad(predicted, ((0, 0), (2, 2)), constant_values=np.inf)
    far_below, below, at, above, far_above = (
        padded[np.arange(len(best)), best + shift] for shift in range(5)
    )
    nearby = np.minimum(np.minimum(far_below, far_above), np.maximum(below, above) - 2)
    return np.asarray(np.isfinite(at) & (nearby <= _tuning.CLOSE_ENOUGH_STEPS * at))


class _Probes:
    """Residuals of norm 1 in the equilibrated units, where no row can hide the others."""

    def __init__(self, operand: Operand, side: Side) -> None:
        # Trials run from the left. A sparse side on the right is stored transposed already.
        is_transposed = side.on_right and operand.is_sparse
        if side.on_right:
            side = side.transposed() if is_transposed else side.opposite()
        self._side = side
        self.dtype = operand.domain.dtype
        self.weights: Array | None = None
        if (weights := equation_weights(operand, is_transposed)) is not None:
            centred = (
                weights
                * reciprocal_powers(np.sqrt(weights.max(1)) * np.sqrt(weights.min(1)))[:, None]
            )
            limit = float(np.finfo(self.dtype).max) ** 0.9
            self.weights = centred.clip(1 / limit, limit).astype(self.dtype)[:, :, np.newaxis]
        noise = np.random.default_rng(0).standard_normal((1, operand.shape[0], 1))
        self._noise = self._normalised(noise.astype(self.dtype))
        # One random vector can miss the mode that limits the step, so each round passes it on.
        self._limiting = np.zeros((operand.domain.count, *noise.shape[1:]), self.dtype)

    def _normalised(self, columns: Array) -> Array:
        norms = stacks.slice_norms(columns).reshape(-1, 1, 1)
        return np.asarray(columns / np.where(norms > 0, norms, 1), self.dtype)

    def try_candidates(
        self, slices: Array, steps: Array, kappas: Array | None, goal: float, most: int
    ) -> tuple[Array, Array]:
        weights = 1 if self.weights is None else self.weights[slices]
        probes = self._normalised(self._noise + 0.7 * self._limiting[slices]) / weights
        found = try_candidates(self._side, self.weights, slices, probes, steps, kappas, goal, most)
        self._limiting[slices] = self._normalised(probes * weights)
        return found


def search_step(operand: Operand, side: Side, limits: Array) -> tuple[Array, Array]:
    """The best factor in (0, limit) on each slice's step, and whether it was seen to converge."""
    own = np.broadcast_to(side.steps, len(limits))[:, np.newaxis]
    return _search(operand, side, limits, lambda factors, active: (factors * own[active], None))


def search_omega(
    operand: Operand, side: Side, step: PerSlice, family: Callable[[PerSlice], Triangles]
) -> tuple[Array, Array]:
    """The best ω in (0, 2) for each slice, and whether it was seen to converge. The family's
    triangles all have one κ."""
    steps = np.broadcast_to(step, len(side.matrices))[:, np.newaxis]

    def candidates(omegas: Array, active: Array) -> tuple[Array, Array]:
        omega, lower, middle, _ = family(omegas)
        return np.asarray(steps[active] * omega * middle), np.asarray(lower)

    return _search(operand, side, np.full(len(side.matrices), 2.0), candidates)


def _search(
    operand: Operand,
    side: Side,
    limits: Array,
    candidates: Callable[[Array, Array], tuple[Array, Array | None]],
) -> tuple[Array, Array]:
    """The best value in (0, limit) for each slice, and whether it was seen to converge.
    `candidates(values, slices)` gives the steps, and any κ's, that those values stand for."""
    count = len(limits)
    low, width = np.zeros(count), limits.astype(float)
    chosen, is_proven = width / 2, np.zeros(count, bool)
    active, probes = np.arange(count if operand.shape[0] else 0), _Probes(operand, side)
    for round_ in range(_tuning.MOST_TRIAL_ROUNDS):
        if not active.size:
            break
        factors = low[active, np.newaxis] + width[active, np.newaxis] * _POSITIONS
        if round_:  # exactly 1 is best for a diagonal or triangular matrix, by a wide margin
            factors[np.abs(factors - 1) < 0.499 * width[active, np.newaxis] * _POSITIONS[0]] = 1
        steps, kappas = candidates(factors, active)
        goal, most_steps = (1e-6 if round_ else 1e-2), min(200 << round_, _tuning.LONGEST_TRIAL)
        predicted, reached = probes.try_candidates(active, steps, kappas, goal, most_steps)

        best = predicted.argmin(axis=1)  # the smallest candidate, if they all diverge
        winners = np.arange(len(active)), best
        chosen[active], is_proven[active] = factors[winners], reached[winners] <= 1e-5
        # A winner at the edge may have better candidates beyond it, so zoom in less.
        at_edge = ((best == 0) & (low[active] > 0)) | (best == CANDIDATES - 1)
        reach = width[active] * _POSITIONS[0] * np.where(at_edge, 3, 1)
        low[active] = np.maximum(chosen[active] - reach, 0)
        width[active] = np.minimum(chosen[active] + reach, limits[active]) - low[active]
        if round_:
            is_reliable = (reached[winners] <= 1e-4) | (most_steps == _tuning.LONGEST_TRIAL)
            is_settled = is_reliable & ~at_edge & _is_flat(predicted, best)
            is_settled |= predicted[winners] <= 2
            if kappas is None:
                # Too long a step costs far more than too short a one, most of all on two sides.
                allowed = _tuning.SAFER_STEP_ALLOWANCE * predicted[winners][:, np.newaxis]
                safest = (predicted <= allowed).argmax(axis=1)
                chosen[active] = np.where(is_settled, factors[winners[0], safest], chosen[active])
            active = active[~is_settled]
    return chosen, is_proven


def require_convergence(name: str, operand: Operand, tuned: Side, is_proven: Array) -> None:
    """Raise `ConvergenceError` unless the tuned iteration converges in every slice. Eigenvalues
    settle the slices whose trial ended without a clear winner."""
    for s in np.flatnonzero(~is_proven):
        if not is_below_one(
            slice_radius(PreconditionedSide(operand, tuned), int(s)), operand.domain
        ):
            raise ConvergenceError(
                f"no value of {name} was found for which this splitting of {operand.name} "
                f"converges, in transformed slice {operand.domain.slice_numbers[s]}. Try another "
                "splitting, acceleration='krylov', or method='direct'"
            )
