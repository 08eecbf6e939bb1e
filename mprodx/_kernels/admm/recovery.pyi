from typing import NamedTuple

from ..._types import Array

class Norms(NamedTuple):
    primal: float
    dual: float
    low_rank: float
    multiplier: float

def excess_norm(data: Array, seen: Array, low_rank: Array, multiplier: Array) -> float: ...
def advance(
    data: Array,
    seen: Array,
    low_rank: Array,
    multiplier: Array,
    target: Array,
    bound: float,
    share: float,
    rescaling: float,
    overshoot: float = 0,
) -> Norms: ...
