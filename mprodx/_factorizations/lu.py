"""A∗X∗B = C by LU with partial pivoting, of each side."""

from collections.abc import Mapping
from functools import partial

from .._algebra.singularity import conditions_of
from .._caching import pinned_property
from .._equations import Equation, Product
from .._inverses.fixed import FixedInverse
from .._inverses.in_turn import InTurn, solve_within_range
from .._inverses.inverse import NOTHING, Conditions, Goal, Inverse, Solution
from .._kernels.dense import stacks
from .._kernels.lu import lu
from .._types import Array
from .sparse.slices import SparseLU


class DenseLU(FixedInverse):
    """The factors of dense sides. For single use, each slice is factored, used and dropped."""

    def __init__(
        self,
        equation: Equation,
        *,
        single_use: bool = False,
        sides: Mapping[str, lu.DenseFactors] = NOTHING,
    ) -> None:
        """Factor the sides, unless `sides` has their factors already."""
        super().__init__(equation, single_use=single_use)
        self._sides: dict[str, lu.DenseFactors] = {}
        for name, operand in equation.operands.items():
            if (factors := sides.get(name)) is None:
                factors = lu.DenseFactors(
                    operand.entries, on_right=name == "B", keep=not single_use
                )
                factors = factors if single_use else factors.factor()
            self._sides[name] = factors
        if not single_use:
            self.conditions = self._examine()

    def _examine(self) -> Conditions:
        """The sides' condition numbers, once they are factored. It raises for a singular slice."""
        conditions = {}
        for name, operand in self.equation.operands.items():
            conditions[name] = conditions_of(operand, self._sides[name].conditions)
        return conditions

    def solve(self, c: Array, goal: Goal) -> Solution:
        x = self.apply(c if goal.may_overwrite else c.copy())
        return Solution(x, conditions=self.conditions or self._examine())

    def apply(self, c: Array) -> Array:
        divide = partial(lu.solve, self._sides.get("A"), self._sides.get("B"))
        return solve_within_range(self.equation, self._sides, divide, c)

    def of_side(self, name: str) -> Inverse:
        return self._by_side[name]

    @pinned_property
    def _by_side(self) -> dict[str, Inverse]:
        pairs = self.equation.operands.items()
        return {name: DenseLU(Product({name: a}), sides=self._sides) for name, a in pairs}

    def apply_adjoint(self, c: Array) -> Array:
        """The solutions of Aᴴ Y Bᴴ = c. That is B Yᴴ A = cᴴ, for which the factors change sides."""
        divide = partial(lu.solve, self._sides.get("B"), self._sides.get("A"))
        sides = reversed(self._sides)
        return stacks.adjoints(solve_within_range(self.equation, sides, divide, stacks.adjoints(c)))


def factor_product(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The LU factors of each side, dense or sparse. Unless for single use, they are found now."""
    sparse: list[Inverse] = []
    for name, operand in equation.operands.items():
        if operand.is_sparse:
            is_alone = len(equation.operands) == 1
            side = SparseLU(Product({name: operand}), single_use=single_use, is_alone=is_alone)
            sparse.append(side if single_use else side.factor())
    if not sparse:
        return DenseLU(equation, single_use=single_use)
    dense = {name: each for name, each in equation.operands.items() if not each.is_sparse}
    sides = [*sparse, DenseLU(Product(dense), single_use=single_use)] if dense else sparse
    return sides[0] if len(sides) == 1 else InTurn(equation, sides[0], sides[1])
