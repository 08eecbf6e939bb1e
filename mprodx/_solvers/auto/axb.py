"""``method="auto"`` for A∗X∗B = C: direct, but a sparse side iterates while that is cheaper."""

import functools
from functools import partial

import numpy as np

from ... import _tuning
from ..._equations import Equation, Product
from ..._factorizations.lu import LU
from ..._iteration.attempts import Attempt, Choice, Factored, choices_of, fall_back
from ..._iteration.krylov import solve_in_turn
from ..._iteration.options import default_rtol
from ..._iteration.safeguard import Guarded
from ..._iteration.task import SliceSolver
from ..._operands import Operand
from ..._operands.scaling import equation_weights
from ..._types import Array, Shape
from ..solver import Direct, Solver
from .chain import Automatic
from .sparse_slices import SparsePolicy


class _Side:
    """One side's attempts: Krylov methods under the safeguard, and then LU."""

    def __init__(self, name: str, operand: Operand) -> None:
        self.name, self._axis, reason = name, int(name == "A"), "it is dense"
        if operand.is_sparse and operand.shape[0] <= _tuning.LARGEST_DENSIFIED_ORDER:
            operand, reason = operand.densified(), "it is small"
        self.operand, self.equation = operand, Product({name: operand})
        self._all = np.ones(operand.domain.count, bool)
        method = "sparse LU" if operand.is_sparse else "dense LU"
        self.attempts = [Attempt(method, reason, Factored(LU, self.equation), self._all)]
        self._policy = SparsePolicy(operand, name == "B") if operand.is_sparse else None

    @property
    def iterates(self) -> bool:
        return len(self.attempts) > 1 and bool(self.attempts[0].slices.any())

    def decide(self, shape: Shape) -> None:
        """For a C of this shape. Once it has turned to LU, it stays with that."""
        if (policy := self._policy) is None:
            return
        policy.width, direct = shape[self._axis], self.attempts[-1]
        if (objection := policy.objection()) is not None:
            self._policy, self.attempts, direct.reason = None, [direct], objection
        elif len(self.attempts) == 1:
            solve = partial(fall_back, krylov := policy.attempts(), self.equation)
            guarded = Guarded(self.equation, solve, lambda: self.weights, 2 - self._axis)
            self.attempts = [Attempt(krylov, "", guarded, self._all), direct]
            direct.reason = "iterating was too slow, or not accurate enough"

    @functools.cached_property
    def weights(self) -> Array | None:
        """What equilibrates a stack of its residuals."""
        weights = equation_weights(self.operand, self.name == "B")
        return None if weights is None else np.expand_dims(weights, 1 + self._axis)

    @property
    def solver(self) -> SliceSolver:
        return partial(fall_back, self.attempts, self.equation)


class _SideBySide(Automatic):
    """Solves one side and then the other, each by the methods that suit it and the shape of C."""

    def __init__(self, equation: Equation, single_use: bool) -> None:
        self._sides = [_Side(name, operand) for name, operand in equation.operands.items()]
        self.equation = Product({side.name: side.operand for side in self._sides})
        self.aim, self.single_use = default_rtol(equation.domain), single_use
        self._shape: Shape = (1, 1)
        # With both sides factored, their conditions are judged together.
        self._direct = Factored(partial(LU, single_use=single_use), self.equation)

    def _weights(self) -> Array | None:
        weights = [side.weights for side in self._sides if side.weights is not None]
        return functools.reduce(np.multiply, weights) if weights else None

    def _slice_solver(self, shape: Shape) -> SliceSolver:
        self._shape = shape
        for side in self._sides:
            side.decide(shape)
        iterated = sum(side.iterates for side in self._sides)
        self.is_checked = iterated > int(self.equation.domain.is_orthogonal)
        if all(len(side.attempts) == 1 for side in self._sides):
            return self._direct
        # The first side's residual is the equation's; the second's is magnified by the first side.
        first, *second = (side.solver for side in sorted(self._sides, key=lambda x: not x.iterates))
        if not second:
            return first
        if iterated < 2:
            return partial(solve_in_turn, first, second[0], 1.0, None)
        return Guarded(
            self.equation, partial(solve_in_turn, first, second[0], 0.25, None), self._weights
        )

    def explain(self) -> list[Choice]:
        self._slice_solver(self._shape)
        return [
            x for side in self._sides for x in choices_of(side.name, side.equation, side.attempts)
        ]


def automatic(equation: Equation, *, single_use: bool) -> Solver:
    for operand in equation.operands.values():
        if operand.is_sparse:
            return _SideBySide(equation, single_use)
    return Direct(LU(equation, single_use=single_use), "dense LU", "it costs less than two steps")
