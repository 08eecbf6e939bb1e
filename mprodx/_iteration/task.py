"""What the loops are given, and what they give back."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._equations import Equation
from .._kernels.core.stopping import Status
from .._kernels.stationary.slicewise import SliceRuns
from .._kernels.stationary.system import System
from .._types import Array
from .options import RunOptions

Report: TypeAlias = Callable[[float], None] | None  # takes the fraction done


class Goal(NamedTuple):
    """What a `SliceSolver` is to reach. The arrays have a value for each slice."""

    tolerances: Array  # on the residuals' norms. Zero meets an infinite one, so it skips the slice
    weights: Array  # on those norms, in the history
    steps: Array  # taken so far; the solver adds its own
    limit: int  # on the steps
    counts_steps: bool = False
    report: Report = None
    may_overwrite: bool = False  # the right-hand sides
    watch: Callable[[Array], bool] | None = None  # sees x after each step; True stops the run

    def only(self, places: Array) -> "Goal":
        return self._replace(tolerances=np.where(places, self.tolerances, np.inf))

    def part(self, number: int, parts: int, tolerances: Array) -> "Goal":
        """For one of several solves whose steps count side by side, and not one after another."""
        report = self.report
        share = None if report is None else lambda fraction: report((number + fraction) / parts)
        return self._replace(tolerances=tolerances, steps=self.steps.copy(), report=share)


class Progress(NamedTuple):
    x: Array
    statuses: Array
    squares: Array  # for each step, Σ (weight × residual)² over the slices that took it
    residuals: Array  # their norms
    solution_norms: Array | None = None  # None if the residuals are a recurrence's, which drift


# Solves a stack of right-hand sides from zero, each slice at its own pace.
SliceSolver: TypeAlias = Callable[[Array, Goal], Progress]


def joined(first: Array, second: Array, join: np.ufunc = np.add) -> Array:
    """Two solves' `squares`, whatever their lengths."""
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    return np.concatenate([join(longer[: len(shorter)], shorter), longer[len(shorter) :]])


def run_stationary(system: System, c: Array, goal: Goal) -> Progress:
    x = c if goal.may_overwrite else c.copy()
    return Progress(x, *SliceRuns(system, x, goal).run(goal.report))


class Scheme(NamedTuple):
    """An equation, with a way to iterate on it."""

    equation: Equation
    system: System
    norm_bound: float  # the equation's
    parameters: dict[str, Any]  # for the Result
    accelerator: SliceSolver | None = None

    @property
    def solver(self) -> SliceSolver:
        return self.accelerator or partial(run_stationary, self.system)


class Task(NamedTuple):
    scheme: Scheme
    C: Array
    c_norm: float
    x0: Array | None
    options: RunOptions
    report: Report
    single_use: bool  # the caller sees only X, and drops the equation


class Outcome(NamedTuple):
    x: Array
    status: Status
    residual_norm: float
    history: Array
