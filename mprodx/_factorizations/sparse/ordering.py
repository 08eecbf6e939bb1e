"""Orders of elimination that keep the fill small."""

import functools
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._kernels.core import runtime
from ..._kernels.multifrontal import graphs
from ..._kernels.multifrontal.minimum_degree import Role, minimum_degree
from ..._kernels.sparse.csr import Pattern, inverse_of, longest_sparse_row
from ..._kernels.sparse.reordering import breadth_first
from ..._types import Array


class Graph(NamedTuple):
    """The graph of A + Aᵀ. Each of the `nodes` stands for `weights` rows with one pattern."""

    nodes: Array  # for each row
    indptr: Array
    indices: Array
    weights: Array

    @classmethod
    def of(cls, pattern: Pattern, rows: Array | None = None) -> "Graph":
        """A pattern's graph. `rows`, if given, are put in that order first."""
        if rows is None and pattern.gains_by_reordering:
            graph = cls.of(pattern.banded[0])
            return graph._replace(nodes=graph.nodes.take(inverse_of(pattern.band_order)))
        if rows is not None:
            marks = pattern.matrix(np.ones(len(pattern.indices), bool))[rows]
            pattern = Pattern(pattern.shape, marks.indptr, marks.indices)
        pattern = pattern.symmetrised()
        nodes, indptr, indices = graphs.compress(pattern.indptr, pattern.indices)
        return cls(nodes, indptr, indices, np.bincount(nodes).astype(np.intc))


def _bisection(graph: Graph, is_dense: Array) -> list[Array]:
    """The roles of the nodes in each half, if a level of a search makes a short separator. George
    and Liu, "An automatic nested dissection algorithm for irregular finite element problems", SIAM
    J. Numer. Anal. 15 (1978)."""
    count, end = len(is_dense), 0
    for _ in range(2):
        order, starts = breadth_first(graph.indptr, graph.indices, end, longest_sparse_row(count))
        end = order[starts[-1] - 1]
    level = np.searchsorted(starts, count // 2, "right") - 1
    if level + 2 >= len(starts):
        return []
    is_beyond = np.zeros(count, bool)
    is_beyond[order[starts[level + 1] : starts[-1]]] = True
    separator = graphs.touching(
        graph.indptr, graph.indices, order[starts[level] : starts[level + 1]], is_beyond
    )
    if len(separator) > _tuning.LONGEST_LEVEL_SEPARATOR * count**0.5:
        return []
    halves = [(is_beyond == side).astype(np.uint8) * np.uint8(Role.FREE) for side in (False, True)]
    for roles in halves:
        roles[separator], roles[is_dense] = Role.HALO, Role.ABSENT
    return halves


def by_minimum_degree(graph: Graph) -> Array:
    """An order by minimum degree. A large, flat mesh is cut in two first, so that its halves can be
    ordered at the same time."""
    is_dense = np.diff(graph.indptr) > longest_sparse_row(len(graph.weights))
    parts = _bisection(graph, is_dense) if len(is_dense) >= _tuning.SMALLEST_BISECTED else []
    parts = parts or [np.where(is_dense, Role.ABSENT, Role.FREE).astype(np.uint8)]
    orders = [is_dense] * len(parts)

    def order_part(k: int) -> None:
        orders[k] = minimum_degree(*graph[1:], parts[k])

    runtime.for_each(order_part, len(parts), 1e3 * len(is_dense))
    last = np.flatnonzero(parts[0] == Role.HALO), np.flatnonzero(is_dense)
    return np.concatenate([*orders, *last]).astype(np.intc)


@functools.cache
def can_dissect() -> bool:
    """Whether pymetis is there. It has no wheels for Windows, or for Linux on ARM."""
    return find_spec("pymetis") is not None


def by_nested_dissection(graph: Graph) -> Array:
    """An order by METIS. Karypis and Kumar, "A fast and high quality multilevel scheme for
    partitioning irregular graphs", SIAM J. Sci. Comput. 20 (1998)."""
    import pymetis

    kind = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind))
    options = pymetis.Options(compress=0, pfactor=200, seed=0)
    weights = graph.weights.astype(kind)
    return np.array(
        pymetis.nested_dissection(adjacency, vweights=weights, options=options)[0], np.intc
    )
