from .._types import Array
from .csr import SparseStack
from .side import Splitting

class System:
    left: Splitting | None
    right: Splitting | None

    def __init__(self, left: Splitting | None, right: Splitting | None) -> None: ...
    def residual(self, x: Array, c: Array | None, out: Array) -> Array: ...
    def start(self, x: Array) -> Array | None: ...
    def step(self, c: Array, y: Array | None, x: Array, change: Array) -> Array: ...

class SylvesterSystem(System):
    def __init__(
        self,
        left: Splitting,
        right: Splitting,
        weights: Array | None,
        triangles: tuple[SparseStack, ...] = (),
    ) -> None: ...
