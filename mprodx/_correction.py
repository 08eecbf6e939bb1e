"""The correction loop: find the residual, solve for it, and add.

Wilkinson, "Rounding errors in algebraic processes" (1963), chapter 3. It makes up for whatever a
solve leaves, be that rounding, a transform's distortion or a recurrence's drift.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._kernels.core.stopping import Status, StoppingRule
from ._types import Array

_RUNNING = Status.RUNNING  # an enum is slow to look into


class Correction(NamedTuple):
    change: Array  # a new array
    status: Status = _RUNNING  # how its solve ended
    steps: int = 0  # that count towards the rule's limit, so far
    size: float | None = None  # of the new residual, if it is known and will end the loop


def correct(
    x: Array | None,
    r: Array,
    size: float,
    solve: Callable[[Array, float], Correction],
    find_residual: Callable[[Array], tuple[Array, float]],
    rule: StoppingRule,
) -> tuple[Array | None, float, Status]:
    """From x, whose residual r has this size. None stands for zero. It solves at least once.

    Returns the last x, or the best one if rounding errors ended the loop; its size; and the status.
    """
    start, before, status = (x, size), math.inf, _RUNNING
    while status == _RUNNING:
        trial, inner, steps, new = solve(r, size)
        if x is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                trial += x  # x ← x + A⁻¹r
        if new is None:
            r, new = find_residual(trial)  # r ← c − Ax
        status = rule.judge_correction(before, new, steps, inner)
        if new < size or (math.isfinite(new) and not rule.keeps_best(status, inner)):
            x, size = trial, new
        before = math.inf if rule.counts_steps else size
    if size > start[1] and rule.keeps_best(status, inner):
        x, size = start
    return x, size, status
