from ..._types import Array

def compare_with_transpose(
    starts: Array, columns: Array, values: Array, pivots: Array, slack: float
) -> tuple[bool, bool, float]: ...
def sum_rows(
    starts: Array, columns: Array, values: Array, reciprocals: Array
) -> tuple[Array, float]: ...
