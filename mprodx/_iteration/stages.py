"""An accelerated solve: one linear map after another, each by a Krylov method."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from .._equations import Equation
from .._kernels.iteration.stopping import StoppingRule
from .._kernels.iteration.system import System
from .._kernels.linalg import stacks
from .._types import Array
from .task import Scheme

Report: TypeAlias = Callable[[float], None] | None  # takes the fraction done


class StageOutcome(NamedTuple):
    x: Array
    statuses: Array  # of its independent systems
    squares: Array  # Σ (weight × residual)², at the start and after each step


class Stage(Protocol):
    def solve(
        self, c: Array, tolerances: Array, weights: Array, limit: int, report: Report
    ) -> StageOutcome:
        """From zero, with a tolerance and a weight for each slice. c is left as it is."""


def padded(histories: Sequence[Array]) -> Array:
    """To one length. A system that has stopped counts with its last residual."""
    rows = np.empty((len(histories), max(map(len, histories))))
    for row, history in zip(rows, histories, strict=True):
        row[: len(history)], row[len(history) :] = history, history[-1]
    return rows


def part_of(report: Report, part: int, parts: int) -> Report:
    return None if report is None else lambda fraction: report((part + fraction) / parts)


class StagedRuns:
    """An `InnerSolve`. Step k stands for the k-th step of each stage.

    `norms` says how much the first stage magnifies a second one's residual, in each slice.
    """

    def __init__(
        self,
        stages: Sequence[Stage],
        norms: Array | float,
        system: System,
        c: Array,
        tolerances: Array,
        weights: Array,
        steps: Array,
        rule: StoppingRule,
    ) -> None:
        self._stages, self._norms, self._c = stages, norms, c
        self._tolerances, self._weights, self._steps = tolerances, weights, steps
        self._taken = int(steps.max())
        self._limit = rule.limit - self._taken

    def run(self, report: Report) -> None:
        x = c = self._c
        count, endings, histories = len(self._stages), [], []
        tolerances, weights = self._tolerances / count, self._weights
        with np.errstate(all="ignore"):
            for k, stage in enumerate(self._stages):
                if k:  # its history starts where the first one's does
                    weights = np.nan_to_num(weights * stacks.slice_norms(c) / stacks.slice_norms(x))
                    tolerances = tolerances / self._norms
                outcome = stage.solve(
                    x, tolerances, weights, self._limit, part_of(report, k, count)
                )
                x = outcome.x
                endings.append(outcome.statuses)
                histories.append(outcome.squares)
        self.statuses, self._squares = np.concatenate(endings), padded(histories).max(axis=0)[1:]
        # A recurrence's own residual drifts, so the caller has to form the true one.
        self.residuals = self.solution_norms = np.full(len(c), math.inf)
        self._steps[:] = self._taken + len(self._squares)
        c[...] = x

    def squared_history(self) -> Array:
        return np.concatenate([np.zeros(self._taken), self._squares])


def staged_scheme(
    equation: Equation,
    stages: Sequence[Stage],
    norms: Array | float = 1.0,
    plain: Scheme | None = None,
) -> Scheme:
    """`plain` is the iteration that it accelerates, if there is one."""
    plain = plain or Scheme(equation, System(None, None), math.inf, {})
    return plain._replace(inner_solve=partial(StagedRuns, stages, norms))
