from ..._types import Array

def factor(
    indptr: Array, indices: Array, diagonal_at: Array, values: Array, is_kept: Array
) -> None: ...
