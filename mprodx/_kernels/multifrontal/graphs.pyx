"""The graph of a symmetric CSR pattern with sorted rows."""

from libc.stdint cimport uint64_t

import numpy as np


cdef inline uint64_t scrambled(uint64_t i) noexcept nogil:
    i = (i + 1) * 0x9E3779B97F4A7C15ULL
    return i ^ (i >> 29)


cdef bint are_twins(const Py_ssize_t *indptr, const Py_ssize_t *indices, Py_ssize_t i,
                    Py_ssize_t j) noexcept nogil:
    """Whether two neighbours have all their other neighbours in common."""
    cdef Py_ssize_t a = indptr[i], b = indptr[j]
    while True:
        while a < indptr[i + 1] and (indices[a] == i or indices[a] == j):
            a += 1
        while b < indptr[j + 1] and (indices[b] == i or indices[b] == j):
            b += 1
        if a == indptr[i + 1] or b == indptr[j + 1] or indices[a] != indices[b]:
            return a == indptr[i + 1] and b == indptr[j + 1]
        a, b = a + 1, b + 1


def count_twins(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, rows):
    """How many of these rows have a twin among their neighbours."""
    cdef Py_ssize_t i, k, count = 0
    for i in rows:
        for k in range(indptr[i], indptr[i + 1]):
            if indices[k] != i and are_twins(&indptr[0], &indices[0], i, indices[k]):
                count += 1
                break
    return count


def compress(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices):
    """Each row's node, and the nodes' indptr and indices, without loops.

    Rows with one pattern, such as the components of a vector at one point, make one node: Ashcraft,
    "Compressed graphs and the minimum degree algorithm", SIAM J. Sci. Comput. 16 (1995).
    """
    cdef Py_ssize_t order = indptr.shape[0] - 1, i, j, k, count = 0, end = 0
    arrays = (np.full(order, -1, np.intc), np.zeros(order + 1, np.intc),
              np.empty(indices.shape[0] + 1, np.intc))
    cdef int[::1] nodes = arrays[0], new_indptr = arrays[1], new_indices = arrays[2]
    cdef int[::1] leading = np.full(order, -1, np.intc)  # the node of its first row
    cdef uint64_t[::1] hashes = np.empty(order, np.uint64)
    cdef uint64_t total
    with nogil:
        for i in range(order):
            total = scrambled(i)
            for k in range(indptr[i], indptr[i + 1]):
                total += scrambled(indices[k]) if indices[k] != i else 0
            hashes[i] = total
        for i in range(order):
            if nodes[i] >= 0:
                continue
            nodes[i] = leading[i] = <int>count
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if hashes[j] == hashes[i] and j > i and are_twins(&indptr[0], &indices[0], i, j):
                    nodes[j] = <int>count
            count += 1
        for i in range(order):
            if leading[i] >= 0:
                for k in range(indptr[i], indptr[i + 1]):
                    new_indices[end] = leading[indices[k]]
                    end += new_indices[end] >= 0 and indices[k] != i
                new_indptr[leading[i] + 1] = <int>end
    return arrays[0], arrays[1][:count + 1], arrays[2][:end]


def touching(const int[::1] indptr, const int[::1] indices, const int[::1] nodes, is_marked):
    """Those of the nodes that have a marked neighbour."""
    cdef const unsigned char[::1] marks = is_marked.view(np.uint8)
    found = np.zeros(nodes.shape[0], np.uint8)
    cdef unsigned char[::1] touches = found
    cdef int i, k
    for i in range(nodes.shape[0]):
        for k in range(indptr[nodes[i]], indptr[nodes[i] + 1]):
            touches[i] |= marks[indices[k]]
    return np.asarray(nodes)[found.view(bool)]
