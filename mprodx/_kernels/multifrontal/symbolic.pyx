"""The elimination tree of an ordered graph, and its fronts.

Node `order[i]` of the graph is eliminated i-th, and `places` is the inverse of that. All else is
indexed by place. A root's parent is −1.
"""

import numpy as np

from ... import _tuning

cdef enum:
    NONE = -1


cdef inline int find_root(int *links, int i) noexcept nogil:
    """The root of i's disjoint set. It halves the path."""
    while links[i] != i:
        links[i] = links[links[i]]
        i = links[i]
    return i


def elimination_tree(const int[::1] indptr, const int[::1] indices, const int[::1] order,
                     const int[::1] places):
    """Each node's parent in the elimination tree. Liu, "The role of elimination trees in sparse
    factorization", SIAM J. Matrix Anal. Appl. 11 (1990)."""
    result = np.full(order.shape[0], NONE, np.intc)
    cdef int[::1] parents = result, links = np.arange(order.shape[0], dtype=np.intc)
    cdef int i, j, k
    with nogil:
        for i in range(order.shape[0]):
            for k in range(indptr[order[i]], indptr[order[i] + 1]):
                j = places[indices[k]]
                if j < i:
                    j = find_root(&links[0], j)
                    if j != i:
                        parents[j] = links[j] = i
    return result


def sum_subtrees(const int[::1] parents, values):
    result = np.array(values, float)
    cdef double[::1] sums = result
    cdef int i
    for i in range(parents.shape[0]):
        if parents[i] != NONE:
            sums[parents[i]] += sums[i]
    return result


def postorder(const int[::1] parents):
    """New places, in which each subtree is contiguous; and where each node's subtree starts."""
    cdef int i, count = parents.shape[0]
    cdef const double[::1] sizes = sum_subtrees(parents, np.ones(count))
    arrays = np.empty(count, np.intc), np.empty(count, np.intc)
    cdef int[::1] places = arrays[0], firsts = arrays[1]
    cdef int[::1] ends = np.full(count + 1, count, np.intc)  # of the room left below each parent
    for i in reversed(range(count)):
        places[i] = ends[i + 1] = ends[parents[i] + 1] - 1
        ends[parents[i] + 1] -= <int>sizes[i]
        firsts[places[i]] = ends[parents[i] + 1]
    return arrays


def column_counts(const int[::1] indptr, const int[::1] indices, const int[::1] order,
                  const int[::1] places, const int[::1] parents, const int[::1] firsts,
                  const int[::1] weights):
    """The weight below the diagonal in each column of the factor, for a tree in postorder.

    Gilbert, Ng and Peyton, "An efficient algorithm to compute row and column counts for sparse
    Cholesky factorization", SIAM J. Matrix Anal. Appl. 15 (1994). Row i of the factor is a subtree.
    Its weight is added at its leaves, and taken off where they meet and at its root.
    """
    cdef int i, j, k, meeting, count = order.shape[0]
    cdef int[::1] links = np.arange(count, dtype=np.intc), latest = np.full(count, NONE, np.intc)
    result = np.zeros(count, np.intc)
    cdef int[::1] counts = result
    with nogil:
        for j in range(count):
            for k in range(indptr[order[j]], indptr[order[j] + 1]):
                i = places[indices[k]]
                if i > j and latest[i] < firsts[j]:
                    counts[j] += weights[i]
                    meeting = i if latest[i] == NONE else find_root(&links[0], latest[i])
                    counts[meeting] -= weights[i]
                    latest[i] = j
            if parents[j] != NONE:
                links[j] = parents[j]
                counts[parents[j]] += counts[j]
    return result


def amalgamate(const int[::1] parents, const int[::1] weights, const int[::1] counts):
    """For each node, the last node of its front.

    A child joins its parent if that adds no zeros, or if they cost less than a front of its own:
    Ashcraft and Grimes, "The influence of relaxed supernode partitions on the multifrontal method",
    ACM Trans. Math. Softw. 15 (1989).
    """
    cdef int i, parent, count = parents.shape[0]
    result = np.arange(count, dtype=np.intc)
    cdef int[::1] links = result, pivots = np.array(weights)
    cdef double zeros, size
    cdef double[4] times
    times[:] = [_tuning.FRONT_TIME[name] for name in ("entry", "flop", "front", "update")]
    with nogil:
        for i in range(count):
            parent = parents[i]
            if parent != NONE and counts[i] == pivots[parent] + counts[parent]:
                links[i], pivots[parent] = parent, pivots[parent] + pivots[i]
        for i in range(count):
            if links[i] != i or parents[i] == NONE:
                continue
            parent = find_root(&links[0], parents[i])
            size = pivots[parent] + counts[parent]
            zeros = pivots[i] * (size - counts[i] + min(pivots[parent], 32))
            if (zeros * (times[0] + times[1] * (size + counts[i]))
                    < times[2] + times[3] * counts[i] * counts[i] / 2):
                links[i], pivots[parent] = parent, pivots[parent] + pivots[i]
        for i in reversed(range(count)):
            links[i] = links[links[i]]
    return result


def list_rests(const int[::1] indptr, const int[::1] indices, const int[::1] order,
               const int[::1] fronts, const int[::1] parents, const int[::1] weights,
               const Py_ssize_t[::1] rest_at):
    """Each front's rows beyond its pivots, in rising order.

    Here `fronts` and `weights` are indexed by the graph's nodes, and `parents` by the fronts.
    """
    result = np.empty(rest_at[parents.shape[0]], np.intc)
    cdef int[::1] rests = result, latest = np.full(parents.shape[0], NONE, np.intc)
    cdef Py_ssize_t[::1] ends = np.array(rest_at)
    cdef int i, j, k, front, row = 0
    with nogil:
        for i in order:
            for k in range(indptr[i], indptr[i + 1]):
                front = fronts[indices[k]]
                while front < fronts[i] and latest[front] != i:
                    for j in range(weights[i]):
                        rests[ends[front] + j] = row + j
                    ends[front] += weights[i]
                    latest[front], front = i, parents[front]
            row += weights[i]
    return result


def sort_by(const int[::1] keys, Py_ssize_t count):
    """A stable argsort of keys below `count`."""
    result = np.empty(keys.shape[0], np.intc)
    cdef int[::1] order = result, ends = np.zeros(count + 1, np.intc)
    cdef int i
    for i in range(keys.shape[0]):
        ends[keys[i] + 1] += 1
    for i in range(count):
        ends[i + 1] += ends[i]
    for i in range(keys.shape[0]):
        order[ends[keys[i]]] = i
        ends[keys[i]] += 1
    return result


def list_children(const int[::1] parents):
    """Each node's last child, and its next elder sibling."""
    arrays = np.full(parents.shape[0], NONE, np.intc), np.full(parents.shape[0], NONE, np.intc)
    cdef int[::1] youngest = arrays[0], siblings = arrays[1]
    cdef int i
    for i in range(parents.shape[0]):
        if parents[i] != NONE:
            siblings[i], youngest[parents[i]] = youngest[parents[i]], i
    return arrays
