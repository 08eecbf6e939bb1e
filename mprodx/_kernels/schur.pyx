"""Schur forms by LAPACK, without the GIL."""

from scipy.linalg.cython_lapack cimport cgees, dgees, sgees, zgees

from .matrix cimport MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Kernels, Stack, slice_of
from .runtime cimport Scratch, stack_of

import numpy as np

ctypedef float complex cfloat
ctypedef double complex cdouble


cdef int gees(const Kernels *kernels, int n, char *a, char *values, char *vectors, char *work,
              int work_items) noexcept nogil:
    """A real routine leaves n real parts in `values`, and then n imaginary parts."""
    cdef char with_vectors = c"V", unsorted = c"N"
    cdef int selected, info
    cdef char *real_work = work + <Py_ssize_t>work_items * kernels.itemsize
    if kernels.type == MX_FLOAT32:
        sgees(&with_vectors, &unsorted, NULL, &n, <float *>a, &n, &selected, <float *>values,
              <float *>values + n, <float *>vectors, &n, <float *>work, &work_items, NULL, &info)
    elif kernels.type == MX_FLOAT64:
        dgees(&with_vectors, &unsorted, NULL, &n, <double *>a, &n, &selected, <double *>values,
              <double *>values + n, <double *>vectors, &n, <double *>work, &work_items, NULL, &info)
    elif kernels.type == MX_COMPLEX64:
        cgees(&with_vectors, &unsorted, NULL, &n, <cfloat *>a, &n, &selected, <cfloat *>values,
              <cfloat *>vectors, &n, <cfloat *>work, &work_items, <float *>real_work, NULL, &info)
    else:
        zgees(&with_vectors, &unsorted, NULL, &n, <cdouble *>a, &n, &selected, <cdouble *>values,
              <cdouble *>vectors, &n, <cdouble *>work, &work_items, <double *>real_work, NULL,
              &info)
    return info


def lower_schur(matrices):
    """L, Q and the eigenvalues of each slice A = Qᴴ L Q, on the calling thread.

    LAPACK sees Aᵀ, so L is lower triangular; if real, with a 2×2 block for each complex pair.
    """
    count, order = matrices.shape[:2]
    if order * order >= 2**31:
        raise ValueError(f"a slice of order {order} is too large for LAPACK's 32-bit indices")
    lower, vectors = np.array(matrices, order="C"), np.empty(matrices.shape, matrices.dtype)
    parts = np.empty((count, 2, order), matrices.dtype)
    cdef Stack a = stack_of(lower), q = stack_of(vectors), values = stack_of(parts)
    cdef int n = order, work_items = 130 * n + 5000, info = 0
    cdef Scratch scratch = Scratch(1, (work_items + n) * matrices.itemsize)
    cdef Py_ssize_t s
    with nogil:
        for s in range(a.count if n else 0):
            info |= gees(a.kernels, n, slice_of(a, s).data, slice_of(values, s).data,
                         slice_of(q, s).data, scratch.of(0), work_items)
    if info:
        raise np.linalg.LinAlgError("the QR algorithm did not find a Schur form")
    is_real = matrices.dtype.kind == "f"
    return lower, vectors, parts[:, 0] + 1j * parts[:, 1] if is_real else parts[:, 0]
