from enum import IntEnum
from typing import Any

from ..._types import Array
from ..stationary.system import System

class Symmetry(IntEnum):
    GENERAL = 0
    HERMITIAN = 1
    COMPLEX_SYMMETRIC = 2

class RowLayout:
    divisors: Array
    def __init__(self, origins: Array, divisors: Array) -> None: ...

class Preconditioned:
    layout: RowLayout
    symmetry: Symmetry
    is_linear: bool
    entries: int
    parts: int
    widest: int
    def levels(self) -> list[tuple[int, int]]: ...

class SystemSlice(Preconditioned):
    def __init__(
        self,
        system: System,
        s: int,
        layout: RowLayout,
        symmetry: Symmetry,
        threads: int,
        is_linear: bool = ...,
    ) -> None: ...

class Sweeps(Preconditioned):
    def __init__(
        self, csr: Any, origins: Any, symmetry: Symmetry, omega: float, kappa: float, threads: int
    ) -> None: ...

class Jacobi(Preconditioned):
    def __init__(self, csr: Any, symmetry: Symmetry, threads: int) -> None: ...

class Cycle(Preconditioned):
    def __init__(self, smoother: Preconditioned, origins: Array | None) -> None: ...
    def connect(
        self, P: Any, R: Any, coarse: Preconditioned, visits: int, weight: float | None
    ) -> None: ...

class Run:
    steps: int
    statuses: Array
    sizes: Array
    def __init__(
        self, a: Preconditioned, c: Array, tolerance: float, limit: int, threads: int
    ) -> None: ...
    def take_steps(self, most: int) -> Array: ...
    def store(self, x: Array) -> None: ...

def apply_inverse(a: Preconditioned, c: Array, threads: int) -> Array: ...
def method_for(symmetry: Symmetry, is_linear: bool) -> tuple[type[Run], str]: ...
