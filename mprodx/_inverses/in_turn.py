"""A∗X∗B = C, one side after the other."""

from collections.abc import Callable, Iterable

import numpy as np

from .._equations import Equation
from .._kernels.dense.stacks import slice_norms
from .._kernels.lu import lu
from .._types import Array
from .inverse import Choice, Goal, Inverse, Solution, joined


def halfway_scales(equation: Equation, sides: Iterable[str], c: Array) -> Array | None:
    """Factors on c's slices that keep them in range between the divisions by these two sides.
    None if they need none."""
    norms = [equation.operands[name].norms for name in sides]
    return lu.halfway_scales(norms[0], norms[1], c) if len(norms) == 2 else None


def solve_within_range(
    equation: Equation, sides: Iterable[str], solve: Callable[[Array], Array], c: Array
) -> Array:
    """solve(c), which divides by these sides in turn, with the `halfway_scales` on c. It may
    overwrite c."""
    if (scales := halfway_scales(equation, sides, c)) is None:
        return solve(c)
    with np.errstate(over="ignore", invalid="ignore"):  # the driver says what is not finite
        x = solve(c * scales)
        x *= 1 / scales
    return x


class InTurn(Inverse):
    """Solves A Y = C and then X B = Y, or the other way round, with an inverse for each side.

    Each gets this `share` of the tolerance. The first side magnifies the second's residual: by at
    most its `norms`, or if they are None, presumably as it magnifies Y. Step k stands for the k-th
    step of each.
    """

    def __init__(
        self,
        equation: Equation,
        first: Inverse,
        second: Inverse,
        share: float = 1.0,
        norms: Array | None = None,
    ) -> None:
        super().__init__(equation)
        self._first, self._second, self._share, self._norms = first, second, share, norms
        self._sides = [*first.equation.operands, *second.equation.operands]
        self.aim = first.aim or second.aim
        self.conditions = {**first.conditions, **second.conditions}

    def solve(self, c: Array, goal: Goal) -> Solution:
        scales = halfway_scales(self.equation, self._sides, c)
        if scales is not None:
            factors = scales.ravel().astype(float)
            goal = goal._replace(
                tolerances=goal.tolerances * factors, weights=goal.weights / factors
            )
            with np.errstate(over="ignore", invalid="ignore"):
                c = c * scales
        c_norms, early = slice_norms(c), goal.part(0, 2, self._share * goal.tolerances)
        start = goal.start if scales is None else None
        if start is not None and self._first.aim:
            name = self._sides[1]
            early = early._replace(start=self.equation.operands[name].apply(start, name == "B"))
        y = self._first.solve(c, early)
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(c_norms / slice_norms(y.x), nan=1, posinf=1)
            bounds = gains if self._norms is None else self._norms
            late = goal.part(1, 2, np.where(bounds > 0, early.tolerances / bounds, 0))
        late = late._replace(weights=goal.weights * gains, may_overwrite=True, start=start)
        x = self._second.solve(y.x, late)
        np.maximum(early.steps, late.steps, out=goal.steps)
        residuals = y.residuals
        if scales is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                np.multiply(x.x, 1 / scales, out=x.x)
                residuals = residuals / factors
        return Solution(
            x.x,
            np.maximum(y.statuses, x.statuses),
            joined(y.squares, x.squares, np.maximum),
            residuals,
            conditions={**y.conditions, **x.conditions},
        )

    def of_side(self, name: str) -> Inverse:
        return self._first if name == self._sides[0] else self._second

    def _adjoint(self) -> Inverse:
        first, second = self._first.adjoint, self._second.adjoint
        return InTurn(self.equation.adjoint, first, second, self._share, self._norms)

    def _choices(self) -> list[Choice]:
        return sorted(self._first.explain() + self._second.explain(), key=lambda each: each.side)
