from ..._types import DType
from .mode3 import Transformer

def radices_of(length: int) -> list[int] | None: ...

class Fourier(Transformer):
    def __init__(self, length: int, dtype: DType) -> None: ...
