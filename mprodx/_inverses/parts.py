"""Inverses that are set up for only some slices at a time."""

from collections.abc import Callable, Iterable

import numpy as np

from .._equations import Equation
from .._kernels.core.stopping import Status
from .._kernels.core.team import get_thread_count
from .._types import Array
from .inverse import Findings, Goal, Inverse, Solution

# Sets up an inverse, given the equation of some slices and their places in the whole stack.
Build = Callable[[Equation, Array], Inverse]


class InParts(Inverse):
    """Sets up only the slices that come to it, when they do.

    With a `group_size`, it takes about that many at a time and keeps nothing, so that memory does
    not grow with the number of slices.
    """

    def __init__(self, equation: Equation, build: Build, group_size: float | None = None) -> None:
        super().__init__(equation)
        self._build, self._group_size = build, group_size
        self._kept: list[tuple[Array, Inverse]] = []

    def _set_up(self, places: Array) -> Inverse:
        is_whole = len(places) == self.domain.count
        return self._build(self.equation if is_whole else self.equation.of_slices(places), places)

    def _groups(self, wanted: Array) -> Iterable[tuple[Array, Inverse | None]]:
        """The places of each group of slices, and its inverse if that is kept."""
        if self._group_size is not None:
            threads, places = get_thread_count(), np.flatnonzero(wanted)
            size = threads * max(int(self._group_size / threads), 1)
            return [(places[k : k + size], None) for k in range(0, len(places), size)]
        kept, missing = [*self._kept], wanted.copy()
        for places, _ in kept:
            missing[places] = False
        if missing.any():
            kept.append((np.flatnonzero(missing), self._set_up(np.flatnonzero(missing))))
            self._kept = kept
        return [(places, inverse) for places, inverse in kept if wanted[places].any()]

    def solve(self, c: Array, goal: Goal) -> Solution:
        x, findings = np.zeros_like(c), Findings(np.full(len(c), Status.CONVERGED))
        groups = [*self._groups(goal.wanted)]
        for k, (places, inverse) in enumerate(groups):
            part = goal.part(k, len(groups), goal.tolerances[places])._replace(
                weights=goal.weights[places],
                steps=goal.steps[places],
                may_overwrite=True,
                start=None if goal.start is None else goal.start[places],
            )
            found = (inverse or self._set_up(places)).solve(c[places], part)
            x[places], goal.steps[places] = found.x, part.steps
            findings.note(places, found, slice(None))
        return findings.solution(x)

    def _adjoint(self) -> Inverse:
        adjoint = InParts(self.equation.adjoint, self._build, self._group_size)
        adjoint._kept = [(places, inverse.adjoint) for places, inverse in self._kept]
        return adjoint
