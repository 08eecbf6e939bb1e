from enum import IntEnum

from ..._types import Array
from ..sparse.csr import Slices

class Start(IntEnum):
    ROWS_FIRST = 0
    HALF_EACH = 1
    COLUMNS_FIRST = 2

def spreads(slices: Slices) -> Array: ...
def equilibrate(
    slices: Slices, chosen: Array, start: Start = ..., matchings: Array | None = None
) -> tuple[Array, Array]: ...
