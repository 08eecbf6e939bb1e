"""The passes of LSMR over a CSR matrix and over its vectors, for many columns at once."""

from ..core.numbers cimport conjugate_if, imaginary_part, number, real_part

import numpy as np

cdef enum:
    WIDTH = 8  # columns at a time, whose sums stay in registers


cdef inline void sweep(const Py_ssize_t *indptr, Py_ssize_t rows, const Py_ssize_t *indices,
                       const number *values, const number *v, const number *alphas, number *u,
                       number *w, double *squares, Py_ssize_t stride,
                       Py_ssize_t width) noexcept nogil:
    cdef number[WIDTH] row
    cdef double[WIDTH] sums
    cdef number value
    cdef Py_ssize_t i, j, k, at
    for j in range(width):
        sums[j] = 0
    for i in range(rows):
        for j in range(width):
            row[j] = -alphas[j] * u[i * stride + j]
        for k in range(indptr[i], indptr[i + 1]):
            value, at = values[k], indices[k] * stride
            for j in range(width):
                row[j] = row[j] + value * v[at + j]
        for j in range(width):
            u[i * stride + j] = row[j]
            sums[j] += real_part(row[j]) ** 2 + imaginary_part(row[j]) ** 2
        for k in range(indptr[i], indptr[i + 1]):
            value, at = conjugate_if(True, values[k]), indices[k] * stride
            for j in range(width):
                w[at + j] = w[at + j] + value * row[j]
    for j in range(width):
        squares[j] = sums[j]


def bidiagonalize(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices,
                  const number[::1] values, const number[:, ::1] v, const number[::1] alphas,
                  number[:, ::1] u, number[:, ::1] w):
    """u ← A v − α u, and w ← Aᴴ u, in one pass over some rows. Returns u's squared norms."""
    cdef Py_ssize_t rows = u.shape[0], stride = u.shape[1], j = 0, width
    result = np.zeros(stride)
    cdef double[::1] squares = result
    with nogil:
        w[...] = 0
        while j < stride and rows:
            width = WIDTH if stride - j >= WIDTH else 4 if stride - j >= 4 else 1
            # With a constant width, the compiler unrolls and vectorises each copy.
            if width == WIDTH:
                sweep(&indptr[0], rows, &indices[0], &values[0], &v[0, j], &alphas[j], &u[0, j],
                      &w[0, j], &squares[j], stride, WIDTH)
            elif width == 4:
                sweep(&indptr[0], rows, &indices[0], &values[0], &v[0, j], &alphas[j], &u[0, j],
                      &w[0, j], &squares[j], stride, 4)
            else:
                sweep(&indptr[0], rows, &indices[0], &values[0], &v[0, j], &alphas[j], &u[0, j],
                      &w[0, j], &squares[j], stride, 1)
            j += width
    return result


def next_vector(const number[:, :, ::1] parts, const number[:, ::1] weights, number[:, ::1] v):
    """v ← w₀ Σ parts − w₁ v, with a weight for each column. Returns v's squared norms."""
    cdef Py_ssize_t i, j, k
    cdef number total
    result = np.zeros(v.shape[1])
    cdef double[::1] squares = result
    with nogil:
        for i in range(v.shape[0]):
            for j in range(v.shape[1]):
                total = parts[0, i, j]
                for k in range(1, parts.shape[0]):
                    total = total + parts[k, i, j]
                total = weights[0, j] * total - weights[1, j] * v[i, j]
                v[i, j] = total
                squares[j] += real_part(total) ** 2 + imaginary_part(total) ** 2
    return result


def advance(const number[:, ::1] weights, number[:, ::1] v, number[:, ::1] h, number[:, ::1] h_bar,
            number[:, ::1] x):
    """v ← w₀ v, h̄ ← h − w₁ h̄, x ← x + w₂ h̄, and h ← v − w₃ h."""
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(v.shape[0]):
            for j in range(v.shape[1]):
                v[i, j] = weights[0, j] * v[i, j]
                h_bar[i, j] = h[i, j] - weights[1, j] * h_bar[i, j]
                x[i, j] = x[i, j] + weights[2, j] * h_bar[i, j]
                h[i, j] = v[i, j] - weights[3, j] * h[i, j]
