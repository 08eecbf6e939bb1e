"""The stricter test that an iteration has to pass when ``method="auto"`` chose it.

A small residual for the whole equation says nothing about a slice, a row or a column that is far
smaller than the rest. So each slice has to meet the tolerance by itself, both as it is and with its
equations equilibrated.
"""

import math
from collections.abc import Callable

import numpy as np

from .._equations import Equation
from .._kernels.iteration.stopping import Status, StoppingRule, worst_status
from .._kernels.iteration.system import System
from .._kernels.linalg.stacks import slice_norms
from .._operands.scaling import reciprocal_powers
from .._transform import Domain
from .._types import Array
from .task import InnerSolve, Scheme

_EVEN = 4  # independent systems whose sizes are within this factor are left as they are


def _at_least_noise(sizes: Array, domain: Domain, rtol: float) -> Array:
    """There is no use in solving for the rounding errors that M spreads over the slices."""
    if domain.is_exact:
        return sizes
    weights = domain.weights.reshape(-1, *[1] * (sizes.ndim - 1))
    noise = domain.epsilon * (weights * sizes).max(axis=0) / weights
    return np.asarray(np.maximum(sizes, noise * min(0.5 / rtol, 1 / domain.epsilon)))


class SliceTest:
    """Compares residuals with the right-hand sides c. `weights`, if any, equilibrate both."""

    def __init__(self, equation: Equation, c: Array, weights: Array | None, rtol: float) -> None:
        self._equation, self._c, self._weights, self._rtol = equation, c, weights, rtol
        self._sizes = _at_least_noise(self._norms(c).T, equation.domain, rtol).T

    def _norms(self, stack: Array) -> Array:
        if self._weights is None:
            return slice_norms(stack)[np.newaxis]
        return np.array([slice_norms(stack), slice_norms(stack * self._weights)])

    def excess(self, r: Array) -> Array:
        """For each slice, by what factor it misses the tolerance."""
        ratios = self._norms(r) / np.where(self._sizes > 0, self._sizes, 1)
        return np.asarray(ratios.max(axis=0) / self._rtol)

    def is_at_rounding_level(self, r: Array, x: Array) -> bool:
        """Each slice meets the tolerance, or has as small a backward error as a direct method."""
        epsilon, excess = self._equation.domain.epsilon, self.excess(r)
        terms = self._norms(self._equation.term_sizes(self._c, np.abs(x)))
        is_stable = (self._norms(r) <= 2 * epsilon * terms).all(axis=0)
        return bool(((excess <= 1) | (is_stable & (excess * self._rtol < epsilon**0.5))).all())


class Safeguard:
    """One run's inner solve, which holds the first pass to a `SliceTest`.

    `axis` is that along which a stack's independent systems run, if it has such. They are then
    brought to one size first.

    Attributes
    ----------
    scheme : the one to run.
    is_met : afterwards, whether X passed, or came as near as rounding lets any method.
    """

    def __init__(
        self, scheme: Scheme, C: Array, rtol: float, weights: Array | None, axis: int | None = None
    ) -> None:
        self._plain, self._C, self._weights, self._axis = scheme, C, weights, axis
        self._rtol = max(rtol, scheme.equation.domain.epsilon)
        self._is_first, self.is_met = True, True

    @property
    def scheme(self) -> Scheme:
        return self._plain._replace(inner_solve=self._begin)

    def _begin(
        self,
        system: System,
        c: Array,
        tolerances: Array,
        weights: Array,
        steps: Array,
        rule: StoppingRule,
    ) -> InnerSolve:
        def start(c: Array, tolerances: Array) -> InnerSolve:
            return self._plain.inner_solve(system, c, tolerances, weights, steps, rule)

        if not self._is_first:
            return start(c, tolerances)
        self._is_first, self._start, self._x, self._tolerances = False, start, c, tolerances
        return self

    def _evening_factors(self, c: Array) -> Array | None:
        if self._axis is None or c.shape[3 - self._axis] < 2:
            return None
        weighted = c if self._weights is None else c * self._weights
        sizes = np.abs(weighted).max(self._axis, keepdims=True).astype(float)
        sizes = _at_least_noise(sizes, self._plain.equation.domain, self._rtol)
        largest = sizes.max(axis=(1, 2), keepdims=True)
        if ((_EVEN * sizes >= largest) | (sizes == 0)).all():
            return None
        return np.asarray(reciprocal_powers(sizes) / reciprocal_powers(largest))

    def run(self, report: Callable[[float], None] | None) -> None:
        x, equation = self._x, self._plain.equation
        if (factors := self._evening_factors(x)) is not None:
            x *= factors
        own = 0.95 * self._rtol * _at_least_noise(slice_norms(x), equation.domain, self._rtol)
        self._runs = [run := self._start(x, np.minimum(self._tolerances, own))]
        run.run(report)
        self.statuses, self.residuals = run.statuses, run.residuals
        self.solution_norms = run.solution_norms
        is_plain = self._weights is None and factors is None
        if not is_plain or worst_status(run.statuses) != Status.CONVERGED:
            with np.errstate(all="ignore"):
                self._go_on(1.0 if factors is None else factors, report)
        del self._x, self._start

    def _go_on(self, factors: Array | float, report: Callable[[float], None] | None) -> None:
        x, equation = self._x, self._plain.equation
        c = equation.domain.to_slices(self._C)
        c *= factors
        test, before = SliceTest(equation, c, self._weights, self._rtol), math.inf
        # It judges the excess. The inner solves count the steps.
        rule = StoppingRule(1.0, 0.0, math.inf, 1)
        while True:
            excess = test.excess(r := equation.slice_residuals(c, x))
            inner = worst_status(self._runs[-1].statuses)
            if (status := rule.judge_correction(before, excess.max(), 0, inner)) != Status.RUNNING:
                break
            # The rounding errors in a large row's residual would hide what is left in the others.
            r[np.abs(r) <= equation.domain.epsilon * np.abs(c)] = 0
            reductions = np.maximum(0.3 / excess, equation.domain.epsilon)
            self._runs.append(self._start(r, np.where(excess > 1, reductions, 2) * slice_norms(r)))
            self._runs[-1].run(report)
            x += r
            before = excess.max()
        self.is_met = status == Status.CONVERGED or (
            status == Status.STAGNATED and test.is_at_rounding_level(r, x)
        )
        x /= factors
        self.statuses = np.array([status], np.intc)
        self.residuals, self.solution_norms = slice_norms(r / factors), slice_norms(x)

    def squared_history(self) -> Array:
        histories = [run.squared_history() for run in self._runs]
        total = np.zeros(max(map(len, histories)))
        for history in histories:
            total[: len(history)] += history
        return total
