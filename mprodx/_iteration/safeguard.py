"""The stricter test that an iteration has to pass when ``method="auto"`` chose it.

A small residual for the whole equation says nothing about a slice, a row or a column that is far
smaller than the rest. So each slice has to meet the tolerance by itself, both as it is and with its
equations equilibrated; or come as near as rounding lets any method.

Nor does it say anything of an unknown in small units. With D the diagonal, D⁻¹r is in the units of
x, so it has to be small beside x: in norm, and in nearly every equation that has a right-hand side.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._correction import Correction, correct
from .._equations import Equation
from .._kernels.core.stopping import Status, StoppingRule
from .._kernels.dense.stacks import slice_norms
from .._operands.scaling import reciprocal_powers
from .._transform import Domain
from .._types import Array
from .task import Goal, Progress, SliceSolver, joined

_EVEN = 4  # independent systems whose sizes are within this factor are left as they are
_SLACK, _SHARE = 30, 0.99  # this share of the equations has to be within this many tolerances


def at_least_noise(sizes: Array, domain: Domain, rtol: float) -> Array:
    """There is no use in solving for the rounding errors that M spreads over the slices."""
    if domain.is_exact:
        return sizes
    weights = domain.weights.reshape(-1, *[1] * (sizes.ndim - 1))
    noise = domain.epsilon * (weights * sizes).max(axis=0) / weights
    return np.asarray(np.maximum(sizes, noise * min(0.5 / rtol, 1 / domain.epsilon)))


@dataclass
class Guarded:
    """A `SliceSolver` that holds another to the test.

    Attributes
    ----------
    weights : gives what equilibrates a stack of residuals, or None if nothing has to.
    axis : along which a stack's independent systems run, if it has such.
    diagonals : gives the sizes of D, or None if the unknowns are sure to have even units.
    """

    equation: Equation
    solve: SliceSolver
    weights: Callable[[], Array | None]
    axis: int | None = None
    diagonals: Callable[[], Array | None] = lambda: None

    def __call__(self, c: Array, goal: Goal) -> Progress:
        with np.errstate(all="ignore"):
            return _GuardedSolve(self, c, goal._replace(may_overwrite=False)).run()


class _GuardedSolve:
    def __init__(self, guard: Guarded, c: Array, goal: Goal) -> None:
        self._guard, self._goal, self._weights = guard, goal, guard.weights()
        self._domain = domain = guard.equation.domain
        self._is_open, norms = goal.tolerances < np.inf, slice_norms(c)
        rtols = np.where(self._is_open & (norms > 0), goal.tolerances / norms, 1)
        self._rtol = float(np.clip(rtols.min(), domain.epsilon, 1))
        self._factors = self._evening_factors(c)
        self._c = c if self._factors is None else (c * self._factors).astype(c.dtype)
        self._bounds = self._rtol * at_least_noise(self._norms(self._c).T, domain, self._rtol).T
        self._bounds[0] = np.maximum(goal.tolerances, domain.epsilon * norms)
        self._squares, self._solves = np.empty(0), 0

    def _evening_factors(self, c: Array) -> Array | None:
        """They bring the independent systems to one size."""
        if (axis := self._guard.axis) is None or c.shape[3 - axis] < 2:
            return None
        weighted = c if self._weights is None else c * self._weights
        sizes = np.abs(weighted).max(axis, keepdims=True).astype(float)
        sizes = at_least_noise(sizes, self._domain, self._rtol)
        largest = sizes.max(axis=(1, 2), keepdims=True)
        if ((_EVEN * sizes >= largest) | (sizes == 0)).all():
            return None
        return np.asarray(reciprocal_powers(sizes) / reciprocal_powers(largest))

    def _norms(self, stack: Array) -> Array:
        if self._weights is None:
            return slice_norms(stack)[np.newaxis]
        return np.array([slice_norms(stack), slice_norms(stack * self._weights)])

    def _excess_in_unknowns(self, r: Array, x: Array) -> Array:
        """The factor by which each slice misses the tests on D⁻¹r."""
        if (diagonals := self._guard.diagonals()) is None:
            return np.zeros(len(r))
        domain, rtol, steps = self._domain, self._rtol, np.abs(r) / diagonals
        excess = slice_norms(steps) / (rtol * at_least_noise(slice_norms(x), domain, rtol))
        sizes = at_least_noise(np.abs(x) + np.abs(self._c) / diagonals, domain, rtol)
        steps /= max(_SLACK * rtol, 1e3 * domain.epsilon) * sizes
        for s, is_driven in enumerate(self._c != 0):
            errors = steps[s][is_driven]
            if np.count_nonzero(errors > 1) > (1 - _SHARE) * errors.size:
                excess[s] = max(excess[s], np.quantile(errors, _SHARE))
        return np.asarray(np.fmax(excess, 0))

    def _find_residual(self, x: Array) -> tuple[Array, float]:
        """And the largest factor by which an open slice misses the test."""
        equation, epsilon = self._guard.equation, self._domain.epsilon
        norms = self._norms(r := equation.slice_residuals(self._c, x))
        self._residuals, excess = norms[0], np.where(norms == 0, 0, norms / self._bounds).max(0)
        self._excess = np.maximum(excess, np.minimum(self._excess_in_unknowns(r, x), 1 / epsilon))
        is_met = self._excess <= 1
        if self._solves > 1 and not is_met[self._is_open].all():  # rounding may allow no less
            terms = self._norms(equation.term_sizes(self._c, np.abs(x)))
            is_stable = (norms <= 2 * epsilon * terms).all(axis=0)
            is_met |= is_stable & (self._excess * self._rtol < epsilon**0.5)
        self._statuses[self._is_open & is_met] = Status.CONVERGED
        self._is_open &= ~is_met & (self._statuses <= Status.STAGNATED) & (self._excess < np.inf)
        self._x = x
        return r, float(self._excess[self._is_open].max(initial=0))

    def _solve(self, r: Array, size: float) -> Correction:
        goal, epsilon, tolerances = self._goal, self._domain.epsilon, 0.95 * self._bounds[0]
        if self._solves:
            # The rounding errors in a large row's residual would hide what is left in the others.
            r[np.abs(r) <= epsilon * np.abs(self._c)] = 0
            tolerances = np.maximum(0.3 / self._excess, epsilon) * slice_norms(r)
        found = self._guard.solve(r, goal._replace(tolerances=tolerances).only(self._is_open))
        self._solves, self._squares = self._solves + 1, joined(self._squares, found.squares)
        # Until its residual is seen, no slice has converged.
        self._statuses[self._is_open] = np.maximum(found.statuses, Status.STAGNATED)[self._is_open]
        return Correction(found.x)

    def run(self) -> Progress:
        self._statuses = np.full(len(self._c), Status.CONVERGED, np.intc)
        rule = StoppingRule(1.0, 0.0, math.inf, 1)  # on the excess; the solves count the steps
        correct(None, self._c, math.inf, self._solve, self._find_residual, rule)
        x = self._x if self._factors is None else np.divide(self._x, self._factors, out=self._x)
        return Progress(x, self._statuses, self._squares, self._residuals)
