"""Solves with the triangles of a sparse LU, whose columns list their rows in any order."""

from ..core.numbers cimport number


cdef inline void subtract(number value, const number *row, number *target,
                          Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t j
    cdef number a, b, c, d
    if width == 1:
        target[0] -= value * row[0]
    elif width == 4:  # the probes for the condition
        a, b, c, d = value * row[0], value * row[1], value * row[2], value * row[3]
        target[0], target[1] = target[0] - a, target[1] - b
        target[2], target[3] = target[2] - c, target[3] - d
    else:
        for j in range(width):
            target[j] -= value * row[j]


def substitute(number[:, ::1] x, triangle, number[::1] pivots, bint lower, bint transposed):
    """Overwrite x with T⁻¹x or T⁻ᵀx, for a CSC triangle T and its diagonal, or None for ones."""
    cdef const int[::1] starts = triangle.indptr, rows = triangle.indices
    cdef number[::1] values = triangle.data
    cdef Py_ssize_t step, column, k, j, order = x.shape[0], width = x.shape[1]
    cdef bint is_unit = pivots is None
    if not (triangle.shape == (order, order) and (is_unit or pivots.shape[0] == order)):
        raise ValueError("x does not fit the triangle")
    with nogil:
        for step in range(order):
            column = step if lower != transposed else order - 1 - step
            if transposed:
                for k in range(starts[column], starts[column + 1]):
                    if rows[k] != column:
                        subtract(values[k], &x[rows[k], 0], &x[column, 0], width)
            for j in range(0 if is_unit else width):
                x[column, j] = x[column, j] / pivots[column]
            if not transposed:
                for k in range(starts[column], starts[column + 1]):
                    if rows[k] != column:
                        subtract(values[k], &x[column, 0], &x[rows[k], 0], width)
