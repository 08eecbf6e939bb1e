"""The table of functions that mprodx.h imports. Entries are only ever appended."""

from cpython.pycapsule cimport PyCapsule_New
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free

from .._kernels.core.matrix cimport Kernels, Matrix, Stack, Worker, contiguous, slice_of
from .._kernels.dense.routines cimport gemm, product_flops
from .._kernels.transform.mode3 cimport Plan, plan_transform
from ..capi cimport (
    MPRODX_API_VERSION, MPRODX_BAD_ARGUMENT, MPRODX_DIVERGED, MPRODX_MAXITER, MPRODX_NO_MEMORY,
    MPRODX_NOT_FINITE, MPRODX_OK, MPRODX_SINGULAR, MPRODX_STAGNATED, mprodx_report, mprodx_solver,
    mprodx_splitting, mprodx_workspace,
)

include "loops.pxi"
include "solver.pxi"

ctypedef int (*Transform)(mprodx_workspace *, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const void *,
                          const void *, void *) noexcept nogil

cdef extern from "mprodx.h" nogil:
    ctypedef struct mprodx_api:
        int version
        const char *(*describe)(int) noexcept nogil
        mprodx_workspace *(*workspace_create)() noexcept nogil
        void (*workspace_free)(mprodx_workspace *) noexcept nogil
        Transform to_slices, from_slices
        int (*multiply)(int, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, const void *,
                        const void *, void *) noexcept nogil
        int (*solver_create)(mprodx_solver **, int, ptrdiff_t, ptrdiff_t, ptrdiff_t, const void *,
                             const void *, const mprodx_splitting *, const mprodx_splitting *,
                             mprodx_report *) noexcept nogil
        int (*solver_run)(const mprodx_solver *, mprodx_workspace *, const void *, const void *,
                          double, ptrdiff_t, void *, mprodx_report *) noexcept nogil
        void (*solver_free)(mprodx_solver *) noexcept nogil


cdef const char *describe(int status) noexcept nogil:
    if status == MPRODX_OK:
        return "success"
    if status == MPRODX_BAD_ARGUMENT:
        return "a null pointer, a bad size, an unknown type, or a parameter out of range"
    if status == MPRODX_NO_MEMORY:
        return "out of memory"
    if status == MPRODX_NOT_FINITE:
        return "a NaN or an infinity in the input, or an overflow"
    if status == MPRODX_SINGULAR:
        return "a singular slice, or a zero on a splitting's diagonal"
    if status == MPRODX_MAXITER:
        return "the iteration reached maxiter"
    if status == MPRODX_DIVERGED:
        return "the iteration diverged"
    if status == MPRODX_STAGNATED:
        return "the iteration stagnated: rounding errors allow no smaller residual"
    return "an unknown status"


cdef mprodx_workspace *workspace_create() noexcept nogil:
    return <mprodx_workspace *>calloc(1, sizeof(Workspace))


cdef void workspace_free(mprodx_workspace *handle) noexcept nogil:
    cdef Workspace *workspace = <Workspace *>handle
    if workspace != NULL:
        free(workspace.scratch.memory)
        free(workspace.outcomes.memory)
    free(workspace)


cdef void run_block(void *plan, Py_ssize_t b, Worker worker) noexcept nogil:
    (<Plan *>plan).transform_block(<Plan *>plan, b, worker)


cdef int transform(mprodx_workspace *workspace, int number_type, ptrdiff_t m, ptrdiff_t n,
                   ptrdiff_t p, const void *matrix, const void *tensor, const void *slices,
                   bint forward) noexcept nogil:
    cdef const Kernels *kernels = kernels_if_valid(number_type, m, n, p)
    if kernels == NULL or workspace == NULL or tensor == NULL or slices == NULL or tensor == slices:
        return MPRODX_BAD_ARGUMENT
    if m * n * p == 0:
        return MPRODX_OK
    cdef Stack factor = contiguous(kernels, matrix, 1, p, p)
    if matrix == NULL:
        factor.kernels = NULL
    cdef Plan plan = plan_transform(contiguous(kernels, tensor, 1, m * n, p),
                                    contiguous(kernels, slices, 1, p, m * n), factor, forward)
    cdef Loop loop = Loop(kernels, plan.count, plan.order, plan.scratch_bytes, plan.flops)
    if run_loop(loop, run_block, &plan, &(<Workspace *>workspace).scratch):
        return MPRODX_OK
    return MPRODX_NO_MEMORY


cdef int to_slices(mprodx_workspace *workspace, int number_type, ptrdiff_t m, ptrdiff_t n,
                   ptrdiff_t p, const void *matrix, const void *tensor,
                   void *slices) noexcept nogil:
    return transform(workspace, number_type, m, n, p, matrix, tensor, slices, True)


cdef int from_slices(mprodx_workspace *workspace, int number_type, ptrdiff_t m, ptrdiff_t n,
                     ptrdiff_t p, const void *matrix, const void *slices,
                     void *tensor) noexcept nogil:
    return transform(workspace, number_type, m, n, p, matrix, tensor, slices, False)


cdef void multiply_slice(void *context, Py_ssize_t s, Worker worker) noexcept nogil:
    cdef Stack *stacks = <Stack *>context
    cdef Matrix out = slice_of(stacks[2], s)
    gemm(worker, 1, slice_of(stacks[0], s), slice_of(stacks[1], s), 0, out, out)


cdef int multiply(int number_type, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n, ptrdiff_t p,
                  const void *a, const void *b, void *out) noexcept nogil:
    cdef const Kernels *kernels = kernels_if_valid(number_type, m, n, p)
    if (kernels == NULL or kernels_if_valid(number_type, max(m, n), k, p) == NULL
            or a == NULL or b == NULL or out == NULL or out == a or out == b):
        return MPRODX_BAD_ARGUMENT
    cdef Stack[3] stacks
    stacks[0], stacks[1] = contiguous(kernels, a, p, m, k), contiguous(kernels, b, p, k, n)
    stacks[2] = contiguous(kernels, out, p, m, n)
    run_loop(Loop(kernels, p, max(m, n), 0, product_flops(kernels, m, k, n)), multiply_slice,
             stacks, NULL)
    return MPRODX_OK


cdef mprodx_api table = mprodx_api(
    MPRODX_API_VERSION, describe, workspace_create, workspace_free, to_slices, from_slices,
    multiply, solver_create, solver_run, solver_free)

capsule = PyCapsule_New(&table, "mprodx._C_API", NULL)
