"""How strongly a slice's unknowns are coupled, and the units in which to judge that.

Aggregation takes the errors that smoothing leaves to be constant, and the sum of some equations to
be an equation of the same kind. Both need small sums, of the rows and of the columns. A matrix with
its unknowns or equations in other units gets them back from near-null vectors.
"""

from typing import Any

import numpy as np

from ... import _tuning
from ..._kernels.sparse.csr import Pattern
from ..._operands.sparse_slice import SparseSlice, phases
from ..._types import Array


def strength_graph(a: SparseSlice, has_symmetry: bool) -> SparseSlice:
    """A real symmetric matrix with a positive diagonal, whose couplings are like the slice's."""
    values, sizes = a.values, np.abs(a.diagonal).astype(float)
    if not (values.dtype.kind == "f" and a.diagonal.min() > 0):
        values = a.times_rows(phases(a.diagonal)).values.real
    values = np.ascontiguousarray(values, float)
    if not 1e-100 < (largest := sizes.max()) < 1e100:
        values, sizes = values / largest, sizes / largest
    if has_symmetry:
        return SparseSlice(a.pattern, values, sizes)
    graph = a.pattern.matrix(0.5 * values)
    graph = graph + graph.T
    return SparseSlice(Pattern(graph.shape, graph.indptr, graph.indices), graph.data, sizes)


def _relaxed(sizes: Any, diagonal: Array, power: float) -> Array | None:
    """Damped Jacobi from diagonal⁻ᵖ towards a positive null vector. None if it leaves the range."""
    magnitudes = np.abs(diagonal).astype(float)
    vector, halves = (magnitudes.min() / magnitudes) ** power, 0.5 / magnitudes
    for _ in range(_tuning.NULL_VECTOR_STEPS):
        vector = (sizes @ vector) * halves
    vector = (vector / vector.max()).astype(diagonal.real.dtype)
    is_in_range = (np.abs(vector * diagonal * vector) > np.finfo(vector.dtype).tiny).all()
    return vector if is_in_range else None


def has_uneven_unknowns(sums: Array, positive_share: float) -> bool:
    """Whether the results of `row_sums` show that the unknowns' units differ, as sums of both signs
    do."""
    imbalance = min(np.clip(side * sums.real, 0, 1).mean() for side in (-1, 1))
    return imbalance > _tuning.HARMLESS_IMBALANCE and positive_share < _tuning.MOST_POSITIVE_SHARE


def near_null_vector(a: SparseSlice) -> Array | None:
    """A positive vector that A takes nearly to zero, or None if the constant vector will do."""
    if not has_uneven_unknowns(*a.row_sums()):
        return None
    return _relaxed(a.sizes(), a.diagonal, 0.5 if a.has_symmetry else 1)


def left_near_null_vector(a: SparseSlice) -> Array | None:
    sizes = a.sizes().T
    excesses = sizes @ np.ones(len(a.diagonal)) / np.abs(a.diagonal) - 2
    if np.clip(excesses, 0, 1).mean() < _tuning.HARMLESS_IMBALANCE:
        return None
    return _relaxed(sizes, a.diagonal, 1)
