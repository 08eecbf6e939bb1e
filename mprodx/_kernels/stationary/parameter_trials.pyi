from ..._types import Array
from .side import Side

CANDIDATES: int

def try_candidates(
    side: Side,
    weights: Array | None,
    slices: Array,
    probes: Array,
    steps: Array,
    kappas: Array | None,
    goal: float,
    most_steps: int,
) -> tuple[Array, Array]: ...
