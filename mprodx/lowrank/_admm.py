"""The ADMM for min ‖L‖_* + penalty(T − L), which serves both recoveries.

With the threshold τ and the scaled multiplier U, a step is L = svt(W, τ), and then the pass of
`_kernels/linalg/recovery.pyx`. Norms are those of M with its rows scaled to length 1.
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
from .._kernels.linalg import recovery
from .._kernels.linalg.thresholding import Tracker
from .._result import State, StatusName
from .._types import Array
from ._observations import Observations

DEFAULT_MAXITER = 2000
_LEAST_THRESHOLD = 1e-135  # below it, squares of rounding errors underflow
_PATIENCE = 30  # steps without a gain, near rounding, after which a run has stagnated


class Penalty(NamedTuple):
    """On the seen entries of T − L: `weight` times their 1-norm, or a bound on their 2-norm."""

    weight: float = math.inf
    radius: float = 0.0


class Outcome(NamedTuple):
    tensor: Array
    status: StatusName
    history: Array
    ranks: Array


class Admm:
    """The state between steps.

    A lower τ mends the constraint faster, and the objective more slowly. If it only ever fell, a
    run could freeze short of the optimum. So τ first follows the imbalance, up or down, until the
    run has settled. After that it falls, to close the misfit.

    Attributes
    ----------
    misfit : how far L is from meeting the constraint, relative to L.
    """

    def __init__(self, observations: Observations, penalty: Penalty, rtol: float) -> None:
        self._observations, self._penalty, self._rtol = observations, penalty, rtol
        data, domain = observations.data, observations.domain
        rows, cols = data.shape[:2]
        # The objective's error is about the square of the imbalance.
        balance = _tuning.IMBALANCE_SLACK * math.sqrt(max(rtol, domain.epsilon))
        self._enough_balance = min(balance, _tuning.LOOSEST_BALANCE)
        self._slices = np.empty((domain.count, rows, cols), domain.dtype)
        self._multiplier, self._target = np.zeros_like(data), np.zeros_like(data)
        self._tau = observations.rms * (math.sqrt(rows) + math.sqrt(cols))  # the norm of noise
        self.tracker, self.low_rank = Tracker(self._slices), np.zeros_like(data)
        self._has_settled = False
        self._advance(1.0)
        self.misfit = self._imbalance = math.inf

    @property
    def _seems_done(self) -> bool:
        is_moving = self._imbalance > 2 * _tuning.CLOSING_IMBALANCE
        return self._has_settled and not is_moving and self.misfit <= self._rtol

    @property
    def is_done(self) -> bool:
        """A step in a carried subspace may have missed something, so only whole SVDs count."""
        return self._seems_done and self.tracker.was_exact

    def step(self) -> None:
        domain, taus = self._observations.domain, self._tau * self._observations.row_lengths
        domain.to_slices(self._target, self._slices)
        self.tracker.threshold(self._slices, taus, exactly=self._seems_done)
        self.low_rank = domain.from_slices(self._slices)
        self._advance(self._rescaling())

    def _rescaling(self) -> float:
        if not self.tracker.ranks.any() and self.misfit > self._rtol:
            return 1 / _tuning.THRESHOLD_SEARCH_FACTOR
        goal = _tuning.IMBALANCE_GOAL * math.sqrt(min(self.misfit, 1))
        if self._imbalance < (_tuning.CLOSING_IMBALANCE if self._has_settled else goal):
            return 1 / _tuning.THRESHOLD_FACTOR
        is_freezing = not self._has_settled and self._imbalance > _tuning.IMBALANCE_LEEWAY * goal
        return _tuning.THRESHOLD_FACTOR if is_freezing else 1.0

    def _advance(self, rescaling: float) -> None:
        observations, (weight, radius) = self._observations, self._penalty
        tensors = observations.data, observations.seen, self.low_rank, self._multiplier
        share = 1 - radius / max(recovery.excess_norm(*tensors), radius) if radius else 1.0
        bound = weight * self._tau if weight < math.inf else weight
        norms = recovery.advance(*tensors, self._target, bound, share, rescaling)
        self._tau *= rescaling
        if 0 < self._tau < _LEAST_THRESHOLD:
            raise ValueError(
                "T has outliers over 1e130 times as large as its other entries, which is beyond "
                "the range of its numbers; it needs NaN in their place"
            )
        # Under huge outliers U is huge at first, and its rounding hides the other entries.
        hidden = observations.domain.epsilon * norms.multiplier
        size = max(norms.low_rank, observations.median)
        self.misfit = max(norms.misfit, hidden) / size
        # The relative gap between two subgradients, which are equal at the optimum.
        self._imbalance = norms.imbalance / norms.multiplier if norms.multiplier else 0.0
        is_balanced = max(norms.misfit, norms.imbalance) <= self._enough_balance * norms.multiplier
        if is_balanced and hidden <= self._enough_balance * size:
            self._has_settled = True


def minimise(
    observations: Observations,
    penalty: Penalty,
    options: RunOptions,
    finish: Callable[[Array], Array],
) -> Outcome:
    """`finish` turns an L into what the caller sees."""
    domain = observations.domain
    rtol = (1e-5 if domain.is_single else 1e-8) if options.rtol is None else options.rtol
    maxiter = DEFAULT_MAXITER if options.maxiter is None else options.maxiter
    admm, history = Admm(observations, penalty, rtol), list[float]()
    status: StatusName = "maxiter"
    best, best_at = 1.0, 0
    with whole_run(options.progress) as report:
        while status == "maxiter" and len(history) < maxiter:
            admm.step()
            history.append(admm.misfit)
            if admm.misfit < best:
                best, best_at = admm.misfit, len(history)
            state = State(len(history), partial(finish, admm.low_rank), partial(float, admm.misfit))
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
            f"no convergence after {len(history)} steps: the misfit is {admm.misfit:.1e}, rtol is "
            f"{rtol:g}, and the optimum may not be reached; {advice}",
            RuntimeWarning,
        )
    ranks = domain.as_tubes(admm.tracker.ranks)
    return Outcome(finish(admm.low_rank), status, np.array(history), ranks)
