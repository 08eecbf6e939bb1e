"""The paper's stopping rule at the speed of the slice-wise loop, for a run that goes well.

All slices have to stop at the same step. So they take a stretch of steps each, while they are in
cache, and the stretches get shorter as the end comes near.
"""

import math

import numpy as np

from .. import _tuning
from .._kernels.core.stopping import Status
from .._kernels.dense import stacks
from .._kernels.stationary.increments import take_steps
from .._kernels.stationary.system import System
from .._types import Array
from .task import Outcome, Task

_MOST_GROWTH = 1e3  # of a step. Nothing here corrects the rounding errors that more would leave
_SUDDEN = 1e-3  # such a drop may be only a pause, in which the two sides' changes cancel


def _suits(system: System, task: Task) -> bool:
    options, domain = task.options, task.equation.domain
    if options.callback or options.counts_steps or not domain.is_orthogonal or not task.C.size:
        return False
    return system.has_cheap_propagators(*task.C.shape[:2])


def _stretch(history: list[float], tolerance: float) -> int:
    """Most of the steps that the latest rate says are left."""
    if len(history) < 3 or not history[-1] < history[-2]:
        return 1 + (history[-1] > 1e3 * tolerance) + (history[-1] > 1e6 * tolerance)
    left = math.log(tolerance / history[-1]) / math.log(history[-1] / history[-2])
    return int(max(1, min(0.75 * (left + 1), _tuning.LONGEST_STRETCH)))


def iterate_by_stretches(system: System, task: Task, stop_at: int | None = None) -> Outcome | None:
    """The run's outcome; None if it needs `lockstep.py`, since it grows, pauses, or comes near
    rounding."""
    if not _suits(system, task):
        return None
    equation, options = task.equation, task.options
    domain = equation.domain
    R = task.C if task.x0 is None else equation.residual(task.C, task.x0)[0]
    e = system.precondition(domain.to_slices(R))
    del R
    x = e.copy() if task.x0 is None else e + domain.to_slices(task.x0)
    history, x_norm = [domain.norm(e)], domain.norm(x)
    limit = 1e8 if domain.is_single else 1e100  # for the squares in a batch
    if not 1 / limit < history[0] < limit:
        return None
    left, right = (None if s is None else s.propagators() for s in (system.left, system.right))
    g = None if left is None or right is None else e.copy()
    rule = options.rule(domain, task.C.shape, task.c_norm, history[0])
    m, n = task.C.shape[:2]
    steps_between_signals = int(_tuning.ROUND_FLOPS / (8 * m * n * (m + n)))
    while True:
        rule.tolerance = tolerance = options.tolerance(domain, x_norm)
        is_sound = 50 * domain.epsilon * max(x_norm, *history) < tolerance
        if not (is_sound and max(history) < _MOST_GROWTH * history[0] and rule.limit):
            return None
        if (status := rule.judge(history[-1], len(history))) != Status.RUNNING:
            break
        allowed = min(stop_at or rule.limit, rule.limit) - len(history)
        count = min(_stretch(history, tolerance), allowed, steps_between_signals)
        sizes = take_steps(left, right, g, e, x, max(count, 1)) * domain.weights[:, np.newaxis]
        *steps, x_norm = map(float, np.sqrt(np.einsum("sk,sk->k", sizes, sizes)))
        history += steps
        for k, size in enumerate(steps[:-1], len(history) - len(steps) + 1):
            # Step k may have met the rule already, since ‖X‖ has changed by no more than this.
            if size <= options.tolerance(domain, x_norm + sum(history[k:])):
                del x, e, g, left, right
                return None if stop_at else iterate_by_stretches(system, task, k)
        if not math.isfinite(x_norm):
            return None
        if task.report is not None and tolerance < history[-1] < history[0]:
            task.report(math.log(history[-1] / history[0]) / math.log(tolerance / history[0]))
    if g is not None and len(history) > 1 and history[-1] < _SUDDEN * history[-2]:
        return None
    del g, left, right
    X: Array = domain.from_slices(x, e)
    if not math.isfinite(stacks.frobenius_norm(X)):
        return None
    is_unseen = task.single_use and status == Status.CONVERGED
    size = 0.0 if is_unseen else equation.residual(task.C, X, x)[1]
    return Outcome(X, status, size, np.array(history))
