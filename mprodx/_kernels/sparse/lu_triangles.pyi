from typing import Any

from ..._types import Array

def substitute(
    x: Array, triangle: Any, pivots: Array | None, lower: bool, transposed: bool
) -> None: ...
