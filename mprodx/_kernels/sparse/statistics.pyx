"""What one pass over a square CSR matrix, with sorted rows, says about how to solve with it."""

from libc.math cimport fabs

from ..core.numbers cimport imaginary_part, number, real_part, rough_size

import numpy as np


cdef struct Tally:
    bint is_hermitian, is_symmetric
    double differences, sums


cdef inline void compare(Tally *tally, number a, number mirror, double unit,
                         double slack) noexcept nogil:
    cdef double plain = rough_size(a - mirror)
    cdef double conjugated = (fabs(real_part(a) - real_part(mirror))
                              + fabs(imaginary_part(a) + imaginary_part(mirror)))
    tally.is_symmetric &= plain <= slack * unit
    tally.is_hermitian &= conjugated <= slack * unit
    if plain > 0:
        tally.differences += min(plain, conjugated) / unit
    tally.sums += rough_size(a + mirror) / unit


def compare_with_transpose(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                           number[::1] values, number[::1] diagonal, double slack):
    """Whether it is Hermitian, and symmetric, to within `slack` of the smaller diagonal entry;
    and the size of its skew part next to the rest, off the diagonal."""
    cdef Py_ssize_t[::1] unseen = np.array(indptr)  # each row's first entry with no mirror yet
    cdef Py_ssize_t i, j, k
    cdef number zero = 0, mirror
    cdef double unit
    cdef Tally tally = Tally(True, True, 0, 0)
    with nogil:
        for i in range(diagonal.shape[0]):
            for k in range(unseen[i], indptr[i + 1]):
                j, mirror = indices[k], zero
                unit = min(rough_size(diagonal[i]), rough_size(diagonal[j]))
                if j == i:
                    tally.is_hermitian &= fabs(imaginary_part(diagonal[i])) <= slack * unit
                    continue
                while j > i and unseen[j] < indptr[j + 1] and indices[unseen[j]] <= i:
                    if indices[unseen[j]] == i:
                        mirror = values[unseen[j]]
                    else:
                        compare(&tally, values[unseen[j]], zero, unit, slack)
                    unseen[j] += 1
                compare(&tally, values[k], mirror, unit, slack)
    return tally.is_hermitian, tally.is_symmetric, tally.differences / (tally.sums or 1)


def sum_rows(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
             number[::1] reciprocals):
    """Each row's sum over its diagonal entry; and the share of the rest that has its sign."""
    result = np.empty_like(np.asarray(reciprocals))
    cdef number[::1] sums = result
    cdef Py_ssize_t i, k
    cdef number total, entry
    cdef double signed_sum = 0, absolute_sum = 0
    with nogil:
        for i in range(sums.shape[0]):
            total = 1
            for k in range(indptr[i], indptr[i + 1]):
                if indices[k] != i:
                    entry = values[k] * reciprocals[i]
                    total = total + entry
                    absolute_sum += rough_size(entry)
            sums[i] = total
            signed_sum += real_part(total) - 1
    return result, (absolute_sum + signed_sum) / (2 * absolute_sum or 1)


def column_excess(const Py_ssize_t[::1] indices, number[::1] values, number[::1] diagonal):
    """The mean share by which a column's other entries outweigh its diagonal, with their signs."""
    totals = np.zeros_like(np.asarray(diagonal))
    cdef number[::1] sums = totals
    cdef Py_ssize_t k
    with nogil:
        for k in range(indices.shape[0]):
            sums[indices[k]] = sums[indices[k]] + values[k]
    return float(np.clip(-(totals / diagonal).real, 0, 1).mean())
