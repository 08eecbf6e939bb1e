"""Whole calls on small dense arrays: transform, work and transform back, in one block of cache.

The general path spends more on its objects than on such arithmetic. These take only the clear
cases. On any doubt they return None, and leave the general path to warn, refuse or take more care.
"""

from libc.math cimport INFINITY, hypot
from libc.string cimport memset

from .core.batches cimport (
    Lanes, batch_bytes, batch_size, can_batch, load_batch, multiply_slices, store_batch,
)
from .core.matrix cimport (
    Kernels, Matrix, Stack, Worker, contiguous, is_complex, is_single, matrix_bytes, measure, norm,
    slice_of, take, take_bytes, transposed,
)
from .core.runtime cimport Scratch, smallest_blas_size, stack_of
from .core.stopping cimport CONVERGED, RUNNING, Rule, share_of
from .dense.routines cimport gemm, smallest_diagonal
from .lu.expert_lu cimport (
    Factored, factor_and_estimate, factoring_bytes, plain_limit, solve_with_factors, solving_bytes,
)
from .lu.lu cimport batched_solve_bytes, solve_batched
from .stationary.recurrence cimport Recurrence, advance, begin, recurrence_bytes
from .stationary.side cimport TRIANGULAR_SOLVE, Factors, Sides
from .stationary.system cimport SliceSystem, Systems, apply_operator, open_system, system_bytes
from .transform.fourier cimport Fourier
from .transform.mode3 cimport Plan, plan_transform

import numpy as np

from .. import _tuning

cdef double MOST_FLOPS = _tuning.SHORT_PATH_FLOPS
cdef Py_ssize_t MOST_SLICES = _tuning.SHORT_PATH_SLICES, TINY_PROBLEM = _tuning.TINY_PROBLEM
cdef Py_ssize_t BATCHED_PRODUCT = _tuning.LARGEST_BATCHED["product"]
cdef Py_ssize_t BATCHED_LU = _tuning.LARGEST_BATCHED["LU"], FOURIER_COST = _tuning.FOURIER_COST
cdef Py_ssize_t PROBATION = 20  # steps; an iteration that has not gained a digit is handed back
cdef object ndarray = np.ndarray, empty = np.empty
cdef tuple NATIVE = tuple(map(np.dtype, "dDfF"))


def are_small(first, *others):
    """Whether all are plain arrays, of one native type and with the same tubes, if any."""
    if type(first) is not ndarray or not 2 <= first.ndim <= 3 or first.dtype not in NATIVE:
        return False
    dtype, tubes = first.dtype, first.shape[2:]
    for array in first, *others:
        if not (type(array) is ndarray and array.dtype is dtype and array.ndim == first.ndim
                and 0 < array.size < 20_000 and array.shape[2:] == tubes and array.flags.aligned):
            return False
    return True


cdef Stack tubes_of(array) except *:
    """A matrix has tubes of length 1."""
    cdef Stack a = stack_of(array, False)
    if array.ndim == 2:
        a.count, a.stride = a.first.rows, a.first.row_stride
        a.first = Matrix(a.first.data, a.first.cols, 1, a.first.col_stride, a.kernels.itemsize)
    return a


cdef struct Range:
    double least, greatest


cdef Range norms_of(Worker worker, Stack a) noexcept nogil:
    """The greatest is infinite if any is not finite."""
    cdef Range norms = Range(INFINITY, 0)
    cdef double *sizes = <double *>take_bytes(&worker, a.count * sizeof(double))
    measure(a, 0, a.count, sizes, NULL)
    for s in range(a.count):
        norms.least = min(norms.least, sizes[s])
        norms.greatest = max(norms.greatest, sizes[s]) if sizes[s] < INFINITY else INFINITY
    return norms


cdef double solve_batch(Worker worker, Stack slices, Stack x, Py_ssize_t first,
                        bint on_right) noexcept nogil:
    """Like `solve_slice`, for the worst of a batch; or 0, with x untouched."""
    cdef Matrix batch = load_batch(&worker, x, first)
    cdef Lanes conditions
    cdef double worst = 0
    if solve_batched(worker, slices, first, on_right, batch, &conditions):
        store_batch(batch, x, first)
        for lane in range(batch_size(worker.kernels)):
            worst = max(worst, conditions.of[lane])
    return worst


cdef double solve_slice(Worker worker, Matrix a, Matrix x, bint on_right) noexcept nogil:
    """x ← A⁻¹x or x A⁻¹. Returns an estimate of A's condition."""
    cdef double condition = 0
    if on_right:
        a, x = transposed(a), transposed(x)
    if a.rows + max(x.rows, x.cols) <= TINY_PROBLEM:
        condition = worker.kernels.solve_tiny(&a, &x, plain_limit(a.rows))
    if condition:
        return condition
    cdef int *pivots = <int *>take_bytes(&worker, (4 * a.rows + 1) * sizeof(int))
    cdef Factored f = Factored(a, take(&worker, a.rows, a.rows), pivots, pivots + a.rows + 1, False)
    condition = factor_and_estimate(worker, f).unscaled
    solve_with_factors(worker, f, x)
    return condition if condition < INFINITY else INFINITY


