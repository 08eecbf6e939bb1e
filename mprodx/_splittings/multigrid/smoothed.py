"""Coarsening by smoothed aggregation, which keeps several near-null vectors.

Vaněk, Mandel and Brezina, "Algebraic multigrid by smoothed aggregation for second and fourth order
elliptic problems", Computing 56 (1996). A node is a block of unknowns, such as the components of a
displacement at one point.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _tuning
from ..._kernels.core import runtime
from ..._kernels.core.team import get_thread_count
from ..._kernels.multifrontal.graphs import compress, count_twins
from ..._kernels.sparse.aggregation import gather_neighbourhoods
from ..._kernels.sparse.csr import Pattern, csr_array
from ..._operands.sparse_slice import SparseSlice
from ..._types import Array
from .cycle import Transfer

_POWER_STEPS = 10


def has_nodes(pattern: Pattern) -> bool:
    """Whether most rows share their pattern with another."""
    sample = np.linspace(0, pattern.shape[0] - 1, min(pattern.shape[0], 61)).astype(int)
    return 2 * count_twins(pattern.indptr, pattern.indices, sample) > len(sample)


def find_nodes(pattern: Pattern) -> Array:
    """The node that each row belongs to."""
    pattern = pattern.symmetrised()
    weights = np.bincount(nodes := compress(pattern.indptr, pattern.indices)[0])
    # Entries that cancelled may hide some nodes, so a regular numbering is trusted.
    size = int(np.median(weights.take(nodes)))
    regular = np.arange(len(nodes), dtype=np.intc) // size
    is_regular = len(nodes) % size == 0 and np.mean(nodes == nodes.take(regular * size)) > 0.75
    return regular if is_regular else nodes


def translations(nodes: Array) -> Array:
    """A vector for each component, that is 1 there at every node."""
    order, firsts = np.argsort(nodes, kind="stable"), np.append(0, np.cumsum(np.bincount(nodes)))
    ranks = np.empty_like(nodes)
    ranks[order] = np.arange(len(nodes)) - firsts.take(nodes.take(order))
    size = min(int(np.median(np.diff(firsts).take(nodes))), _tuning.LARGEST_NODE)
    return np.asarray(np.eye(size)[ranks % size])


def _product(a: Any, b: Any) -> Any:
    """a @ b by SciPy, with a band of rows for each thread."""
    import scipy.sparse

    ends = np.linspace(0, a.shape[0], get_thread_count() + 1).astype(int)
    bands = [a] * (len(ends) - 1)

    def multiply(k: int) -> None:
        bands[k] = (a if len(bands) == 1 else a[ends[k] : ends[k + 1]]) @ b

    runtime.for_each(multiply, len(bands), 10.0 * a.nnz)
    return csr_array(scipy.sparse.vstack(bands, "csr"))


def _narrow(matrix: Any) -> Any:
    places = (each.astype(np.intc, copy=False) for each in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data, *places), matrix.shape)


def _strong_couplings(a: SparseSlice, nodes: Array) -> Any:
    """The graph that joins nodes i and j where ‖Aᵢⱼ‖² > θ² ‖Aᵢᵢ‖ ‖Aⱼⱼ‖, once A has a unit
    diagonal."""
    count, reciprocals = len(nodes), 1 / np.abs(a.diagonal).astype(float)
    sums = csr_array((reciprocals, nodes, np.arange(count + 1)))
    graph = _product(csr_array(sums.T), _product(a.sizes().astype(float).power(2), sums))
    roots = np.sqrt(graph.diagonal())
    rows = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    graph.data = graph.data > _tuning.WEAK_COUPLING**2 * roots[rows] * roots[graph.indices]
    graph.eliminate_zeros()
    return _narrow(graph)


class _Tentative(NamedTuple):
    """A tentative prolongator T, with the coarse level's nodes and near-null vectors. The near-null
    vectors are T times the coarse ones, and T has orthonormal columns."""

    T: Any
    nodes: Array
    vectors: Array


def _tentative(aggregates: Array, vectors: Array) -> _Tentative:
    """The tentative prolongator, by Gram and Schmidt's method on all aggregates at once. A row
    whose aggregate is −1 is left to the smoother."""
    rows, (count, k) = np.flatnonzero(aggregates >= 0), (aggregates.max() + 1, vectors.shape[1])
    owners, q = aggregates[rows], np.array(vectors[rows].T)
    sums = csr_array((np.ones(len(rows)), (owners, np.arange(len(rows)))), (count, len(rows)))
    r = np.zeros((count, k, k), q.dtype)
    for j in range(k):
        least = 1e-6 * np.sqrt(sums @ np.abs(q[j]) ** 2)  # below it, the vector adds nothing here
        for i in range(j):
            r[:, i, j] = sums @ (q[i] * q[j])
            q[j] -= r[owners, i, j] * q[i]
        norms = np.sqrt(sums @ np.abs(q[j]) ** 2)
        r[:, j, j] = np.where(norms > least, norms, 0)
        q[j] /= np.where(norms > least, norms, np.inf)[owners]
    is_kept = r.diagonal(axis1=1, axis2=2) != 0
    columns, (used, which) = (np.cumsum(is_kept) - 1).reshape(count, k), np.nonzero(q.T)
    T = csr_array(
        (q[which, used], (rows[used], columns[owners[used], which])), (len(vectors), is_kept.sum())
    )
    return _Tentative(T, np.unique(np.nonzero(is_kept)[0], return_inverse=True)[1], r[is_kept])


def _smoothed(matrix: Any, diagonal: Array, T: Any) -> Any:
    """P = (I − ω D⁻¹A) T, with ω = 4 / (3ρ(D⁻¹A))."""
    x = np.random.default_rng(0).standard_normal(len(diagonal)).astype(diagonal.dtype)
    for _ in range(_POWER_STEPS):
        x = (matrix @ x) / diagonal
        x /= (radius := np.sqrt(np.sum(np.abs(x) ** 2)))
    change = _product(matrix, T)
    change.data *= np.repeat(4 / (3 * 1.05 * radius) / diagonal, np.diff(change.indptr))
    return _narrow(T - change)


class SmoothedAggregation:
    """A coarsening by smoothed aggregation. Slices with the same strong couplings share their
    aggregates and their T's."""

    def __init__(self, nodes: Array, vectors: Array) -> None:
        self._finest, self._kept = _Tentative(None, nodes, vectors), {}  # type: ignore[var-annotated]

    def __call__(self, a: SparseSlice) -> Iterator[Transfer]:
        level, kept, is_hermitian = self._finest, self._kept, a.symmetries[0]
        while True:
            graph = _strong_couplings(a, level.nodes)
            if (key := (graph.indptr.tobytes(), graph.indices.tobytes())) not in kept:
                aggregates = gather_neighbourhoods(graph.indptr, graph.indices).take(level.nodes)
                kept.setdefault(key, (_tentative(aggregates, level.vectors), {}))
            level, kept = kept[key]
            matrix, dtype = _narrow(a.pattern.matrix(a.values)), a.values.dtype
            P = _smoothed(matrix, a.diagonal, _narrow(level.T.astype(dtype)))
            R = _narrow(csr_array(P.T.conj() if is_hermitian else P.T))
            coarse = _product(R, _product(matrix, P))
            coarse.sort_indices()
            a = SparseSlice(
                Pattern(coarse.shape, coarse.indptr, coarse.indices), coarse.data, coarse.diagonal()
            )
            yield Transfer(P, R, a)
