"""Iterating to a residual, each slice at its own pace.

The kernels solve from zero. An initial guess, and whatever rounding or a non-orthogonal M leaves
above the tolerance, are handled alike: by solving for a correction from the caller's residual.
"""

import math

import numpy as np

from .._kernels import stacks
from .._kernels.iterate import Iteration, history_of, share_out
from .._kernels.recurrence import Outcome
from .._transform import Domain
from .._types import Array
from .result import Status
from .run import Ending, Task

_DIVERGED, _OUT_OF_STEPS = int(Outcome.DIVERGED), int(Outcome.OUT_OF_STEPS)


def _refinement_target(tolerance: float, size: float, domain: Domain, slice_norms: Array) -> float:
    """Two digits at a time, so that little work is lost when rounding allows no more."""
    target = max(0.5 * tolerance, 0.01 * size)
    if domain.is_orthogonal:
        return target
    # The slices' residuals may add up coherently in the caller's domain.
    return target * min(domain.weighted_norm(slice_norms) / size, domain.size**-0.5)


def _residual_from_slices(task: Task, run: Iteration, tolerance: float) -> float | None:
    """The last residual's norm, if transforming X back cannot change it enough to matter."""
    domain = task.equation.domain
    if not domain.is_orthogonal:
        return None
    size, x_norm = map(domain.weighted_norm, (run.residuals, run.solution_norms))
    if not (size < math.inf and x_norm * domain.size < (1e38 if domain.is_single else 1e308)):
        return None
    bound = domain.epsilon * (task.c_norm + task.equation.gain * x_norm)
    typical = bound / math.sqrt(task.C.shape[0] * task.C.shape[1])
    is_accurate = 100 * typical <= size
    if task.rule.exact_count and (run.outcomes == _OUT_OF_STEPS).all():
        return size if task.equation.is_final or (is_accurate and 2 * bound < size) else None
    return size if is_accurate and size + 2 * bound <= tolerance else None


def iterate_slicewise(task: Task) -> Ending:
    equation, C, c_norm, x, rule, report = task
    domain = equation.domain
    tolerance = rule.tolerance(c_norm)
    R, size = (C, c_norm) if x is None else equation.residual(C, x)
    if size <= tolerance or rule.maxiter == 0:
        x = np.zeros(C.shape, domain.tensor_dtype) if x is None else x
        return Ending(x, "converged" if size <= tolerance else "maxiter", size, np.empty(0))

    weights = domain.weights / (c_norm or 1.0)
    steps = np.zeros(domain.count, np.intp)
    squares: list[Array] = []
    status: Status | None = None
    while status is None:
        stack = domain.to_slices(R)
        del R
        slice_norms = stacks.measure(stack)[0]
        if rule.exact_count:
            target = 0.0
        elif squares:
            target = _refinement_target(tolerance, size, domain, slice_norms)
        else:
            target = max(tolerance, 1e-3 * domain.epsilon * size)
            target *= 0.95 if domain.is_orthogonal else 0.5
        steps_before = steps.sum() if rule.exact_count else 0
        tolerances = share_out(target, domain.weights, slice_norms)
        run = equation.iteration(equation.system, stack, tolerances, weights, steps, rule.maxiter)
        run.run(report)
        squares.append(run.squared_history())
        if len(squares) == 1:
            first_steps = steps.copy()

        trial_size = _residual_from_slices(task, run, tolerance) if x is None else None
        trial = domain.from_slices(stack, None if trial_size is None else equation.spent())
        if trial_size is None:
            if x is not None:
                with np.errstate(over="ignore", invalid="ignore"):
                    trial += x
            R, trial_size = equation.residual(C, trial, stack)
        del stack

        if trial_size <= tolerance:
            status = "converged"
        elif not math.isfinite(trial_size) or (run.outcomes == _DIVERGED).any():
            status = "diverged"
        elif rule.exact_count:
            if steps.min() == rule.maxiter or steps.sum() == steps_before:
                status = "maxiter"
        elif (run.outcomes == _OUT_OF_STEPS).any():
            status = "maxiter"
        elif trial_size > 0.5 * size and len(squares) > 1:
            status = "stagnated"
        if math.isfinite(trial_size) and (status != "stagnated" or trial_size < size):
            x, size = trial, trial_size

    history = history_of(squares, steps, weights, run.residuals)
    history[-1:] = last = size / (c_norm or 1.0)
    if len(squares) > 1 and status != "diverged":
        # A correction's own residual falls below any that the rounded X can have.
        corrections = history[first_steps.max() :]
        corrections[corrections < last] = last
    return Ending(np.zeros(C.shape, domain.tensor_dtype) if x is None else x, status, size, history)
