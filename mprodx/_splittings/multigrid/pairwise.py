"""Coarsening by pairs of pairs.

Notay, "An aggregation-based algebraic multigrid method", Electron. Trans. Numer. Anal. 37 (2010).
"""

from collections.abc import Iterator

import numpy as np

from ... import _tuning
from ..._kernels.sparse.aggregation import members_of, pair_up, sum_blocks, typical_cost
from ..._kernels.sparse.csr import Pattern, csr_array
from ..._operands.sparse_slice import SparseSlice
from ..._types import Array
from .cycle import Transfer
from .strength import left_near_null_vector, near_null_vector, strength_graph


def _summed(a: SparseSlice, aggregates: Array, count: int) -> SparseSlice:
    indptr, indices, values, diagonal = sum_blocks(*a.csr[:3], aggregates, count)
    return SparseSlice(Pattern((count, count), indptr, indices), values, diagonal)


def _aggregate(a: SparseSlice, has_symmetry: bool) -> tuple[Array, SparseSlice]:
    """The aggregates and PᵀAP. Aggregates are pairs of pairs, or larger if those are too many."""
    graph = strength_graph(a, has_symmetry)
    limit = max(_tuning.WORST_AGGREGATE, 1.1 * typical_cost(*graph.csr))
    is_own_graph = graph.values is a.values
    pairs, count = pair_up(*graph.csr, limit, True)
    aggregates = pairs
    for pairing in range(1, _tuning.MOST_PAIRINGS):
        if count * _tuning.LEAST_COARSENING <= len(aggregates) and (pairing > 1 or count == 0):
            break
        diagonal = np.bincount(pairs + 1, graph.diagonal, count + 1)[1:]
        graph = _summed(graph, pairs, count)
        graph = SparseSlice(graph.pattern, graph.values, diagonal)
        pairs, count = pair_up(*graph.csr, limit * _tuning.RELAXATION ** (pairing - 1), False)
        aggregates = np.append(pairs, np.intc(-1)).take(aggregates)
    return aggregates, _summed(*((graph, pairs) if is_own_graph else (a, aggregates)), count)


def pairwise_levels(finest: SparseSlice) -> Iterator[Transfer]:
    """The transfers to ever coarser levels, by pairwise aggregation. P has the near-null vector on
    each aggregate, and R the left one."""
    right = near_null_vector(finest)
    a = finest if right is None else finest.times_columns(right)
    left = right if finest.has_symmetry else left_near_null_vector(a)
    a = a if left is None else a.times_rows(left)
    weight = _tuning.OVERCORRECTION if finest.has_symmetry else 1.0
    while True:
        aggregates, coarse = _aggregate(a, finest.has_symmetry)
        shape, dtype = (len(aggregates), len(coarse.diagonal)), a.values.dtype
        rows, (firsts, members) = np.flatnonzero(aggregates >= 0), members_of(aggregates, shape[1])
        indptr = np.cumsum(np.append(False, aggregates >= 0), dtype=np.intc)
        up = np.ones(len(rows), dtype) if right is None else right.take(rows).astype(dtype)
        down = np.ones(len(rows), dtype) if left is None else left.take(members).astype(dtype)
        P = csr_array((up, aggregates.take(rows), indptr), shape)
        yield Transfer(P, csr_array((down, members, firsts), shape[::-1]), coarse, weight)
        a, left, right = coarse, None, None
