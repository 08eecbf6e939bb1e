from collections.abc import Callable

from ..._types import Array
from .stopping import StoppingRule
from .system import System

class SliceRuns:
    statuses: Array
    residuals: Array
    solution_norms: Array

    def __init__(
        self,
        system: System,
        c: Array,
        tolerances: Array,
        weights: Array,
        steps: Array,
        rule: StoppingRule,
    ) -> None: ...
    def run(self, report: Callable[[float], None] | None) -> None: ...
    def squared_history(self) -> Array: ...

def history_of(squares: list[Array], steps: Array, weights: Array, residuals: Array) -> Array: ...
