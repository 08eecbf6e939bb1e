# cython: language_level=3
"""The product and the direct solver on transformed slices, from Cython and without the GIL."""

from mprodx.capi cimport (
    MPRODX_COMPLEX128, MPRODX_OK, mprodx_describe, mprodx_import, mprodx_multiply, mprodx_report,
    mprodx_solver, mprodx_solver_create, mprodx_solver_free, mprodx_solver_run, mprodx_workspace,
    mprodx_workspace_create, mprodx_workspace_free,
)

import numpy as np

mprodx_import()


def divide(const double complex[:, :, ::1] a, const double complex[:, :, ::1] b,
           const double complex[:, :, ::1] c):
    """a[s]⁻¹ b[s] c[s] for each slice s."""
    cdef Py_ssize_t p = c.shape[0], m = c.shape[1], n = c.shape[2]
    if not np.shape(a) == np.shape(b) == (p, m, m):
        raise ValueError(f"a and b need the shape {(p, m, m)}")
    result = np.empty((p, m, n), complex)
    cdef double complex[:, :, ::1] x = result
    cdef const void *left = &a[0, 0, 0]
    cdef const void *middle = &b[0, 0, 0]
    cdef const void *right = &c[0, 0, 0]
    cdef void *out = &x[0, 0, 0]
    cdef mprodx_solver *solver
    cdef mprodx_report report
    cdef int status
    cdef mprodx_workspace *workspace = mprodx_workspace_create()
    if workspace == NULL:
        raise MemoryError
    with nogil:
        status = mprodx_solver_create(&solver, MPRODX_COMPLEX128, m, n, p, left, NULL, NULL, NULL,
                                      &report)
        if status == MPRODX_OK:
            status = mprodx_multiply(MPRODX_COMPLEX128, m, m, n, p, middle, right, out)
        if status == MPRODX_OK:
            status = mprodx_solver_run(solver, workspace, out, NULL, 0, 0, out, &report)
        mprodx_solver_free(solver)
        mprodx_workspace_free(workspace)
    if status != MPRODX_OK:
        raise RuntimeError(f"slice {report.slice}: {mprodx_describe(status).decode()}")
    return result
