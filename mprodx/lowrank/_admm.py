"""The ADMM for min ‖L‖_* + penalty(T − L), which serves both recoveries.

With the threshold τ and the scaled multiplier U, a step is L = svt(W, τ), and then the pass of
`_kernels/admm/recovery.pyx`. Norms are those of M with its rows scaled to length 1.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _tuning
from .._errors import warn
from .._iteration.options import RunOptions
from .._iteration.progress import whole_run
from .._kernels.admm import recovery
from .._kernels.svd.thresholding import Tracker
from .._result import State, StatusName
from .._types import Array
from ._observations import Observations

DEFAULT_MAXITER = 2000
_LEAST_THRESHOLD = 1e-135  # below it, squares of rounding errors underflow
_SINGLE_ROUNDING = 10 * float(np.finfo(np.float32).eps)  # with a margin
_MOST_ROUGH_STEPS = 150  # in case that margin is too small
_MOST_TURNS = 4  # of the threshold, between falling and rising
_PATIENCE = 30  # steps without a gain, near rounding, after which a run has stagnated


class Penalty(NamedTuple):
    """The penalty on T − L where T is seen: `weight` times its 1-norm, or a bound on its 2-norm."""

    weight: float = math.inf
    radius: float = 0.0


class Recovered(NamedTuple):
    tensor: Array
    status: StatusName
    history: Array
    ranks: Array


class Admm:
    """The state of the ADMM between steps.

    A lower τ mends the constraint faster, and the objective more slowly. If it only ever fell, a
    run could freeze short of the optimum. So τ first follows the dual residual, up or down, until
    the run has settled; or until it has turned so often that it may be cycling, since the method is
    sure to converge only for a fixed τ. After that it falls, to close the primal residual. Far from
    the end, steps are over-relaxed, and single precision is enough for their SVDs.

    Attributes
    ----------
    primal_residual : how far L is from meeting the constraint, relative to L.
    """

    def __init__(self, observations: Observations, penalty: Penalty, rtol: float) -> None:
        self._observations, self._penalty, self._rtol = observations, penalty, rtol
        data, domain = observations.data, observations.domain
        rows, cols = data.shape[:2]
        # The objective's error is about the square of the dual residual.
        settling = _tuning.DUAL_SLACK * math.sqrt(max(rtol, domain.epsilon))
        self._settling = min(settling, _tuning.LOOSEST_SETTLING)
        self._slices = np.empty((domain.count, rows, cols), domain.dtype)
        self._multiplier, self._target = np.zeros_like(data), np.zeros_like(data)
        self._tau = observations.rms * (math.sqrt(rows) + math.sqrt(cols))  # the norm of noise
        self.tracker, self.low_rank = Tracker(self._slices), np.zeros_like(data)
        self._has_settled = self._is_far = False
        self._steps, self._turns, self._is_rising = 0, 0, False
        self._advance(1.0)
        self.primal_residual = self._dual_residual = math.inf

    @property
    def _seems_done(self) -> bool:
        is_moving = self._dual_residual > 2 * _tuning.CLOSING_DUAL
        return self._has_settled and not is_moving and self.primal_residual <= self._rtol

    @property
    def is_done(self) -> bool:
        """Whether the run has converged.

        A step in a carried subspace may have missed something, so only whole SVDs count.
        """
        return self._seems_done and self.tracker.was_exact

    def step(self) -> None:
        domain, taus = self._observations.domain, self._tau * self._observations.row_lengths
        domain.to_slices(self._target, self._slices)
        self.tracker.threshold(self._slices, taus, exactly=self._seems_done, roughly=self._is_far)
        self.low_rank = domain.from_slices(self._slices)
        self._steps += 1
        rescaling = self._rescaling()
        if rescaling != 1 and (rescaling > 1) != self._is_rising:
            self._turns, self._is_rising = self._turns + 1, rescaling > 1
        self._advance(rescaling)

    def _rescaling(self) -> float:
        if not self.tracker.ranks.any() and self.primal_residual > self._rtol:
            return 1 / _tuning.THRESHOLD_SEARCH_FACTOR
        if self._has_settled and self._dual_residual < _tuning.CLOSING_DUAL / 10:
            return 1 / _tuning.CLOSING_FACTOR
        if not self._has_settled and self._turns > _MOST_TURNS:
            return 1.0
        goal = _tuning.DUAL_GOAL * math.sqrt(min(self.primal_residual, 1))
        if self._dual_residual < (_tuning.CLOSING_DUAL if self._has_settled else goal):
            return 1 / _tuning.THRESHOLD_FACTOR
        is_freezing = not self._has_settled and self._dual_residual > _tuning.DUAL_LEEWAY * goal
        return _tuning.THRESHOLD_FACTOR if is_freezing else 1.0

    def _advance(self, rescaling: float) -> None:
        observations, (weight, radius) = self._observations, self._penalty
        tensors = observations.data, observations.seen, self.low_rank, self._multiplier
        share = 1 - radius / max(recovery.excess_norm(*tensors), radius) if radius else 1.0
        bound = weight * self._tau if weight < math.inf else weight
        overshoot = _tuning.OVERSHOOT * (self._is_far and not (radius or self._has_settled))
        norms = recovery.advance(*tensors, self._target, bound, share, rescaling, overshoot)
        self._tau *= rescaling
        if 0 < self._tau < _LEAST_THRESHOLD:
            raise ValueError(
                "T has outliers over 1e130 times as large as its other entries, which is beyond "
                "the range of its numbers; it needs NaN in their place"
            )
        # Under huge outliers U is huge at first, and its rounding hides the other entries.
        hidden = observations.domain.epsilon * norms.multiplier
        size = max(norms.low_rank, observations.median)
        self.primal_residual = max(norms.primal, hidden) / size
        # The relative gap between two subgradients, which are equal at the optimum.
        self._dual_residual = norms.dual / norms.multiplier if norms.multiplier else 0.0
        is_small = max(norms.primal, norms.dual) <= self._settling * norms.multiplier
        if is_small and hidden <= self._settling * size:
            self._has_settled = True
        rounding = _SINGLE_ROUNDING * (norms.low_rank + norms.multiplier)
        typical = observations.median * math.sqrt(observations.count)  # whatever the outliers
        to_go = min(typical, norms.primal, math.inf if self._has_settled else norms.dual)
        self._is_far = to_go > rounding and self._steps < _MOST_ROUGH_STEPS and not self._seems_done


def minimise(
    observations: Observations,
    penalty: Penalty,
    options: RunOptions,
    finish: Callable[[Array], Array],
) -> Recovered:
    """Run the ADMM until it ends, and return L with the record of the run.

    `finish` turns an L into what the caller sees.
    """
    domain = observations.domain
    rtol = (1e-5 if domain.is_single else 1e-8) if options.rtol is None else options.rtol
    maxiter = DEFAULT_MAXITER if options.maxiter is None else options.maxiter
    admm, history = Admm(observations, penalty, rtol), list[float]()
    status: StatusName = "maxiter"
    best, best_at = 1.0, 0
    with whole_run(options.progress) as report:
        while status == "maxiter" and len(history) < maxiter:
            admm.step()
            history.append(admm.primal_residual)
            if admm.primal_residual < best:
                best, best_at = admm.primal_residual, len(history)
            state = State(
                len(history), partial(finish, admm.low_rank), partial(float, admm.primal_residual)
            )
            is_stopped = options.callback is not None and options.callback(state)
            if admm.is_done or is_stopped:
                status = "converged" if admm.is_done else "stopped"
            elif rtol < best < 1e3 * domain.epsilon and len(history) > best_at + _PATIENCE:
                status = "stagnated"
            gained = math.log(max(best, domain.epsilon), min(max(rtol, domain.epsilon), 0.1))
            report(max(gained, len(history) / maxiter))
    if status in ("maxiter", "stagnated") and not options.counts_steps:
        advice = "raise maxiter or rtol" if status == "maxiter" else "rounding allows no less"
        warn(
            f"no convergence after {len(history)} steps: the misfit is "
            f"{admm.primal_residual:.1e}, rtol is {rtol:g}, and the optimum may not be reached; "
            f"{advice}",
            RuntimeWarning,
        )
    ranks = domain.as_tubes(admm.tracker.ranks)
    return Recovered(finish(admm.low_rank), status, np.array(history), ranks)
