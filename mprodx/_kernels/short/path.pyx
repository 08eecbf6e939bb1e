"""Whole calls on plain arrays: transform, work and transform back.

Small ones stay in one block of cache, since the general path spends more on its objects than on
such arithmetic. Those with many tiny slices stay in batches. Both take only the clear cases. On any
doubt they return None, and leave the general path to warn, refuse or take more care.
"""

from libc.math cimport INFINITY, hypot, sqrt

from ..core.matrix cimport (
    Kernels, Matrix, Stack, Worker, contiguous, is_complex, is_single, matrix_bytes, norm, slice_of,
    take, take_bytes,
)
from ..core.runtime cimport Scratch, smallest_blas_size, stack_of
from ..core.stopping cimport share_of
from ..dense.routines cimport gemm, smallest_diagonal
from ..stationary.batched cimport batch_run_bytes, can_run_batches
from ..stationary.recurrence cimport recurrence_bytes
from ..stationary.side cimport Factors
from ..stationary.system cimport SliceSystem, Systems, apply_operator, open_system, system_bytes
from ..transform.fourier cimport Fourier
from ..transform.mode3 cimport Plan, Transformer

import numpy as np

from ... import _tuning

include "direct.pxi"
include "interleaved.pxi"
include "iteration.pxi"

cdef double MOST_FLOPS = _tuning.SHORT_PATH_FLOPS
cdef Py_ssize_t MOST_SLICES = _tuning.SHORT_PATH_SLICES, MOST_ENTRIES = _tuning.SHORT_PATH_ENTRIES
cdef Py_ssize_t FEWEST_BATCHES = _tuning.FEWEST_BATCHES
cdef Py_ssize_t LARGEST_INTERLEAVED = _tuning.LARGEST_BATCHED["interleaved"]
cdef double LIKELY_DOUBT = _tuning.LIKELY_DOUBT, LEAST_BOUNDED_RTOL = _tuning.LEAST_BOUNDED_RTOL
cdef object ndarray = np.ndarray, empty = np.empty
cdef tuple NATIVE = tuple(map(np.dtype, "dDfF"))


def are_plain(first, *others):
    """Whether all are arrays with entries, of one native type and with the same tubes, if any."""
    if type(first) is not ndarray or not 2 <= first.ndim <= 3 or first.dtype not in NATIVE:
        return False
    dtype, tubes = first.dtype, first.shape[2:]
    for array in first, *others:
        if not (type(array) is ndarray and array.dtype is dtype and array.ndim == first.ndim
                and array.size and array.shape[2:] == tubes and array.flags.aligned):
            return False
    return True


cdef bint is_equation(A, B, C) except -1:
    return A.shape[:2] == (len(C), len(C)) and B.shape[:2] == (C.shape[1], C.shape[1])


cdef Stack tubes_of(array) except *:
    """View an array as a stack of matrices whose rows are its tubes. A matrix has tubes of length
    1."""
    cdef Stack a = stack_of(array, False)
    if array.ndim == 2:
        a.count, a.stride = a.first.rows, a.first.row_stride
        a.first = Matrix(a.first.data, a.first.cols, 1, a.first.col_stride, a.kernels.itemsize)
    return a


cdef double greatest_norm(Worker worker, Stack a) noexcept nogil:
    cdef Extremes found = NO_SLICES
    cdef Py_ssize_t s
    for s in range(a.count):
        include_slice(&found, norm(worker, slice_of(a, s)), 0)
    return found.greatest_norm


