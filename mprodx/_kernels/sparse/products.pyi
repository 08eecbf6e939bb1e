from typing import Any

from .csr import Slices

def multiply(a: Slices, b: Slices, *, overwrite_b: bool = False) -> Any: ...
