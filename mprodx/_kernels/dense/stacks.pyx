"""Slice-wise products and norms."""

from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from ..core.batches cimport (
    batch_bytes, can_batch, load_batch, multiply_batches, store_batch, take_batch,
)
from ..core.matrix cimport (
    Kernels, Lookahead, Matrix, Stack, Worker, copy, matrix_bytes, measure, scale, slice_of, take,
)
from ..core.prefetch cimport prefetch, start_prefetching
from ..core.real_slices cimport (
    go_real, is_real_valued, may_go_real, real_kernels, starts_with_light_slice, take_copy,
)
from ..core.runtime cimport Job, stack_of
from .routines cimport copy_adjoint, gemm, product_flops, set_zero

import numpy as np

from ... import _tuning

cdef Py_ssize_t LARGEST_BATCHED = _tuning.LARGEST_BATCHED["product"]
cdef Py_ssize_t ENTRIES_PER_RUN = 2000  # of tiny slices, for one call of the kernel


cdef void multiply_real_parts(Worker worker, Matrix a, Matrix b, Matrix out) noexcept nogil:
    go_real(&worker)
    cdef Matrix product = take(&worker, out.rows, out.cols)
    a = take_copy(&worker, a)
    b = take_copy(&worker, b)
    gemm(worker, 1, a, b, 0, product, product)
    set_zero(out)
    copy(worker, product, out)


cdef class _Multiply(Job):
    cdef Stack a, b, out
    cdef bint may_go_real

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix a = slice_of(self.a, s), b = slice_of(self.b, s), out = slice_of(self.out, s)
        cdef Lookahead ahead
        if s + 1 < self.count:
            start_prefetching(&worker, &ahead)
            prefetch(worker, slice_of(self.a, s + 1))
            prefetch(worker, slice_of(self.b, s + 1))
        if self.may_go_real and is_real_valued(self.kernels, a) and is_real_valued(self.kernels, b):
            multiply_real_parts(worker, a, b, out)
        else:
            gemm(worker, 1, a, take_copy(&worker, b) if b.data == out.data else b, 0, out, out)

    cdef bint run_batch(self, Py_ssize_t first, Worker worker) noexcept nogil:
        cdef Matrix a = load_batch(&worker, self.a, first), b = load_batch(&worker, self.b, first)
        cdef Matrix out = take_batch(&worker, a.rows, b.cols)
        multiply_batches(worker, a, b, out)
        store_batch(out, self.out, first)
        return True


