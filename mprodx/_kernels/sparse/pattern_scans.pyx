"""Passes over a CSR pattern with sorted rows."""

import numpy as np


def find_diagonal(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices):
    """For each row, its first entry on or above the diagonal, and whether that is on it."""
    cdef Py_ssize_t i, k, rows = indptr.shape[0] - 1
    firsts, found = np.empty(rows, np.intp), np.empty(rows, np.uint8)
    cdef Py_ssize_t[::1] diagonal_at = firsts
    cdef unsigned char[::1] is_on = found
    with nogil:
        for i in range(rows):
            k = indptr[i]
            while k < indptr[i + 1] and indices[k] < i:
                k += 1
            diagonal_at[i], is_on[i] = k, k < indptr[i + 1] and indices[k] == i
    return firsts, found.view(bool)


def mean_square_front(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                      const int[::1] places=None):
    """Of the number of rows that reach across each column, in a square pattern made symmetric.

    `places` moves each row and column.
    """
    cdef Py_ssize_t order = indptr.shape[0] - 1, i, k, row, column, front = 0
    cdef Py_ssize_t[::1] firsts = np.arange(order), entering = np.zeros(order, np.intp)
    cdef bint is_moved = places is not None
    cdef double total = 0
    with nogil:
        for i in range(order):
            row = places[i] if is_moved else i
            for k in range(indptr[i], indptr[i + 1]):
                column = places[indices[k]] if is_moved else indices[k]
                firsts[max(row, column)] = min(firsts[max(row, column)], row, column)
        for i in range(order):
            entering[firsts[i]] += 1
        for i in range(order):
            front += entering[i] - 1
            total += <double>front * front
    return total / max(order, 1)
