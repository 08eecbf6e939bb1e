from ..core.matrix cimport FourierPlan, Kernels, Matrix, Stack, Worker


cdef struct Plan:
    void (*transform_block)(const Plan *plan, Py_ssize_t b, Worker worker) noexcept nogil
    Stack tensor  # a slice of it is a run of evenly spaced tubes
    Stack slices  # one matrix, a row for each transformed slice
    Stack matrix  # with no kernels for the identity
    const FourierPlan *fourier  # or this, in its place
    Py_ssize_t block  # tubes at a time
    bint forward, half_spectrum, writes_tubes
    # As for a Job over the blocks.
    Py_ssize_t count, order, scratch_bytes
    double flops


cdef class Transformer:
    cdef Py_ssize_t depth  # the length of a tube whose product with M costs as much for each entry

    cdef Py_ssize_t block_bytes(self, const Kernels *slices, Py_ssize_t tubes) noexcept nogil
    cdef Plan plan(self, Stack tensor, Stack slices, bint forward) noexcept nogil
    cdef int transform(self, tensor, slices, bint forward) except -1


cdef void merge_runs(Stack *tensor) noexcept nogil
cdef void move_tubes(Stack tensor, Py_ssize_t start, Matrix columns, bint forward) noexcept nogil
cdef Plan plan_transform(Stack tensor, Stack slices, Stack matrix, bint forward) noexcept nogil
cdef int execute(Plan plan) except -1
