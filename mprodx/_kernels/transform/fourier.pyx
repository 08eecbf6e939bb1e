"""The DFT between (m, n, p) tensors and stacks of slices, a block of tubes at a time."""

from libc.string cimport memset

from ..core.batches cimport batch_size
from ..core.matrix cimport (
    MX_COMPLEX64, MX_COMPLEX128, Matrix, Stack, Worker, col_range, is_complex, take_bytes,
)
from ..core.real_slices cimport real_kernels
from ..core.runtime cimport kernels_for, stack_of
from .mode3 cimport Plan, execute, merge_runs, move_tubes

from itertools import count

import numpy as np

from ... import _tuning

cdef Py_ssize_t BLOCK_BYTES = _tuning.FOURIER_BLOCK_BYTES
cdef Py_ssize_t LONGEST_RUN = _tuning.FOURIER_RUN_BYTES
cdef Py_ssize_t FEWEST_BLOCKS = _tuning.FEWEST_FOURIER_BLOCKS


def radices_of(length):
    """The passes of the kernel, or None if a prime factor is too large for it."""
    radices = []
    for radix in 8, 4, 2, 3, 5, 7, 11, 13:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def roots_of_unity(powers, order):
    """exp(−2πi · powers / order). It is computed in extended precision where there is one, and with
    the zeros exact."""
    angles = 8 * np.arctan(np.longdouble(1)) * powers / order
    parts = np.stack([np.cos(angles), -np.sin(angles)], 1)
    parts[np.abs(parts) < 1e-12] = 0
    return parts.astype(float).view(complex).ravel()


