"""Direct solution of A X B = C on each slice, by LU with partial pivoting."""

from libc.math cimport INFINITY, isfinite, sin, sqrt

from ..core.matrix cimport (
    Lookahead, Stack, copy, is_single, matrix_bytes, norm, row_range, scale, slice_of, take,
    transposed,
)
from ..core.prefetch cimport prefetch, start_prefetching
from ..core.real_slices cimport is_real_valued, may_go_real, real_kernels, starts_with_light_slice
from ..core.runtime cimport Job, stack_of
from .dense cimport lu_factor, lu_solve, product_flops, set_zero, smallest_diagonal

import numpy as np

from ... import _tuning

cdef Py_ssize_t TINY_PROBLEM = _tuning.TINY_PROBLEM


cdef enum:
    PROBE_ROWS = 1021
    PROBE_REALS = 8

# Fixed noise Z with about the normal distribution: ‖A⁻¹Z‖² / 8 estimates ‖A⁻¹‖².
cdef double[PROBE_ROWS * PROBE_REALS] double_noise
cdef float[PROBE_ROWS * PROBE_REALS] single_noise


cdef void make_noise() noexcept:
    cdef unsigned long long state = 0
    cdef int i, _
    for i in range(PROBE_ROWS * PROBE_REALS):
        double_noise[i] = -3
        for _ in range(3):
            state = state * 6364136223846793005ULL + 1442695040888963407ULL
            double_noise[i] += (state >> 11) * 2.0 ** -52
        single_noise[i] = <float>double_noise[i]


make_noise()


