"""Sparse factorizations of all the transformed slices, on one symbolic analysis."""

import copy
from functools import partial

import numpy as np

from ..._algebra.singularity import NO_INVERSE, conditions_of, may_be_singular, singular_error
from ..._caching import pinned_property
from ..._equations import Equation
from ..._inverses.inverse import Goal, Inverse, Solution
from ..._kernels.core.team import get_thread_count
from ..._kernels.core.turns import in_turns
from ..._types import Array, DType
from .scaled import ScaledSlice, analyse_ahead, needs_analysis
from .slice_lu import SliceLU, require_room

_WITHIN_ROUNDING = 0.5  # a slice whose sensitivity to its errors is this large is singular


def repeats_of(count: int, dtype: DType) -> float:
    """The time of this many factorizations, in those of one real slice on one core."""
    return count * (4 if dtype.kind == "c" else 1) / get_thread_count()


class SparseLU(Inverse):
    """The factors of an equation's one sparse side. A slice is factored when it is first solved.

    For single use, its factors exist only meanwhile. A side that `is_alone` in the caller's
    equation needs no sharp estimate of a harmless condition number. The analysis of the pattern is
    to serve `relatives` such operands.
    """

    _is_adjoint = False

    def __init__(
        self,
        equation: Equation,
        *,
        single_use: bool = False,
        is_alone: bool = False,
        relatives: int = 1,
    ) -> None:
        self._given, self.domain = equation, equation.domain
        ((self._name, self._operand),) = equation.operands.items()
        self._pattern, self._relatives = self._operand.sparse_slices().pattern, relatives
        self._keeps, self._is_thorough = not single_use, not (single_use and is_alone)
        self._kept: dict[int, SliceLU] = {}
        self._estimates = np.ones((2, self.domain.count))  # on the scale of `lu.DenseFactors`
        self._spreads = np.ones(self.domain.count)  # of the units of X, or of the adjoint's

    @pinned_property
    def equation(self) -> Equation:
        return self._given.adjoint if self._is_adjoint else self._given

    def _adjoint(self) -> Inverse:
        adjoint = copy.copy(self)
        vars(adjoint).pop("equation", None)
        adjoint._is_adjoint = not self._is_adjoint
        return adjoint

    def factor(self) -> "SparseLU":
        """This inverse, with all its slices factored."""
        order = self._operand.shape[0]
        c = np.empty((self.domain.count, order, 0), self.domain.dtype)
        c = c.swapaxes(1, 2) if self._name == "B" else c
        self.conditions = self.solve(c, Goal.relative(0, c, self.domain)).conditions
        return self

    def _examine(self, s: int, lu: SliceLU) -> None:
        """Note its condition. Raise if it is singular, or if only rounding errors save it."""
        operand, root = self._operand, self._operand.shape[0] ** 0.5
        if lu.condition == np.inf:
            raise singular_error(operand, s, NO_INVERSE)
        estimate = root * lu.condition
        self._estimates[:, s] = estimate, min(estimate * lu.a.spread, 1e300)
        self._spreads[s] = max(lu.a.spreads)
        if not self._keeps:  # then it serves only the one side
            self._spreads[s] = np.clip(lu.bound / max(lu.condition, 1), 1, self._spreads[s])
        if operand.is_exact or not may_be_singular(operand, self._estimates)[s]:
            return
        errors = operand.rounding_errors_of(s)
        is_noise = (np.abs(lu.a.values) <= self.domain.worst_rounding * errors).all()
        if is_noise or not (sensitivity := lu.sensitivity(errors)) < _WITHIN_ROUNDING:
            raise singular_error(operand, s, "is within rounding errors of a singular matrix")
        self._estimates[0, s] = max(estimate, root * sensitivity / self.domain.epsilon)

    def _overwrite(self, stack: dict[int, Array], s: int) -> None:
        """Solve slice s in place."""
        on_right, lu = self._name == "B", self._kept.get(s)
        if is_new := lu is None:
            a = ScaledSlice.of(self._operand.sparse_slice(s))
            lu = SliceLU(a, self._pattern.analysis, is_thorough=self._is_thorough)
        assert lu is not None
        columns = stack[s].T if on_right else stack[s]
        if self._is_adjoint:
            columns[...] = lu.solve(columns.conj(), transposed=not on_right).conj()
        else:
            columns[...] = lu.solve(columns, transposed=on_right)
        if is_new:
            self._examine(s, lu)
            if self._keeps:
                self._kept[s] = lu

    def _analyse(self, places: list[int]) -> None:
        """Prepare to factor these slices."""
        missing = [s for s in places if s not in self._kept]
        repeats = repeats_of(len(missing) * self._relatives, self.domain.dtype)
        if missing and needs_analysis(self._pattern, repeats):
            analyse_ahead(self._operand.sparse_slice(missing[0]), repeats)
        if missing and self._keeps:
            size = len(missing) * self._pattern.analysis.entries * self.domain.dtype.itemsize
            require_room(size, f"the sparse factors of {self._operand.name}")

    def solve(self, c: Array, goal: Goal) -> Solution:
        x, places = c if goal.may_overwrite else c.copy(), np.flatnonzero(goal.wanted).tolist()
        if not self._operand.shape[0]:
            return Solution(x)
        self._analyse(places)
        in_turns(partial(self._overwrite, dict(enumerate(x))), places)
        if self.conditions:
            return Solution(x, conditions=self.conditions)
        conditions = conditions_of(self._operand, self._estimates)
        conditions[1] = conditions[0] * np.minimum(self._spreads, 1e300 / conditions[0])
        return Solution(x, conditions={self._name: conditions})

    def apply_to_slice(self, s: int, c: Array) -> Array:
        stack = {s: c.copy()}
        self._analyse([s])
        self._overwrite(stack, s)
        return stack[s]
