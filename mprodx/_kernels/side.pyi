from .._types import Array
from .csr import Slices

class Splitting:
    matrices: Slices
    inverses: Array | None
    steps: Array
    kappas: Array
    on_right: bool
    is_triangular: bool

    def __init__(
        self,
        matrices: Slices,
        inverses: Array | None,
        steps: float | Array,
        kappas: float | Array,
        on_right: bool,
        lower: bool = True,
    ) -> None: ...
    def preconditioning(self, original: Slices, P: Slices) -> Splitting: ...
    def apply_inverse_opposite(self, x: Array) -> Array: ...
    def multiply(self, x: Array) -> Array: ...
    def apply_inverse(self, x: Array) -> Array: ...
