"""The passes of LSMR over a CSR matrix and over its vectors, for many columns at once."""

from ..core.matrix cimport GolubKahan, Stack
from ..core.numbers cimport imaginary_part, number, real_part
from ..core.runtime cimport stack_of

import numpy as np


cdef char *start_of(array) except? NULL:
    return stack_of(array.reshape(1, array.size)).first.data


def bidiagonalize(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, values, v, alphas, u,
                  w):
    """u ← A v − α u, and w ← Aᴴ u, in one pass over some rows. Returns u's squared norms."""
    if not all(x.flags.c_contiguous and x.dtype == u.dtype for x in (values, v, u, w)):
        raise ValueError("a step needs contiguous arrays of one type")
    parts = 1 + (u.dtype.kind == "c")
    alphas, squares = alphas.astype(u.real.dtype).repeat(parts), np.zeros(parts * u.shape[1])
    cdef Stack rows = stack_of(u)
    cdef GolubKahan step
    step.a.rows, step.a.values = len(u), start_of(values)
    step.a.indptr, step.a.indices = &indptr[0], &indices[0]
    step.v, step.alphas, step.u, step.w = start_of(v), start_of(alphas), start_of(u), start_of(w)
    step.stride, step.squares = u.shape[1] * u.itemsize, <double *>start_of(squares)
    w[...] = 0
    with nogil:
        rows.kernels.golub_kahan(&step)
    return squares.reshape(-1, parts).sum(axis=1)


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
