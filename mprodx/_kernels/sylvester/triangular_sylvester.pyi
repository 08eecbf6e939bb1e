from collections.abc import Sequence

from ..._types import Array

def solve(terms: Sequence[tuple[Array | None, Array | None]], c: Array) -> Array: ...
