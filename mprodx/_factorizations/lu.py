"""A∗X∗B = C by LU with partial pivoting, of each side."""

from functools import partial

from .._algebra.singularity import check_conditions, is_well_conditioned
from .._equations import Equation
from .._kernels.lu import lu
from .._operands import Operand
from .._types import Array
from .base import Factorization, solve_within_range
from .sparse.slices import SparseFactors


class LU(Factorization):
    """For single use, each slice is factored, used and dropped in turn."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        super().__init__(equation, single_use=single_use)
        self._dense: dict[str, lu.Factors] = {}
        self._sparse: dict[str, SparseFactors] = {}
        self._estimates: list[tuple[Operand, Array]] = []
        factors: lu.Factors | SparseFactors
        for name, operand in equation.operands.items():
            if operand.is_sparse:
                is_alone = len(equation.operands) == 1
                self._sparse[name] = factors = SparseFactors(
                    operand, keep=not single_use, is_alone=is_alone
                )
            else:
                factors = lu.Factors(operand.entries, on_right=name == "B", keep=not single_use)
                self._dense[name] = factors if single_use else factors.factor()
            self._estimates.append((operand, factors.conditions))
        self._condition = float("nan") if single_use else check_conditions(*self._estimates)

    @property
    def condition(self) -> float:
        return self._condition

    def solve_slices(self, c: Array) -> Array:
        return solve_within_range(self.equation, [*self._sparse, *self._dense], self._divide, c)

    def _divide(self, c: Array) -> Array:
        for name, factors in self._sparse.items():
            factors.solve(c, name == "B")
        lu.solve(self._dense.get("A"), self._dense.get("B"), c)
        if self.single_use and not is_well_conditioned(*self._estimates):
            self._condition = check_conditions(*self._estimates)
        return c

    def solve_exchanged(self, c: Array) -> Array | None:
        if self._sparse or self.single_use:
            return None
        divide = partial(lu.solve, self._dense.get("B"), self._dense.get("A"))
        return solve_within_range(self.equation, reversed(self._dense), divide, c)
