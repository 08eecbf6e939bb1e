"""The goals of the driver's solves, and the history that they leave."""

import math

import numpy as np

from .._algebra.products import relative
from .._inverses.inverse import Goal, Solution
from .._kernels.core.stopping import Status, StoppingRule, share_out
from .._kernels.dense import stacks
from .._kernels.stationary.slicewise import history_of
from .._types import Array
from .task import Task


class Watcher:
    """Shows the callback each x that an inverse's steps come to, as the caller's X.

    Attributes
    ----------
    base : the X to which those are corrections, if any.
    residuals : the relative ones that it has shown.
    """

    base: Array | None = None

    def __init__(self, task: Task, steps_before: int = 0) -> None:
        self._task, self._steps_before = task, steps_before
        self.residuals: list[float] = []

    def __call__(self, x: Array) -> bool:
        task, X = self._task, self._task.equation.domain.from_slices(x)
        X = X if self.base is None else X + self.base
        self.residuals.append(size := relative(task.equation.residual(task.C, X)[1], task.c_norm))
        steps = self._steps_before + len(self.residuals)
        return task.options.is_stopped_at(steps, lambda: X, lambda: size)


class Solves:
    """The solves of one run: the first, and then one for each correction.

    With `by_slice`, each slice is held to the tolerance by itself. Otherwise they share it.
    """

    def __init__(self, task: Task, rule: StoppingRule, by_slice: bool) -> None:
        self._task, self._rule, self._by_slice = task, rule, by_slice
        self._domain = domain = task.equation.domain
        self._weights = domain.weights / (task.c_norm or 1.0)
        self._steps, self._base = np.zeros(domain.count, np.intp), task.x0
        self._squares: list[Array] = []
        self._watcher = Watcher(task)

    @property
    def is_first(self) -> bool:
        return not self._squares

    def _target(self, size: float, slice_norms: Array) -> float:
        """The residual that all slices together may leave."""
        rule, domain = self._rule, self._domain
        if rule.counts_steps:
            return 0.0
        if self.is_first:
            target = max(rule.tolerance, 1e-3 * domain.epsilon * size)
            return target * (0.95 if domain.is_orthogonal else 0.5)
        # Two digits at a time, so that little work is lost when rounding allows no more.
        target = max(0.5 * rule.tolerance, 0.01 * size)
        if domain.is_orthogonal:
            return target
        # The slices' residuals may add up coherently in the caller's domain.
        return target * min(domain.weighted_norm(slice_norms) / size, domain.size**-0.5)

    def _tolerances(self, c: Array, size: float) -> Array:
        domain = self._domain
        if self._by_slice:
            rtol = min(relative(self._rule.tolerance, size), 1 if self.is_first else 0.01)
            return Goal.relative(max(rtol, domain.epsilon), c, domain).tolerances
        norms = stacks.slice_norms(c)
        total = domain.weighted_norm(norms) or 1.0
        return share_out(self._target(size, norms), domain.weights, norms, total)

    def goal(self, c: Array, size: float, base: Array | None, start: Array | None) -> Goal:
        """The goal for the slices of a residual of this size, which is that of `base`."""
        rule, task, self._base = self._rule, self._task, base
        self._taken = self._steps.sum() if rule.counts_steps else 0
        self._watcher.base = base
        return Goal(
            self._tolerances(c, size),
            self._weights,
            self._steps,
            limit=rule.limit,
            counts_steps=rule.counts_steps,
            report=task.report,
            may_overwrite=True,
            watch=None if task.options.callback is None else self._watcher,
            start=start,
        )

    def record(self, found: Solution) -> int:
        """Note a solve's result. Returns the steps that count towards the rule's limit."""
        if self.is_first:
            self._first_steps = self._steps.copy()
        self._squares.append(found.squares)
        self._residuals = found.residuals
        if not self._rule.counts_steps:
            return 0  # slices that are out of steps say so themselves
        has_moved = self._steps.sum() > self._taken
        return int(self._steps.min()) if has_moved else self._rule.limit

    def known_residual(self, found: Solution) -> float | None:
        """The residual's norm from the slices, if transforming X back cannot change it enough to
        matter."""
        task, domain, rule = self._task, self._domain, self._rule
        if self._base is not None or not domain.is_orthogonal or found.solution_norms is None:
            return None
        size, x_norm = (
            domain.weighted_norm(found.residuals),
            domain.weighted_norm(found.solution_norms),
        )
        if not (size < math.inf and x_norm * domain.size < (1e38 if domain.is_single else 1e308)):
            return None
        bound = domain.epsilon * (task.c_norm + task.equation.norm_bound * x_norm)
        typical = bound / math.sqrt(task.C.shape[0] * task.C.shape[1])
        is_accurate = 100 * typical <= size
        if rule.counts_steps and self._steps.min() == rule.limit:
            return size if task.single_use or (is_accurate and 2 * bound < size) else None
        return size if is_accurate and size + 2 * bound <= rule.tolerance else None

    @property
    def cannot_fail(self) -> bool:
        """Whether a run whose residual is known has converged."""
        rule, has_callback = self._rule, self._task.options.callback is not None
        return not (rule.counts_steps or has_callback) and self._steps.max() < rule.limit

    def history(self, size: float, status: Status) -> Array:
        """The relative residual after each step, given the last one's norm."""
        if self._task.options.callback is not None or self.is_first:
            return np.array(self._watcher.residuals)
        residuals = self._residuals
        if len(residuals) < len(self._steps):
            residuals = np.zeros(len(self._steps))
        history = history_of(self._squares, self._steps, self._weights, residuals)
        history[-1:] = last = size / (self._task.c_norm or 1.0)
        if len(self._squares) > 1 and status != Status.DIVERGED:
            # A correction's own residual falls below any that the rounded X can have.
            corrections = history[self._first_steps.max() :]
            corrections[corrections < last] = last
        return history
