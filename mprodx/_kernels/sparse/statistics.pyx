"""What one pass over a square CSR matrix says about how to solve with it."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport uint64_t

from ..core.numbers cimport imaginary_part, number, real_part, rough_size

import numpy as np

cdef double SYMMETRY_ULPS = 32  # of the sum of a row's magnitudes


def compare_with_transpose(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                           number[::1] values, number[::1] diagonal):
    """Whether the matrix is Hermitian, and symmetric, to within rounding; and about the size of its
    skew part next to the rest, off the diagonal.

    It compares A w with Aᵀw for one random w, as Freivalds checks a product. Looking up each
    entry's mirror image would take several times as long.
    """
    cdef Py_ssize_t order = diagonal.shape[0], i, j, k
    cdef number[:, ::1] products = np.zeros((2, order), np.asarray(values).dtype)
    cdef double[::1] w = np.empty(order), sizes = np.empty(order)
    cdef double size, plain, conjugated, differences = 0, sums = 0
    cdef double slack = SYMMETRY_ULPS * np.finfo(np.asarray(values).dtype).eps
    cdef bint is_hermitian = True, is_symmetric = True
    cdef uint64_t state = 1
    cdef number by_row, by_column
    with nogil:
        for i in range(order):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            size = <double>(state >> 11) / 2.0 ** 52 - 1
            w[i] = (size + (size > 0) - 0.5) / sqrt(rough_size(diagonal[i]) or 1)
        for i in range(order):
            by_row, size = 0, 0
            for k in range(indptr[i], indptr[i + 1]):
                j = indices[k]
                by_row = by_row + <number>(values[k] * w[j])
                products[1, j] = products[1, j] + <number>(values[k] * w[i])
                size += rough_size(values[k]) * fabs(w[j])
            products[0, i], sizes[i] = by_row, size
        for i in range(order):
            by_row, by_column = products[0, i], products[1, i]
            plain = rough_size(by_row - by_column)
            conjugated = (fabs(real_part(by_row) - real_part(by_column))
                          + fabs(imaginary_part(by_row) + imaginary_part(by_column)))
            size = slack * sizes[i] * (1 + sqrt(indptr[i + 1] - indptr[i]) / SYMMETRY_ULPS)
            is_symmetric &= plain <= size
            is_hermitian &= conjugated <= size
            differences += min(plain, conjugated) * fabs(w[i])
            sums += rough_size(by_row + by_column - diagonal[i] * <number>(2 * w[i])) * fabs(w[i])
    return is_hermitian, is_symmetric, differences / (sums or 1)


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


def least_dominance(const Py_ssize_t[::1] indptr, number[::1] values, number[::1] diagonal):
    """The least share by which a diagonal entry outweighs the rest of its row; 0 if one does
    not."""
    cdef Py_ssize_t i, k
    cdef double total, least = 1
    with nogil:
        for i in range(diagonal.shape[0]):
            total = 0
            for k in range(indptr[i], indptr[i + 1]):
                total += abs(values[k])
            least = min(least, 2 - total / abs(diagonal[i]))
            if not least > 0:
                break
    return max(least, 0)


cdef inline int root_of(int *parents, int i) noexcept nogil:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


cdef int find_clusters(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                       number[::1] values, number[::1] diagonal, double strength, double floor,
                       int *labels) noexcept nogil:
    """Numbers the clusters by union and find, and returns their count."""
    cdef Py_ssize_t i, j, k
    cdef double size, least
    cdef int own, other, count = 0
    for i in range(diagonal.shape[0]):
        labels[i] = i
    for i in range(diagonal.shape[0]):
        least, own = max(strength * rough_size(diagonal[i]), floor), root_of(labels, i)
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if labels[j] != own:
                size = rough_size(values[k])
                if size >= least and size >= strength * rough_size(diagonal[j]):
                    other = root_of(labels, j)
                    own, other = min(own, other), max(own, other)
                    labels[other] = own
    for i in range(diagonal.shape[0]):  # no parent comes after its child
        if labels[i] == i:
            labels[i], count = count, count + 1
        else:
            labels[i] = labels[labels[i]]
    return count


def cluster_anchorages(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                       number[::1] values, number[::1] diagonal, double strength, double floor):
    """The anchorage and the size of each cluster of unknowns; both empty if all are one cluster.

    A cluster is joined by couplings that reach the `floor`, and `strength` times both their
    diagonal entries. Its anchorage is the Rayleigh quotient, over the diagonal, of the vector that
    is 1 on it and 0 elsewhere: as it is, or with each coupling made negative, whichever is nearer
    to 0.
    """
    cdef int[::1] labels = np.empty(diagonal.shape[0], np.intc)
    cdef Py_ssize_t i, k
    cdef int count
    with nogil:
        count = find_clusters(indptr, indices, values, diagonal, strength, floor, &labels[0])
    if count == 1:
        return np.empty(0), np.empty(0)
    totals, weights = np.zeros(count, complex), np.zeros((2, count))
    cdef double complex[::1] sums = totals
    cdef double[::1] diagonal_sizes = weights[0], all_sizes = weights[1]
    cdef number inside
    cdef double size
    with nogil:
        for i in range(diagonal.shape[0]):
            inside, size = 0, 0
            for k in range(indptr[i], indptr[i + 1]):
                if labels[indices[k]] == labels[i]:
                    inside, size = inside + values[k], size + abs(values[k])
            sums[labels[i]] = sums[labels[i]] + (-inside if real_part(diagonal[i]) < 0 else inside)
            diagonal_sizes[labels[i]] += abs(diagonal[i])
            all_sizes[labels[i]] += size
    nearest = np.minimum(np.abs(totals), np.abs(2 * weights[0] - weights[1]))
    return nearest / weights[0], np.bincount(labels)
