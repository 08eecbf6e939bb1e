from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from ..._types import Array

class Kind(IntEnum):
    SYMMETRIC = 0
    HERMITIAN = 1
    UNSYMMETRIC = 2

def factor_offsets(firsts: Array, rest_at: Array) -> Array: ...
def update_offsets(parents: Array, rest_at: Array, groups: Array) -> tuple[Array, Array]: ...

class FrontalFactors:
    nbytes: int
    def __init__(
        self,
        analysis: Any,
        schedule: Any,
        kind: Kind,
        matrices: Sequence[tuple[Array, Array, Array]],
        rows: Array,
        columns: Array,
        threshold: float,
    ) -> None: ...
    def pivot_sizes(self) -> Array: ...
    def solve(self, c: Array, *, transposed: bool = False) -> Array: ...
