"""Several steps of the two-step iteration at each visit to a slice, as changes of X itself.

With T₁ = I − N₁A and T₂ = I − BN₂, the change E and the part G that Y's change has in it obey
G ← T₁G and E ← ET₂ + G. So a step costs two products, and gives the norm for the paper's rule.
"""

from libc.math cimport sqrt

from ..core.batches cimport (
    Lanes, add_batch_product, add_batches, batch_bytes, batch_size, can_batch, load_any, load_batch,
    multiply_batches, store_batch, take_batch,
)
from ..core.matrix cimport (
    Lookahead, Matrix, Stack, Worker, combine, copy, matrix_bytes, norm, slice_of, take,
)
from ..core.prefetch cimport prefetch, start_prefetching
from ..core.real_slices cimport (
    go_real, is_real_slice, may_go_real, real_copy_bytes, slice_for, starts_with_light_slice,
)
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport product_flops, quick_gemm

import numpy as np

from ... import _tuning

cdef Py_ssize_t LARGEST_BATCHED = _tuning.LARGEST_BATCHED["iteration"]


cdef class _Steps(Job):
    cdef Stack left, right, g, e, x
    cdef double[:, ::1] sizes

    cdef bint is_real(self, Py_ssize_t s) noexcept nogil:
        return (may_go_real(self.kernels, self.order) and is_real_slice(self.e, s)
                and is_real_slice(self.g, s) and is_real_slice(self.x, s)
                and is_real_slice(self.left, s) and is_real_slice(self.right, s))

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Lookahead ahead
        if self.is_real(s):
            go_real(&worker)
        cdef Matrix left = slice_for(&worker, self.left, s)
        cdef Matrix right = slice_for(&worker, self.right, s)
        cdef Matrix g = slice_for(&worker, self.g, s), e = slice_for(&worker, self.e, s)
        cdef Matrix x = slice_for(&worker, self.x, s), spare = take(&worker, e.rows, e.cols)
        cdef Matrix other = take(&worker, e.rows, e.cols)
        cdef Py_ssize_t k, count = self.sizes.shape[1] - 1
        start_prefetching(&worker, &ahead)
        if s + 1 < self.count:
            prefetch(worker, slice_of(self.e, s + 1))
            prefetch(worker, slice_of(self.x, s + 1))
        for k in range(count):
            if self.g.count:
                quick_gemm(worker, left, g, 0, other, other)
                g, other = other, g
                quick_gemm(worker, e, right, 1, g, spare)
            elif self.left.count:
                quick_gemm(worker, left, e, 0, spare, spare)
            else:
                quick_gemm(worker, e, right, 0, spare, spare)
            e, spare = spare, e
            combine(worker, 1, x, 1, e, x)
            self.sizes[s, k] = norm(worker, e)
        self.sizes[s, count] = norm(worker, x)
        put_back(worker, g, self.g, s)
        put_back(worker, e, self.e, s)
        put_back(worker, x, self.x, s)

    cdef void record(self, Worker worker, Matrix batch, Py_ssize_t first,
                     Py_ssize_t k) noexcept nogil:
        cdef Lanes squares
        cdef int lane
        self.kernels.batches.squares(&batch, squares.of)
        for lane in range(batch_size(self.kernels)):
            self.sizes[first + lane, k] = sqrt(squares.of[lane])

    cdef bint run_batch(self, Py_ssize_t first, Worker worker) noexcept nogil:
        cdef Matrix left = load_any(&worker, self.left, first)
        cdef Matrix right = load_any(&worker, self.right, first)
        cdef Matrix g = load_any(&worker, self.g, first), e = load_batch(&worker, self.e, first)
        cdef Matrix x = load_batch(&worker, self.x, first)
        cdef Matrix spare = take_batch(&worker, e.rows, e.cols)
        cdef Py_ssize_t k, count = self.sizes.shape[1] - 1
        for k in range(count):
            if self.g.count:
                multiply_batches(worker, left, g, spare)
                g, spare = spare, g
            if self.right.count:
                add_batch_product(worker, 1, e, right, g, spare)
            else:
                multiply_batches(worker, left, e, spare)
            e, spare = spare, e
            add_batches(worker, x, 1, e, x)
            self.record(worker, e, first, k)
        self.record(worker, x, first, count)
        if self.g.count:
            store_batch(g, self.g, first)
        store_batch(e, self.e, first)
        store_batch(x, self.x, first)
        return True


cdef inline void put_back(Worker worker, Matrix a, Stack stack, Py_ssize_t s) noexcept nogil:
    if stack.count and a.data != slice_of(stack, s).data:
        copy(worker, a, slice_of(stack, s))


def take_steps(left, right, g, e, x, Py_ssize_t count):
    """Take `count` steps, which update G, E and X. Returns, for each slice, ‖E‖ after each step,
    and then ‖X‖ after the last.

    Without a T₁ or without a T₂ there is no G. The squares of the norms have to be in range.
    """
    cdef _Steps job = _Steps()
    cdef Py_ssize_t rows = x.shape[1], cols = x.shape[2]
    shapes = (len(x), rows, rows), (len(x), cols, cols), x.shape, x.shape
    for a, shape in zip((left, right, g, e), shapes):
        if a is not None and (a.shape, a.dtype) != (shape, x.dtype):
            raise ValueError("the stacks do not fit")
    job.left, job.right, job.g = stack_of(left), stack_of(right), stack_of(g)
    job.e, job.x = stack_of(e), stack_of(x)
    job.sizes = sizes = np.empty((len(x), count + 1))
    job.kernels, job.count, job.order = job.x.kernels, job.x.count, max(rows, cols)
    job.flops = count * product_flops(job.kernels, rows, job.left.first.rows + job.right.first.rows,
                                      cols)
    job.first_is_light = starts_with_light_slice(job.e, job.order)
    job.scratch_bytes = 2 * matrix_bytes(job.kernels, rows, cols)
    if may_go_real(job.kernels, job.order):
        job.scratch_bytes += (real_copy_bytes(job.left) + real_copy_bytes(job.right)
                              + 3 * real_copy_bytes(job.x))
    job.is_batched = (can_batch(job.x, LARGEST_BATCHED) and can_batch(job.e, LARGEST_BATCHED)
                      and can_batch(job.g, LARGEST_BATCHED) and can_batch(job.left, LARGEST_BATCHED)
                      and can_batch(job.right, LARGEST_BATCHED))
    if job.is_batched:
        job.scratch_bytes += 6 * batch_bytes(job.kernels, job.order, job.order)
    job.execute()
    return sizes
