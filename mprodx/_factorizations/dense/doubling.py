"""Stable Sylvester, Lyapunov and Stein equations by doubling.

Smith, "Matrix equation XA + BX = C", SIAM J. Appl. Math. 16 (1968).
"""

from functools import partial

import numpy as np

from ... import _tuning
from ..._equations import Equation, Stein
from ..._errors import ConvergenceError
from ..._inverses.inverse import Goal, Inverse, Solution
from ..._kernels.core.stopping import Status
from ..._kernels.dense import stacks
from ..._kernels.operands.equilibration import spreads
from ..._kernels.sylvester import doubling
from ..._operands import Operand
from ..._types import Array
from ..balanced import balance_if_needed, is_evenly_scaled
from ..singular import refuse_singular
from .schur import has_cheap_form

_MOST_CORRECTIONS = 3


class Doubling(Inverse):
    """Sums the series for X by squaring. It keeps nothing: each solve finds the powers again."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        super().__init__(equation)
        self._sides = [operand.densified().entries for operand in equation.operands.values()]

    def _adjoint(self) -> Inverse:
        return type(self)(self.equation.adjoint)

    def _double(self, c: Array, places: slice, is_trial: bool) -> tuple[Array, Array, Array]:
        bits = np.finfo(c.dtype).nmant
        most = _tuning.MOST_TRIAL_DOUBLINGS if is_trial else bits - 4
        a, b = [*(side[places] for side in self._sides), None][:2]
        assert a is not None
        return doubling.solve(a, b, c[places], isinstance(self.equation, Stein), most, is_trial)

    def _sensitivities(self, conditions: Array) -> Array:
        """How far the coefficients' errors, those from M included, can move each solution."""
        noise = self.equation.noise(Operand.rounding_bounds)
        with np.errstate(all="ignore"):
            return np.asarray(conditions * noise / self.equation.sum_over_terms(lambda a: a.norms))

    def solve(self, c: Array, goal: Goal) -> Solution:
        if not (c.size and np.isfinite(stacks.slice_norms(c)).all()):
            return Solution(c.copy())  # the driver names the entry
        x, errors, conditions = self._double(c, slice(None), False)
        worst = errors.max()
        for _ in range(_MOST_CORRECTIONS if 1 < worst < np.inf else 0):
            correction = self._double(self.equation.slice_residuals(c, x), slice(None), False)[0]
            x += correction
            shrinking = stacks.slice_norms(correction) / np.maximum(stacks.slice_norms(x), 1e-300)
            if (errors := errors * shrinking).max() <= 1:
                break
        if not (errors <= 1).all():
            s = np.argmin(errors <= 1)
            raise ConvergenceError(
                f"doubling does not converge in transformed slice {self.domain.slice_numbers[s]}; "
                f"it needs {self.equation.stable_when}, by more than rounding. Use method='direct'"
            )
        refuse_singular(self.equation, self._sensitivities(conditions) > 1e3)
        return Solution(x, conditions={self.equation.subject: np.array([conditions, conditions])})


class TrialDoubling(Doubling):
    """Doubling that gives up on a slice unless it is quick, and as accurate as Schur forms."""

    def solve(self, c: Array, goal: Goal) -> Solution:
        x, errors, conditions = np.empty_like(c), np.full(len(c), np.inf), np.ones(len(c))
        sample = 2 if len(c) >= 16 else len(c)  # if these fail, the others are not tried
        for places in slice(sample), slice(sample, None):
            x[places], errors[places], conditions[places] = self._double(c, places, True)
            is_solved = (errors <= 1) & (self._sensitivities(conditions) < 3e-3)
            if sample == len(c) or not is_solved.any():
                break
        is_solved &= ~self._has_hidden_units(c)
        return Solution(x, np.where(is_solved, Status.CONVERGED, Status.MAXITER).astype(np.intc))

    def _has_hidden_units(self, c: Array) -> Array:
        """Whether each slice has tiny entries that a graded X makes count. Doubling passes over
        those, and the coefficients look even."""
        small = self.domain.epsilon**0.5
        if (is_graded := spreads(c) > 1 / small).any():
            sizes = [
                np.abs(side) / np.abs(side).max((1, 2), keepdims=True).clip(1e-30)
                for side in self._sides
            ]
            is_graded &= np.any([((x > 0) & (x < small)).any(axis=(1, 2)) for x in sizes], axis=0)
        return np.asarray(is_graded)


def may_gain_by_doubling(equation: Equation) -> bool:
    """Whether Schur forms would be most of the work, and need no balancing."""
    operands = sorted(equation.operands.values(), key=lambda operand: operand.shape[0])
    if operands[0].shape[0] == 0:
        return False
    return not has_cheap_form(operands[-1]) and is_evenly_scaled(equation)


balanced_doubling = partial(balance_if_needed, Doubling)
