"""Krylov acceleration, with a splitting as the preconditioner.

The independent systems of a stack all advance together, so that the work is in the compiled
products and triangular solves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .._equations import Equation
from .._kernels.iteration.stopping import Status, StoppingRule
from .._kernels.iteration.system import System
from .._kernels.linalg import stacks
from .._types import Array

Operator: TypeAlias = Callable[[Array], Array]
COLUMNS, ROWS, SLICES = (1,), (2,), (1, 2)  # the axes along which one system's vector runs
_SUMS = {COLUMNS: "kij,kij->kj", ROWS: "kij,kij->ki", SLICES: "kij,kij->k"}


class KrylovStage(NamedTuple):
    """A linear map to solve with. An equation is one of these, or several in turn."""

    multiply: Operator
    precondition: Operator
    axes: tuple[int, ...]
    is_symmetric: bool  # both maps are Hermitian, and the preconditioner is positive definite
    norms: Array  # how much it magnifies the residual of a later stage, in each slice


class _Systems(NamedTuple):
    """The vectors along some axes of a stack. `is_active` marks those that still need work."""

    axes: tuple[int, ...]
    is_active: Array

    def dot(self, a: Array, b: Array) -> Array:
        return np.expand_dims(np.einsum(_SUMS[self.axes], a.conj(), b), self.axes)

    def ratio(self, a: Array, b: Array) -> Array:
        """Zero for a system that is done or has broken down; a restart revives the latter."""
        quotient = a / b
        return np.where(self.is_active & np.isfinite(quotient), quotient, 0)


def _conjugate_gradients(
    multiply: Operator, precondition: Operator, systems: _Systems, x: Array, r: Array
) -> Iterator[None]:
    direction, rho = np.zeros_like(r), np.zeros_like(r, shape=systems.is_active.shape)
    while True:
        z = precondition(r)
        previous, rho = rho, systems.dot(r, z)
        direction *= systems.ratio(rho, previous)
        direction += z
        image = multiply(direction)
        length = systems.ratio(rho, systems.dot(direction, image))
        x += length * direction
        r -= length * image
        yield


def _bicgstab(
    multiply: Operator, precondition: Operator, systems: _Systems, x: Array, r: Array
) -> Iterator[None]:
    # A random shadow avoids the exact breakdowns that sparse right-hand sides cause.
    shape = [size if axis in systems.axes else 1 for axis, size in enumerate(r.shape)]
    shadow = np.random.default_rng(0).standard_normal(shape).astype(r.dtype)
    direction, rho = r.copy(), systems.dot(shadow, r)
    while True:
        z = precondition(direction)
        image = multiply(z)
        length = systems.ratio(rho, systems.dot(shadow, image))
        x += length * z
        r -= length * image
        z = precondition(r)
        t = multiply(z)
        omega = systems.ratio(systems.dot(t, r), systems.dot(t, t))
        x += omega * z
        r -= omega * t
        yield
        previous, rho = rho, systems.dot(shadow, r)
        direction -= omega * image
        direction *= systems.ratio(rho, previous) * systems.ratio(length, omega)
        direction += r


class KrylovRuns:
    """An `InnerSolve`. Step k stands for the k-th step of each stage."""

    def __init__(
        self,
        equation: Equation,
        stages: list[KrylovStage],
        system: System,
        c: Array,
        tolerances: Array,
        weights: Array,
        steps: Array,
        rule: StoppingRule,
    ) -> None:
        self._equation, self._stages, self._c = equation, stages, c
        self._tolerances, self._weights, self._steps = tolerances, weights, steps
        self._taken = int(steps.max())
        # Each slice is scaled to a norm of 1. A Krylov method has no transient to wait out.
        self._rule = StoppingRule(0.0, 1.0, 1.0, rule.limit - self._taken)
        self._histories: list[list[float]] = []
        self._endings: list[Array] = []

    def _solve_stage(
        self,
        stage: KrylovStage,
        c: Array,
        tolerances: Array,
        report: Callable[[float], None] | None,
    ) -> Array:
        norms = stacks.slice_norms(c)
        units = np.where(norms > 0, norms, 1.0)
        scales = units.astype(c.real.dtype)[:, np.newaxis, np.newaxis]
        x, r = np.zeros_like(c), c / scales
        shape = [1 if axis in stage.axes else size for axis, size in enumerate(c.shape)]
        systems = _Systems(stage.axes, np.ones(shape, bool))
        # Below ε², the recurrence's residual has long left the true one behind.
        floor = float(np.finfo(c.dtype).eps) ** 2
        goals = np.maximum(tolerances / units / (shape[1] * shape[2]) ** 0.5, floor)
        history: list[float] = []
        method = _conjugate_gradients if stage.is_symmetric else _bicgstab
        steps = method(stage.multiply, stage.precondition, systems, x, r)
        while True:
            squares = systems.dot(r, r).real.reshape(len(c), -1).astype(float)
            statuses = self._rule.judge_each(np.sqrt(squares), goals, len(history))
            history.append(float(np.sum(self._shares * squares.sum(axis=1))))
            systems.is_active[...] &= (statuses == Status.RUNNING).reshape(shape)
            if not systems.is_active.any():
                break
            if report is not None:
                done = len(self._histories) + 1 - systems.is_active.mean()
                report(float(done) / len(self._stages))
            next(steps)
        self._endings.append(statuses)
        self._histories.append(history)
        return np.asarray(x * scales)

    def run(self, report: Callable[[float], None] | None) -> None:
        x = c = self._c
        self._shares = (self._weights * stacks.slice_norms(c)) ** 2
        tolerances = self._tolerances / len(self._stages)
        with np.errstate(all="ignore"):
            for stage in self._stages:
                x = self._solve_stage(stage, x, tolerances, report)
                tolerances = tolerances / stage.norms
        self.statuses = np.hstack(self._endings).ravel()
        self.residuals = stacks.slice_norms(self._equation.slice_residuals(c, x))
        self.solution_norms = stacks.slice_norms(x)
        self._steps[:] = self._taken + max(map(len, self._histories)) - 1
        c[...] = x

    def squared_history(self) -> Array:
        length = max(map(len, self._histories))
        padded = [np.pad(each, (0, length - len(each)), "edge") for each in self._histories]
        return np.concatenate([np.zeros(self._taken), np.max(padded, axis=0)[1:]])
