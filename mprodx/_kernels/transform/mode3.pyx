"""The mode-3 transform between (m, n, p) tensors and stacks of slices.

A block of tubes is transposed into cache, multiplied by the matrix and written out, so the
change of layout costs no extra pass over memory.
"""

from ..core.matrix cimport (
    Kernels, Lookahead, col_range, is_complex, matrix_bytes, row_range, slice_of, take, transposed,
)
from ..core.prefetch cimport prefetch, start_prefetching
from ..core.runtime cimport Job, kernels_for, stack_of
from ..dense.routines cimport gemm, product_flops

from ... import _tuning

cdef Py_ssize_t BLOCK_BYTES = _tuning.MATRIX_BLOCK_BYTES


cdef inline Matrix as_type(Matrix a, const Kernels *kernels) noexcept nogil:
    """The same rows, read as items of another size."""
    a.cols = a.cols * a.col_stride // kernels.itemsize
    a.col_stride = kernels.itemsize
    return a


cdef void merge_runs(Stack *tensor) noexcept nogil:
    """Make one run of all the tubes, if they are evenly spaced."""
    if tensor.stride == tensor.first.rows * tensor.first.row_stride:
        tensor.first.rows *= tensor.count
        tensor.count = 1


cdef void move_tubes(Stack tensor, Py_ssize_t start, Matrix columns, bint forward) noexcept nogil:
    """Copy the tubes from number `start` on to the columns of a matrix, or back."""
    cdef Py_ssize_t run_length = tensor.first.rows, done = 0, first, size
    cdef Matrix tubes, part, source
    while done < columns.cols:
        first = (start + done) % run_length
        size = min(run_length - first, columns.cols - done)
        tubes = row_range(slice_of(tensor, (start + done) // run_length), first, first + size)
        part = col_range(columns, done, done + size)
        source = transposed(tubes if forward else part)
        tensor.kernels.copy(&source, &part if forward else &tubes)
        done += size


cdef void multiply_block(const Plan *plan, Py_ssize_t b, Worker worker) noexcept nogil:
    cdef Py_ssize_t start = b * plan.block
    cdef Py_ssize_t size = min(plan.block, plan.slices.first.cols - start)
    cdef Matrix slices = col_range(plan.slices.first, start, start + size)
    if plan.matrix.kernels == NULL:
        move_tubes(plan.tensor, start, slices, plan.forward)
        return

    # A real matrix acts on real and imaginary parts alike, at half the cost.
    cdef const Kernels *arithmetic = plan.matrix.kernels
    cdef Matrix matrix = plan.matrix.first
    cdef Matrix before = col_range(take(&worker, matrix.cols, plan.block), 0, size)
    cdef Matrix after = col_range(take(&worker, matrix.rows, plan.block), 0, size)
    if plan.forward:
        move_tubes(plan.tensor, start, before, True)
    elif plan.half_spectrum:
        plan.tensor.kernels.deinterleave(&slices, &before)
    else:
        plan.tensor.kernels.copy(&slices, &before)

    cdef Lookahead ahead
    cdef Py_ssize_t following = start + size, beyond = following + plan.block
    start_prefetching(&worker, &ahead)
    if beyond <= plan.slices.first.cols and not plan.forward:
        prefetch(worker, col_range(plan.slices.first, following, beyond))
    elif beyond <= plan.tensor.first.rows:
        prefetch(worker, row_range(plan.tensor.first, following, beyond))

    # Where the product can write straight to its destination, the waits for memory are hidden.
    worker.kernels = arithmetic
    if plan.writes_tubes:
        after = row_range(plan.tensor.first, start, start + size)
        gemm(worker, 1, transposed(before), transposed(matrix), 0, after, after)
        return
    if plan.forward and not plan.half_spectrum:
        after = slices
    gemm(worker, 1, matrix, as_type(before, arithmetic), 0, after, as_type(after, arithmetic))
    if not plan.forward:
        move_tubes(plan.tensor, start, after, False)
    elif plan.half_spectrum:
        plan.tensor.kernels.interleave(&after, &slices)


cdef Py_ssize_t block_width(Py_ssize_t tubes, Py_ssize_t tube_bytes, int lanes) noexcept nogil:
    """The number of tubes in a block. They are whole vectors, in an even number of equal blocks, so
    that threads end together."""
    cdef Py_ssize_t widest = min(max(BLOCK_BYTES // tube_bytes, 24 * lanes), 2048)
    cdef Py_ssize_t blocks = (tubes + widest - 1) // widest
    if tubes * tube_bytes > BLOCK_BYTES // 2:
        blocks += blocks % 2
    return min((tubes + blocks * lanes - 1) // (blocks * lanes) * lanes, tubes)


cdef Plan plan_transform(Stack tensor, Stack slices, Stack matrix, bint forward) noexcept nogil:
    """The plan for transforming a tensor by a matrix, in blocks. There has to be at least one
    tube."""
    cdef const Kernels *kernels = tensor.kernels
    cdef Py_ssize_t tubes = slices.first.cols, p = tensor.first.cols
    cdef Plan plan
    merge_runs(&tensor)
    plan.transform_block, plan.matrix = multiply_block, matrix
    plan.tensor, plan.slices, plan.forward = tensor, slices, forward
    plan.half_spectrum = is_complex(slices.kernels) and not is_complex(kernels)
    plan.writes_tubes = (
        not forward and matrix.kernels == kernels and p >= 3 * kernels.lanes
        and tensor.first.col_stride == kernels.itemsize and tensor.first.rows == tubes
        and matrix.first.row_stride == kernels.itemsize
    )
    plan.block = block_width(tubes, p * kernels.itemsize, kernels.lanes)
    plan.count = (tubes + plan.block - 1) // plan.block
    plan.flops, plan.order, plan.scratch_bytes = 32.0 * p * plan.block, 0, 0
    cdef Py_ssize_t q = slices.first.rows * (1 + plan.half_spectrum)
    if matrix.kernels != NULL:
        plan.order = min(p, 2 * plan.block)
        plan.flops += product_flops(kernels, q, p, plan.block)
        plan.scratch_bytes = 2 * matrix_bytes(kernels, max(p, q), plan.block)
    return plan


cdef class _Transform(Job):
    cdef Plan plan

    cdef void run(self, Py_ssize_t b, Worker worker) noexcept nogil:
        self.plan.transform_block(&self.plan, b, worker)


cdef int execute(Plan plan) except -1:
    cdef _Transform job = _Transform()
    job.plan, job.kernels, job.count, job.order = plan, plan.tensor.kernels, plan.count, plan.order
    job.flops, job.scratch_bytes = plan.flops, plan.scratch_bytes
    return job.execute()


cdef int transform(tensor, slices, matrix, bint forward) except -1:
    cdef Stack tubes = stack_of(tensor, False), rows = stack_of(slices)
    cdef bint half_spectrum = is_complex(rows.kernels) and not is_complex(tubes.kernels)
    p, q = tubes.first.cols, rows.first.rows * (1 + half_spectrum)
    expected = (q, p) if forward else (p, q)
    if rows.first.cols != tubes.count * tubes.first.rows or (
        (p != q or half_spectrum) if matrix is None else matrix.shape != expected
    ):
        raise ValueError("the tensor, the slices and the matrix do not fit")
    if rows.first.cols == 0:
        return 0
    return execute(plan_transform(tubes, rows, stack_of(matrix, False), forward))


def to_slices(tensor, matrix, slices):
    """slices[:, i n + j] = matrix @ tensor[i, j], with None for the identity.

    For a real tensor and complex slices, rows 2s and 2s + 1 of the real matrix give the real
    and imaginary parts of slice s.
    """
    transform(tensor, slices, matrix, True)


def from_slices(slices, matrix, tensor):
    """tensor[i, j] = matrix @ slices[:, i n + j]: the reverse of `to_slices`."""
    transform(tensor, slices, matrix, False)


cdef class Transformer:
    """A compiled way to apply one M and its inverse. Its plans check nothing."""

    cdef Py_ssize_t block_bytes(self, const Kernels *slices, Py_ssize_t tubes) noexcept nogil:
        """Enough scratch for any plan with up to this many tubes."""

    cdef Plan plan(self, Stack tensor, Stack slices, bint forward) noexcept nogil:
        cdef Plan nothing
        nothing.count = 0
        return nothing

    cdef int transform(self, tensor, slices, bint forward) except -1:
        raise NotImplementedError

    def to_slices(self, tensor, slices):
        """slices[:, i n + j] = M @ tensor[i, j]."""
        self.transform(tensor, slices, True)

    def from_slices(self, slices, tensor):
        """tensor[i, j] = M⁻¹ @ slices[:, i n + j]: the reverse of `to_slices`."""
        self.transform(tensor, slices, False)


cdef class Matrices(Transformer):
    """A transformer that multiplies by matrices for M and M⁻¹, as `to_slices` and `from_slices`
    take them."""

    cdef object forward, inverse
    cdef Stack forward_view, inverse_view

    def __init__(self, Py_ssize_t length, forward=None, inverse=None):
        self.depth, self.forward, self.inverse = length, forward, inverse
        self.forward_view, self.inverse_view = stack_of(forward, False), stack_of(inverse, False)

    cdef Py_ssize_t block_bytes(self, const Kernels *slices, Py_ssize_t tubes) noexcept nogil:
        return matrix_bytes(slices, 4 * self.depth + 4, tubes + 64)

    cdef Plan plan(self, Stack tensor, Stack slices, bint forward) noexcept nogil:
        cdef Stack matrix = self.forward_view if forward else self.inverse_view
        if matrix.kernels != NULL:  # the instruction set may have been changed since
            matrix.kernels = kernels_for(matrix.kernels.type)
        return plan_transform(tensor, slices, matrix, forward)

    cdef int transform(self, tensor, slices, bint forward) except -1:
        return transform(tensor, slices, self.forward if forward else self.inverse, forward)
