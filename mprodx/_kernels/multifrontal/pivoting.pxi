# The factorization of a panel's diagonal block, which is where all pivoting is done.
#
# Where it has no usable pivot, a small one is made up, and refinement has to mend that: Li and
# Demmel, "Making sparse Gaussian elimination scalable by static pivoting", SC '98. The matrix has
# been scaled, so that its large entries are near 1.

from ..core.matrix cimport Matrix
from ..core.numbers cimport number, real_part, rough_size


# A pivot up to `negligible` is replaced by the `substitute`.
cdef struct Limits:
    double threshold, negligible, substitute


cdef inline void subtract(number *row, number factor, const number *other, Py_ssize_t start,
                          Py_ssize_t stop) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(start, stop):
        row[j] = row[j] - factor * other[j]


cdef inline Py_ssize_t find_largest(number *a, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t stop,
                                    double *size) noexcept nogil:
    cdef Py_ssize_t i, best = start
    cdef double largest = 0
    for i in range(start, stop):
        if rough_size(a[i * stride]) > largest:
            best, largest = i, rough_size(a[i * stride])
    size[0] = largest
    return best


cdef inline void exchange(number *a, number *b, Py_ssize_t stride, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        a[i * stride], b[i * stride] = b[i * stride], a[i * stride]


cdef void mirror(number *a, Py_ssize_t stride, Py_ssize_t start, Py_ssize_t order,
                 bint conjugates) noexcept nogil:
    """Fills the lower triangle from the upper one, from row and column `start` on."""
    cdef Py_ssize_t i, j
    for i in range(start, order):
        for j in range(start, i):
            a[i * stride + j] = conjugate_if(conjugates, a[j * stride + i])


cdef int choose_pivot(number *a, Py_ssize_t stride, Py_ssize_t j, Py_ssize_t order,
                      bint conjugates, const Limits *limits, int *swaps) noexcept nogil:
    """Brings a pivot of order 1 or 2 to row j, and returns its order. Bunch and Kaufman, "Some
    stable methods for calculating inertia and solving symmetric linear systems", Math. Comp. 31
    (1977)."""
    cdef double own = rough_size(a[j * stride + j]), beside, before, after
    cdef Py_ssize_t r = find_largest(a + j * stride, 1, j + 1, order, &beside)
    swaps[j] = <int>j
    if max(own, beside) <= limits.negligible:
        a[j * stride + j] = <number>limits.substitute
        return 1
    if not own < limits.threshold * beside:
        return 1
    find_largest(a + r, stride, j, r, &before)
    find_largest(a + r * stride, 1, r + 1, order, &after)
    if own * max(before, after) >= limits.threshold * beside * beside:
        return 1
    cdef Py_ssize_t to = j + (rough_size(a[r * stride + r]) < limits.threshold * max(before, after))
    swaps[to] = <int>r
    if r != to:
        mirror(a, stride, j, order, conjugates)
        exchange(a + to * stride + j, a + r * stride + j, 1, order - j)
        exchange(a + to, a + r, stride, order)
    return <int>(to - j) + 1


cdef void factor_symmetric(number *a, Py_ssize_t stride, Py_ssize_t order, bint conjugates,
                           const Limits *limits, Pivots pivots) noexcept nogil:
    """P a Pᵀ = Uᵀ D U, or Uᴴ D U, from the upper triangle. For a definite matrix, that is
    Cholesky's method without the square roots."""
    cdef number *inverses = <number *>pivots.inverses
    cdef number *couplings = <number *>pivots.couplings
    cdef number *first
    cdef number *second
    cdef number u, v, determinant
    cdef Py_ssize_t i, j = 0
    while j < order:
        first, second = a + j * stride, a + (j + 1) * stride
        if choose_pivot(a, stride, j, order, conjugates, limits, pivots.swaps) == 1:
            inverses[j] = <number>(1 / real_part(first[j])) if conjugates else 1 / first[j]
            pivots.partners[j] = 0
            for i in range(j + 1, order):
                u = inverses[j] * first[i]
                subtract(a + i * stride, conjugate_if(conjugates, u), first, i, order)
                first[i] = u
            j += 1
            continue
        u, v = first[j + 1], conjugate_if(conjugates, first[j + 1])
        if conjugates:
            first[j], second[j + 1] = <number>real_part(first[j]), <number>real_part(second[j + 1])
        determinant, first[j + 1] = first[j] * second[j + 1] - u * v, 0
        inverses[j], couplings[j] = second[j + 1] / determinant, -u / determinant
        inverses[j + 1], couplings[j + 1] = first[j] / determinant, -v / determinant
        pivots.partners[j], pivots.partners[j + 1] = 1, -1
        for i in range(j + 2, order):
            u = inverses[j] * first[i] + couplings[j] * second[i]
            v = couplings[j + 1] * first[i] + inverses[j + 1] * second[i]
            subtract(a + i * stride, conjugate_if(conjugates, u), first, i, order)
            subtract(a + i * stride, conjugate_if(conjugates, v), second, i, order)
            first[i], second[i] = u, v
        j += 2
    mirror(a, stride, 0, order, conjugates)


cdef void factor_unsymmetric(number *a, Py_ssize_t stride, Py_ssize_t order, const Limits *limits,
                             Pivots pivots) noexcept nogil:
    """P a = L D U, by threshold pivoting."""
    cdef number *row
    cdef number inverse
    cdef Py_ssize_t i, j, best
    cdef double largest
    for j in range(order):
        row, best = a + j * stride, find_largest(a + j, stride, j, order, &largest)
        pivots.swaps[j], pivots.partners[j] = <int>j, 0
        if largest <= limits.negligible:
            row[j] = <number>limits.substitute
        elif rough_size(row[j]) <= limits.threshold * largest:
            pivots.swaps[j] = <int>best
            exchange(row, a + best * stride, 1, order)
        (<number *>pivots.inverses)[j] = inverse = 1 / row[j]
        for i in range(j + 1, order):
            a[i * stride + j] = a[i * stride + j] * inverse
            subtract(a + i * stride, a[i * stride + j], row, j + 1, order)
        for i in range(j + 1, order):
            row[i] = row[i] * inverse