def twiddles_of(radices, points):
    """The twiddle factors of all the passes, laid out as mx_fourier has them."""
    tables = []
    for radix in radices:
        rows = np.arange(points // radix)
        rows[0] = len(rows)
        tables.append(roots_of_unity(np.outer(rows, range(radix)).ravel(), points))
        points //= radix
    return np.concatenate([*tables, [1]])


cdef void move_strips(const Plan *plan, char *strips, Py_ssize_t start,
                      Py_ssize_t stop) noexcept nogil:
    """Copy these tubes to strips, or back. Strips have a vector for each part of each entry."""
    cdef Stack reals = plan.tensor
    cdef const Kernels *real = real_kernels(reals.kernels)
    cdef Py_ssize_t item = real.itemsize, vector = real.lanes * item
    cdef int part, parts = 1 + is_complex(reals.kernels)
    reals.kernels = real
    if parts == 2 and reals.first.col_stride == 2 * item:
        reals.first.cols, reals.first.col_stride, parts = 2 * reals.first.cols, item, 1
    cdef Matrix strip = Matrix(strips, reals.first.cols, 0,
                               2 * plan.fourier.size // reals.first.cols * vector, item)
    cdef Py_ssize_t first
    for part in range(parts):
        first, strip.data = start, strips + part * vector
        while first < stop:
            strip.cols = min(real.lanes, stop - first)
            move_tubes(reals, first, strip, plan.forward)
            first += real.lanes
            strip.data += 2 * plan.fourier.points * vector
        reals.first.data += item


cdef void transform_block(const Plan *plan, Py_ssize_t b, Worker worker) noexcept nogil:
    cdef const Kernels *real = real_kernels(plan.tensor.kernels)
    cdef Py_ssize_t start = b * plan.block, stop = min(start + plan.block, plan.slices.first.cols)
    cdef Matrix slices = col_range(plan.slices.first, start, stop)
    cdef char *strips = take_bytes(&worker, plan.scratch_bytes)
    if plan.forward:
        if slices.cols % real.lanes or plan.half_spectrum and plan.fourier.length % 2:
            memset(strips, 0, plan.scratch_bytes)  # for idle lanes, or the imaginary parts
        move_strips(plan, strips, start, stop)
    real.fourier(plan.fourier, plan.forward, strips, &slices)
    if not plan.forward:
        move_strips(plan, strips, start, stop)


cdef class Fourier(Transformer):
    """The DFT for tensors of one length and number type. Real ones have the half spectrum."""

    def __init__(self, Py_ssize_t length, dtype):
        self.depth, self.dtype, self.tables = _tuning.FOURIER_COST, dtype, []
        self.slice_type = MX_COMPLEX64 if dtype.char in "fF" else MX_COMPLEX128
        size = points = length // 2 if dtype.kind == "f" and length % 2 == 0 else length
        if radices_of(size) is None:
            points = next(n for n in count(2 * size - 1)
                          if {7, 11, 13}.isdisjoint(radices_of(n) or [7]))
        radices = radices_of(points)
        places = np.arange(points).reshape(radices).T.flatten()
        self.radices = np.array([*radices, 1], np.intc)
        self.places = places if points == size else np.arange(size)
        self.passes = FourierPlan(
            length, length if dtype.kind == "c" else length // 2 + 1, size, points,
            &self.radices[0], &self.places[0],
            self.keep(roots_of_unity(np.arange(length), length)),
            self.keep(twiddles_of(radices, points)), NULL, NULL)
        if points > size:
            chirp = roots_of_unity(np.arange(size, dtype=np.int64) ** 2 % (2 * size), 2 * size)
            taps = np.concatenate([chirp, np.zeros(points - 2 * size + 1), chirp[:0:-1]]).conj()
            self.passes.chirp = self.keep(chirp)
            self.passes.filter = self.keep(np.fft.fft(taps)[places.argsort()] / points)

    cdef const void *keep(self, table) except NULL:
        self.tables.append(table[np.newaxis].astype(np.promote_types(self.dtype, np.complex64)))
        return stack_of(self.tables[len(self.tables) - 1]).first.data

    cdef const Kernels *slice_kernels(self) noexcept nogil:
        return kernels_for(self.slice_type)

    cdef Py_ssize_t batch_count(self) noexcept nogil:
        """The number of batches in a spectrum that is written in batches."""
        cdef int lanes = batch_size(self.slice_kernels())
        if self.passes.size < self.passes.length:
            return 2 * (self.passes.size // 2 // lanes + 1)
        return (self.passes.kept + lanes - 1) // lanes

    cdef Py_ssize_t frequency_in(self, Py_ssize_t batch, int lane) noexcept nogil:
        cdef int lanes = batch_size(self.slice_kernels())
        if self.passes.size == self.passes.length:
            return min(batch * lanes + lane, self.passes.kept - 1)
        cdef Py_ssize_t k = min(batch // 2 * lanes + lane, self.passes.size // 2)
        return self.passes.size - k if batch % 2 else k

    cdef Py_ssize_t block_bytes(self, const Kernels *slices, Py_ssize_t tubes) noexcept nogil:
        """The scratch for one block of tubes. A block fills whole vectors, and whole cache lines of
        a slice."""
        cdef Py_ssize_t tube_bytes = self.passes.points * slices.itemsize
        cdef Py_ssize_t unit = max(2 * slices.lanes, 64 // slices.itemsize)
        cdef Py_ssize_t widest = min(BLOCK_BYTES // tube_bytes, LONGEST_RUN // slices.itemsize,
                                     tubes // FEWEST_BLOCKS)
        return max(widest // unit, 1) * unit * tube_bytes

    cdef Plan plan(self, Stack tensor, Stack slices, bint forward) noexcept nogil:
        cdef Plan plan
        merge_runs(&tensor)
        plan.transform_block, plan.fourier = transform_block, &self.passes
        plan.tensor, plan.slices, plan.forward = tensor, slices, forward
        plan.half_spectrum = not is_complex(tensor.kernels)
        plan.scratch_bytes = self.block_bytes(slices.kernels, slices.first.cols)
        plan.block = plan.scratch_bytes // (self.passes.points * slices.kernels.itemsize)
        plan.count, plan.order = (slices.first.cols + plan.block - 1) // plan.block, 0
        plan.flops = 200.0 * self.passes.points * plan.block
        return plan

    cdef int transform(self, tensor, slices, bint forward) except -1:
        cdef Stack tubes = stack_of(tensor, False), rows = stack_of(slices)
        if (tensor.dtype != self.dtype or tubes.first.cols != self.passes.length
                or rows.first.rows != self.passes.kept
                or rows.kernels.type != self.slice_type
                or rows.first.cols != tubes.count * tubes.first.rows):
            raise ValueError("the tensor and the slices do not fit")
        return execute(self.plan(tubes, rows, forward))
