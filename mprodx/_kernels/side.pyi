from .._types import Array

class Splitting:
    matrices: Array
    inverses: Array | None
    steps: Array
    kappas: Array
    on_right: bool

    def __init__(
        self,
        matrices: Array,
        inverses: Array | None,
        steps: float | Array,
        kappas: float | Array,
        on_right: bool,
        lower: bool = True,
    ) -> None: ...
    def multiply(self, x: Array) -> Array: ...
    def apply_inverse(self, x: Array) -> Array: ...
