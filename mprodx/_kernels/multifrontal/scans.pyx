"""Passes over the values of a CSR matrix, before it is factored and after it is solved with."""

from libc.math cimport INFINITY, frexp, ldexp, sqrt

from ..core.numbers cimport number, rough_size

import numpy as np

from ... import _tuning

cdef double WEAK = _tuning.WEAK_DIAGONAL
cdef double HARMLESS_SPREAD = _tuning.HARMLESS_SPREAD


def symmetric_scales(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                     number[::1] values, const double[::1] diagonal):
    """Powers of two s that bring each row's largest sᵢ aᵢⱼ sⱼ near 1, from the diagonal's
    magnitudes; or None if the diagonal does not show the matrix's units.

    They are aᵢᵢ^−½, except in a constraint: a row whose entry beside a larger diagonal one needs
    less. Beside constraints, a diagonal entry that is tiny next to its row may be a mere
    regularisation, and scaling by it would make an easy matrix hard.
    """
    result, roots = np.empty(diagonal.shape[0]), np.sqrt(diagonal)
    cdef double[::1] scales = result, sizes = roots
    cdef unsigned char[::1] is_constraint = np.zeros(diagonal.shape[0], np.uint8)
    cdef Py_ssize_t i, j, k
    cdef double size, largest, largest_scaled
    cdef double tiny = np.finfo(np.asarray(values).dtype).eps ** 0.4  # refinement mends this much
    cdef bint has_constraints = False, is_sound = True
    cdef int exponent
    with nogil:
        for i in range(scales.shape[0]):
            size = sizes[i]
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                if rough_size(values[k]) > 2 * size * sizes[j] and sizes[i] <= sizes[j] != 0:
                    size = rough_size(values[k]) / sizes[j]
                    is_constraint[i], has_constraints = True, True
            frexp(sqrt(0.5) * size, &exponent)
            scales[i] = ldexp(1, -exponent)
            is_sound &= 0 < size < INFINITY
        for i in range(scales.shape[0] if has_constraints else 0):
            largest = largest_scaled = 0
            for k in range(indptr[i], indptr[i + 1]):
                largest = max(largest, rough_size(values[k]))
                largest_scaled = max(largest_scaled, rough_size(values[k]) * scales[indices[k]])
            is_sound &= 1 / HARMLESS_SPREAD < scales[i] * largest_scaled < HARMLESS_SPREAD
            is_sound &= is_constraint[i] != 0 or diagonal[i] > tiny * largest
    return result if is_sound else None


def weak_rows(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
              const double[::1] columns):
    """For each row, whether its diagonal is too small to be a pivot, once the columns are
    scaled."""
    result = np.empty(columns.shape[0], np.uint8)
    cdef unsigned char[::1] is_weak = result
    cdef Py_ssize_t i, k
    cdef double size, largest, diagonal
    with nogil:
        for i in range(columns.shape[0]):
            largest = diagonal = 0
            for k in range(indptr[i], indptr[i + 1]):
                size = rough_size(values[k]) * columns[indices[k]]
                largest, diagonal = max(largest, size), size if indices[k] == i else diagonal
            is_weak[i] = diagonal <= WEAK * largest
    return result.view(bool)


def partner_places(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
                   const double[::1] columns, const Py_ssize_t[::1] rows, const int[::1] places):
    """For each of some weak rows, the place of a neighbour whose elimination fills its diagonal.

    That is the earliest large one that no other row has taken, or else the last of all. Weak rows
    have negative `places`, and a row with no strong neighbour gets −1.
    """
    result = np.empty(rows.shape[0], np.intc)
    cdef int[::1] found = result
    cdef unsigned char[::1] is_taken = np.zeros(places.shape[0], np.uint8)
    cdef Py_ssize_t at, j, k, best
    cdef double largest
    with nogil:
        for at in range(rows.shape[0]):
            largest, best, found[at] = 0, -1, -1
            for k in range(indptr[rows[at]], indptr[rows[at] + 1]):
                if places[indices[k]] >= 0 and values[k] != 0:
                    largest = max(largest, rough_size(values[k]) * columns[indices[k]])
                    found[at] = max(found[at], places[indices[k]])
            for k in range(indptr[rows[at]], indptr[rows[at] + 1]):
                j = indices[k]
                if (0 <= places[j] <= found[at] and not is_taken[j]
                        and rough_size(values[k]) * columns[j] > 0.5 * largest):
                    best, found[at] = j, places[j]
            if best >= 0:
                is_taken[best] = True
    return result


def find_residual(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
                  number[:, ::1] c, number[:, ::1] x, const double[::1] rows,
                  const double[::1] columns, double tiny):
    """c − Ax; each column's backward errors; and the ∞-norm of A with its rows and columns scaled.

    The first error is entry by entry, max |r| / (|A||x| + |c|): Oettli and Prager, Numer. Math. 6
    (1964). The second is that of the scaled system, in the ∞-norm. Both are NaN after
    an overflow.
    """
    cdef Py_ssize_t i, j, k, width = c.shape[1]
    result, errors = np.empty_like(np.asarray(c)), np.zeros((5, width))
    cdef number[:, ::1] r = result
    cdef double[:, ::1] largest = errors
    cdef double terms, size, norm = 0
    cdef number rest
    with nogil:
        for i in range(c.shape[0]):
            size = 0
            for k in range(indptr[i], indptr[i + 1]):
                size += rough_size(values[k]) * columns[indices[k]]
            norm = max(norm, size * rows[i])
            for j in range(width):
                rest, terms = c[i, j], rough_size(c[i, j])
                for k in range(indptr[i], indptr[i + 1]):
                    rest = rest - values[k] * x[indices[k], j]
                    terms += rough_size(values[k]) * rough_size(x[indices[k], j])
                r[i, j], size = rest, rough_size(rest)
                largest[4, j] += 0 * (size + terms)
                largest[0, j] = max(largest[0, j], size / (terms + tiny))
                largest[1, j] = max(largest[1, j], size * rows[i])
                largest[2, j] = max(largest[2, j], rough_size(x[i, j]) / columns[i])
                largest[3, j] = max(largest[3, j], rough_size(c[i, j]) * rows[i])
        for j in range(width):
            largest[1, j] /= norm * largest[2, j] + largest[3, j] or 1
    return result, errors[:2] + errors[4], norm
