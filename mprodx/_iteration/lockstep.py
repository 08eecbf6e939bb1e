"""Iterating with all slices advancing together, for the paper's stopping rule and callbacks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from .._algebra.products import relative
from .._kernels.core.stopping import Status, StoppingRule
from .._kernels.dense import stacks
from .._kernels.stationary.system import System
from .._result import State
from .._types import Array
from .task import Outcome, Task


class Plateau:
    """Notices when a norm has stopped falling for a while."""

    def __init__(self) -> None:
        self._reference, self._since = math.inf, 0

    def is_reached(self, size: float, steps: int) -> bool:
        if size < 0.99 * self._reference:
            self._reference, self._since = size, steps
        if steps - self._since < 10 + self._since // 8:
            return False
        self._since = steps
        return True


class _Run(ABC):
    """What the two rules share. X is `base` plus the slices `x`, which solve for `c`."""

    def __init__(self, system: System, task: Task, rule: StoppingRule, start: Array) -> None:
        self.task, self.rule, self.equation = task, rule, task.equation
        self.domain, self.system = self.equation.domain, system
        self.base: Array | None = None
        self.c = self._first_c = self.domain.to_slices(task.C)
        self.x = np.zeros_like(self.c) if task.x0 is None else self.domain.to_slices(start)
        self.y, self.change = self.system.start(self.x), np.empty_like(self.x)
        self.history: list[float] = []
        self.plateau = Plateau()
        self.best: Callable[[], Array] | None = None  # set if it is to be returned

    def tensor(self, base: Array | None, x: Array) -> Array:
        X = self.domain.from_slices(x)
        with np.errstate(over="ignore", invalid="ignore"):
            return X if base is None else np.add(X, base, out=X)

    def residual_norm(self, base: Array | None, x: Array) -> float:
        if base is None:
            return self.domain.norm(self.equation.slice_residuals(self._first_c, x))
        return self.equation.residual(self.task.C, self.tensor(base, x))[1]

    def state(self) -> State:
        base, x, c_norm = self.base, self.x, self.task.c_norm
        return State(
            len(self.history) + 1,
            partial(self.tensor, base, x),
            lambda: relative(self.residual_norm(base, x), c_norm),
        )

    @abstractmethod
    def monitor(self, state: State) -> float:
        """The history's entry for the step just taken."""

    @abstractmethod
    def judge(self, state: State, finding: Status) -> Status: ...

    def fraction_done(self, tolerance: float) -> float:
        first, last = self.history[0], self.history[-1]
        by_steps = len(self.history) / self.rule.limit
        if not 0 < tolerance < last < first:
            return by_steps
        return max(by_steps, math.log(last / first) / math.log(tolerance / first))

    def _is_stopped(self, state: State) -> bool:
        options = self.task.options
        return options.is_stopped_at(state.iteration, lambda: state.x, lambda: state.residual)

    def iterate(self) -> tuple[Array, Status]:
        options, report, status = self.task.options, self.task.report, Status.RUNNING
        while status == Status.RUNNING:
            previous, self.x = self.x, self.system.step(self.c, self.y, self.x, self.change)
            value = self.monitor(state := self.state())
            if not math.isfinite(value):
                return self.tensor(self.base, previous), self.rule.judge(value, state.iteration)
            self.history.append(value)
            if report is not None:
                unit = 1.0 if options.by_step else self.task.c_norm or 1.0
                report(self.fraction_done(self.rule.tolerance / unit))
            status = self.judge(
                state, Status.STOPPED if self._is_stopped(state) else Status.RUNNING
            )
        return self.best() if self.best else self.tensor(self.base, self.x), status


