"""The solvers behind the public functions and classes. Each is for one equation and number type."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .._algebra.products import finite_norm, relative
from .._equations import Equation
from .._errors import ConvergenceError
from .._factorizations.base import Factorization
from .._iteration.attempts import Choice
from .._iteration.options import RunOptions, default_rtol
from .._iteration.refinement import refine
from .._iteration.run import iterate
from .._iteration.statuses import require_success
from .._iteration.task import Scheme
from .._operands import Operand
from .._result import Result
from .._splittings.choices import Choices
from .._splittings.report import ConvergenceReport
from .._types import Array
from .._validation import as_real


class Solver(ABC):
    """C has to fit the equation. `single_use` is as for a `Factorization`."""

    equation: Equation

    @abstractmethod
    def solve(self, C: Array, options: RunOptions) -> Array:
        """X, or a `ConvergenceError`."""

    def run(self, C: Array, options: RunOptions) -> Result:
        """The whole record. Not for single use."""
        try:
            X = self.solve(C, options)
        except ConvergenceError as error:
            if error.result is None:
                raise
            return error.result
        c_norm = finite_norm(self.equation.right_hand_side, C)
        size = relative(self.equation.residual(C, X)[1], c_norm)
        return Result(x=X, status="converged", iterations=0, residual=size, history=np.empty(0))

    def solve_exchanged(self, c: Array) -> Array | None:
        """As for a `Factorization`."""
        return None

    @abstractmethod
    def explain(self) -> list[Choice]:
        """The methods in use, and why."""

    def describe(self) -> list[str]:
        """What printing it shows, in lines of text."""
        return []

    def _for_all_slices(self, method: str, reason: str, side: str = "") -> Choice:
        domain = self.equation.domain
        return Choice(side, domain.numbers_of(np.ones(domain.count, bool)), method, 0, reason)

    def check(self, rtol: float | None) -> ConvergenceReport:
        raise ValueError("check() is about an iteration; it needs a method such as 'gauss-seidel'")


class Direct(Solver):
    """If the caller names a tolerance, the solution is refined until it meets that."""

    def __init__(
        self,
        factorization: Factorization,
        method: str = "the direct method",
        reason: str = "no iteration promises to be faster",
    ) -> None:
        self.equation, self.factorization = factorization.equation, factorization
        self._method, self._reason = method, reason

    def solve(self, C: Array, options: RunOptions) -> Array:
        if options.x0 is not None:  # it has to fit, though it cannot help
            options.start(C, 1.0, self.equation.domain)
        if not options.has_tolerance:
            return self.factorization.solve(C, options.out)
        result = refine(self.equation, self.factorization.solve, C, options._replace(x0=None))
        require_success(result, options)
        return result.x

    def solve_exchanged(self, c: Array) -> Array | None:
        return self.factorization.solve_exchanged(c)

    def explain(self) -> list[Choice]:
        sides = self.equation.operands if self.equation.may_omit_a_side else [""]
        return [self._for_all_slices(self._method, self._reason, side) for side in sides]


class Iterative(Solver):
    """A subclass builds its `scheme` from the choices, and examines it for `check`."""

    set_up_options: ClassVar[tuple[str, ...]]
    takes_f: ClassVar[bool]  # a tensor as the splitting
    scheme: Scheme

    def __init__(
        self,
        equation: Equation,
        choices: Choices,
        operands: Mapping[str, Operand],
        single_use: bool,
    ) -> None:
        self.equation, self.choices, self.single_use = equation, choices, single_use
        self.scheme = self._set_up(operands)

    @abstractmethod
    def _set_up(self, operands: Mapping[str, Operand]) -> Scheme:
        """`operands` has the equation's own, and those that the choices name."""

    @abstractmethod
    def _report(self, rtol: float) -> ConvergenceReport: ...

    def run(self, C: Array, options: RunOptions) -> Result:
        self.choices.require_steps_if(options.by_step, options.callback)
        return iterate(self.scheme, C, options, single_use=self.single_use)

    def solve(self, C: Array, options: RunOptions) -> Array:
        result = self.run(C, options)
        require_success(result, options, self.choices.is_accelerated)
        return result.x

    def explain(self) -> list[Choice]:
        return [self._for_all_slices("the iteration", "it was asked for")]

    def check(self, rtol: float | None) -> ConvergenceReport:
        if rtol is None:
            return self._report(default_rtol(self.equation.domain))
        return self._report(as_real("rtol", rtol, minimum=0, strict=True))
