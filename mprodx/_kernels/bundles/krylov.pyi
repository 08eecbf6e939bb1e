from ..._types import Array, DType
from ..iteration.stopping import StoppingRule
from .cycle import Symmetry
from .level import Level

def bundle_width(dtype: DType) -> int: ...

class BundleRun:
    steps: int
    statuses: Array
    sizes: Array
    def __init__(
        self,
        levels: list[Level],
        symmetry: Symmetry,
        omega: float,
        kappa: float,
        c: Array,
        rule: StoppingRule,
        threads: int,
    ) -> None: ...
    def take_steps(self, most: int) -> Array: ...
    def add_to(self, x: Array) -> None: ...