class _ByResidual(_Run):
    """A run to a residual. Where that stops falling, it goes on as a correction to the X that it
    has.

    That changes no iterate but for rounding, and lets it end as the slice-wise loop does: by
    whether a correction that was solved has lowered the true residual.
    """

    def __init__(self, system: System, task: Task, rule: StoppingRule, start: Array) -> None:
        super().__init__(system, task, rule, start)
        self._least, self._least_x = rule.start, start
        self._before = self._target = math.inf

    def monitor(self, state: State) -> float:
        return state.residual

    def _restart(self, X: Array, R: Array, size: float) -> None:
        if size < self._least:
            self._least, self._least_x = size, X
        if self.y is not None:
            self.y -= self.system.start(self.x)
        self.base, self.c, self.x = X, self.domain.to_slices(R), np.zeros_like(self.x)
        self._before, self._target = size, max(0.5 * self.rule.tolerance, 0.01 * size)
        self.plateau = Plateau()

    def judge(self, state: State, finding: Status) -> Status:
        rule, steps = self.rule, state.iteration
        own = size = state.residual * (self.task.c_norm or 1.0)
        if self.base is not None:
            own = self.domain.norm(self.equation.slice_residuals(self.c, self.x))
        elif size <= rule.tolerance:  # it is the residual of the caller's X that decides
            size = self.equation.residual(self.task.C, self.tensor(None, self.x))[1]
        status = rule.judge(size, steps, finding)
        if status == Status.DIVERGED and state.residual < max(self.history):
            self.best = lambda: self._least_x  # it had been falling: these are rounding errors
        if status != Status.RUNNING or rule.counts_steps:
            return status
        is_solved = self.base is not None and own <= self._target
        if is_solved or self.plateau.is_reached(own, steps):
            R, size = self.equation.residual(self.task.C, X := self.tensor(self.base, self.x))
            if is_solved:
                status = rule.judge_correction(self._before, size, steps, Status.CONVERGED)
            self._restart(X, R, size)
            if rule.keeps_best(status, Status.CONVERGED):
                self.best = lambda: self._least_x
        return status


class _ByStep(_Run):
    """A run under the paper's rule."""

    def __init__(self, system: System, task: Task, rule: StoppingRule, start: Array) -> None:
        super().__init__(system, task, rule, start)
        self._start_residual, self._least, self._least_x = rule.start, math.inf, self.x
        rule.start = 0.0

    def _has_only_paused(self, size: float, tolerance: float) -> bool:
        """Whether the two sides' changes have cancelled in X for one step, while Y moves on."""
        sudden = 1e-3 * self.history[-1] if self.history else 0.0
        if self.y is None or not size < sudden:
            return False
        self.system.step(self.c, self.y.copy(), self.x, self.change)
        noise = 100 * self.domain.epsilon * self.domain.norm(self.x)
        return self.domain.norm(self.change) > max(tolerance, sudden, noise)

    def monitor(self, state: State) -> float:
        rule, options, size = self.rule, self.task.options, self.domain.norm(self.change)
        x_norm = 0.0 if options.rtol == 0 else self.domain.norm(self.x)
        tolerance = -1.0 if rule.counts_steps else options.tolerance(self.domain, x_norm)
        self._is_paused = size <= tolerance and self._has_only_paused(size, tolerance)
        rule.tolerance = -1.0 if self._is_paused else tolerance
        rule.start = size if state.iteration == 1 else rule.start
        if size < self._least and not self._is_paused:
            self._least, self._least_x = size, self.x
        return size

    def _stall(self) -> Status:
        """What a plateau means. Far above the level of rounding, it may be only slow."""
        domain, x = self.domain, self._least_x
        size = self.residual_norm(None, x)
        terms = domain.weighted_norm(stacks.slice_norms(self.equation.term_sizes(self.c, abs(x))))
        if not size < 10 * domain.epsilon * domain.condition * terms:
            return Status.RUNNING
        is_worse = size > max(self._start_residual, self.task.c_norm)
        return Status.DIVERGED if is_worse else Status.STAGNATED

    def judge(self, state: State, finding: Status) -> Status:
        size, steps = self.history[-1], state.iteration
        may_stall = finding == Status.RUNNING and not (self.rule.counts_steps or self._is_paused)
        if may_stall and self.plateau.is_reached(size, steps):
            finding = self._stall()
        if (status := self.rule.judge(size, steps, finding)) == Status.STAGNATED:
            self.best = partial(self.tensor, None, self._least_x)
        return status


def iterate_in_lockstep(system: System, task: Task) -> Outcome:
    C, x0, options, equation = task.C, task.x0, task.options, task.equation
    start = np.zeros(C.shape, equation.domain.tensor_dtype) if x0 is None else x0
    size = task.c_norm if x0 is None else equation.residual(C, x0)[1]
    rule = options.rule(equation.domain, C.shape, task.c_norm, size)
    if options.by_step:  # before the first step, only an exact solution is known to stay put
        rule.tolerance = 0.0
    if (status := rule.judge(size, 0)) != Status.RUNNING:
        return Outcome(start, status, size, np.empty(0))
    run = (_ByStep if options.by_step else _ByResidual)(system, task, rule, start)
    X, status = run.iterate()
    if not math.isfinite(stacks.frobenius_norm(X)):
        X, status = start, Status.DIVERGED
    return Outcome(X, status, equation.residual(C, X)[1], np.array(run.history))
