"""Passes over a CSR pattern with sorted rows."""

import numpy as np

ctypedef fused index:
    int
    Py_ssize_t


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


def missing_mirrors(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices):
    """The row and the column of each entry that a square pattern lacks to be symmetric, and the
    place among its entries for that."""
    cdef Py_ssize_t[::1] unseen = np.array(indptr)  # each row's first entry with no mirror yet
    result = np.empty((indices.shape[0], 3), np.intp)
    cdef Py_ssize_t[:, ::1] missing = result
    cdef Py_ssize_t i, j, k, at, count = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for k in range(indptr[i], indptr[i + 1]):
                j, at = indices[k], unseen[indices[k]]
                while at < indptr[j + 1] and indices[at] < i:
                    at += 1
                if at < indptr[j + 1] and indices[at] == i:
                    at += 1
                else:
                    missing[count, 0], missing[count, 1], missing[count, 2] = j, i, at
                    count += 1
                unseen[j] = at
    return result[:count].T


def is_canonical(const index[::1] indptr, const index[::1] indices, Py_ssize_t cols):
    """Whether a CSR pattern is valid, with each row in rising order."""
    cdef Py_ssize_t i, k, last, rows = indptr.shape[0] - 1
    cdef bint is_valid = indptr[0] == 0 and indptr[rows] == indices.shape[0]
    with nogil:
        for i in range(rows):
            is_valid &= indptr[i] <= indptr[i + 1]
        for i in range(rows if is_valid else 0):
            last = -1
            for k in range(indptr[i], indptr[i + 1]):
                is_valid, last = is_valid & (last < indices[k]), indices[k]
            is_valid &= last < cols
    return is_valid