def multiply(a, b, *, bint overwrite_b=False):
    """a[s] @ b[s]. A 2-D operand is shared by all slices."""
    if a.dtype != b.dtype or a.shape[a.ndim - 1] != b.shape[b.ndim - 2]:
        raise ValueError(f"cannot multiply {a.dtype}{a.shape} by {b.dtype}{b.shape}")
    if b.strides[b.ndim - 1] != b.itemsize:
        b = np.ascontiguousarray(b)
    cdef _Multiply job = _Multiply()
    job.a, job.b = stack_of(a, False), stack_of(b)
    cdef Py_ssize_t rows = job.a.first.rows, depth = job.a.first.cols, cols = job.b.first.cols
    stacked = a if a.ndim == 3 else b
    shape = (*stacked.shape[:stacked.ndim - 2], rows, cols)
    out = b if overwrite_b and shape == b.shape else np.empty(shape, a.dtype)
    job.out = stack_of(out)
    job.kernels, job.count, job.order = job.a.kernels, job.out.count, max(rows, cols)
    job.flops = product_flops(job.kernels, rows, depth, cols)
    job.scratch_bytes = matrix_bytes(job.kernels, depth, cols) if out is b else 0
    cdef const Kernels *real = real_kernels(job.kernels)
    job.may_go_real = may_go_real(job.kernels, min(rows, depth, cols) // 2)
    if job.may_go_real:
        job.first_is_light = starts_with_light_slice(job.b, job.order)
        job.scratch_bytes = max(job.scratch_bytes, matrix_bytes(real, rows, cols)
                                + matrix_bytes(real, rows, depth) + matrix_bytes(real, depth, cols))
    job.is_batched = (can_batch(job.a, LARGEST_BATCHED) and can_batch(job.b, LARGEST_BATCHED)
                      and can_batch(job.out, LARGEST_BATCHED))
    if job.is_batched:
        job.scratch_bytes += 3 * batch_bytes(job.kernels, LARGEST_BATCHED, LARGEST_BATCHED)
    if out.size:
        job.execute()
    return out


cdef class _Adjoints(Job):
    cdef Stack a, out
    cdef double factor

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix out = slice_of(self.out, s)
        copy_adjoint(worker, slice_of(self.a, s), out)
        if self.factor != 1:
            scale(worker, self.factor, out, out)


def adjoints(a, double factor=1):
    """A new stack of factor · a[s]ᴴ."""
    cdef _Adjoints job = _Adjoints()
    out = np.empty((len(a), a.shape[2], a.shape[1]), a.dtype)
    job.a, job.out, job.factor = stack_of(a, False), stack_of(out), factor
    job.kernels, job.count = job.a.kernels, job.a.count
    job.flops = 50.0 * job.a.first.rows * job.a.first.cols
    if out.size:
        job.execute()
    return out


cdef class _Norms(Job):
    cdef Stack a
    cdef Py_ssize_t run_length
    cdef double[::1] norms, diagonals

    cdef void run(self, Py_ssize_t r, Worker worker) noexcept nogil:
        cdef Py_ssize_t s = r * self.run_length
        measure(self.a, s, min(s + self.run_length, self.a.count), &self.norms[s],
                NULL if self.diagonals is None else &self.diagonals[s])


def slice_norms(a, double[::1] smallest_diagonals=None):
    """Each slice's Frobenius norm. While a slice is in cache, the smallest magnitude on its
    diagonal can be noted too."""
    cdef _Norms job = _Norms()
    job.a = stack_of(a)
    cdef Py_ssize_t entries = job.a.first.rows * job.a.first.cols + 1
    job.run_length = max(min(ENTRIES_PER_RUN // entries, job.a.count), 1)
    job.kernels, job.count = job.a.kernels, (job.a.count + job.run_length - 1) // job.run_length
    job.flops = 16.0 * entries * job.run_length
    norms = np.empty(job.a.count)
    job.norms, job.diagonals = norms, smallest_diagonals
    job.execute()
    return norms


def extremes(const double[::1] values):
    """The least and the greatest of the values, or two NaNs if any is NaN. On a few values, NumPy
    takes ten times as long."""
    cdef double least = INFINITY, greatest = -INFINITY
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        if isnan(values[i]):
            return NAN, NAN
        least, greatest = min(least, values[i]), max(greatest, values[i])
    return least, greatest


def largest_product(const double[::1] a, const double[::1] b):
    """The greatest a[i] b[i], of values that are not negative. None stands for ones."""
    cdef double greatest = 1 if a is None and b is None else 0
    cdef Py_ssize_t i, count = a.shape[0] if a is not None else b.shape[0] if b is not None else 0
    for i in range(count):
        greatest = max(greatest, (1 if a is None else a[i]) * (1 if b is None else b[i]))
    return greatest


def weighted_norm(const double[::1] weights, const double[:] values):
    """The norm of weights × values, without overflow."""
    cdef double largest = 0, total = 0, term
    cdef Py_ssize_t i, count = min(weights.shape[0], values.shape[0])
    for i in range(count):
        term = fabs(weights[i] * values[i])
        largest = term if term > largest or isnan(term) else largest
    if not 0 < largest < INFINITY:
        return largest
    for i in range(count):
        term = weights[i] * values[i] / largest
        total += term * term
    return largest * sqrt(total)


def frobenius_norm(a):
    """The norm of a whole array, without overflow and without waking BLAS's threads."""
    parts = len(a) if a.size > 100_000 and 1 < len(a) < 10_000 else 1
    rows = a.ravel("K").reshape(parts, 1, a.size // parts)
    cdef Stack stack = stack_of(rows)
    return frobenius_norm(slice_norms(rows)) if parts > 1 else stack.kernels.norm(&stack.first)
