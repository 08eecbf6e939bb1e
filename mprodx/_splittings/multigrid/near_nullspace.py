"""The caller's near-null vectors, and the coarsening that follows from them and the pattern."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._kernels.sparse.csr import Pattern
from ..._operands import is_sparse
from ..._types import Array
from ..._validation import as_numbers, require_finite
from .cycle import Coarsening
from .pairwise import pairwise_levels
from .smoothed import SmoothedAggregation, find_nodes, has_nodes, translations


def as_near_nullspace(value: object) -> Array:
    """A copy, with each column's largest entry 1."""
    vectors = as_numbers("near_nullspace", value)
    require_finite("near_nullspace", vectors)
    vectors = vectors[:, np.newaxis] if vectors.ndim == 1 else vectors
    if vectors.ndim != 2 or not vectors.any():
        raise ValueError(
            f"near_nullspace has shape {np.shape(vectors)}; it needs (m, k), with k columns that "
            "are not all zero"
        )
    sizes = np.abs(vectors := vectors[:, vectors.any(axis=0)]).max(axis=0)
    return np.asarray(vectors / sizes.astype(float))


def require_rows(vectors: Array, name: str, order: int) -> None:
    if len(vectors) != order:
        raise ValueError(
            f"near_nullspace has {len(vectors)} rows; it needs {order} to match {name}"
        )


def near_nullspaces_of(value: Any, sides: Mapping[str, Any]) -> dict[str, Array]:
    """For each sparse side, from one array or from a pair."""
    sparse = [name for name in "AB" if is_sparse(sides.get(name))]
    is_pair = (
        isinstance(value, (tuple, list))
        and len(value) == 2
        and any(x is None or np.ndim(x) == 2 or isinstance(value, tuple) for x in value)
    )
    given = dict(zip("AB", value, strict=True)) if is_pair else dict.fromkeys(sparse or "A", value)
    found = {name: as_near_nullspace(each) for name, each in given.items() if each is not None}
    for name, vectors in found.items():
        if name not in sparse:
            raise ValueError(
                f"near_nullspace is given, but {name} is not sparse; it needs to be left out"
            )
        require_rows(vectors, name, sides[name].shape[0])
    return found


def coarsening_for(pattern: Pattern, vectors: Array | None, origins: Array | None) -> Coarsening:
    """The coarsening that suits a pattern and any near-null vectors. `origins` has the caller's row
    for each of the pattern's, if they differ."""
    if vectors is None and not has_nodes(pattern):
        return pairwise_levels
    nodes = find_nodes(pattern)
    if vectors is None:
        return SmoothedAggregation(nodes, translations(nodes))
    vectors = vectors if origins is None else vectors[origins]
    if vectors.dtype.kind == "c":  # both parts, so that they serve real slices and conjugate ones
        vectors = np.hstack([vectors.real, vectors.imag])
    return SmoothedAggregation(nodes, vectors)
