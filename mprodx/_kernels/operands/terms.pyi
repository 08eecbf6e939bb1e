from collections.abc import Sequence

from ..._types import Array
from ..sparse.csr import Slices

def apply_terms(
    terms: Sequence[tuple[Slices | None, Slices | None]],
    x: Array,
    out: Array,
    *,
    subtract_from: Array | None = None,
) -> Array: ...
