"""Iterating to a residual, each slice at its own pace.

The kernels solve from zero. An initial guess, and whatever rounding or a non-orthogonal M leaves
above the tolerance, are handled alike: by solving for a correction from the caller's residual.
"""

import math

import numpy as np

from .._algebra.products import relative
from .._correction import Correction, correct
from .._kernels.core.stopping import Status, StoppingRule, share_out, worst_status
from .._kernels.dense import stacks
from .._kernels.stationary.slicewise import history_of
from .._result import State
from .._transform import Domain
from .._types import Array
from .task import Goal, Outcome, Progress, Task

_RUNNING = Status.RUNNING  # an enum is slow to look into


def _refinement_target(tolerance: float, size: float, domain: Domain, slice_norms: Array) -> float:
    """Two digits at a time, so that little work is lost when rounding allows no more."""
    target = max(0.5 * tolerance, 0.01 * size)
    if domain.is_orthogonal:
        return target
    # The slices' residuals may add up coherently in the caller's domain.
    return target * min(domain.weighted_norm(slice_norms) / size, domain.size**-0.5)


def _residual_from_slices(
    task: Task, run: Progress, rule: StoppingRule, steps: Array
) -> float | None:
    """The last residual's norm, if transforming X back cannot change it enough to matter."""
    domain = task.scheme.equation.domain
    if not domain.is_orthogonal or run.solution_norms is None:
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


class _Solves:
    """The two halves of the correction loop, and what they leave for the history."""

    def __init__(self, task: Task, rule: StoppingRule) -> None:
        self._task, self._rule, self._equation = task, rule, task.scheme.equation
        self._domain = domain = self._equation.domain
        self._weights = domain.weights / (task.c_norm or 1.0)
        self._steps, self._x = np.zeros(domain.count, np.intp), task.x0
        self._squares: list[Array] = []
        self._seen: list[float] = []  # by the callback

    def _target(self, size: float, slice_norms: Array) -> float:
        rule, domain = self._rule, self._domain
        if rule.counts_steps:
            return 0.0
        if self._squares:
            return _refinement_target(rule.tolerance, size, domain, slice_norms)
        target = max(rule.tolerance, 1e-3 * domain.epsilon * size)
        return target * (0.95 if domain.is_orthogonal else 0.5)

    def _watch(self, change: Array) -> bool:
        task, X = self._task, self._domain.from_slices(change)
        X = X if self._x is None else X + self._x
        self._seen.append(size := relative(self._equation.residual(task.C, X)[1], task.c_norm))
        return task.options.is_stopped_at(State(len(self._seen), lambda: X, lambda: size))

    def solve(self, R: Array, size: float) -> Correction:
        task, rule, domain, steps = self._task, self._rule, self._domain, self._steps
        norms = stacks.slice_norms(stack := domain.to_slices(R))
        total, taken = domain.weighted_norm(norms) or 1.0, steps.sum() if rule.counts_steps else 0
        tolerances = share_out(self._target(size, norms), domain.weights, norms, total)
        watch = self._watch if task.options.callback else None
        goal = Goal(
            tolerances,
            self._weights,
            steps,
            rule.limit,
            rule.counts_steps,
            task.report,
            True,
            watch,
        )
        run = task.scheme.solver(stack, goal)
        if not self._squares:
            self._first_steps = steps.copy()
        self._squares.append(run.squares)
        self._residuals, self._workspace = run.residuals, run.x
        known = _residual_from_slices(task, run, rule, steps) if self._x is None else None
        is_last = task.single_use and known is not None
        is_solved = (
            known is not None and not (rule.counts_steps or watch) and steps.max() < rule.limit
        )
        recycled, out = self._equation.recyclable() if is_last else None, task.options.out
        change = domain.from_slices(run.x, recycled, out=out if is_solved else None)
        # Slices that are out of steps say so themselves; a count has to be reached by all.
        counted = 0
        if rule.counts_steps:
            counted = int(steps.min()) if steps.sum() > taken else rule.limit
        return Correction(change, worst_status(run.statuses), counted, known)

    def find_residual(self, X: Array) -> tuple[Array, float]:
        self._x = X
        return self._equation.residual(self._task.C, X, vars(self).pop("_workspace"))

    def history(self, size: float, status: Status) -> Array:
        if self._task.options.callback:
            return np.array(self._seen)
        history = history_of(self._squares, self._steps, self._weights, self._residuals)
        history[-1:] = last = size / (self._task.c_norm or 1.0)
        if len(self._squares) > 1 and status != Status.DIVERGED:
            # A correction's own residual falls below any that the rounded X can have.
            corrections = history[self._first_steps.max() :]
            corrections[corrections < last] = last
        return history


def iterate_slicewise(task: Task) -> Outcome:
    equation, C, x = task.scheme.equation, task.C, task.x0
    R, size = (C, task.c_norm) if x is None else equation.residual(C, x)
    rule, history = task.options.rule(equation.domain, C.shape, task.c_norm, size), None
    if (status := rule.judge(size, 0)) == _RUNNING:
        solves = _Solves(task, rule)
        x, size, status = correct(x, R, size, solves.solve, solves.find_residual, rule)
        history = solves.history(size, status)
    x = np.zeros(C.shape, equation.domain.tensor_dtype) if x is None else x
    return Outcome(x, status, size, np.empty(0) if history is None else history)
