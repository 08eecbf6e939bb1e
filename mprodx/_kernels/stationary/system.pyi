from collections.abc import Sequence

from ..._types import Array
from .side import Side
from .stages import Stage

class System:
    left: Side | None
    right: Side | None

    def __init__(
        self, left: Side | None, right: Side | None, stages: Sequence[Stage] = ()
    ) -> None: ...
    def precondition(self, r: Array) -> Array: ...
    def has_cheap_propagators(self, rows: int, cols: int) -> bool: ...
    def start(self, x: Array) -> Array | None: ...
    def step(self, c: Array, y: Array | None, x: Array, change: Array) -> Array: ...
