from ..._types import Array

def breadth_first(
    indptr: Array, indices: Array, root: int, longest: int
) -> tuple[Array, Array]: ...
def move_rows(
    indptr: Array,
    indices: Array,
    order: Array,
    places: Array,
    new_indptr: Array,
    new_indices: Array,
    sources: Array,
) -> None: ...
