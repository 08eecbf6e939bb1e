"""Iterating to a residual, each slice at its own pace.

The kernels solve from zero. An initial guess, and whatever rounding or a non-orthogonal M leaves
above the tolerance, are handled alike: by solving for a correction from the caller's residual.
"""

import math

import numpy as np

from .._kernels.iteration.slicewise import history_of
from .._kernels.iteration.stopping import Status, StoppingRule, share_out, worst_status
from .._kernels.linalg import stacks
from .._transform import Domain
from .._types import Array
from .task import InnerSolve, Outcome, Task

_RUNNING = Status.RUNNING  # an enum is slow to look into


def _refinement_target(tolerance: float, size: float, domain: Domain, slice_norms: Array) -> float:
    """Two digits at a time, so that little work is lost when rounding allows no more."""
    target = max(0.5 * tolerance, 0.01 * size)
    if domain.is_orthogonal:
        return target
    # The slices' residuals may add up coherently in the caller's domain.
    return target * min(domain.weighted_norm(slice_norms) / size, domain.size**-0.5)


def _residual_from_slices(
    task: Task, run: InnerSolve, rule: StoppingRule, steps: Array
) -> float | None:
    """The last residual's norm, if transforming X back cannot change it enough to matter."""
    domain = task.scheme.equation.domain
    if not domain.is_orthogonal:
        return None
    size, x_norm = map(domain.weighted_norm, (run.residuals, run.solution_norms))
    if not (size < math.inf and x_norm * domain.size < (1e38 if domain.is_single else 1e308)):
        return None
    bound = domain.epsilon * (task.c_norm + task.scheme.norm_bound * x_norm)
    typical = bound / math.sqrt(task.C.shape[0] * task.C.shape[1])
    is_accurate = 100 * typical <= size
    if rule.counts_steps and steps.min() == rule.limit:
        return size if task.single_use or (is_accurate and 2 * bound < size) else None
    return size if is_accurate and size + 2 * bound <= rule.tolerance else None


def iterate_slicewise(task: Task) -> Outcome:
    scheme, C, c_norm, x, options, report, single_use = task
    equation, domain = scheme.equation, scheme.equation.domain
    R, size = (C, c_norm) if x is None else equation.residual(C, x)
    rule = options.rule(domain, C.shape, c_norm, size)
    if (status := rule.judge(size, 0)) != _RUNNING:
        x = np.zeros(C.shape, domain.tensor_dtype) if x is None else x
        return Outcome(x, status, size, np.empty(0))

    weights = domain.weights / (c_norm or 1.0)
    steps = np.zeros(domain.count, np.intp)
    squares: list[Array] = []
    while status == _RUNNING:
        stack = domain.to_slices(R)
        del R
        slice_norms = stacks.slice_norms(stack)
        if rule.counts_steps:
            target, steps_before = 0.0, steps.sum()
        elif squares:
            target = _refinement_target(rule.tolerance, size, domain, slice_norms)
        else:
            target = max(rule.tolerance, 1e-3 * domain.epsilon * size)
            target *= 0.95 if domain.is_orthogonal else 0.5
        tolerances = share_out(target, domain.weights, slice_norms)
        run = scheme.inner_solve(scheme.system, stack, tolerances, weights, steps, rule)
        run.run(report)
        squares.append(run.squared_history())
        if len(squares) == 1:
            first_steps = steps.copy()

        trial_size = _residual_from_slices(task, run, rule, steps) if x is None else None
        is_last = single_use and trial_size is not None
        trial = domain.from_slices(stack, equation.recyclable() if is_last else None)
        if trial_size is None:
            if x is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    trial += x
            R, trial_size = equation.residual(C, trial, stack)
        del stack

        # Slices that are out of steps say so themselves; a count has to be reached by all.
        before, counted = size if len(squares) > 1 else math.inf, 0
        if rule.counts_steps:
            before, counted = math.inf if steps.sum() > steps_before else 0.0, int(steps.min())
        inner = worst_status(run.statuses)
        status = rule.judge_correction(before, trial_size, counted, inner)
        if trial_size < size or (math.isfinite(trial_size) and not rule.keeps_best(status, inner)):
            x, size = trial, trial_size
    if size > rule.start and rule.keeps_best(status, inner):
        x, size = task.x0, rule.start

    history = history_of(squares, steps, weights, run.residuals)
    history[-1:] = last = size / (c_norm or 1.0)
    if len(squares) > 1 and status != Status.DIVERGED:
        # A correction's own residual falls below any that the rounded X can have.
        corrections = history[first_steps.max() :]
        corrections[corrections < last] = last
    x = np.zeros(C.shape, domain.tensor_dtype) if x is None else x
    return Outcome(x, status, size, history)
