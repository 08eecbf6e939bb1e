"""``method="auto"`` for A∗X∗B = C: direct, but a sparse side iterates while that is cheaper."""

from collections.abc import Mapping

import numpy as np

from ... import _tuning
from ..._costs import FITTED, CostModel
from ..._equations import Equation, Product
from ..._factorizations.lu import DenseLU
from ..._factorizations.sparse.slices import SparseLU
from ..._inverses.first import Attempt, FirstThatWorks
from ..._inverses.in_turn import InTurn
from ..._inverses.inverse import NOTHING, Choice, Goal, Inverse, Solution
from ..._iteration.options import default_rtol
from ..._types import Array, Shape
from .policy import SparsePolicy
from .preparation import Prepared, prepare


class _Undecided(Inverse):
    """An inverse that chooses its methods once it sees the shape of C."""

    def solve(self, c: Array, goal: Goal) -> Solution:
        return self.for_shape(c.shape[1:]).solve(c, goal)

    def apply(self, c: Array) -> Array:
        return self.for_shape(c.shape[1:]).apply(c)

    @property
    def adjoint(self) -> Inverse:  # not kept, since it refers back
        return _UndecidedAdjoint(self)


class _UndecidedAdjoint(_Undecided):
    def __init__(self, inverse: _Undecided) -> None:
        super().__init__(inverse.equation.adjoint)
        self._inverse, self.aim, self.conditions = inverse, inverse.aim, inverse.conditions

    def for_shape(self, shape: Shape) -> Inverse:
        return self._inverse.for_shape(shape).adjoint


class SparseSide(_Undecided):
    """One large sparse side: LU where that is cheaper, then Krylov methods, and LU where they fail.

    A slice that has turned to LU stays with that. The keywords are those of `SparseLU` and of
    `SparsePolicy`.
    """

    def __init__(
        self,
        equation: Equation,
        model: CostModel,
        aim: float,
        *,
        single_use: bool,
        is_alone: bool = True,
        vectors: Array | None = None,
        relatives: int = 1,
    ) -> None:
        super().__init__(equation)
        ((self._name, operand),) = equation.operands.items()
        self._changes = changes = prepare(operand, self._name == "B")
        if vectors is not None and changes.order is not None:
            vectors = vectors[changes.order]
        self._prepared = prepared = Product({self._name: changes.operand})
        self._policy = SparsePolicy(prepared, model, aim, vectors, relatives)
        self._lu = SparseLU(prepared, single_use=single_use, is_alone=is_alone, relatives=relatives)
        self.aim, self._keeps, self._solves = aim, not single_use, 0
        self._factored: list[Attempt] = []
        self._iterations: list[Attempt] = []
        self._last = self._direct("iterating was too slow, or not accurate enough", True)
        self._list = FirstThatWorks(prepared, [self._last], aim)
        self._chosen: Inverse | None = None

    def _direct(self, reason: str, slices: Array | bool) -> Attempt:
        lu = self._lu  # a reference to self would keep all this alive until a collection
        return Attempt("sparse LU", reason, lambda: lu, np.full(self.domain.count, slices))

    def _iterating(self) -> Array:
        """Whether each slice has yet to turn to LU."""
        if self._iterations:
            return np.asarray(np.any([attempt.slices for attempt in self._iterations], axis=0))
        return np.full(self.domain.count, not self._factored)

    def _choose(self, to_factor: Array, reason: str) -> None:
        """Turn these slices to LU, and list the attempts."""
        is_iterating = self._iterating()
        if (to_factor & is_iterating).any():
            self._factored = [*self._factored, self._direct(reason, to_factor & is_iterating)]
        is_iterating &= ~to_factor
        if is_iterating.any() and not self._iterations:
            self._iterations = self._policy.attempts(is_iterating, self._keeps)
        for attempt in self._iterations:
            attempt.slices &= is_iterating
        attempts = [*self._factored, *self._iterations, self._last]
        self._list = FirstThatWorks(self._prepared, attempts, self.aim)
        inverse = self._list if is_iterating.any() else self._lu
        self._chosen = (
            Prepared(inverse, self.equation, self._changes) if self._changes.are_any else inverse
        )

    def _decide(self, width: int) -> Inverse:
        policy = self._policy
        if self._chosen is None or (width != policy.width and self._iterating().any()):
            policy.width = width
            self._choose(*policy.to_factor())
        assert self._chosen is not None
        return self._chosen

    def for_shape(self, shape: Shape) -> Inverse:
        """The inverse for one more solve, which counts towards factoring."""
        chosen = self._decide(shape[1] if self._name == "A" else shape[0])
        if self._solves and chosen.aim:
            to_factor = self._policy.to_factor_after(self._iterations, self._solves)
            if to_factor.any() or not self._iterating().any():
                self._choose(to_factor, "it has been used often enough for that to pay")
        self._solves += 1
        return self._decide(self._policy.width)

    def _choices(self) -> list[Choice]:
        self._decide(self._policy.width)
        return self._list.explain()


class _TwoSides(_Undecided):
    """Two sides, of which one at least is large and sparse. One that iterates goes first."""

    def __init__(self, equation: Equation, sides: list[Inverse]) -> None:
        super().__init__(equation)
        self._sides, self.aim = sides, default_rtol(equation.domain)
        self.conditions = {**sides[0].conditions, **sides[1].conditions}
        self._chosen: tuple[list[Inverse], Inverse | None] = [], None

    def for_shape(self, shape: Shape) -> Inverse:
        sides = [side.for_shape(shape) for side in self._sides]
        known, inverse = self._chosen
        if inverse is None or sides != known:
            first, second = sorted(sides, key=lambda side: not side.aim)
            inverse = InTurn(self.equation, first, second)
            if second.aim:
                (operand,) = first.equation.operands.values()
                inverse = InTurn(self.equation, first, second, 0.45, operand.norm_bounds())
            self._chosen = sides, inverse
        return inverse

    def _choices(self) -> list[Choice]:
        return [choice for side in self._sides for choice in side.explain()]


def _by_dense_lu(equation: Equation, reason: str, single_use: bool) -> Inverse:
    if any(operand.is_sparse for operand in equation.operands.values()):
        dense = {name: operand.densified() for name, operand in equation.operands.items()}
        equation, reason = Product(dense), "it is small"
    return DenseLU(equation, single_use=single_use).labelled("dense LU", reason)


def automatic(
    equation: Equation,
    *,
    single_use: bool,
    near_nullspaces: Mapping[str, Array] = NOTHING,
    model: CostModel = FITTED,
) -> Inverse:
    """The inverse that ``method="auto"`` comes to."""
    large = []
    for name, operand in equation.operands.items():
        if operand.is_sparse and operand.shape[0] > _tuning.LARGEST_DENSIFIED_ORDER:
            large.append(name)
    if not large:
        return _by_dense_lu(equation, "it costs less than two steps", single_use)
    # Under any other M, an iteration's solution may need corrections.
    is_once, is_alone = single_use and equation.domain.is_orthogonal, len(equation.operands) == 1
    sides: list[Inverse] = []
    for name, operand in equation.operands.items():
        side = equation if is_alone else Product({name: operand})
        if name not in large:
            sides.append(_by_dense_lu(side, "it is dense", is_once))
            continue
        aim, vectors = default_rtol(equation.domain), near_nullspaces.get(name)
        sides.append(
            SparseSide(side, model, aim, single_use=is_once, is_alone=is_alone, vectors=vectors)
        )
    return sides[0] if is_alone else _TwoSides(equation, sides)
