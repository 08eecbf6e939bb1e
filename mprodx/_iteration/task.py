"""What the loops are given, and what they give back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._equations import Equation
from .._kernels.iteration.slicewise import SliceRuns
from .._kernels.iteration.stopping import Status, StoppingRule
from .._kernels.iteration.system import System
from .._types import Array
from .options import RunOptions


class InnerSolve(Protocol):
    """Solves each slice from zero, to its own tolerance. `SliceRuns` describes the arguments."""

    statuses: Array
    residuals: Array
    solution_norms: Array

    def run(self, report: Callable[[float], None] | None) -> None: ...
    def squared_history(self) -> Array: ...


class Scheme(NamedTuple):
    """An equation, with a way to iterate on it."""

    equation: Equation
    system: System
    norm_bound: float  # the equation's
    parameters: dict[str, Any]  # for the Result
    inner_solve: Callable[[System, Array, Array, Array, Array, StoppingRule], InnerSolve] = (
        SliceRuns
    )


class Task(NamedTuple):
    scheme: Scheme
    C: Array
    c_norm: float
    x0: Array | None
    options: RunOptions
    report: Callable[[float], None] | None  # takes the fraction done
    single_use: bool  # the caller sees only X, and drops the equation


class Outcome(NamedTuple):
    x: Array
    status: Status
    residual_norm: float
    history: Array
