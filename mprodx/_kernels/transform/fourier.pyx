"""The DFT between (m, n, p) tensors and stacks of slices, a block of tubes at a time."""

from ..core.matrix cimport (
    FourierPlan, Matrix, Stack, Worker, col_range, is_complex, matrix_bytes, row_range, take,
)
from ..core.real_slices cimport real_kernels
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport set_zero
from .mode3 cimport merge_runs, move_tubes

from itertools import count

import numpy as np

from ... import _tuning

cdef Py_ssize_t BLOCK_BYTES = _tuning.FOURIER_BLOCK_BYTES


def radices_of(length):
    """The passes of the kernel, or None if a prime factor is too large for it."""
    radices = []
    for radix in 4, 2, 3, 5, 7, 11, 13:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def roots_of_unity(powers, order):
    """In extended precision where there is one, and with the zeros exact."""
    angles = 8 * np.arctan(np.longdouble(1)) * powers / order
    parts = np.stack([np.cos(angles), -np.sin(angles)], 1)
    parts[np.abs(parts) < 1e-12] = 0
    return parts.astype(float).view(complex).ravel()


cdef class _Transform(Job):
    cdef FourierPlan plan
    cdef Stack tensor  # of reals: a complex tube is twice as long
    cdef Matrix slices
    cdef Py_ssize_t rows, block
    cdef bint forward

    cdef void run(self, Py_ssize_t b, Worker worker) noexcept nogil:
        cdef Py_ssize_t start = b * self.block, lanes = self.kernels.lanes
        cdef Py_ssize_t size = min(self.block, self.slices.cols - start)
        cdef Matrix slices = col_range(self.slices, start, start + size)
        cdef Matrix parts = take(&worker, self.rows, (size + lanes - 1) // lanes * lanes)
        cdef Matrix entries = row_range(parts, 0, 2 * self.plan.size)
        cdef Matrix tubes = col_range(entries, 0, size)
        if self.tensor.first.cols < entries.rows:  # real tubes, with no imaginary parts
            tubes.rows, tubes.row_stride = self.plan.size, 2 * parts.row_stride
        if self.forward:
            if size < parts.cols or tubes.rows < entries.rows:
                set_zero(entries)
            move_tubes(self.tensor, start, tubes, True)
        self.kernels.fourier(&self.plan, self.forward, &parts, &slices)
        if not self.forward:
            move_tubes(self.tensor, start, tubes, False)


cdef class Fourier:
    """For tensors of one length and number type. Real ones have the half spectrum."""

    cdef FourierPlan plan
    cdef int[::1] radices
    cdef Py_ssize_t[::1] places
    cdef object dtype, tables

    def __init__(self, Py_ssize_t length, dtype):
        self.dtype, self.tables = dtype, []
        size = points = length // 2 if dtype.kind == "f" and length % 2 == 0 else length
        if radices_of(size) is None:
            points = next(n for n in count(2 * size - 1) if max(radices_of(n) or [7]) <= 5)
        radices = radices_of(points)
        places = np.arange(points).reshape(radices).T.flatten()
        self.radices = np.array([*radices, 1], np.intc)
        self.places = places if points == size else np.arange(size)
        self.plan = FourierPlan(
            length, size, points, &self.radices[0], &self.places[0],
            self.keep(roots_of_unity(np.arange(length), length)),
            self.keep(roots_of_unity(np.arange(points), points)), NULL, NULL)
        if points > size:
            chirp = roots_of_unity(np.arange(size, dtype=np.int64) ** 2 % (2 * size), 2 * size)
            taps = np.concatenate([chirp, np.zeros(points - 2 * size + 1), chirp[:0:-1]]).conj()
            self.plan.chirp = self.keep(chirp)
            self.plan.filter = self.keep(np.fft.fft(taps)[places.argsort()] / points)

    cdef const void *keep(self, table) except NULL:
        self.tables.append(table[np.newaxis].astype(np.promote_types(self.dtype, np.complex64)))
        return stack_of(self.tables[len(self.tables) - 1]).first.data

    def to_slices(self, tensor, slices):
        """slices[:, i n + j] = the DFT of tensor[i, j]."""
        if tensor.dtype.kind == "c" and tensor.strides[2] != tensor.itemsize:
            tensor = np.ascontiguousarray(tensor)
        self.transform(tensor, slices, True)

    def from_slices(self, slices, tensor):
        """The reverse."""
        if tensor.dtype.kind == "c" and tensor.strides[2] != tensor.itemsize:
            self.transform(contiguous := np.empty(tensor.shape, tensor.dtype), slices, False)
            tensor[...] = contiguous
        else:
            self.transform(tensor, slices, False)

    cdef int transform(self, tensor, slices, bint forward) except -1:
        cdef _Transform job = _Transform()
        cdef Stack rows = stack_of(slices)
        cdef Py_ssize_t length = self.plan.length, tubes = rows.first.cols
        job.tensor, job.slices = stack_of(tensor, self.dtype.kind == "c"), rows.first
        kept = length if self.dtype.kind == "c" else length // 2 + 1
        if ((tensor.dtype, job.tensor.first.cols, rows.first.rows) != (self.dtype, length, kept)
                or rows.kernels.type != job.tensor.kernels.type | 1
                or tubes != job.tensor.count * job.tensor.first.rows):
            raise ValueError("the tensor and the slices do not fit")
        if tubes == 0:
            return 0
        job.kernels = real_kernels(rows.kernels)
        if is_complex(job.tensor.kernels):
            job.tensor.first.cols, job.tensor.first.col_stride = 2 * length, job.kernels.itemsize
        job.tensor.kernels, job.forward = job.kernels, forward
        merge_runs(&job.tensor)
        job.plan = self.plan

        # A block fills whole vectors here, and whole cache lines in the slices, which are complex.
        cdef Py_ssize_t size = job.kernels.itemsize, unit = max(job.kernels.lanes, 32 // size)
        job.rows = 2 * self.plan.points
        job.block = unit * min(max(BLOCK_BYTES // (unit * size * job.rows), 1),
                               (tubes + unit - 1) // unit)
        job.count = (tubes + job.block - 1) // job.block
        job.flops = 100.0 * job.rows * job.block
        job.scratch_bytes = matrix_bytes(job.kernels, job.rows, job.block)
        return job.execute()
