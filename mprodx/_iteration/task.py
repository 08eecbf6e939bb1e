"""One run of the driver: what its loops are given, and what they give back."""

from typing import NamedTuple

from .._equations import Equation
from .._inverses.inverse import Report
from .._kernels.core.stopping import Status
from .._types import Array
from .options import RunOptions


class Task(NamedTuple):
    equation: Equation
    C: Array
    c_norm: float
    x0: Array | None
    options: RunOptions
    report: Report
    single_use: bool  # the caller sees only X, and drops the equation


class Outcome(NamedTuple):
    x: Array
    status: Status
    residual_norm: float
    history: Array
