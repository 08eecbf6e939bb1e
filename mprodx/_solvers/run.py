"""The parts of one run of an iteration: the equation, the stopping rule and the outcome."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._kernels import stacks
from .._kernels.equation import System
from .._kernels.iterate import Iteration
from .._transform import Domain
from .._types import Array
from .result import Status
from .sides import Side


@dataclass
class Equation:
    """A linear equation with its splittings, on transformed slices."""

    domain: Domain
    system: System
    gain: float  # no X grows by more than this under the left-hand side
    parameters: dict[str, Any]  # for the Result
    sides: dict[str, Side]
    iteration: Callable[..., Any] = Iteration  # or another class that works like it
    is_final: bool = False  # this solve is its last, and the caller sees only X

    def spent(self) -> Array | None:
        """A stack whose memory the finished X may take over."""
        operands = (side.operand for side in self.sides.values() if self.is_final)
        return next((operand.slices for operand in operands if not operand.is_sparse), None)

    def residual(self, C: Array, X: Array, workspace: Array | None = None) -> tuple[Array, float]:
        """C minus the left-hand side, and its norm, just as the caller would find them."""
        stack = self.domain.to_slices(X, workspace)
        R = self.domain.from_slices(self.system.residual(stack, None, stack))
        with np.errstate(over="ignore", invalid="ignore"):
            R += C
        return R, stacks.frobenius_norm(R)


class Rule(NamedTuple):
    """When to stop."""

    rtol: float
    atol: float
    maxiter: int
    exact_count: bool  # take maxiter steps, even beyond the level of rounding

    def tolerance(self, reference: float) -> float:
        return max(self.rtol * reference, self.atol)


class Task(NamedTuple):
    equation: Equation
    C: Array
    c_norm: float
    x0: Array | None
    rule: Rule
    report: Callable[[float], None] | None  # takes the fraction done


class Ending(NamedTuple):
    x: Array
    status: Status
    residual_norm: float
    history: Array