cdef double solve_side(Worker worker, Stack slices, Stack x, bint on_right) noexcept nogil:
    """Returns the worst estimate of a slice's condition."""
    cdef Py_ssize_t first = 0, stop, width = batch_size(worker.kernels)
    cdef bint has_batches = can_batch(slices, BATCHED_LU) and can_batch(x, BATCHED_LU)
    cdef double found, worst = 0
    while first < x.count:
        stop, found = min(first + width, x.count), 0
        if has_batches and stop - first == width:
            found = solve_batch(worker, slices, x, first, on_right)
        for s in range(first, first if found else stop):
            found = max(found, solve_slice(worker, slice_of(slices, s), slice_of(x, s), on_right))
        first, worst = stop, max(worst, found)
    return worst


cdef void describe_side(Sides *side, Factors *triangle, Stack a, double kappa,
                        double step) noexcept nogil:
    memset(triangle, 0, sizeof(Factors))
    side.a.present, side.a.entries = True, a
    side.a.rows = side.a.cols = a.first.rows
    triangle.kind, triangle.lower, triangle.matrices = TRIANGULAR_SOLVE, True, side.a
    triangle.kappa.common, side.step.common = kappa, step
    side.factors, side.factor_count = triangle, 1


cdef bint iterate_slice(Worker worker, const Systems *systems, Py_ssize_t s, Matrix c,
                        double tolerance) noexcept nogil:
    """c ← x, if that goes smoothly."""
    cdef Recurrence r
    r.history = NULL
    r.rule = Rule(tolerance, 0, 0, 20 * PROBATION, c.rows + c.cols, False,
                  is_single(worker.kernels))
    begin(&r, worker, systems, s, c)
    while r.status == RUNNING:
        if r.steps == PROBATION and not r.calibration * r.size < r.rule.start / 10:
            return False
        advance(&r)
    return r.status == CONVERGED


