from collections.abc import Callable
from typing import Any

from ..._types import Array
from .system import System

class SliceRuns:
    def __init__(self, system: System, c: Array, goal: Any) -> None: ...
    def run(self, report: Callable[[float], None] | None) -> tuple[Array, Array, Array, Array]: ...

def history_of(squares: list[Array], steps: Array, weights: Array, residuals: Array) -> Array: ...
