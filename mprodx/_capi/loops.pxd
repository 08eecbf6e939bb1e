from libc.stddef cimport ptrdiff_t

from .._kernels.core.matrix cimport Kernels, Stack, Worker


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
                                     ptrdiff_t p) noexcept nogil
cdef Stack contiguous(const Kernels *kernels, const void *data, ptrdiff_t count, ptrdiff_t rows,
                      ptrdiff_t cols) noexcept nogil
cdef char *reserve(Buffer *buffer, size_t size) noexcept nogil
cdef bint run_loop(Loop loop, Body body, void *context, Buffer *scratch) noexcept nogil
