"""Iterating with all slices advancing together, for the paper's stopping rule and callbacks."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._algebra.products import relative
from .._kernels.iteration.stopping import Status
from .._kernels.linalg import stacks
from .._result import State
from .._types import Array
from .task import Outcome, Task


class _Watch:
    """Follows the monitored quantity for stagnation."""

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

    def has_stagnated(self, residual_norm: Callable[[Array], float]) -> bool:
        """No progress for a while, at a residual that rounding explains."""
        waited = len(self.history) - self._waiting_since
        if self._task.options.counts_steps or waited < 10 + self._waiting_since // 8:
            return False
        self._waiting_since = len(self.history)
        domain = self._task.scheme.equation.domain
        terms = self._task.c_norm + self._task.scheme.norm_bound * domain.norm(self.best)
        return residual_norm(self.best) < 10 * domain.epsilon * domain.condition * terms

    def fraction_done(self, tolerance: float, limit: int) -> float:
        first, last = self.history[0], self.history[-1]
        by_steps = len(self.history) / limit
        if not 0 < tolerance < last < first:
            return by_steps
        return max(by_steps, math.log(last / first) / math.log(tolerance / first))


def iterate_in_lockstep(task: Task) -> Outcome:
    scheme, C, c_norm, x0, options, report, _ = task
    equation, domain, system = scheme.equation, scheme.equation.domain, scheme.system
    c = domain.to_slices(C)
    x = np.zeros_like(c) if x0 is None else domain.to_slices(x0)

    def residual_norm(x: Array) -> float:
        return domain.norm(equation.slice_residuals(c, x))

    def relative_residual(x: Array) -> float:
        return relative(residual_norm(x), c_norm)

    start = np.zeros(C.shape, domain.tensor_dtype) if x0 is None else x0
    size = c_norm if x0 is None else equation.residual(C, x0)[1]
    rule, unit = options.rule(domain, C.shape, c_norm, size), c_norm or 1.0
    if options.by_step:  # before the first step, only an exact solution is known to stay put
        rule.tolerance, rule.start, unit = 0.0, 0.0, 1.0
    if (status := rule.judge(size, 0)) != Status.RUNNING:
        return Outcome(start, status, size, np.empty(0))

    y, change = system.start(x), np.empty_like(x)

    def has_only_paused(size: float, tolerance: float) -> bool:
        """The two sides' changes can cancel in X for one step, while Y moves on."""
        sudden = 1e-3 * watch.history[-1] if watch.history else 0.0
        if y is None or not size < sudden:
            return False
        system.step(c, y.copy(), x, change)
        return domain.norm(change) > max(tolerance, sudden, 100 * domain.epsilon * domain.norm(x))

    watch = _Watch(task, x)
    while status == Status.RUNNING:
        previous, x, steps = x, system.step(c, y, x, change), len(watch.history) + 1
        state = State(steps, partial(domain.from_slices, x), partial(relative_residual, x))
        is_paused = False
        if options.by_step:
            size = value = domain.norm(change)
            tolerance = options.tolerance(domain, 0.0 if options.rtol == 0 else domain.norm(x))
            is_small = size <= tolerance and not rule.counts_steps
            is_paused = is_small and has_only_paused(size, tolerance)
            rule.tolerance = -1.0 if is_paused or rule.counts_steps else tolerance
            rule.start = size if steps == 1 else rule.start
        else:
            value, tolerance = state.residual, rule.tolerance / unit
            # It is the residual of the X that the caller would get that decides.
            size = value * unit if value > tolerance else equation.residual(C, state.x)[1]
        if not math.isfinite(value):
            x, status = previous, rule.judge(value, steps)
            break
        watch.add(value, x, counts=not is_paused)
        if report is not None:
            report(watch.fraction_done(tolerance, rule.limit))
        answer = options.callback(state) if options.callback is not None else None
        finding = Status.RUNNING
        if isinstance(answer, (bool, np.bool_)) and answer:
            finding = Status.STOPPED
        elif watch.has_stagnated(residual_norm):
            finding = Status.STAGNATED
        status = rule.judge(size, steps, finding)

    X = domain.from_slices(watch.best if status == Status.STAGNATED else x)
    if not math.isfinite(stacks.frobenius_norm(X)):
        X, status = start, Status.DIVERGED
    return Outcome(X, status, equation.residual(C, X)[1], np.array(watch.history))
