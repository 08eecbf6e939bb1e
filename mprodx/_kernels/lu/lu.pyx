"""Direct solution of A X B = C on each slice, by LU with partial pivoting."""

from libc.math cimport sqrt

from ..core.batches cimport (
    batch_bytes, batch_size, can_batch, identity_batch, load_batch, store_batch,
)
from ..core.matrix cimport (
    BatchSquares, Kernels, Lookahead, Stack, copy, is_single, matrix_bytes, slice_of, take,
    take_bytes, transposed,
)
from ..core.prefetch cimport prefetch, start_prefetching
from ..core.real_slices cimport go_real, is_real_valued, may_go_real, starts_with_light_slice
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport product_flops, set_zero
from .expert_lu cimport (
    Estimates, Factored, factor_and_estimate, factoring_bytes, plain_limit, solve_with_factors,
    solving_bytes, usual_growth,
)
from .halfway cimport are_opposed, halfway_scale

import numpy as np

from ... import _tuning
from ..dense.stacks import slice_norms

cdef Py_ssize_t TINY_PROBLEM = _tuning.TINY_PROBLEM, LARGEST_BATCHED = _tuning.LARGEST_BATCHED["LU"]


cdef bint solve_batched(Worker worker, Matrix a, bint on_right, Matrix x,
                        BatchFindings *found) noexcept nogil:
    """x = A⁻¹x or x A⁻¹, for batches. It overwrites a, and takes scratch for one more. False, with
    x spoilt, if any lane needs scaling, or more than partial pivoting."""
    cdef Matrix inverse = identity_batch(&worker, a.rows)
    cdef double most = 1e28 if is_single(worker.kernels) else 1e280  # for squares to be accurate
    cdef double limit = plain_limit(a.rows), growth = usual_growth(a.rows) ** 2
    cdef BatchSquares squares
    cdef int lane
    worker.kernels.batches.solve(&a, on_right, &x, &inverse, &squares)
    for lane in range(batch_size(worker.kernels)):
        found.norms.of[lane] = sqrt(squares.given[lane])
        found.conditions.of[lane] = sqrt(squares.inverse[lane] * squares.given[lane])
        if not (1 / most < squares.given[lane] < most and found.conditions.of[lane] < limit
                and (a.rows <= 6 or squares.upper[lane] <= growth * squares.given[lane])):
            return False
    return True


cdef class DenseFactors:
    """The LU factors of each slice; of its transpose for a coefficient on the right.

    They are found by the first `solve`, or by `factor`, and stored only if `keep`. After that,
    `conditions` holds two rows of estimates of ‖A‖_F ‖A⁻¹‖_F: after any equilibration, where they
    are infinite just for a zero pivot, and before it.
    """

    cdef Stack source, stored
    cdef bint on_right, ready
    cdef int[:, ::1] pivots, care
    cdef double[:, ::1] estimates
    cdef object matrices, lu
    cdef readonly object conditions

    def __init__(self, matrices, *, bint on_right=False, bint keep=True):
        count, order = matrices.shape[:2]
        self.matrices, self.on_right = matrices, on_right
        self.lu = np.empty_like(matrices) if keep else None
        self.source, self.stored = stack_of(matrices), stack_of(self.lu)
        self.conditions = np.empty((2, count))
        self.pivots, self.estimates = np.empty((count, order + 1), np.intc), self.conditions
        self.care = np.empty((count, 3 * order), np.intc) if keep else None

    def factor(self):
        right = self if self.on_right else None
        execute(None if self.on_right else self, right, self.matrices[:, :0, :0])
        return self

    cdef Py_ssize_t scratch_bytes(self, const Kernels *kernels, Py_ssize_t other_size) noexcept:
        cdef Py_ssize_t order = self.source.first.rows
        return solving_bytes(kernels, order, other_size) + (0 if self.ready else (
            matrix_bytes(kernels, order, order) + factoring_bytes(kernels, order)
            + 3 * order * sizeof(int) + 64))

    cdef Matrix coefficient(self, Py_ssize_t s) noexcept nogil:
        return slice_of(self.stored if self.ready else self.source, s)

    cdef bint solve_batch(self, Py_ssize_t first, Worker worker, Matrix x) noexcept nogil:
        cdef Matrix a = load_batch(&worker, self.source, first)
        cdef BatchFindings found
        cdef int lane
        if not solve_batched(worker, a, self.on_right, x, &found):
            return False
        for lane in range(batch_size(worker.kernels)):
            self.estimates[0, first + lane] = found.conditions.of[lane]
            self.estimates[1, first + lane] = found.conditions.of[lane]
        return True

    cdef void solve_slice(self, Py_ssize_t s, Worker worker, Matrix c,
                          bint from_right) noexcept nogil:
        cdef Matrix a = slice_of(self.source, s), stored = slice_of(self.stored, s)
        cdef Estimates found
        a, c = transposed(a) if self.on_right else a, transposed(c) if from_right else c
        if self.stored.count == 0 and a.rows + max(c.rows, c.cols) <= TINY_PROBLEM:
            found.scaled = worker.kernels.solve_tiny(&a, &c, plain_limit(a.rows))
            if found.scaled:
                self.estimates[0, s] = self.estimates[1, s] = found.scaled
                return
        if (may_go_real(worker.kernels, min(c.rows, c.cols) if self.ready else a.rows)
                and is_real_valued(worker.kernels, transposed(c) if from_right else c)
                and is_real_valued(worker.kernels, self.coefficient(s))):
            go_real(&worker)  # its kernels take any strides here
            if not self.ready and self.stored.count:
                set_zero(stored)
        cdef Factored f = Factored(a, stored, &self.pivots[s, 0], NULL, from_right != self.on_right)
        f.care = &self.care[s, 0] if self.stored.count else <int *>take_bytes(
            &worker, 3 * a.rows * sizeof(int))
        if not self.ready:
            f.lu = take(&worker, a.rows, a.rows)
            found = factor_and_estimate(worker, f)
            self.estimates[0, s], self.estimates[1, s] = found.scaled, found.unscaled
            if self.stored.count:
                copy(worker, f.lu, stored)
        solve_with_factors(worker, f, c)


