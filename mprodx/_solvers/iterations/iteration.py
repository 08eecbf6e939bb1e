"""An iteration that the caller has asked for by its splitting."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from ..._caching import pinned_property
from ..._equations import Equation
from ..._inverses.guarded import Guarded
from ..._inverses.inverse import Goal, Inverse, Solution
from ..._inverses.units import units_of_rows
from ..._iteration.options import default_rtol
from ..._kernels.stationary.system import System
from ..._operands import Operand
from ..._splittings.choices import Choices
from ..._splittings.report import ConvergenceReport
from ..._types import Array
from ..._validation import as_real


class Iteration(Inverse):
    """The wrappers that the caller's choices come to. A subclass builds them in `_set_up`.

    Attributes
    ----------
    set_up_options : the keywords that it takes.
    takes_f : whether the splitting may be a tensor.
    system : the paper's steps, for its stopping rule and for callbacks; None if it takes others.
    """

    aim = None
    set_up_options: ClassVar[tuple[str, ...]]
    takes_f: ClassVar[bool]
    system: System | None = None
    _parameters: Mapping[str, Any]
    _label = "the iteration", "it was asked for"

    def __init__(
        self, equation: Equation, choices: Choices, operands: Mapping[str, Operand]
    ) -> None:
        """Set it up. `operands` has the equation's own, and those that the choices name."""
        self.equation, self.domain, self.choices = equation, equation.domain, choices
        self._step, self.inner = self._set_up(operands)

    @abstractmethod
    def _set_up(self, operands: Mapping[str, Operand]) -> tuple[Inverse, Inverse]:
        """One step from zero, and the iteration that repeats or accelerates it."""

    @abstractmethod
    def _report(self, rtol: float) -> ConvergenceReport: ...

    def require_steps_if(self, by_step: bool, callback: object) -> None:
        """Raise if the run is to be watched in a way that it cannot."""
        self.choices.require_steps_if(by_step, callback)

    def solve(self, c: Array, goal: Goal) -> Solution:
        return self.inner.solve(c, goal)

    def for_shape(self, shape: tuple[int, ...]) -> Inverse:
        return self.inner

    @pinned_property
    def guarded(self) -> Inverse:
        """The same iteration, which also holds the equilibrated residual."""
        return Guarded(self.inner, units_of_rows)

    @property
    def preconditioner(self) -> Inverse:
        return self._step

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self._parameters

    def describe(self) -> list[str]:
        """What printing it shows, in lines of text."""
        return []

    def check(self, rtol: float | None) -> ConvergenceReport:
        """Whether it converges, why, and how fast."""
        if rtol is None:
            return self._report(default_rtol(self.domain))
        return self._report(as_real("rtol", rtol, minimum=0, strict=True))


def as_iteration(inverse: Inverse) -> Iteration:
    """The inverse itself, for `check`, which no other method has."""
    if not isinstance(inverse, Iteration):
        raise ValueError("check() is about an iteration; it needs a method such as 'gauss-seidel'")
    return inverse
