"""The stricter test that an iteration has to pass when the caller has not named its tolerance.

A small residual for the whole equation says nothing about a slice, a row or a column that is far
smaller than the rest. So each slice has to meet the tolerance by itself, both as it is and with its
equations equilibrated; or come as near as rounding lets any method.

Nor does it say anything of an unknown in small units. With D the diagonal, D⁻¹r is in the units of
x, so it has to be small beside x: in norm, and in nearly every equation that has a right-hand side.

Nor does it show a direction that the equation all but annihilates. That takes a condition number.
"""

import math
from collections.abc import Callable

import numpy as np

from .._algebra.singularity import is_worthless
from .._equations import Equation
from .._kernels.core.stopping import Status
from .._kernels.dense.stacks import slice_norms
from .._operands.scaling import reciprocal_powers
from .._types import Array
from .inverse import Goal, Inverse, Solution, Wrapper, at_least_noise, joined
from .units import Units

_EVEN = 4  # independent systems whose sizes are within this factor are left as they are
_SLACK, _SHARE = 30, 0.99  # this share of the equations has to be within this many tolerances
_PROBE_RESIDUAL = 0.03  # a weak direction's part of the probe is larger, 39 times in 40
_CHANCE = 30  # and so an estimate from it may be this much too low
_MAY_BE_SINGULAR = 0.1  # condition × ε, from which only factors can tell


class _GuardedRun:
    """The solves for one stack, which go on while each halves the excess over the test."""

    def __init__(self, equation: Equation, units: Units, c: Array, goal: Goal) -> None:
        self._equation, self._units, self._goal = equation, units, goal
        self._domain = domain = equation.domain
        self._is_open, norms = goal.wanted, slice_norms(c)
        rtols = np.where(self._is_open & (norms > 0), goal.tolerances / norms, 1)
        self._rtol = float(np.clip(rtols.min(), domain.epsilon, 1))
        self._factors = self._evening_factors(c)
        self._c = self._r = self._evened(c)
        self._bounds = self._rtol * at_least_noise(self._norms(self._c).T, domain, self._rtol).T
        plain = np.minimum(goal.tolerances, self._rtol * at_least_noise(norms, domain, self._rtol))
        self._bounds[0] = np.maximum(plain, domain.epsilon * norms)
        self._statuses = np.where(self._is_open, Status.STAGNATED, Status.CONVERGED).astype(np.intc)
        self._x: Array | None = None
        self._squares, self._solves, self._worst, self.is_running = np.empty(0), 0, math.inf, True
        if goal.start is not None:
            self._go_on_from(self._evened(goal.start))

    def _evening_factors(self, c: Array) -> Array | None:
        """The factors that bring the independent systems to one size, if they need any."""
        weights, axis = self._units.weights, self._units.axis
        if axis is None or c.shape[3 - axis] < 2:
            return None
        sizes = np.abs(c if weights is None else c * weights).max(axis, keepdims=True)
        sizes = at_least_noise(sizes.astype(float), self._domain, self._rtol)
        largest = sizes.max(axis=(1, 2), keepdims=True)
        if ((_EVEN * sizes >= largest) | (sizes == 0)).all():
            return None
        return np.asarray(reciprocal_powers(sizes) / reciprocal_powers(largest))

    def _evened(self, stack: Array) -> Array:
        return stack if self._factors is None else (stack * self._factors).astype(stack.dtype)

    def _go_on_from(self, start: Array) -> None:
        """Take the slices of this start that are better than zero."""
        residuals = slice_norms(self._equation.slice_residuals(self._c, start))
        is_better = (residuals < slice_norms(self._c))[:, np.newaxis, np.newaxis]
        self._x = np.where(is_better, start, 0).astype(start.dtype)
        self._solves = 1
        self._examine(self._x)
        self.is_running = bool(self._is_open.any())

    def _norms(self, stack: Array) -> Array:
        """The slices' norms as they are, and in a second row as they are when equilibrated."""
        if self._units.weights is None:
            return slice_norms(stack)[np.newaxis]
        return np.array([slice_norms(stack), slice_norms(stack * self._units.weights)])

    def _excess_in_unknowns(self, r: Array, x: Array) -> Array:
        """The factor by which each slice misses the tests on D⁻¹r."""
        if (diagonals := self._units.diagonals) is None:
            return np.zeros(len(r))
        domain, rtol, steps = self._domain, self._rtol, np.abs(r) / diagonals
        excess = slice_norms(steps) / (rtol * at_least_noise(slice_norms(x), domain, rtol))
        sizes = at_least_noise(np.abs(x) + np.abs(self._c) / diagonals, domain, rtol)
        steps /= max(_SLACK * rtol, 1e3 * domain.epsilon) * sizes
        is_driven = self._c != 0
        missed = np.count_nonzero((steps > 1) & is_driven, axis=(1, 2))
        for s in np.flatnonzero(missed > (1 - _SHARE) * np.count_nonzero(is_driven, axis=(1, 2))):
            excess[s] = max(excess[s], np.quantile(steps[s][is_driven[s]], _SHARE))
        return np.asarray(np.fmax(excess, 0))

    def _examine(self, x: Array) -> None:
        """Find the residuals, and close the slices that pass the test or cannot go on."""
        epsilon, self._r = self._domain.epsilon, self._equation.slice_residuals(self._c, x)
        norms = self._norms(self._r)
        self._residuals, excess = norms[0], np.where(norms == 0, 0, norms / self._bounds).max(0)
        in_unknowns = np.minimum(self._excess_in_unknowns(self._r, x), 1 / epsilon)
        self._excess = np.maximum(excess, in_unknowns)
        is_met = self._excess <= 1
        if self._solves > 1 and not is_met[self._is_open].all():  # rounding may allow no less
            terms = self._norms(self._equation.term_sizes(self._c, np.abs(x)))
            is_stable = (norms <= 2 * epsilon * terms).all(axis=0)
            is_met |= is_stable & (self._excess * self._rtol < epsilon**0.5)
        self._statuses[self._is_open & is_met] = Status.CONVERGED
        self._is_open &= ~is_met & (self._statuses <= Status.STAGNATED) & (self._excess < np.inf)

    def next_problem(self) -> tuple[Array, Goal]:
        """The right-hand sides and the goal of the next solve."""
        r, x, goal, epsilon = self._r, self._x, self._goal, self._domain.epsilon
        tolerances, watch = 0.95 * self._bounds[0], goal.watch
        if x is not None:
            # The rounding errors in a large row's residual would hide what is left in the others.
            r[np.abs(r) <= epsilon * np.abs(self._c)] = 0
            tolerances = np.maximum(0.3 / self._excess, epsilon) * slice_norms(r)
            if watch is not None:
                goal = goal._replace(watch=lambda change: watch(x + change))
        goal = goal._replace(tolerances=tolerances, may_overwrite=False, start=None)
        return r, goal.only(self._is_open)

    def add(self, found: Solution) -> None:
        """Take that solve's result."""
        self._x = found.x if self._x is None else np.add(found.x, self._x, out=found.x)
        self._solves, self._squares = self._solves + 1, joined(self._squares, found.squares)
        # Until its residual is seen, no slice has converged.
        np.copyto(
            self._statuses, np.maximum(found.statuses, Status.STAGNATED), "unsafe", self._is_open
        )
        self._examine(self._x)
        before, self._worst = self._worst, float(self._excess[self._is_open].max(initial=0))
        self.is_running = bool(self._is_open.any()) and self._worst < before / 2

    def solution(self) -> Solution:
        assert self._x is not None
        x = self._x if self._factors is None else np.divide(self._x, self._factors, out=self._x)
        return Solution(x, self._statuses, self._squares, self._residuals)


