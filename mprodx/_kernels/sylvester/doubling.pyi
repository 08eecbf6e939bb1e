from ..._types import Array

def solve(
    a: Array, b: Array | None, c: Array, is_stein: bool, most_doublings: int, is_hasty: bool
) -> tuple[Array, Array, Array]: ...
