"""The first method that works: each slice goes down a flat list of attempts."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._caching import pinned_property
from .._equations import Equation
from .._errors import SingularTensorError
from .._kernels.core.stopping import Status
from .._types import Array
from .inverse import NOTHING, Choice, Findings, Goal, Inverse, Solution


@dataclasses.dataclass(eq=False)
class Attempt:
    """A method, for the slices that no earlier one has solved.

    Attributes
    ----------
    method : its name, or a function of the slice that gives the name.
    reason : why it is tried.
    build : sets it up, when a slice first comes to it. None means that it cannot help.
    slices : a mask of those that it is for. One that goes on to a later attempt is struck off.
    continues : whether it goes on from what an earlier attempt gained, and not from zero.
    may_refuse : whether a later attempt may overrule its `SingularTensorError`.
    step_cost : that of one of its steps, for a policy that weighs them.
    steps : the most that it has taken on each slice.
    """

    method: str | Callable[[int], str]
    reason: str
    build: Callable[[], Inverse | None]
    slices: Array
    continues: bool = False
    may_refuse: bool = False
    step_cost: float = 1.0

    def __post_init__(self) -> None:
        self.slices, self.steps = self.slices.copy(), np.zeros(len(self.slices), int)

    @pinned_property
    def inverse(self) -> Inverse | None:
        return self.build()

    def adjoint(self) -> "Attempt":
        """The same attempt at the adjoint equation."""
        other = dataclasses.replace(self, build=lambda: self.inverse and self.inverse.adjoint)
        other.steps = self.steps  # one record serves both
        return other


def merged(choices: Iterable[Choice]) -> list[Choice]:
    """One choice for each side, method and reason."""
    groups: dict[tuple[str, str, str], list[Choice]] = {}
    for each in choices:
        groups.setdefault((each.side, each.method, each.reason), []).append(each)
    return [
        group[0]._replace(
            slices=tuple(sorted({number for each in group for number in each.slices})),
            steps=max(each.steps for each in group),
        )
        for group in groups.values()
    ]


class FirstThatWorks(Inverse):
    """Takes each slice down a list of attempts. One that none solves keeps the last one's x.

    Its `aim` is 0 only if no attempt iterates, since an iteration would never get there.
    """

    def __init__(self, equation: Equation, attempts: Sequence[Attempt], aim: float | None) -> None:
        super().__init__(equation)
        self.attempts, self.aim = attempts, aim

    def solve(self, c: Array, goal: Goal) -> Solution:
        is_open, first_steps = goal.wanted, goal.steps.copy()
        findings = Findings(np.where(is_open, Status.MAXITER, Status.CONVERGED))
        x, refusal = None, None
        for k, attempt in enumerate(self.attempts):
            places = is_open & attempt.slices
            if not places.any() or attempt.inverse is None:
                continue
            for earlier in self.attempts[:k]:
                earlier.slices &= ~places
            if not attempt.continues:
                goal.steps[places] = first_steps[places]
            before, is_last = goal.steps.copy(), k + 1 == len(self.attempts)
            start = x if attempt.continues and x is not None else goal.start
            own = goal.only(places)._replace(
                start=start, may_overwrite=goal.may_overwrite and is_last
            )
            try:
                found, refusal = attempt.inverse.solve(c, own), None
            except SingularTensorError as error:
                if not attempt.may_refuse:
                    raise
                refusal = error
                continue

            if x is None:
                x = found.x
                x[~places] = 0 if goal.start is None else goal.start[~places]
            else:
                x[places] = found.x[places]
            findings.note(places, found, places)
            np.maximum(attempt.steps, goal.steps - before, out=attempt.steps)
            is_open &= findings.statuses != Status.CONVERGED
        if x is None and refusal is not None:
            raise refusal
        return findings.solution(np.zeros_like(c) if x is None else x)

    def _adjoint(self) -> Inverse:
        attempts = [attempt.adjoint() for attempt in self.attempts]
        return FirstThatWorks(self.equation.adjoint, attempts, self.aim)

    @property
    def parameters(self) -> Mapping[str, Any]:
        first = self.attempts[0]
        return first.inverse.parameters if first.slices.any() and first.inverse else NOTHING

    def _choices(self) -> list[Choice]:
        side = "".join(self.equation.operands) if self.equation.may_omit_a_side else ""
        choices, places = [], np.arange(self.domain.count)
        for s in range(self.domain.count):
            attempt = next(each for each in self.attempts if each.slices[s])
            method = attempt.method if isinstance(attempt.method, str) else attempt.method(s)
            numbers = self.domain.numbers_of(places == s)
            choices.append(Choice(side, numbers, method, int(attempt.steps[s]), attempt.reason))
        return merged(choices)
