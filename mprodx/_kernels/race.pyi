from .._types import Array
from .side import Splitting

CANDIDATES: int

def race(
    splitting: Splitting,
    slices: Array,
    probes: Array,
    steps: Array,
    kappas: Array,
    goal: float,
    most_steps: int,
) -> tuple[Array, Array]: ...
