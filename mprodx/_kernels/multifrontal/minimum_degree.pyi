from enum import IntEnum

from ..._types import Array

class Role(IntEnum):
    ABSENT = 0
    FREE = 1
    HALO = 2

def minimum_degree(indptr: Array, indices: Array, weights: Array, roles: Array) -> Array: ...
