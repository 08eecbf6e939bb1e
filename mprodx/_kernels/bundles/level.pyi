from ..._types import Array

class Level:
    order: int
    entries: int
    parts: int
    visits: int
    sources: Array
    origins: Array
    def __init__(
        self, starts: Array, columns: Array, values: Array, pivots: Array, parts: int
    ) -> None: ...
    def attach(
        self, coarser: Level, aggregates: Array, pivots: Array, stretches: Array | None
    ) -> None: ...
    def set_inverse(self, inverse: Array) -> None: ...
