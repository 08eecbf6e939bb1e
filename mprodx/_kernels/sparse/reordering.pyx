"""Numbering the rows of a square CSR pattern so that neighbours are near each other."""

from libc.stdint cimport uint64_t
from libc.stdlib cimport qsort

import numpy as np

ctypedef fused index:
    int
    Py_ssize_t


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void *address)


cdef enum:
    AHEAD = 8  # rows; those of a scattered pattern come from memory
    LONGEST_INSERTED = 100


def breadth_first(const index[::1] indptr, const index[::1] indices, Py_ssize_t root,
                  Py_ssize_t longest):
    """The rows by their distance from the root, as in Cuthill and McKee's ordering, and where each
    level starts. Rows with more than the `longest` number of entries follow the last level."""
    cdef Py_ssize_t order = indptr.shape[0] - 1, _, i, k, head = 0, tail = 0, levels = 0
    is_long = np.greater(np.diff(indptr), longest)
    arrays = np.zeros(order + 2 * AHEAD, np.intc), np.zeros(order + 1, np.intc)
    cdef int[::1] queue = arrays[0], starts = arrays[1]
    cdef unsigned char[::1] is_seen = is_long.astype(np.uint8)
    with nogil:
        for _ in range(order):
            if not is_seen[root]:
                is_seen[root], queue[tail] = True, <int>root
                tail += 1
            while head < tail:
                levels += 1
                starts[levels] = <int>tail
                for head in range(head, starts[levels]):
                    prefetch(&indptr[queue[head + 2 * AHEAD]])
                    prefetch(&indices[0] + indptr[queue[head + AHEAD]])
                    i = queue[head]
                    for k in range(indptr[i], indptr[i + 1]):
                        queue[tail] = <int>indices[k]
                        tail += not is_seen[indices[k]]
                        is_seen[indices[k]] = True
                head = starts[levels]
            root = root + 1 if root + 1 < order else 0
    arrays[0][tail:order] = np.flatnonzero(is_long)
    return arrays[0][:order], arrays[1][:levels + 1].copy()


cdef int compare(const void *a, const void *b) noexcept nogil:
    return ((<uint64_t *>a)[0] > (<uint64_t *>b)[0]) - ((<uint64_t *>a)[0] < (<uint64_t *>b)[0])


def move_rows(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const int[::1] order,
              const int[::1] places, const Py_ssize_t[::1] new_indptr, Py_ssize_t[::1] new_indices,
              int[::1] sources):
    """Fills the rows that `order` lists, sorted, and notes where each entry comes from."""
    cdef Py_ssize_t i, k, at, length, last = order.shape[0] - 1
    cdef uint64_t key
    cdef uint64_t *keys
    with nogil:
        for i in range(order.shape[0]):
            prefetch(&indptr[order[min(i + 2 * AHEAD, last)]])
            prefetch(&indices[0] + indptr[order[min(i + AHEAD, last)]])
            keys = <uint64_t *>&new_indices[new_indptr[i]]
            length = new_indptr[i + 1] - new_indptr[i]
            for k in range(length):
                at = indptr[order[i]] + k
                key, at = <uint64_t>places[indices[at]] << 32 | at, k
                while at and keys[at - 1] > key and length <= LONGEST_INSERTED:
                    keys[at], at = keys[at - 1], at - 1
                keys[at] = key
            if length > LONGEST_INSERTED:
                qsort(keys, length, sizeof(uint64_t), compare)
            for k in range(length):
                sources[new_indptr[i] + k], keys[k] = <int>(keys[k] & 0x7FFFFFFF), keys[k] >> 32
