"""Inverses that are one fixed linear map, such as factors or a splitting."""

from abc import abstractmethod

from .._caching import pinned_property
from .._equations import Equation
from .._types import Array
from .inverse import Goal, Inverse, Solution


class FixedInverse(Inverse):
    """An inverse that needs no goal. A subclass gives `apply`, and `apply_adjoint` if it can.

    With `single_use`, the caller promises to solve for one C and then to drop the equation.
    Nothing need then be kept.
    """

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        self.equation, self.domain, self.single_use = equation, equation.domain, single_use

    @abstractmethod
    def apply(self, c: Array) -> Array:
        """The solutions for a stack, which may be overwritten. They are in C order, of c's type."""

    def apply_adjoint(self, c: Array) -> Array:
        """The adjoint equation's solutions for a stack, which may be overwritten."""
        raise NotImplementedError(f"{type(self).__name__} has no adjoint")

    def solve(self, c: Array, goal: Goal) -> Solution:
        x = self.apply(c if goal.may_overwrite else c.copy())
        return Solution(x, conditions=self.conditions)

    @property
    def adjoint(self) -> Inverse:  # not kept, since it refers back
        return self._adjoint()

    def _adjoint(self) -> Inverse:
        return _Adjoint(self)


class _Adjoint(FixedInverse):
    """The same map's adjoint. Its equation is formed only if a residual needs it."""

    def __init__(self, inverse: FixedInverse) -> None:
        self._inverse, self.domain = inverse, inverse.domain
        self.aim, self.conditions = inverse.aim, inverse.conditions

    @pinned_property
    def equation(self) -> Equation:
        return self._inverse.equation.adjoint

    def apply(self, c: Array) -> Array:
        return self._inverse.apply_adjoint(c)

    def _adjoint(self) -> Inverse:
        return self._inverse
