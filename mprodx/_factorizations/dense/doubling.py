"""Stable Sylvester, Lyapunov and Stein equations by doubling.

Smith, "Matrix equation XA + BX = C", SIAM J. Appl. Math. 16 (1968).
"""

from functools import partial

import numpy as np

from ... import _tuning
from ..._algebra.singularity import warn_if_worthless
from ..._equations import Equation, Stein
from ..._errors import ConvergenceError
from ..._kernels.dense import stacks
from ..._kernels.operands.equilibration import spreads
from ..._kernels.sylvester import doubling
from ..._operands import Operand
from ..._types import Array
from ..balanced import balance_if_needed, is_evenly_scaled
from ..base import Factorization, singular_equation
from .schur import has_cheap_form

_MOST_CORRECTIONS = 3


class Doubling(Factorization):
    """It keeps nothing: each solve finds the powers again."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        super().__init__(equation, single_use=single_use)
        self._sides = [operand.densified().entries for operand in equation.operands.values()]
        self._condition = float("nan")

    @property
    def condition(self) -> float:
        return self._condition

    def _double(self, c: Array, places: slice, is_hasty: bool) -> tuple[Array, Array, Array]:
        bits = np.finfo(c.dtype).nmant
        most = _tuning.MOST_HASTY_DOUBLINGS if is_hasty else bits - 4
        a, b = [*(side[places] for side in self._sides), None][:2]
        assert a is not None
        return doubling.solve(a, b, c[places], isinstance(self.equation, Stein), most, is_hasty)

    def _reach_of_rounding(self, conditions: Array) -> Array:
        """How far the coefficients' errors, those from M included, can move each solution."""
        noise = self.equation.noise(Operand.rounding_bounds)
        with np.errstate(all="ignore"):
            return np.asarray(conditions * noise / self.equation.sum_over_terms(lambda a: a.norms))

    def solve_slices(self, c: Array) -> Array:
        if not (c.size and np.isfinite(stacks.slice_norms(c)).all()):
            return c  # `finish` names the entry
        x, errors, conditions = self._double(c, slice(None), False)
        worst = errors.max()
        for _ in range(_MOST_CORRECTIONS if 1 < worst < np.inf else 0):
            correction = self._double(self.equation.slice_residuals(c, x), slice(None), False)[0]
            x += correction
            shrinking = stacks.slice_norms(correction) / np.maximum(stacks.slice_norms(x), 1e-300)
            if (errors := errors * shrinking).max() <= 1:
                break
        for s in np.flatnonzero(~(errors <= 1))[:1]:
            raise ConvergenceError(
                f"doubling does not converge in transformed slice {self.domain.slice_numbers[s]}; "
                f"it needs {self.equation.stable_when}, by more than rounding. Use method='direct'"
            )
        for s in np.flatnonzero(self._reach_of_rounding(conditions) > 1e3)[:1]:
            raise singular_equation(self.equation, s)
        self._condition = float(conditions.max())
        subject = (
            f"the equation in transformed slice {self.domain.slice_numbers[conditions.argmax()]}"
        )
        warn_if_worthless(subject, self._condition, self.domain.epsilon)
        return x

    def solve_hastily(self, c: Array) -> tuple[Array, Array]:
        """The solutions, and which of them came quickly and are as accurate as Schur forms'."""
        x, errors, conditions = np.empty_like(c), np.full(len(c), np.inf), np.ones(len(c))
        sample = 2 if len(c) >= 16 else len(c)  # if these fail, the others are not tried
        for places in slice(sample), slice(sample, None):
            x[places], errors[places], conditions[places] = self._double(c, places, True)
            is_solved = (errors <= 1) & (self._reach_of_rounding(conditions) < 3e-3)
            if sample == len(c) or not is_solved.any():
                break
        return x, is_solved & ~self._has_hidden_units(c)

    def _has_hidden_units(self, c: Array) -> Array:
        """The coefficients look even if units have only made entries tiny. Doubling passes over
        those, although a graded X makes them count."""
        small = self.domain.epsilon**0.5
        if (is_graded := spreads(c) > 1 / small).any():
            sizes = [
                np.abs(side) / np.abs(side).max((1, 2), keepdims=True).clip(1e-30)
                for side in self._sides
            ]
            is_graded &= np.any([((x > 0) & (x < small)).any(axis=(1, 2)) for x in sizes], axis=0)
        return np.asarray(is_graded)


def may_gain_by_doubling(equation: Equation) -> bool:
    """Schur forms have to be most of the work, and unitary bases to need no balancing."""
    operands = sorted(equation.operands.values(), key=lambda operand: operand.shape[0])
    if operands[0].shape[0] == 0:
        return False
    return not has_cheap_form(operands[-1]) and is_evenly_scaled(equation)


balanced_doubling = partial(balance_if_needed, Doubling)
