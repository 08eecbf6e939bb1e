from ..core.matrix cimport FourierPlan, Matrix, Stack, Worker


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


cdef void merge_runs(Stack *tensor) noexcept nogil
cdef void move_tubes(Stack tensor, Py_ssize_t start, Matrix columns, bint forward) noexcept nogil
cdef Plan plan_transform(Stack tensor, Stack slices, Stack matrix, bint forward) noexcept nogil
cdef int execute(Plan plan) except -1
