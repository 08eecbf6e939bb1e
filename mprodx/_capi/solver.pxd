from libc.stddef cimport ptrdiff_t

from ..capi cimport mprodx_report, mprodx_solver, mprodx_splitting, mprodx_workspace


cdef int solver_create(mprodx_solver **result, int number_type, ptrdiff_t m, ptrdiff_t n,
                       ptrdiff_t p, const void *a, const void *b,
                       const mprodx_splitting *a_splitting, const mprodx_splitting *b_splitting,
                       mprodx_report *report) noexcept nogil
cdef int solver_run(const mprodx_solver *handle, mprodx_workspace *workspace, const void *c,
                    const void *guess, double rtol, ptrdiff_t maxiter, void *x,
                    mprodx_report *report) noexcept nogil
cdef void solver_free(mprodx_solver *handle) noexcept nogil
