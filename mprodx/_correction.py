"""The bookkeeping of a correction loop: find the residual, solve for it, and add.

Wilkinson, "Rounding errors in algebraic processes" (1963), chapter 3. It makes up for whatever a
solve leaves, be that rounding, a transform's distortion or a recurrence's drift.
"""

import math

import numpy as np

from ._kernels.core.stopping import Status, StoppingRule
from ._types import Array

_RUNNING = Status.RUNNING  # an enum is slow to look into


class Corrections:
    """Judges each corrected x, and keeps the one to return. None stands for zero.

    That is the last x, or the best one if rounding errors ended the loop.

    Attributes
    ----------
    x, size : that x, and the size of its residual.
    status : how the loop stands.
    """

    def __init__(self, x: Array | None, size: float, rule: StoppingRule) -> None:
        self.x, self.size, self.status = x, size, _RUNNING
        self._start, self._rule, self._before = (x, size), rule, math.inf

    @property
    def is_running(self) -> bool:
        return self.status == _RUNNING

    def corrected(self, change: Array) -> Array:
        """x plus the change, in the memory of the change."""
        if self.x is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                change += self.x
        return change

    def judge(self, trial: Array, size: float, steps: int, inner: Status = _RUNNING) -> None:
        """Take a corrected x with the size of its residual. Its solve ended as `inner`, and `steps`
        count towards the rule's limit so far."""
        rule = self._rule
        self.status = rule.judge_correction(self._before, size, steps, inner)
        keeps_best = rule.keeps_best(self.status, inner)
        if size < self.size or (math.isfinite(size) and not keeps_best):
            self.x, self.size = trial, size
        if keeps_best and self.size > self._start[1]:
            self.x, self.size = self._start
        self._before = math.inf if rule.counts_steps else self.size
