from ..._types import Array

def take_steps(
    left: Array | None, right: Array | None, g: Array | None, e: Array, x: Array, count: int
) -> Array: ...
