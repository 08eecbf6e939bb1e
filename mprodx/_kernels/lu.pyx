"""Direct solution of A X B = C on each slice, by LU with partial pivoting."""

from libc.math cimport INFINITY, isfinite, sqrt

from .dense cimport lu_factor, lu_solve, product_flops, smallest_diagonal
from .matrix cimport (
    Kernels, Matrix, Stack, Worker, copy, matrix_bytes, norm, scale, slice_of, take, transposed,
)
from .runtime cimport Job, stack_of

import functools

import numpy as np


@functools.lru_cache(maxsize=16)
def _probes(order, dtype):
    """Fixed Gaussian columns Z of unit variance: ‖A⁻¹Z‖² / columns estimates ‖A⁻¹‖²."""
    values = np.random.default_rng(0).standard_normal((order, 8))
    if dtype.kind == "c":
        values = values.view(complex) / np.sqrt(2)
    return values.astype(dtype)


cdef class Factors:
    """The LU factors of each slice; of its transpose for a coefficient on the right.

    They are found by the first `solve`, or by `factor`, and stored only if `keep`. After that,
    `conditions` holds estimates of ‖A‖_F ‖A⁻¹‖_F, which are infinite just for a zero pivot.
    """

    cdef Stack source, stored, probes
    cdef bint on_right, ready
    cdef int[:, ::1] pivots
    cdef double[::1] estimates
    cdef object matrices, lu, probe_array
    cdef readonly object conditions

    def __init__(self, matrices, *, bint on_right=False, bint keep=True):
        count, order = matrices.shape[:2]
        self.matrices, self.on_right = matrices, on_right
        self.lu = np.empty_like(matrices) if keep else None
        self.probe_array = _probes(order, matrices.dtype)
        self.source, self.stored = stack_of(matrices), stack_of(self.lu)
        self.probes = stack_of(self.probe_array)
        self.conditions = np.empty(count)
        self.pivots, self.estimates = np.empty((count, order + 1), np.intc), self.conditions

    def factor(self):
        right = self if self.on_right else None
        execute(None if self.on_right else self, right, self.matrices[:, :0, :0])
        return self

    cdef Py_ssize_t scratch_bytes(self, const Kernels *kernels) noexcept:
        cdef Py_ssize_t order = self.source.first.rows
        return matrix_bytes(kernels, 1, order) + (0 if self.ready else (
            matrix_bytes(kernels, order, order) + matrix_bytes(kernels, order, 8)))

    cdef Matrix factor_slice(self, Py_ssize_t s, Worker *worker) noexcept nogil:
        cdef Matrix a = slice_of(self.source, s)
        cdef Matrix factors = take(worker, a.rows, a.rows)
        cdef Matrix probes = take(worker, a.rows, self.probes.first.cols)
        cdef double size, estimate
        copy(worker[0], transposed(a) if self.on_right else a, factors)
        size = norm(worker[0], a)
        lu_factor(worker[0], factors, &self.pivots[s, 0])
        scale(worker[0], size / sqrt(a.rows + 1), self.probes.first, probes)
        lu_solve(worker[0], factors, &self.pivots[s, 0], probes)
        estimate = norm(worker[0], probes) * sqrt((a.rows + 1.0) / probes.cols)
        if not isfinite(estimate):
            estimate = INFINITY if smallest_diagonal(worker.kernels, factors) == 0 else 1e300
        self.estimates[s] = estimate
        if self.stored.count:
            copy(worker[0], factors, slice_of(self.stored, s))
        return factors

    cdef void solve_slice(self, Py_ssize_t s, Worker worker, Matrix c) noexcept nogil:
        cdef Matrix factors = slice_of(self.stored, s)
        if not self.ready:
            factors = self.factor_slice(s, &worker)
        if c.rows == 0 or c.cols == 0:
            return
        cdef Matrix x = take(&worker, factors.rows, c.rows if self.on_right else c.cols)
        copy(worker, transposed(c) if self.on_right else c, x)
        lu_solve(worker, factors, &self.pivots[s, 0], x)
        copy(worker, transposed(x) if self.on_right else x, c)


cdef class _Solve(Job):
    cdef Factors left, right
    cdef Stack c

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        if self.left is not None:
            self.left.solve_slice(s, worker, slice_of(self.c, s))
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
            job.flops += product_flops(job.kernels, order, order, other + order // 3) + 300 * order
            job.scratch_bytes = max(job.scratch_bytes, side.scratch_bytes(job.kernels)
                                    + matrix_bytes(job.kernels, order, other))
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