class Guarded(Wrapper):
    """An iteration that is held to the test, and that reports its equation's condition.

    `find_units` gives an equation's units. `bounds` are pessimistic guesses at the slices'
    condition numbers, which may be infinite. Where one is high enough for a warning, a solve with
    a random right-hand side gives an estimate in its place. Without them, nothing is reported.
    """

    def __init__(
        self, inner: Inverse, find_units: Callable[[Equation], Units], bounds: Array | None = None
    ) -> None:
        super().__init__(inner)
        self._find_units, self._units, self._bounds = find_units, find_units(self.equation), bounds
        self._known = np.ones((2, self.domain.count)) * (1 if bounds is None else bounds)
        self._is_unknown = is_worthless(self._known[0], self.domain.epsilon)

    def solve(self, c: Array, goal: Goal) -> Solution:
        with np.errstate(all="ignore"):
            run = _GuardedRun(self.equation, self._units, c, goal)
            while run.is_running:
                run.add(self.inner.solve(*run.next_problem()))
            found = run.solution()
            if self._bounds is None:
                return found
            is_solved = goal.wanted & (found.statuses == Status.CONVERGED)
            if (is_solved & self._is_unknown).any():
                self._estimate_conditions(is_solved & self._is_unknown, c)
        needs_factors = self._is_unknown | ~(
            self._known[0] * self.domain.epsilon < _MAY_BE_SINGULAR
        )
        found.statuses[is_solved & needs_factors] = Status.STAGNATED
        return found._replace(conditions={self.equation.subject: self._known})

    def _estimate_conditions(self, places: Array, like: Array) -> None:
        """Solve for a random z, and compare the terms |A||y| with it. That is Skeel's condition
        number, by the estimate of Gudmundsson, Kenney and Laub, "Small-sample statistical estimates
        for matrix norms", SIAM J. Matrix Anal. Appl. 16 (1995). Near a warning, a step of inverse
        iteration makes it sharp."""
        units, shape = self._units._replace(diagonals=None), [*like.shape]
        if units.axis is not None:
            shape[3 - units.axis] = 1
        weights = np.ones((len(like), 1, 1)) if units.weights is None else units.weights
        weights = np.sqrt(weights) if units.is_symmetric else weights
        spreads = weights.max(axis=(1, 2)) / weights.min(axis=(1, 2))
        z = np.random.default_rng(0).standard_normal(shape[1:])
        c, rtol = (z / weights).astype(like.dtype), _PROBE_RESIDUAL / z.size**0.5
        unjudged = Guarded(self.inner, lambda equation: units)
        for is_first in True, False:
            goal = Goal(rtol * slice_norms(c), self.domain.weights, np.zeros(len(c), np.intp))
            y, statuses = unjudged.solve(c, goal.only(places))[:2]
            terms = self.equation.term_sizes(np.zeros_like(c), np.abs(y))
            estimates = slice_norms(terms * weights)
            if not is_first:
                estimates /= slice_norms(c * weights)
                estimates = estimates if units.is_symmetric else np.fmax(estimates, self._known[0])
            places = places & (statuses == Status.CONVERGED)
            self._known[:, places] = np.array([estimates, estimates * spreads])[:, places]
            self._is_unknown &= ~places
            places = places & is_worthless(_CHANCE * estimates, self.domain.epsilon)
            if not places.any():
                return
            phases = np.exp(1j * np.angle(y)) if y.dtype.kind == "c" else np.sign(y)
            c, rtol = (terms * phases).astype(like.dtype), _PROBE_RESIDUAL

    def _adjoint(self) -> Inverse:
        if self.inner.adjoint is self.inner:
            return self
        bounds = None if self._bounds is None else self._known[0]
        return Guarded(self.inner.adjoint, self._find_units, bounds)
