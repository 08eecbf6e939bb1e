from collections.abc import Callable

from .._types import Array
from .equation import System

class Iteration:
    outcomes: Array
    residuals: Array
    solution_norms: Array

    def __init__(
        self, system: System, c: Array, tolerances: Array, weights: Array, steps: Array, limit: int
    ) -> None: ...
    def run(self, report: Callable[[float], None] | None) -> None: ...
    def squared_history(self) -> Array: ...

def share_out(target: float, weights: Array, norms: Array) -> Array: ...
def history_of(squares: list[Array], steps: Array, weights: Array, residuals: Array) -> Array: ...
