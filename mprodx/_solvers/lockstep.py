"""Iterating with all slices advancing together, for the paper's stopping rule and callbacks."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._algebra.products import relative
from .._kernels import stacks
from .._types import Array
from .result import State, Status
from .run import Ending, Task


class _Watch:
    """Follows the monitored quantity for divergence and stagnation."""

    def __init__(self, task: Task, x: Array) -> None:
        self._task = task
        self.history: list[float] = []
        self.best, self._smallest, self._waiting_since = x, math.inf, 0

    def add(self, value: float, x: Array, *, counts: bool) -> None:
        self.history.append(value)
        if not counts:
            return
        if value < 0.99 * self._smallest:
            self._waiting_since = len(self.history)
        if value < self._smallest:
            self.best, self._smallest = x, value

    def is_diverging(self) -> bool:
        """The same limits as the compiled recurrence."""
        if self._task.rule.exact_count:
            limit = 1e30 if self._task.equation.domain.is_single else 1e150
        else:
            limit = 1e12 if len(self.history) > sum(self._task.C.shape[:2]) else 1e30
        return self.history[-1] > limit * self.history[0] > 0

    def has_stagnated(self, residual_norm: Callable[[Array], float]) -> bool:
        """No progress for a while, at a residual that rounding explains."""
        waited = len(self.history) - self._waiting_since
        if self._task.rule.exact_count or waited < 10 + self._waiting_since // 8:
            return False
        self._waiting_since = len(self.history)
        equation = self._task.equation
        domain = equation.domain
        terms = self._task.c_norm + equation.gain * domain.norm(self.best)
        return residual_norm(self.best) < 10 * domain.epsilon * domain.condition * terms

    def fraction_done(self, tolerance: float) -> float:
        first, last = self.history[0], self.history[-1]
        by_steps = len(self.history) / self._task.rule.maxiter
        if not 0 < tolerance < last < first:
            return by_steps
        return max(by_steps, math.log(last / first) / math.log(tolerance / first))


def iterate_in_lockstep(
    task: Task, by_step: bool, callback: Callable[[State], object] | None
) -> Ending:
    equation, C, c_norm, x0, rule, report = task
    domain, system = equation.domain, equation.system
    c = domain.to_slices(C)
    x = np.zeros_like(c) if x0 is None else domain.to_slices(x0)

    def residual_norm(x: Array) -> float:
        return domain.norm(system.residual(x, c, np.empty_like(x)))

    def relative_residual(x: Array) -> float:
        return relative(residual_norm(x), c_norm)

    def true_residual_norm(x: Array) -> float:
        return equation.residual(C, domain.from_slices(x))[1]

    start = np.zeros(C.shape, domain.tensor_dtype) if x0 is None else x0
    size = c_norm if x0 is None else equation.residual(C, x0)[1]
    if size <= (0 if by_step else rule.tolerance(c_norm)):
        return Ending(start, "converged", size, np.empty(0))
    if rule.maxiter == 0:
        return Ending(start, "maxiter", size, np.empty(0))

    y, change = system.start(x), np.empty_like(x)

    def has_only_paused(size: float, tolerance: float) -> bool:
        """The two sides' changes can cancel in X for one step, while Y moves on."""
        sudden = 1e-3 * watch.history[-1] if watch.history else 0.0
        if y is None or not size < sudden:
            return False
        system.step(c, y.copy(), x, change)
        return domain.norm(change) > max(tolerance, sudden, 100 * domain.epsilon * domain.norm(x))

    watch = _Watch(task, x)
    status: Status = "maxiter"
    for iteration in range(1, rule.maxiter + 1):
        previous, x = x, system.step(c, y, x, change)
        state = State(iteration, partial(domain.from_slices, x), partial(relative_residual, x))
        is_paused = False
        if by_step:
            value = domain.norm(change)
            tolerance = rule.tolerance(domain.norm(x) if rule.rtol else 0.0)
            converged = value <= tolerance and not rule.exact_count
            is_paused = converged and has_only_paused(value, tolerance)
        else:
            value, tolerance = state.residual, relative(rule.tolerance(c_norm), c_norm)
            converged = value <= tolerance and true_residual_norm(x) <= rule.tolerance(c_norm)
        if not math.isfinite(value):
            x, status = previous, "diverged"
            break
        watch.add(value, x, counts=not is_paused)
        if report is not None:
            report(watch.fraction_done(tolerance))
        answer = callback(state) if callback is not None else None
        if converged and not is_paused:
            status = "converged"
        elif isinstance(answer, (bool, np.bool_)) and answer:
            status = "stopped"
        elif watch.is_diverging():
            status = "diverged"
        elif watch.has_stagnated(residual_norm):
            x, status = watch.best, "stagnated"
        if status != "maxiter":
            break

    X = domain.from_slices(x)
    if not math.isfinite(stacks.frobenius_norm(X)):
        X, status = start, "diverged"
    return Ending(X, status, equation.residual(C, X)[1], np.array(watch.history))