cdef class ShortPath:
    """For one domain, whose M is applied as these matrices or by this kernel, if either. The
    arguments of its methods have passed `are_small`."""

    cdef Stack forward, inverse
    cdef Fourier fourier
    cdef object matrices, dtype, stack_like
    cdef const double[::1] weights
    cdef Py_ssize_t count, length
    cdef double noise  # a transform's worst rounding, over the largest slice's norm
    cdef bint is_orthogonal

    def __init__(self, domain, matrices, fourier):
        self.matrices, self.fourier, self.dtype = matrices, fourier, domain.tensor_dtype
        self.stack_like = np.empty((1, 1), domain.dtype)
        self.count, self.length = domain.count, domain.size
        self.weights, self.is_orthogonal = domain.weights, domain.is_orthogonal
        self.noise = domain.worst_rounding * domain.rounding_ceiling

    cdef const Kernels *kernels_for(self, tensor, Py_ssize_t entries, Py_ssize_t order,
                                    double flops) except? NULL:
        """NULL if the general path is better. `entries` and `flops` are for one slice."""
        if (self.matrices is None and self.fourier is None) or tensor.dtype is not self.dtype:
            return NULL
        cdef const Kernels *kernels = stack_of(self.stack_like).kernels
        cdef Py_ssize_t depth = self.length if self.fourier is None else FOURIER_COST
        flops = (1 + is_complex(kernels)) * flops + entries * depth
        flops *= self.count * kernels.itemsize / 4.0
        if flops > MOST_FLOPS or max(order, depth) >= smallest_blas_size(kernels):
            return NULL
        if self.fourier is None:
            self.forward = stack_of(self.matrices[0], False)
            self.inverse = stack_of(self.matrices[1], False)
        return kernels

    cdef Scratch scratch_for(self, const Kernels *kernels, Py_ssize_t entries, Py_ssize_t more):
        """For stacks whose slices have this many entries together, and for transforming them."""
        more += self.count * entries * kernels.itemsize + 6 * 64
        if self.fourier is None:
            return Scratch(1, more + matrix_bytes(kernels, 4 * self.length + 4, entries + 64))
        return Scratch(1, more + self.fourier.block_bytes(kernels, entries))

    cdef void transform(self, Worker worker, Stack tensor, Stack slices, bint forward) noexcept:
        slices = contiguous(slices.kernels, slices.first.data, 1, self.count,
                            slices.first.rows * slices.first.cols)
        cdef Plan plan
        if self.fourier is None:
            plan = plan_transform(tensor, slices, self.forward if forward else self.inverse, forward)
        else:
            plan = self.fourier.plan(tensor, slices, forward)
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

    def product(self, A, B):
        cdef Stack a = tubes_of(A), b = tubes_of(B)
        cdef Py_ssize_t m = a.count, k = b.count, n = b.first.rows, entries = (m + n) * k + m * n
        cdef const Kernels *kernels = self.kernels_for(A, entries, max(m, n), m * k * n)
        if kernels == NULL or a.first.rows != k:
            return None
        cdef Scratch scratch = self.scratch_for(
            kernels, entries, 3 * batch_bytes(kernels, BATCHED_PRODUCT, BATCHED_PRODUCT))
        cdef Worker worker = scratch.worker(0, kernels, 1)
        cdef Stack x = self.take_stack(&worker, m, n)
        a = self.take_slices(&worker, a)
        b = self.take_slices(&worker, b)
        cdef Py_ssize_t first = 0, width = batch_size(kernels)
        while max(m, k, n) <= BATCHED_PRODUCT and first + width <= self.count:
            multiply_slices(worker, a, b, x, first)
            first += width
        for s in range(first, self.count):
            gemm(worker, 1, slice_of(a, s), slice_of(b, s), 0, slice_of(x, s), slice_of(x, s))
        return self.tensor_of(worker, x, A)

    cdef const Kernels *kernels_for_equation(self, A, B, C, double products) except? NULL:
        cdef Py_ssize_t m = C.shape[0], n = C.shape[1]
        if A.shape[:2] != (m, m) or B.shape[:2] != (n, n):
            return NULL
        return self.kernels_for(C, (m + n) ** 2, max(m, n), products * (m ** 3 + n ** 3))

    def solve(self, A, B, C):
        """By LU, where `is_well_conditioned` would hold."""
        cdef const Kernels *kernels = self.kernels_for_equation(A, B, C, 3)
        if kernels == NULL:
            return None
        cdef Py_ssize_t order = max(len(A), len(B))
        cdef Scratch scratch = self.scratch_for(
            kernels, 3 * order * order, matrix_bytes(kernels, order + 5, order + 16)
            + factoring_bytes(kernels, order) + solving_bytes(kernels, order, order)
            + 2 * batched_solve_bytes(kernels, min(order, BATCHED_LU)))
        cdef Worker worker = scratch.worker(0, kernels, 1)
        cdef Stack a, x = self.take_slices(&worker, tubes_of(C))
        cdef Range norms
        cdef double condition, together = kernels.epsilon
        for on_right, side in enumerate((A, B)):
            a = self.take_slices(&worker, tubes_of(side))
            norms = norms_of(worker, a)
            if norms.greatest == INFINITY:
                return None
            condition = solve_side(worker, a, x, on_right)
            together *= condition
            if not condition * self.noise * norms.greatest < 0.1 * norms.least:
                return None
        if together <= 0.01 and norms_of(worker, x).greatest < INFINITY:
            return self.tensor_of(worker, x, C)

    def iterate(self, A, B, C, double kappa, double alpha, double beta, double rtol):
        """The paper's iteration with F = D + κL. X's true residual has to meet rtol."""
        cdef const Kernels *kernels = self.kernels_for_equation(A, B, C, 4)
        if kernels == NULL or self.count > MOST_SLICES or not self.is_orthogonal:
            return None
        cdef Py_ssize_t s, m = len(A), n = len(B), order = max(m, n)
        cdef Scratch stacks = self.scratch_for(kernels, 5 * order * order, 0)
        cdef Worker inner, worker = stacks.worker(0, kernels, 1)
        cdef Stack a = self.take_slices(&worker, tubes_of(A))
        cdef Stack b = self.take_slices(&worker, tubes_of(B))
        cdef Stack c = self.take_slices(&worker, tubes_of(C))
        cdef Stack x = self.take_slices(&worker, tubes_of(C))
        cdef double size = self.norm_of(worker, c), share
        cdef double a_noise = self.noise * norms_of(worker, a).greatest
        cdef double b_noise = self.noise * norms_of(worker, b).greatest
        cdef Systems systems
        cdef Factors[2] triangles
        memset(&systems, 0, sizeof(systems))
        systems.kernels, systems.count, systems.rows, systems.cols = kernels, self.count, m, n
        systems.right.a.on_right = True
        describe_side(&systems.left, &triangles[0], a, kappa, alpha)
        describe_side(&systems.right, &triangles[1], b, kappa, beta)
        cdef Scratch steps = Scratch(1, recurrence_bytes(&systems) + system_bytes(&systems)
                                     + matrix_bytes(kernels, m, n))
        for s in range(self.count):
            share = norm(worker, slice_of(c, s)) / size
            share = share_of(0.95 * rtol * size, share * self.weights[s], 1.0 / self.count)
            if not (0 < size < INFINITY and smallest_diagonal(kernels, slice_of(a, s)) > a_noise
                    and smallest_diagonal(kernels, slice_of(b, s)) > b_noise
                    and iterate_slice(steps.worker(0, kernels, 1), &systems, s, slice_of(x, s),
                                      share / self.weights[s])):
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
