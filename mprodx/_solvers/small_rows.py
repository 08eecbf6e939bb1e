"""What a named iteration owes a caller who gave no tolerance: small rows are solved too."""

import numpy as np

from .._algebra.products import relative
from .._inverses.inverse import Goal
from .._iteration.solves import Watcher
from .._iteration.task import Outcome, Task
from .._kernels.core.stopping import Status, worst_status
from .._kernels.stationary.slicewise import history_of
from .iterations.iteration import Iteration


def hold_small_rows(iteration: Iteration, task: Task, outcome: Outcome) -> Outcome:
    """Go on from a converged run until its equilibrated residual meets the tolerance too."""
    equation, domain, C, options = task.equation, iteration.domain, task.C, task.options
    rule, taken = options.rule(domain, C.shape, task.c_norm, 0.0), len(outcome.history)
    c, weights = domain.to_slices(C), domain.weights / (task.c_norm or 1.0)
    watcher = Watcher(task, taken)
    goal = Goal.relative(options.tolerance(domain, 1.0), c, domain)._replace(
        weights=weights,
        limit=rule.limit - taken,
        watch=None if options.callback is None else watcher,
        start=domain.to_slices(outcome.x),
    )
    found = iteration.guarded.solve(c, goal)
    status = worst_status(found.statuses)
    if not goal.steps.any():
        return outcome if status <= Status.STAGNATED else outcome._replace(status=status)
    X = domain.from_slices(found.x)
    size = equation.residual(C, X)[1]
    more = watcher.residuals or history_of([found.squares], goal.steps, weights, found.residuals)
    history = np.concatenate([outcome.history, more])
    if status <= Status.STAGNATED:  # as near as rounding allows
        status = rule.judge(size, 0, Status.STAGNATED)
    history[-1] = relative(size, task.c_norm)
    return Outcome(X, status, size, history)