cdef class ShortPath:
    """The short path's calls for one domain; with no transformer it declines them all. Its methods
    take tensors that have passed `are_plain`. The result may be put in `out`, or not."""

    cdef Transformer transformer
    cdef Fourier fourier  # the same, if it can write batches
    cdef object dtype, stack_like
    cdef const double[::1] weights
    cdef Py_ssize_t count, length
    cdef double noise  # a transform's worst rounding, over the largest slice's norm
    cdef bint is_orthogonal

    def __init__(self, domain, Transformer transformer):
        self.transformer, self.dtype = transformer, domain.tensor_dtype
        self.fourier = transformer if isinstance(transformer, Fourier) else None
        self.stack_like = np.empty((1, 1), domain.dtype)
        self.count, self.length = domain.count, domain.size
        self.weights, self.is_orthogonal = domain.weights, domain.is_orthogonal
        self.noise = domain.worst_rounding * domain.rounding_ceiling

    cdef const Kernels *kernels_for(self, tensor, Py_ssize_t entries, Py_ssize_t order,
                                    double flops) except? NULL:
        """The kernels for a call of this size, or NULL if the general path is better. `entries` and
        `flops` are for one slice."""
        if self.transformer is None or tensor.dtype is not self.dtype:
            return NULL
        cdef const Kernels *kernels = stack_of(self.stack_like).kernels
        cdef Py_ssize_t depth = self.transformer.depth
        flops = (1 + is_complex(kernels)) * flops + entries * depth
        flops *= self.count * kernels.itemsize / 4.0
        if (flops > MOST_FLOPS or entries * self.length > MOST_ENTRIES
                or max(order, depth) >= smallest_blas_size(kernels)):
            return NULL
        return kernels

    cdef Scratch scratch_for(self, const Kernels *kernels, Py_ssize_t entries, Py_ssize_t more):
        """Scratch for stacks whose slices have this many entries together, and for transforming
        them."""
        more += self.count * entries * kernels.itemsize + 6 * 64
        return Scratch(1, more + self.transformer.block_bytes(kernels, entries))

    cdef void transform(self, Worker worker, Stack tensor, Stack slices, bint forward) noexcept:
        slices = contiguous(slices.kernels, slices.first.data, 1, self.count,
                            slices.first.rows * slices.first.cols)
        cdef Plan plan = self.transformer.plan(tensor, slices, forward)
        worker.kernels = tensor.kernels
        for b in range(plan.count):
            plan.transform_block(&plan, b, worker)

    cdef Stack take_stack(self, Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept:
        cdef char *memory = take_bytes(worker, self.count * rows * cols * worker.kernels.itemsize)
        return contiguous(worker.kernels, memory, self.count, rows, cols)

    cdef Stack take_slices(self, Worker *worker, Stack tensor) noexcept:
        cdef Stack slices = self.take_stack(worker, tensor.count, tensor.first.rows)
        self.transform(worker[0], tensor, slices, True)
        return slices

    cdef tensor_of(self, Worker worker, Stack slices, like):
        tensor = empty((slices.first.rows, slices.first.cols, self.length)[:like.ndim], self.dtype)
        self.transform(worker, tubes_of(tensor), slices, False)
        return tensor

    cdef double norm_of(self, Worker worker, Stack slices) noexcept:
        cdef double total = 0
        cdef Py_ssize_t s
        for s in range(self.count):
            total = hypot(total, self.weights[s] * norm(worker, slice_of(slices, s)))
        return total

    cdef bint interleaves(self, tensor, Py_ssize_t order) except -1:
        return (self.fourier is not None and tensor.dtype is self.dtype
                and order <= LARGEST_INTERLEAVED and self.fourier.batch_count() >= FEWEST_BATCHES)

    cdef tensor_of_batches(self, Batches x, out):
        shape = x.stack.first.rows, x.stack.first.cols, self.length
        if not (type(out) is ndarray and out.shape == shape and out.dtype == self.dtype
                and out.flags.behaved):
            out = empty(shape, self.dtype)
        x.transform(out, False)
        return out

    def product(self, A, B, out=None):
        cdef Stack a = tubes_of(A), b = tubes_of(B)
        cdef Py_ssize_t m = a.count, k = b.count, n = b.first.rows, entries = (m + n) * k + m * n
        if a.first.rows != k:
            return None
        if self.interleaves(A, max(m, k, n)):
            return self.tensor_of_batches(multiply_interleaved(self.fourier, A, B), out)
        cdef const Kernels *kernels = self.kernels_for(A, entries, max(m, n), <double>m * k * n)
        if kernels == NULL:
            return None
        cdef Scratch scratch = self.scratch_for(kernels, entries, 0)
        cdef Worker worker = scratch.worker(0, kernels, 1)
        cdef Stack x = self.take_stack(&worker, m, n)
        a = self.take_slices(&worker, a)
        b = self.take_slices(&worker, b)
        for s in range(self.count):
            gemm(worker, 1, slice_of(a, s), slice_of(b, s), 0, slice_of(x, s), slice_of(x, s))
        return self.tensor_of(worker, x, A)

    cdef const Kernels *kernels_for_equation(self, C, double products) except? NULL:
        cdef Py_ssize_t m = C.shape[0], n = C.shape[1]
        products *= <double>m * m * m + <double>n * n * n
        return self.kernels_for(C, (m + n) * (m + n), max(m, n), products)

    def solve(self, A, B, C, out=None):
        """X by LU, or None unless the verdict is beyond doubt."""
        cdef Py_ssize_t order = max(len(A), len(B))
        if not is_equation(A, B, C) or self.noise * order > LIKELY_DOUBT:
            return None
        if self.interleaves(C, order):
            batches = solve_interleaved(self.fourier, A, B, C, self.noise)
            return None if batches is None else self.tensor_of_batches(batches, out)
        cdef const Kernels *kernels = self.kernels_for_equation(C, 3)
        if kernels == NULL:
            return None
        cdef Scratch scratch = self.scratch_for(kernels, 3 * order * order,
                                                solve_slices_bytes(kernels, order))
        cdef Worker worker = scratch.worker(0, kernels, 1)
        cdef Stack a = self.take_slices(&worker, tubes_of(A))
        cdef Stack b = self.take_slices(&worker, tubes_of(B))
        cdef Stack x = self.take_slices(&worker, tubes_of(C))
        cdef Extremes[2] sides = [NO_SLICES, NO_SLICES]
        if solve_slices(worker, a, b, x, sides) and is_beyond_doubt(kernels, sides, self.noise):
            return self.tensor_of(worker, x, C)

    def iterate(self, A, B, C, double kappa, double alpha, double beta, double rtol,
                double spread, out=None):
        """X by the paper's iteration with F = D + κL. Its true residual has to meet rtol, and no
        diagonal entry may be more than `spread` times smaller than the largest slice's rows."""
        cdef Parameters given = Parameters(kappa, alpha, beta, rtol)
        cdef Py_ssize_t s, m = len(A), n = len(B), order = max(m, n)
        if not (is_equation(A, B, C) and self.is_orthogonal):
            return None
        # The least diagonal entries, over the largest slices' norms.
        cdef double a_least = max(self.noise, 1 / (spread * sqrt(m)))
        cdef double b_least = max(self.noise, 1 / (spread * sqrt(n)))
        # A bound on the rounding takes the place of the last residual, so it has to be small.
        if self.interleaves(C, order) and C.dtype.char in "dD" and rtol >= LEAST_BOUNDED_RTOL:
            batches = iterate_interleaved(self.fourier, A, B, C, given, self.weights, a_least,
                                          b_least)
            return None if batches is None else self.tensor_of_batches(batches, out)
        cdef const Kernels *kernels = self.kernels_for_equation(C, 4)
        if kernels == NULL or self.count > MOST_SLICES:
            return None
        cdef Scratch stacks = self.scratch_for(kernels, 5 * order * order, self.count * 8 + 64)
        cdef Worker inner, worker = stacks.worker(0, kernels, 1)
        cdef Stack a = self.take_slices(&worker, tubes_of(A))
        cdef Stack b = self.take_slices(&worker, tubes_of(B))
        cdef Stack c = self.take_slices(&worker, tubes_of(C))
        cdef Stack x = self.take_slices(&worker, tubes_of(C))
        cdef double size = self.norm_of(worker, c), share
        if not (1e-30 if is_single(kernels) else 1e-290) < size < INFINITY:
            return None  # a residual might underflow, and so seem small
        a_least *= greatest_norm(worker, a)
        b_least *= greatest_norm(worker, b)
        cdef Factors[2] triangles
        cdef Systems systems = systems_of(a, b, given, triangles)
        cdef Scratch steps = Scratch(1, recurrence_bytes(&systems) + system_bytes(&systems)
                                     + matrix_bytes(kernels, m, n)
                                     + can_run_batches(&systems, c) * batch_run_bytes(&systems))
        cdef double *tolerances = <double *>take_bytes(&worker, self.count * sizeof(double))
        for s in range(self.count):
            share = self.weights[s] * norm(worker, slice_of(c, s)) / size
            tolerances[s] = share_of(SLICES_SHARE * rtol * size, share,
                                     1.0 / self.count) / self.weights[s]
            if not (smallest_diagonal(kernels, slice_of(a, s)) > a_least
                    and smallest_diagonal(kernels, slice_of(b, s)) > b_least):
                return None
        if not iterate_slices(steps.worker(0, kernels, 1), &systems, x, tolerances,
                              &self.weights[0]):
            return None

        X = self.tensor_of(worker, x, C)
        self.transform(worker, tubes_of(X), x, True)
        cdef SliceSystem system
        for s in range(self.count):
            inner = steps.worker(0, kernels, 1)
            system = open_system(&inner, &systems, s)
            spare = take(&inner, m, n)
            apply_operator(inner, &system, -1, slice_of(x, s), 1, slice_of(c, s), spare,
                           slice_of(c, s))
        return X if self.norm_of(worker, c) <= (rtol - 2 * kernels.epsilon) * size else None
