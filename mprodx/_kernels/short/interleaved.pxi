# Tiny slices under the DFT. The transform writes batches, the kernels work on those where they
# lie, and the transform back reads them. No stack of slices is made.

from libc.math cimport INFINITY

from ..core.batches cimport (
    Lanes, batch_at, batch_bytes, batch_size, copy_of_batch, move_batch, multiply_batches,
    store_batch,
)
from ..core.matrix cimport Kernels, Matrix, Stack, Worker, contiguous, slice_of, take_bytes
from ..core.runtime cimport Job, Scratch, stack_of
from ..lu.lu cimport BatchFindings, solve_batched
from ..transform.fourier cimport Fourier
from ..transform.mode3 cimport execute


cdef class Batches:
    """A tensor's spectrum, in the order of `mx_kernels.fourier`."""

    cdef Fourier fourier
    cdef Scratch memory
    cdef Stack stack  # of batches

    def __cinit__(self, Fourier fourier, Py_ssize_t rows, Py_ssize_t cols):
        cdef const Kernels *kernels = fourier.slice_kernels()
        cdef Py_ssize_t count = fourier.batch_count(), stride = batch_bytes(kernels, rows, cols)
        self.fourier, self.memory = fourier, Scratch(1, count * stride)
        self.stack = Stack(batch_at(kernels, self.memory.start, rows, cols), count, stride, kernels)

    cdef int transform(self, tensor, bint forward) except -1:
        cdef Stack rows = self.stack
        rows.first = Matrix(rows.first.data, rows.count, rows.first.rows * rows.first.cols,
                            rows.stride, rows.first.col_stride)
        return execute(self.fourier.plan(stack_of(tensor, False), rows, forward))


cdef Batches batches_of(Fourier fourier, tensor):
    cdef Batches batches = Batches(fourier, tensor.shape[0], tensor.shape[1])
    batches.transform(tensor, True)
    return batches


cdef class _Multiply(Job):
    cdef Stack a, b, out

    cdef void run(self, Py_ssize_t k, Worker worker) noexcept nogil:
        cdef Matrix b = slice_of(self.b, k), out = slice_of(self.out, k)
        multiply_batches(worker, slice_of(self.a, k),
                         copy_of_batch(&worker, b) if b.data == out.data else b, out)


cdef Batches multiply_interleaved(Fourier fourier, A, B):
    cdef Batches a = batches_of(fourier, A), b = batches_of(fourier, B)
    cdef Py_ssize_t rows = len(A), depth = len(B), cols = B.shape[1]
    cdef Batches out = b if rows == depth else Batches(fourier, rows, cols)
    cdef _Multiply job = _Multiply()
    job.a, job.b, job.out = a.stack, b.stack, out.stack
    job.kernels, job.count = out.stack.kernels, out.stack.count
    job.flops = 32.0 * (rows + 2) * depth * cols
    job.scratch_bytes = batch_bytes(job.kernels, depth, cols)
    job.execute()
    return out


cdef Stack take_apart(Worker *worker, Matrix batch) noexcept nogil:
    cdef char *memory = take_bytes(worker, batch_bytes(worker.kernels, batch.rows, batch.cols))
    cdef Stack slices = contiguous(worker.kernels, memory, batch_size(worker.kernels), batch.rows,
                                   batch.cols)
    store_batch(batch, slices, 0)
    return slices


cdef bint solve_side(Worker worker, Matrix a, bint on_right, Matrix x,
                     Extremes *side) noexcept nogil:
    cdef BatchFindings found
    cdef int lane
    a = copy_of_batch(&worker, a)
    if not solve_batched(worker, a, on_right, x, &found):
        return False
    for lane in range(batch_size(worker.kernels)):
        include_slice(side, found.norms.of[lane], found.conditions.of[lane])
    return True


cdef bint is_finite_batch(Worker worker, Matrix x) noexcept nogil:
    cdef Lanes squares
    cdef double total = 0
    cdef int lane
    worker.kernels.batches.squares(&x, squares.of)
    for lane in range(batch_size(worker.kernels)):
        total += squares.of[lane]
    return total < INFINITY


cdef class _Solve(Job):
    cdef Stack a, b, x
    cdef Extremes *sides  # two for each batch

    cdef void run(self, Py_ssize_t k, Worker worker) noexcept nogil:
        cdef Matrix a = slice_of(self.a, k), b = slice_of(self.b, k), x = slice_of(self.x, k)
        cdef Matrix c = copy_of_batch(&worker, x)
        cdef Extremes *sides = self.sides + 2 * k
        sides[0] = sides[1] = NO_SLICES
        if (solve_side(worker, a, False, x, &sides[0]) and solve_side(worker, b, True, x, &sides[1])
                and is_finite_batch(worker, x)):
            return
        cdef Stack left = take_apart(&worker, a)
        cdef Stack right = take_apart(&worker, b)
        cdef Stack solutions = take_apart(&worker, c)
        if not solve_slices(worker, left, right, solutions, sides):
            sides[0].worst_condition = INFINITY
        move_batch(solutions, 0, x, True)


cdef Batches solve_interleaved(Fourier fourier, A, B, C, double noise):
    """The spectrum of X, by LU on interleaved slices. None unless the solution is beyond doubt."""
    cdef Batches a = batches_of(fourier, A), b = batches_of(fourier, B), x = batches_of(fourier, C)
    cdef Py_ssize_t k, order = max(len(A), len(B))
    cdef Scratch findings = Scratch(1, 2 * x.stack.count * sizeof(Extremes))
    cdef _Solve job = _Solve()
    job.a, job.b, job.x, job.sides = a.stack, b.stack, x.stack, <Extremes *>findings.start
    job.kernels, job.count = x.stack.kernels, x.stack.count
    job.flops = 150.0 * order ** 3 + 5000
    job.scratch_bytes = (4 * batch_bytes(job.kernels, order, order)
                         + solve_slices_bytes(job.kernels, order))
    job.execute()
    for k in range(2, 2 * job.count):
        include_slice(&job.sides[k % 2], job.sides[k].least_norm, job.sides[k].worst_condition)
        include_slice(&job.sides[k % 2], job.sides[k].greatest_norm, 0)
    return x if is_beyond_doubt(job.kernels, job.sides, noise) else None