cdef class _Solve(Job):
    cdef DenseFactors left, right
    cdef Stack c

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Lookahead ahead
        start_prefetching(&worker, &ahead)
        if self.left is not None:
            if self.right is not None:
                prefetch(worker, self.right.coefficient(s))
            self.left.solve_slice(s, worker, slice_of(self.c, s), False)
        if s + 1 < self.count:
            prefetch(worker, slice_of(self.c, s + 1))
            if self.left is not None:
                prefetch(worker, self.left.coefficient(s + 1))
        if self.right is not None:
            self.right.solve_slice(s, worker, slice_of(self.c, s), True)

    cdef bint run_batch(self, Py_ssize_t first, Worker worker) noexcept nogil:
        cdef Matrix x = load_batch(&worker, self.c, first)
        if not ((self.left is None or self.left.solve_batch(first, worker, x))
                and (self.right is None or self.right.solve_batch(first, worker, x))):
            return False
        store_batch(x, self.c, first)
        return True


cdef int execute(DenseFactors left, DenseFactors right, c) except -1:
    cdef _Solve job = _Solve()
    cdef DenseFactors side
    cdef Py_ssize_t order, other
    job.left, job.right, job.c = left, right, stack_of(c)
    job.kernels, job.count = job.c.kernels, job.c.count
    job.is_batched = can_batch(job.c, LARGEST_BATCHED)
    for side, other in (left, job.c.first.cols), (right, job.c.first.rows):
        if side is not None:
            order = side.source.first.rows
            job.order = max(job.order, order, other)
            job.first_is_light = starts_with_light_slice(side.source, order)
            job.flops += product_flops(job.kernels, order, order, other + order // 3) + 300 * order
            job.scratch_bytes = max(job.scratch_bytes, side.scratch_bytes(job.kernels, other))
            job.is_batched &= side.lu is None and can_batch(side.source, LARGEST_BATCHED)
    if job.is_batched:
        job.scratch_bytes += 3 * batch_bytes(job.kernels, job.order, job.order)
    job.execute()
    for side in left, right:
        if side is not None and side.lu is not None:
            side.ready = True
    return 0


def solve(DenseFactors left, DenseFactors right, c):
    """Overwrite c with A⁻¹ c B⁻¹. Either side may be None. Stored factors serve on either side."""
    cdef DenseFactors side
    for side, order in (left, c.shape[1]), (right, c.shape[2]):
        if side is not None and (side.matrices.shape[:2], side.matrices.dtype) != (
                (len(c), order), c.dtype):
            raise ValueError("the stack does not fit the factors")
    for side, on_right in (left, False), (right, True):
        if side is not None and side.on_right != on_right and not side.ready:
            raise ValueError("the factors are for the other side, and are not stored")
    if left is not None or right is not None:
        execute(left, right, c)
    return c


def halfway_scales(const double[::1] first_norms, const double[::1] second_norms, c):
    """The scales that keep c's slices in range between their two solves. None if all would be 1."""
    cdef const Kernels *kernels = stack_of(c, False).kernels
    cdef Py_ssize_t s
    cdef double[::1] c_norms
    scales = None
    for s in range(first_norms.shape[0]):
        if are_opposed(kernels, first_norms[s], second_norms[s]):
            if scales is None:
                scales, c_norms = np.ones((len(c), 1, 1), c.real.dtype), slice_norms(c)
            scales[s] = halfway_scale(kernels, first_norms[s], c_norms[s])
    return None if scales is None or (scales == 1).all() else scales


def invert(matrices):
    """The inverse of each slice, and the estimates of their condition."""
    factors = DenseFactors(matrices, keep=False)
    identity = np.zeros_like(matrices)
    np.einsum("kii->ki", identity)[:] = 1
    return solve(factors, None, identity), factors.conditions
