"""The loops of aggregation, for `_splittings/multigrid`.

`aggregates` gives each row's coarse row, or -1 for a row that smoothing alone takes care of.
"""

from libc.math cimport fabs

from ..core.numbers cimport number

import numpy as np

cdef enum:
    DROPPED = -1
    FREE = -2
    LONGEST_SORTED_ROW = 64

cdef double DOMINANT = 0.8  # a row whose other entries sum to less of its diagonal is dropped


def typical_cost(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                 const double[::1] values, const double[::1] diagonal):
    """The median cost of a row's best pair, from a sample of rows. A row with many equal couplings
    has no cheap one."""
    cdef Py_ssize_t i, k
    cdef double strongest
    costs = []
    for i in np.random.default_rng(0).integers(diagonal.shape[0], size=101):
        strongest = 0
        for k in range(indptr[i], indptr[i + 1]):
            strongest = max(strongest, -values[k])
        costs.append(diagonal[i] / strongest if strongest else 0)
    return sorted(costs)[50]


def pair_up(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const double[::1] values,
            const double[::1] diagonal, double limit, bint drops):
    """The aggregates of a real symmetric matrix, and their number. `diagonal` is the smoother's.

    A pair's cost bounds the condition number of a two-grid method. Each row in turn takes its
    cheapest free neighbour, if that is within `limit`.
    """
    cdef Py_ssize_t order = diagonal.shape[0], i, j, k, best, count = 0
    result = np.empty(order, np.intc)
    cdef int[::1] aggregates = result
    cdef double[::1] excesses = np.empty(order)
    cdef double total, size, anchor, cost, least
    with nogil:
        for i in range(order):
            total = size = 0
            for k in range(indptr[i], indptr[i + 1]):
                total += values[k]
                size += fabs(values[k])
            excesses[i] = max(total, 0)
            aggregates[i] = DROPPED if drops and size <= (1 + DOMINANT) * diagonal[i] else FREE
        for i in range(order):
            if aggregates[i] != FREE:
                continue
            best, least = i, limit
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if j > i and values[k] < 0 and aggregates[j] == FREE:
                    anchor = excesses[i] * excesses[j]
                    if anchor > 0:
                        anchor /= excesses[i] + excesses[j]
                    cost = 2 * diagonal[i] * diagonal[j] / ((diagonal[i] + diagonal[j])
                                                            * (anchor - values[k]))
                    if cost < least:
                        best, least = j, 0.9 * cost  # near ties go one way, so grids stay regular
            aggregates[i] = aggregates[best] = <int>count
            count += 1
    return result, count


def members_of(const int[::1] aggregates, Py_ssize_t count):
    """The indptr and the indices of Pᵀ."""
    first_places, rows = np.zeros(count + 2, np.intc), np.empty(aggregates.shape[0], np.intc)
    cdef int[::1] indptr = first_places, members = rows
    cdef Py_ssize_t i
    with nogil:
        for i in range(aggregates.shape[0]):
            if aggregates[i] != DROPPED:
                indptr[aggregates[i] + 2] += 1
        for i in range(count):
            indptr[i + 2] += indptr[i + 1]
        for i in range(aggregates.shape[0]):
            if aggregates[i] != DROPPED:
                members[indptr[aggregates[i] + 1]] = <int>i
                indptr[aggregates[i] + 1] += 1
    return first_places[:count + 1], rows[:indptr[count]]


cdef inline void sort_row(Py_ssize_t *indices, number *values, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t k, at
    for k in range(1, length):
        at = k
        while at > 0 and indices[at - 1] > indices[at]:
            indices[at - 1], indices[at] = indices[at], indices[at - 1]
            values[at - 1], values[at] = values[at], values[at - 1]
            at -= 1


def sum_blocks(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
               const int[::1] aggregates, Py_ssize_t count):
    """The Galerkin product PᵀAP, as indptr, indices, values and diagonal. Its rows are sorted."""
    cdef const int[::1] firsts, members
    firsts, members = members_of(aggregates, count)
    dtype = np.asarray(values).dtype
    arrays = (np.zeros(count + 1, np.intp), np.empty(indices.shape[0], np.intp),
              np.empty(indices.shape[0], dtype), np.zeros(count, dtype))
    cdef Py_ssize_t[::1] new_indptr = arrays[0], new_indices = arrays[1]
    cdef number[::1] sums = arrays[2], diagonal = arrays[3]
    cdef Py_ssize_t[::1] places = np.full(count, -1)  # of each column, in the row being summed
    cdef Py_ssize_t row, m, k, column, first, end = 0
    with nogil:
        for row in range(count):
            first = end
            for m in range(firsts[row], firsts[row + 1]):
                for k in range(indptr[members[m]], indptr[members[m] + 1]):
                    column = aggregates[indices[k]]
                    if column == DROPPED:
                        continue
                    if places[column] >= first:
                        sums[places[column]] = sums[places[column]] + values[k]
                    else:
                        places[column], new_indices[end], sums[end] = end, column, values[k]
                        end += 1
            if places[row] >= first:
                diagonal[row] = sums[places[row]]
            if end - first <= LONGEST_SORTED_ROW:
                sort_row(&new_indices[first], &sums[first], end - first)
            new_indptr[row + 1] = end
    if count and np.diff(arrays[0]).max() > LONGEST_SORTED_ROW:
        ranks = np.lexsort((arrays[1][:end], np.repeat(np.arange(count), np.diff(arrays[0]))))
        return arrays[0], arrays[1][ranks], arrays[2][ranks], arrays[3]
    return arrays[0], arrays[1][:end], arrays[2][:end], arrays[3]


def gather_neighbourhoods(const int[::1] indptr, const int[::1] indices):
    """Aggregates that are a node with all its neighbours. Nodes that are left join one of those,
    unless they have no neighbours."""
    cdef int i, k, count = 0, order = indptr.shape[0] - 1
    result = np.full(order, FREE, np.intc)
    cdef int[::1] aggregates = result, first = np.full(order, FREE, np.intc)
    cdef bint is_free
    with nogil:
        for i in range(order):
            is_free = first[i] == FREE and indptr[i + 1] > indptr[i] + 1
            for k in range(indptr[i], indptr[i + 1]):
                is_free &= first[indices[k]] == FREE
            for k in range(indptr[i], indptr[i + 1] if is_free else 0):
                first[indices[k]] = count
            count += is_free
        for i in range(order):
            aggregates[i] = max(first[i], <int>DROPPED)
            for k in range(indptr[i], indptr[i + 1]):
                if aggregates[i] == DROPPED and first[indices[k]] != FREE:
                    aggregates[i] = first[indices[k]]
    return result
