from collections.abc import Sequence

from ..._types import Array
from ..sparse.csr import Slices
from .factors import Factor, PerSlice

class Side:
    matrices: Slices
    factors: tuple[Factor, ...]
    steps: PerSlice
    on_right: bool
    is_dense: bool
    entries: int
    is_shared_by_level_sets: bool

    def __init__(
        self, matrices: Slices, factors: Sequence[Factor], steps: PerSlice, on_right: bool
    ) -> None: ...
    def multiply(self, x: Array) -> Array: ...
    def apply_inverse(self, x: Array) -> Array: ...
    def propagators(self) -> Array: ...
    def opposite(self) -> Side: ...
    def transposed(self) -> Side: ...
    def of_slices(self, places: slice) -> Side: ...
