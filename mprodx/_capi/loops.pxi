# Memory and the loop over slices for the C interface, which may not call Python.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uintptr_t
from libc.stdlib cimport free, malloc

from .._kernels.core.matrix cimport (
    MX_COMPLEX128, Kernels, NumberType, Worker, new_worker,
)
from .._kernels.core.runtime cimport Team, kernels_for, plan_team, smallest_blas_size
from .._kernels.core.team cimport run_parts, take_run

cdef double MOST_ITEMS = 2.0 ** 52  # no size in bytes can overflow below this


cdef struct Buffer:
    char *memory
    size_t size


cdef struct Workspace:
    Buffer scratch, outcomes


# The counterpart of a Job, for callers without the GIL.
cdef struct Loop:
    const Kernels *kernels
    Py_ssize_t count, order, scratch_bytes
    double flops


ctypedef void (*Body)(void *context, Py_ssize_t s, Worker worker) noexcept nogil


cdef const Kernels *kernels_if_valid(int number_type, ptrdiff_t m, ptrdiff_t n,
                                     ptrdiff_t p) noexcept nogil:
    if not 0 <= number_type <= <int>MX_COMPLEX128 or min(m, n, p) < 0:
        return NULL
    if (m + 1.0) * (n + 1.0) * (p + 1.0) >= MOST_ITEMS:
        return NULL
    return kernels_for(<NumberType>number_type)


cdef char *reserve(Buffer *buffer, size_t size) noexcept nogil:
    """Aligned memory, or NULL. What it held is lost."""
    if buffer.size < size + 128:
        free(buffer.memory)
        buffer.memory = <char *>malloc(size + 128)
        buffer.size = 0 if buffer.memory == NULL else size + 128
    return buffer.memory + (128 - <uintptr_t>buffer.memory % 128) if buffer.size else NULL


cdef struct SharedLoop:
    Loop loop
    Body body
    void *context
    Team team
    char *memory
    Py_ssize_t size, stride, taken


cdef void work_on_loop(void *shared, int w) noexcept nogil:
    cdef SharedLoop *work = <SharedLoop *>shared
    cdef Py_ssize_t s, first, last
    while take_run(&work.taken, work.loop.count, work.team.workers, 1, &first, &last):
        for s in range(first, last):
            work.body(work.context, s, new_worker(work.loop.kernels, work.memory + w * work.stride,
                                                  work.size, work.team.threads))


cdef bint run_loop(Loop loop, Body body, void *context, Buffer *scratch) noexcept nogil:
    """Run `body` for each slice, and return False if there is no memory.

    A loop that needs no scratch takes NULL.
    """
    cdef Team team = Team(1, 1)
    # Holding BLAS to one thread takes the GIL, so where BLAS is used, it does the threading.
    if loop.order < smallest_blas_size(loop.kernels):
        team = plan_team(loop.count, loop.flops, loop.order)
    cdef Py_ssize_t size = (loop.scratch_bytes + 63) // 64 * 64
    cdef Py_ssize_t stride = (size + 127) // 128 * 128
    cdef char *memory = NULL
    if scratch != NULL:
        memory = reserve(scratch, team.workers * stride)
        if memory == NULL:
            return False
    cdef SharedLoop shared = SharedLoop(loop, body, context, team, memory, size, stride, 0)
    run_parts(work_on_loop, &shared, team.workers, team.workers)
    return True