cdef Matrix take_probes(Worker *worker, Py_ssize_t order, double size) noexcept nogil:
    cdef Py_ssize_t start = 0, stop
    cdef Py_ssize_t row_bytes = PROBE_REALS * (4 if is_single(worker.kernels) else 8)
    cdef Matrix probes = take(worker, order, row_bytes // worker.kernels.itemsize)
    cdef Matrix noise = Matrix(<char *>double_noise, PROBE_ROWS, probes.cols, row_bytes,
                               probes.col_stride)
    if is_single(worker.kernels):
        noise.data = <char *>single_noise
    while start < order:
        stop = min(start + PROBE_ROWS, order)
        # Repeats of equal weight would miss a difference of two rows.
        scale(worker[0], size * (1 + 0.5 * sin(start)), row_range(noise, 0, stop - start),
              row_range(probes, start, stop))
        start = stop
    return probes


cdef Py_ssize_t factoring_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return matrix_bytes(kernels, 1, order) + matrix_bytes(kernels, order, PROBE_REALS)


cdef double factor_and_estimate(Worker worker, Matrix a, bint on_right, Matrix factors,
                                int *pivots) noexcept nogil:
    """Factor a, or its transpose on the right, and estimate ‖a‖_F ‖a⁻¹‖_F.

    That is infinite just for a zero pivot.
    """
    copy(worker, transposed(a) if on_right else a, factors)
    cdef Matrix probes = take_probes(&worker, a.rows, norm(worker, factors) / sqrt(a.rows + 1))
    lu_factor(worker, factors, pivots)
    lu_solve(worker, factors, pivots, probes)
    cdef double estimate = norm(worker, probes) * sqrt((a.rows + 1.0) / PROBE_REALS)
    if isfinite(estimate):
        return estimate
    return INFINITY if smallest_diagonal(worker.kernels, factors) == 0 else 1e300


cdef Py_ssize_t solving_bytes(const Kernels *kernels, Py_ssize_t order,
                              Py_ssize_t other_size) noexcept nogil:
    return matrix_bytes(kernels, 1, order) + matrix_bytes(kernels, order, other_size)


cdef void solve_with_factors(Worker worker, Matrix factors, const int *pivots, bint on_right,
                             Matrix c) noexcept nogil:
    """c = a⁻¹ c, or c a⁻¹ on the right."""
    if c.rows == 0 or c.cols == 0:
        return
    cdef Matrix x = take(&worker, factors.rows, c.rows if on_right else c.cols)
    copy(worker, transposed(c) if on_right else c, x)
    lu_solve(worker, factors, pivots, x)
    copy(worker, transposed(x) if on_right else x, c)


cdef class Factors:
    """The LU factors of each slice; of its transpose for a coefficient on the right.

    They are found by the first `solve`, or by `factor`, and stored only if `keep`. After that,
    `conditions` holds estimates of ‖A‖_F ‖A⁻¹‖_F, which are infinite just for a zero pivot.
    """

    cdef Stack source, stored
    cdef bint on_right, ready
    cdef int[:, ::1] pivots
    cdef double[::1] estimates
    cdef object matrices, lu
    cdef readonly object conditions

    def __init__(self, matrices, *, bint on_right=False, bint keep=True):
        count, order = matrices.shape[:2]
        self.matrices, self.on_right = matrices, on_right
        self.lu = np.empty_like(matrices) if keep else None
        self.source, self.stored = stack_of(matrices), stack_of(self.lu)
        self.conditions = np.empty(count)
        self.pivots, self.estimates = np.empty((count, order + 1), np.intc), self.conditions

    def factor(self):
        right = self if self.on_right else None
        execute(None if self.on_right else self, right, self.matrices[:, :0, :0])
        return self

    cdef Py_ssize_t scratch_bytes(self, const Kernels *kernels, Py_ssize_t other_size) noexcept:
        cdef Py_ssize_t order = self.source.first.rows
        return solving_bytes(kernels, order, other_size) + (0 if self.ready else (
            matrix_bytes(kernels, order, order) + factoring_bytes(kernels, order)))

    cdef Matrix coefficient(self, Py_ssize_t s) noexcept nogil:
        return slice_of(self.stored if self.ready else self.source, s)

    cdef void solve_slice(self, Py_ssize_t s, Worker worker, Matrix c) noexcept nogil:
        cdef Matrix a = slice_of(self.source, s), factors = slice_of(self.stored, s)
        cdef Matrix flipped = a, unknowns = c
        cdef int *pivots = &self.pivots[s, 0]
        if self.stored.count == 0 and a.rows + max(c.rows, c.cols) <= TINY_PROBLEM:
            if self.on_right:
                flipped, unknowns = transposed(a), transposed(c)
            self.estimates[s] = worker.kernels.solve_tiny(&flipped, &unknowns)
            if self.estimates[s]:
                return
        if (may_go_real(worker.kernels, min(c.rows, c.cols) if self.ready else a.rows)
                and is_real_valued(worker.kernels, c)
                and is_real_valued(worker.kernels, self.coefficient(s))):
            worker.kernels = real_kernels(worker.kernels)  # which take any strides here
            if not self.ready and self.stored.count:
                set_zero(factors)
        if not self.ready:
            factors = take(&worker, a.rows, a.rows)
            self.estimates[s] = factor_and_estimate(worker, a, self.on_right, factors, pivots)
            if self.stored.count:
                copy(worker, factors, slice_of(self.stored, s))
        solve_with_factors(worker, factors, pivots, self.on_right, c)


cdef class _Solve(Job):
    cdef Factors left, right
    cdef Stack c

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Lookahead ahead
        start_prefetching(&worker, &ahead)
        if self.left is not None:
            if self.right is not None:
                prefetch(worker, self.right.coefficient(s))
            self.left.solve_slice(s, worker, slice_of(self.c, s))
        if s + 1 < self.count:
            prefetch(worker, slice_of(self.c, s + 1))
            if self.left is not None:
                prefetch(worker, self.left.coefficient(s + 1))
        if self.right is not None:
            self.right.solve_slice(s, worker, slice_of(self.c, s))


cdef int execute(Factors left, Factors right, c) except -1:
    cdef _Solve job = _Solve()
    cdef Factors side
    cdef Py_ssize_t order, other
    job.left, job.right, job.c = left, right, stack_of(c)
    job.kernels, job.count = job.c.kernels, job.c.count
    for side, other in (left, job.c.first.cols), (right, job.c.first.rows):
        if side is not None:
            order = side.source.first.rows
            job.order = max(job.order, order, other)
            job.first_is_light = starts_with_light_slice(side.source, order)
            job.flops += product_flops(job.kernels, order, order, other + order // 3) + 300 * order
            job.scratch_bytes = max(job.scratch_bytes, side.scratch_bytes(job.kernels, other))
    job.execute()
    for side in left, right:
        if side is not None and side.lu is not None:
            side.ready = True
    return 0


def solve(Factors left, Factors right, c):
    """Overwrite c with A⁻¹ c B⁻¹. Either side may be None."""
    cdef Factors side
    for side, order in (left, c.shape[1]), (right, c.shape[2]):
        if side is not None and (side.matrices.shape[:2], side.matrices.dtype) != (
                (len(c), order), c.dtype):
            raise ValueError("the stack does not fit the factors")
    execute(left, right, c)
    return c


def invert(matrices):
    """The inverse of each slice, and the estimates of their condition."""
    factors = Factors(matrices, keep=False)
    identity = np.zeros_like(matrices)
    np.einsum("kii->ki", identity)[:] = 1
    return solve(factors, None, identity), factors.conditions
