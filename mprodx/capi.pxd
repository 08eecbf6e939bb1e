# The Cython interface of mprodx: `from mprodx.capi cimport ...`.
# Add mprodx.get_include() to include_dirs, and call mprodx_import() first in each module.
# mprodx.h describes each function.

from libc.stddef cimport ptrdiff_t


cdef extern from "mprodx.h":
    int mprodx_import() except -1


cdef extern from "mprodx.h" nogil:
    enum:
        MPRODX_API_VERSION

    enum:
        MPRODX_FLOAT32, MPRODX_COMPLEX64, MPRODX_FLOAT64, MPRODX_COMPLEX128

    enum:
        MPRODX_OK, MPRODX_BAD_ARGUMENT, MPRODX_NO_MEMORY, MPRODX_NOT_FINITE, MPRODX_SINGULAR
        MPRODX_MAXITER, MPRODX_DIVERGED, MPRODX_STAGNATED

    ctypedef struct mprodx_workspace:
        pass

    ctypedef struct mprodx_solver:
        pass

    ctypedef struct mprodx_splitting:
        double step, omega, kappa

    ctypedef struct mprodx_report:
        ptrdiff_t slice, iterations
        double residual

    const char *mprodx_describe(int status)
    mprodx_workspace *mprodx_workspace_create()
    void mprodx_workspace_free(mprodx_workspace *workspace)
    int mprodx_to_slices(mprodx_workspace *workspace, int type, ptrdiff_t m, ptrdiff_t n,
                         ptrdiff_t p, const void *matrix, const void *tensor, void *slices)
    int mprodx_from_slices(mprodx_workspace *workspace, int type, ptrdiff_t m, ptrdiff_t n,
                           ptrdiff_t p, const void *matrix, const void *slices, void *tensor)
    int mprodx_multiply(int type, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n, ptrdiff_t p,
                        const void *a, const void *b, void *out)
    int mprodx_solver_create(mprodx_solver **solver, int type, ptrdiff_t m, ptrdiff_t n,
                             ptrdiff_t p, const void *a, const void *b,
                             const mprodx_splitting *a_splitting,
                             const mprodx_splitting *b_splitting, mprodx_report *report)
    int mprodx_solver_run(const mprodx_solver *solver, mprodx_workspace *workspace, const void *c,
                          const void *guess, double rtol, ptrdiff_t maxiter, void *x,
                          mprodx_report *report)
    void mprodx_solver_free(mprodx_solver *solver)
