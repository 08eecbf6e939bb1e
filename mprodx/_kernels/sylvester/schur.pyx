"""Schur forms of matrices and of pencils, by LAPACK, without the GIL."""

from scipy.linalg.cython_lapack cimport cgees, cgges, dgees, dgges, sgees, sgges, zgees, zgges

from ..core.matrix cimport MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Kernels, Stack, slice_of
from ..core.runtime cimport Scratch, stack_of

import numpy as np

ctypedef float complex cfloat
ctypedef double complex cdouble


cdef int gees(const Kernels *kernels, int n, char *a, char *values, char *vectors, char *work,
              int work_items) noexcept nogil:
    """Call LAPACK's gees for a Schur form, and return its `info`. A real routine leaves n real
    parts in `values`, and then n imaginary parts."""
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


cdef int gges(const Kernels *kernels, int n, char *a, char *b, char *values, char *left,
              char *right, char *work, int work_items) noexcept nogil:
    """Call LAPACK's gges for a pencil's Schur form, and return its `info`. `values` gets 3 n
    numbers: α's, their imaginary parts if the routine is real, and β's."""
    cdef char wanted = c"V", unsorted = c"N"
    cdef int selected, info
    cdef char *real_work = work + <Py_ssize_t>work_items * kernels.itemsize
    if kernels.type == MX_FLOAT32:
        sgges(&wanted, &wanted, &unsorted, NULL, &n, <float *>a, &n, <float *>b, &n, &selected,
              <float *>values, <float *>values + n, <float *>values + 2 * n, <float *>left, &n,
              <float *>right, &n, <float *>work, &work_items, NULL, &info)
    elif kernels.type == MX_FLOAT64:
        dgges(&wanted, &wanted, &unsorted, NULL, &n, <double *>a, &n, <double *>b, &n, &selected,
              <double *>values, <double *>values + n, <double *>values + 2 * n, <double *>left, &n,
              <double *>right, &n, <double *>work, &work_items, NULL, &info)
    elif kernels.type == MX_COMPLEX64:
        cgges(&wanted, &wanted, &unsorted, NULL, &n, <cfloat *>a, &n, <cfloat *>b, &n, &selected,
              <cfloat *>values, <cfloat *>values + 2 * n, <cfloat *>left, &n, <cfloat *>right, &n,
              <cfloat *>work, &work_items, <float *>real_work, NULL, &info)
    else:
        zgges(&wanted, &wanted, &unsorted, NULL, &n, <cdouble *>a, &n, <cdouble *>b, &n, &selected,
              <cdouble *>values, <cdouble *>values + 2 * n, <cdouble *>left, &n, <cdouble *>right,
              &n, <cdouble *>work, &work_items, <double *>real_work, NULL, &info)
    return info


cdef int require_lapack_size(order) except -1:
    if order * order >= 2**31:
        raise ValueError(f"a slice of order {order} is too large for LAPACK's 32-bit indices")
    return 0


cdef object complex_values(parts):
    return parts[:, 0] + 1j * parts[:, 1] if parts.dtype.kind == "f" else parts[:, 0]


def lower_schur(matrices):
    """L, Q and the eigenvalues of each slice A = Qᴴ L Q, on the calling thread.

    LAPACK sees Aᵀ, so L is lower triangular; if real, with a 2×2 block for each complex pair.
    """
    count, order = matrices.shape[:2]
    require_lapack_size(order)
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
    return lower, vectors, complex_values(parts)


def lower_qz(first, second):
    """L₁, L₂, U, V, α and β of each pencil (A₁, A₂) = Uᴴ (L₁, L₂) V, on the calling thread.

    L₂ is lower triangular, and L₁ is like the L of `lower_schur`. α and β are the diagonals that
    they would have in complex arithmetic.
    """
    count, order = first.shape[:2]
    require_lapack_size(order)
    lowers = np.array([first, second], order="C")
    vectors, parts = np.empty_like(lowers), np.empty((count, 3, order), first.dtype)
    cdef Stack a = stack_of(lowers[0]), b = stack_of(lowers[1]), values = stack_of(parts)
    cdef Stack u = stack_of(vectors[0]), v = stack_of(vectors[1])
    cdef int n = order, work_items = 130 * n + 5000, info = 0
    cdef Scratch scratch = Scratch(1, (work_items + 8 * n) * first.itemsize)
    cdef Py_ssize_t s
    with nogil:
        for s in range(a.count if n else 0):
            info |= gges(a.kernels, n, slice_of(a, s).data, slice_of(b, s).data,
                         slice_of(values, s).data, slice_of(v, s).data, slice_of(u, s).data,
                         scratch.of(0), work_items)
    if info:
        raise np.linalg.LinAlgError("the QZ algorithm did not find a generalized Schur form")
    return (*lowers, *vectors, complex_values(parts), parts[:, 2])
