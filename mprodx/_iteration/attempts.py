"""The fallback chain. A policy lists attempts, and `fall_back` takes each slice down the list."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._equations import Equation
from .._factorizations.base import Factorization
from .._kernels.core.stopping import Status
from .._kernels.core.team import get_thread_count
from .._kernels.dense.stacks import slice_norms
from .._types import Array
from .task import Goal, Progress, SliceSolver, joined


class Choice(NamedTuple):
    """The method that some transformed slices get, the most steps that it took, and why."""

    side: str
    slices: tuple[int, ...]
    method: str
    steps: int
    reason: str

    def __str__(self) -> str:
        count = len(self.slices)
        taken = f" ({count} slice{'s' * (count != 1)}, up to {self.steps} steps)" * (self.steps > 0)
        return f"{self.side}{': ' * bool(self.side)}{self.method}, since {self.reason}{taken}"


@dataclasses.dataclass
class Attempt:
    """A method, for the slices that have not been solved by an earlier one.

    Attributes
    ----------
    method : its name, or a function of the slice for that. Or the attempts that `solve` tries.
    slices : those that it is for. One that it fails on is struck off, unless it `is_final`.
    continues : whether it goes on from what an earlier attempt gained, and not from zero.
    """

    method: "str | Callable[[int], str] | Sequence[Attempt]"
    reason: str
    solve: SliceSolver
    slices: Array
    continues: bool = False
    is_final: bool = False

    def __post_init__(self) -> None:
        self.slices, self.steps = self.slices.copy(), np.zeros(len(self.slices), int)


def fall_back(attempts: Sequence[Attempt], equation: Equation, c: Array, goal: Goal) -> Progress:
    """A `SliceSolver`, given its first two arguments. A slice with no attempt has MAXITER."""
    is_open, residuals = goal.tolerances < np.inf, np.zeros(len(c))
    statuses = np.where(is_open, Status.MAXITER, Status.CONVERGED).astype(np.intc)
    x, squares, start = None, np.empty(0), goal.steps.copy()
    for attempt in attempts:
        if not (places := is_open & attempt.slices).any():
            continue
        given = c
        if x is not None and attempt.continues:
            given = equation.slice_residuals(c, x)
            is_worse = places & ~(slice_norms(given) < slice_norms(c))
            x[is_worse], given[is_worse] = 0, c[is_worse]
        elif x is not None:
            x[places], goal.steps[places] = 0, start[places]
        before = goal.steps.copy()
        may_overwrite = goal.may_overwrite and attempt is attempts[-1]
        found = attempt.solve(given, goal.only(places)._replace(may_overwrite=may_overwrite))
        x = found.x if x is None else np.add(x, found.x, out=x)
        squares = joined(squares, found.squares)
        statuses[places], residuals[places] = found.statuses[places], found.residuals[places]
        np.maximum(attempt.steps, goal.steps - before, out=attempt.steps)
        is_open &= statuses != Status.CONVERGED
        attempt.slices &= ~(places & is_open) | attempt.is_final
    return Progress(np.zeros_like(c) if x is None else x, statuses, squares, residuals)


def in_groups(
    solver_for: Callable[[Array], SliceSolver], size: float, c: Array, goal: Goal
) -> Progress:
    """A `SliceSolver` that sets up about `size` slices at a time, and keeps none of that."""
    threads, wanted = get_thread_count(), np.flatnonzero(goal.tolerances < np.inf)
    x, statuses = np.zeros_like(c), np.full(len(c), Status.CONVERGED, np.intc)
    residuals, squares = np.zeros(len(c)), np.empty(0)
    groups = np.split(wanted, range(0, len(wanted), threads * max(int(size / threads), 1))[1:])
    for k, places in enumerate(groups):
        part = goal.part(k, len(groups), goal.tolerances[places])
        part = part._replace(weights=goal.weights[places], steps=goal.steps[places])
        x[places], statuses[places], more, residuals[places], _ = solver_for(places)(
            c[places], part
        )
        goal.steps[places], squares = part.steps, joined(squares, more)
    return Progress(x, statuses, squares, residuals)


def methods_in_use(attempts: Sequence[Attempt], s: int) -> Iterator[tuple[str, str, int]]:
    """The name, the reason and the steps of the attempt that slice s has come to, if any."""
    for attempt in [each for each in attempts if each.slices[s]][:1]:
        if isinstance(method := attempt.method, str) or callable(method):
            yield method(s) if callable(method) else method, attempt.reason, int(attempt.steps[s])
        else:
            yield from methods_in_use(method, s)


def choices_of(side: str, equation: Equation, *chains: Sequence[Attempt]) -> list[Choice]:
    """One for each method and reason."""
    domain = equation.domain
    steps: dict[tuple[str, str], Array] = {}
    for attempts in chains:
        for s in range(domain.count):
            for method, reason, taken in methods_in_use(attempts, s):
                most = steps.setdefault((method, reason), np.full(domain.count, -1))
                most[s] = max(most[s], taken)
    return [
        Choice(side, domain.numbers_of(most >= 0), method, int(most.max()), reason)
        for (method, reason), most in steps.items()
    ]


class Factored:
    """A direct method as a `SliceSolver`. It factors the slices that come to it, when they do."""

    def __init__(self, factor: Callable[[Equation], Factorization], equation: Equation) -> None:
        self._factor, self._equation = factor, equation
        self._parts: list[tuple[Array, Factorization]] = []

    def __call__(self, c: Array, goal: Goal) -> Progress:
        equation, parts, wanted = self._equation, [*self._parts], goal.tolerances < np.inf
        missing = wanted & ~np.any([places for places, _ in parts], axis=0)
        if missing.any():
            part = equation if missing.all() else equation.of_slices(np.flatnonzero(missing))
            self._parts = parts = [*parts, (missing, self._factor(part))]
        if wanted.all() and len(parts) == 1:
            x = parts[0][1].solve_slices(c if goal.may_overwrite else c.copy())
        else:
            x = np.zeros_like(c)
            for places, factorization in parts:
                if (places & wanted).any():
                    x[places] = factorization.solve_slices(c[places])
            x[~wanted] = 0
        return Progress(
            x, np.full(len(c), Status.CONVERGED, np.intc), np.empty(0), np.zeros(len(c))
        )
