from typing import Any

from ..._types import Array
from ..transform.mode3 import Transformer

def are_plain(first: object, *others: object) -> bool: ...

class ShortPath:
    def __init__(self, domain: Any, transformer: Transformer | None) -> None: ...
    def product(self, A: Any, B: Any, out: Any = None) -> Array | None: ...
    def solve(self, A: Any, B: Any, C: Any, out: Any = None) -> Array | None: ...
    def iterate(
        self,
        A: Any,
        B: Any,
        C: Any,
        kappa: float,
        alpha: float,
        beta: float,
        rtol: float,
        spread: float,
        out: Any = None,
    ) -> Array | None: ...
