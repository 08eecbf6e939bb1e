"""The mode-3 transform between (m, n, p) tensors and stacks of slices.

A block of tubes is transposed into cache, multiplied by the matrix and written out, so the
change of layout costs no extra pass over memory.
"""

from .dense cimport gemm, product_flops
from .matrix cimport (
    Kernels, Matrix, Stack, Worker, col_range, is_complex, matrix_bytes, row_range, slice_of,
    take, transposed,
)
from .runtime cimport Job, stack_of

cdef Py_ssize_t BLOCK_BYTES = 160_000


cdef inline Matrix as_type(Matrix a, const Kernels *kernels) noexcept nogil:
    """The same rows, read as items of another size."""
    a.cols = a.cols * a.col_stride // kernels.itemsize
    a.col_stride = kernels.itemsize
    return a


cdef class _Transform(Job):
    cdef Stack tensor  # a slice of it is a run of evenly spaced tubes
    cdef Stack slices  # one matrix, a row for each transformed slice
    cdef Stack matrix
    cdef Py_ssize_t block
    cdef bint forward, half_spectrum, writes_tubes

    cdef void move_tubes(self, Py_ssize_t start, Matrix columns) noexcept nogil:
        """Copy between the tubes from number `start` on and the columns of a matrix."""
        cdef Py_ssize_t run_length = self.tensor.first.rows, done = 0, first, size
        cdef Matrix tubes, part, source
        while done < columns.cols:
            first = (start + done) % run_length
            size = min(run_length - first, columns.cols - done)
            tubes = slice_of(self.tensor, (start + done) // run_length)
            tubes = row_range(tubes, first, first + size)
            part = col_range(columns, done, done + size)
            source = transposed(tubes if self.forward else part)
            self.tensor.kernels.copy(&source, &part if self.forward else &tubes)
            done += size

    cdef void run(self, Py_ssize_t b, Worker worker) noexcept nogil:
        cdef Py_ssize_t start = b * self.block
        cdef Py_ssize_t size = min(self.block, self.slices.first.cols - start)
        cdef Matrix slices = col_range(self.slices.first, start, start + size)
        if self.matrix.kernels == NULL:
            self.move_tubes(start, slices)
            return

        # A real matrix acts on real and imaginary parts alike, at half the cost.
        cdef const Kernels *arithmetic = self.matrix.kernels
        cdef Matrix matrix = self.matrix.first
        cdef Matrix before = col_range(take(&worker, matrix.cols, self.block), 0, size)
        cdef Matrix after = col_range(take(&worker, matrix.rows, self.block), 0, size)
        if self.forward:
            self.move_tubes(start, before)
        elif self.half_spectrum:
            self.kernels.deinterleave(&slices, &before)
        else:
            self.kernels.copy(&slices, &before)

        # Where the product can write straight to its destination, the waits for memory are hidden.
        worker.kernels = arithmetic
        if self.writes_tubes:
            after = row_range(self.tensor.first, start, start + size)
            gemm(worker, 1, transposed(before), transposed(matrix), 0, after, after)
            return
        if self.forward and not self.half_spectrum:
            after = slices
        gemm(worker, 1, matrix, as_type(before, arithmetic), 0, after, as_type(after, arithmetic))
        if not self.forward:
            self.move_tubes(start, after)
        elif self.half_spectrum:
            self.kernels.interleave(&after, &slices)


cdef int transform(tensor, slices, matrix, bint forward) except -1:
    cdef _Transform job = _Transform()
    job.tensor, job.slices = stack_of(tensor, False), stack_of(slices)
    job.matrix, job.forward = stack_of(matrix, False), forward
    job.kernels = job.tensor.kernels
    job.half_spectrum = is_complex(job.slices.kernels) and not is_complex(job.kernels)

    cdef Py_ssize_t tubes = job.slices.first.cols, p = job.tensor.first.cols
    cdef Py_ssize_t q = job.slices.first.rows * (1 + job.half_spectrum)
    expected = (q, p) if forward else (p, q)
    if tubes != job.tensor.count * job.tensor.first.rows or (
        (p != q or job.half_spectrum) if matrix is None else matrix.shape != expected
    ):
        raise ValueError("the tensor, the slices and the matrix do not fit")
    if tubes == 0:
        return 0
    if job.tensor.stride == job.tensor.first.rows * job.tensor.first.row_stride:
        job.tensor.first.rows = tubes

    job.writes_tubes = (
        not forward and job.matrix.kernels == job.kernels and p >= 3 * job.kernels.lanes
        and tensor.flags.c_contiguous and job.tensor.first.rows == tubes
        and matrix.flags.f_contiguous
    )

    cdef Py_ssize_t tile = 4 * job.kernels.lanes
    job.block = min(max(BLOCK_BYTES // (p * job.kernels.itemsize) // tile, 2) * tile, 2048, tubes)
    job.count = (tubes + job.block - 1) // job.block
    job.flops = 32.0 * p * job.block
    if matrix is not None:
        job.order = min(p, 2 * job.block)
        job.flops += product_flops(job.kernels, q, p, job.block)
        job.scratch_bytes = 2 * matrix_bytes(job.kernels, max(p, q), job.block)
    return job.execute()


def to_slices(tensor, matrix, slices):
    """slices[:, i n + j] = matrix @ tensor[i, j], with None for the identity.

    For a real tensor and complex slices, rows 2s and 2s + 1 of the real matrix give the real
    and imaginary parts of slice s.
    """
    transform(tensor, slices, matrix, True)


def from_slices(slices, matrix, tensor):
    """tensor[i, j] = matrix @ slices[:, i n + j]: the reverse of `to_slices`."""
    transform(tensor, slices, matrix, False)
