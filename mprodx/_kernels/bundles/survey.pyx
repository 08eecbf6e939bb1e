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


def compare_with_transpose(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns,
                           number[::1] values, number[::1] pivots, double slack):
    """Whether it is Hermitian, and symmetric, to within `slack` of the smaller pivot concerned;
    and the size of its skew part next to the rest, off the diagonal."""
    cdef Py_ssize_t[::1] unseen = np.array(starts)  # each row's first entry with no mirror yet
    cdef Py_ssize_t i, j, k
    cdef number zero = 0, mirror
    cdef double unit
    cdef Tally tally = Tally(True, True, 0, 0)
    with nogil:
        for i in range(pivots.shape[0]):
            for k in range(unseen[i], starts[i + 1]):
                j, mirror = columns[k], zero
                unit = min(rough_size(pivots[i]), rough_size(pivots[j]))
                if j == i:
                    tally.is_hermitian &= fabs(imaginary_part(pivots[i])) <= slack * unit
                    continue
                while j > i and unseen[j] < starts[j + 1] and columns[unseen[j]] <= i:
                    if columns[unseen[j]] == i:
                        mirror = values[unseen[j]]
                    else:
                        compare(&tally, values[unseen[j]], zero, unit, slack)
                    unseen[j] += 1
                compare(&tally, values[k], mirror, unit, slack)
    return tally.is_hermitian, tally.is_symmetric, tally.differences / (tally.sums or 1)


def sum_rows(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns, number[::1] values,
             number[::1] reciprocals):
    """Each row's sum over its pivot; and the share of the rest that has its pivot's sign."""
    result = np.empty_like(np.asarray(reciprocals))
    cdef number[::1] sums = result
    cdef Py_ssize_t i, k
    cdef number total, entry
    cdef double signed_sum = 0, absolute_sum = 0
    with nogil:
        for i in range(sums.shape[0]):
            total = 1
            for k in range(starts[i], starts[i + 1]):
                if columns[k] != i:
                    entry = values[k] * reciprocals[i]
                    total = total + entry
                    absolute_sum += rough_size(entry)
            sums[i] = total
            signed_sum += real_part(total) - 1
    return result, (absolute_sum + signed_sum) / (2 * absolute_sum or 1)


def column_excess(const Py_ssize_t[::1] columns, number[::1] values, number[::1] pivots):
    """The mean share by which a column's other entries outweigh its pivot, with their signs."""
    totals = np.zeros_like(np.asarray(pivots))
    cdef number[::1] sums = totals
    cdef Py_ssize_t k
    with nogil:
        for k in range(columns.shape[0]):
            sums[columns[k]] = sums[columns[k]] + values[k]
    return float(np.clip(-(totals / pivots).real, 0, 1).mean())
