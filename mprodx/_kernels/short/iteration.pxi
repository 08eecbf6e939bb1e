# The paper's iteration with F = D + κL, on one slice or on interleaved batches.

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from ..core.batches cimport Lanes, batch_size, copy_of_batch, store_batch
from ..core.matrix cimport Matrix, Stack, Worker, diagonal_block, is_single, slice_of
from ..core.runtime cimport Job
from ..core.stopping cimport CONVERGED, RUNNING, Rule, share_of
from ..stationary.batched cimport BatchRun, batch_run_bytes, can_run_batches, run_batch, run_slices
from ..stationary.recurrence cimport Recurrence, advance, begin
from ..stationary.side cimport TRIANGULAR_SOLVE, Factors, Sides
from ..stationary.system cimport Systems
from ..transform.fourier cimport Fourier

import numpy as np

from ..dense.stacks import frobenius_norm

cdef Py_ssize_t PROBATION = 20  # steps; an iteration that has not gained a digit is handed back
cdef double SLICES_SHARE = 0.95  # of the tolerance; the rest is for rounding in the transform back
cdef double SAFE_NORM = 1e100  # between its reciprocal and this, sums of squares are accurate


cdef struct Parameters:
    double kappa, alpha, beta, rtol


cdef void describe_side(Sides *side, Factors *triangle, Stack a, double kappa,
                        double step) noexcept nogil:
    memset(triangle, 0, sizeof(Factors))
    side.a.present, side.a.entries = True, a
    side.a.rows = side.a.cols = a.first.rows
    triangle.kind, triangle.lower, triangle.matrices = TRIANGULAR_SOLVE, True, side.a
    triangle.kappa.common, side.step.common = kappa, step
    side.factors, side.factor_count = triangle, 1


cdef Systems systems_of(Stack a, Stack b, Parameters given, Factors *triangles) noexcept nogil:
    cdef Systems systems
    memset(&systems, 0, sizeof(systems))
    systems.kernels, systems.count = a.kernels, a.count
    systems.rows, systems.cols, systems.right.a.on_right = a.first.rows, b.first.rows, True
    describe_side(&systems.left, &triangles[0], a, given.kappa, given.alpha)
    describe_side(&systems.right, &triangles[1], b, given.kappa, given.beta)
    return systems


cdef bint iterate_slice(Worker worker, const Systems *systems, Py_ssize_t s, Matrix c,
                        double tolerance) noexcept nogil:
    """Overwrite c with slice s's solution by iterating, and return whether that went smoothly."""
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


cdef bint iterate_slices(Worker worker, const Systems *systems, Stack c, const double *tolerances,
                         const double *weights) noexcept nogil:
    """Overwrite each slice of c with its solution by iterating, and return whether all went
    smoothly. The batches are those of `SliceRuns`, so that both take the same steps."""
    cdef Py_ssize_t s = 0, width = batch_size(worker.kernels)
    cdef bint has_batches = can_run_batches(systems, c)
    cdef BatchRun run
    while s < c.count:
        run.tolerances, run.weights, run.limit = tolerances + s, weights + s, 20 * PROBATION
        if (has_batches and s % width == 0 and s + width <= c.count
                and run_slices(&run, worker, systems, c, s)):
            store_batch(run.x, c, s)
            s += width
        elif iterate_slice(worker, systems, s, slice_of(c, s), tolerances[s]):
            s += 1
        else:
            return False
    return True


cdef Lanes lane_norms(Worker worker, Matrix batch) noexcept nogil:
    cdef Lanes norms
    cdef int lane
    worker.kernels.batches.squares(&batch, norms.of)
    for lane in range(batch_size(worker.kernels)):
        norms.of[lane] = sqrt(norms.of[lane])
    return norms


cdef double smallest_diagonal_of_batch(Worker worker, Matrix a) noexcept nogil:
    cdef double least = INFINITY
    cdef Lanes squares
    cdef Py_ssize_t i, lane
    for i in range(a.rows):
        entry = diagonal_block(a, i, i + 1)
        worker.kernels.batches.squares(&entry, squares.of)
        for lane in range(batch_size(worker.kernels)):
            least = min(least, squares.of[lane])
    return sqrt(least)


cdef class _Iterate(Job):
    cdef Fourier fourier
    cdef Systems systems
    cdef Factors[2] triangles
    cdef Stack x
    cdef const double[::1] weights
    cdef double c_norm, target
    cdef bint has_failed
    # For each batch: the greatest ‖A‖, ‖B‖ and product of the two; the least magnitudes on their
    # diagonals; and its share of ‖X‖².
    cdef double[:, ::1] greatest, diagonals
    cdef double[::1] x_squares

    cdef void run(self, Py_ssize_t k, Worker worker) noexcept nogil:
        cdef BatchRun run
        cdef Lanes tolerances, weights
        cdef Matrix x = slice_of(self.x, k)
        cdef int lane, width = batch_size(self.kernels)
        run.a = slice_of(self.systems.left.a.entries, k)
        run.b = slice_of(self.systems.right.a.entries, k)
        run.c, run.norms = copy_of_batch(&worker, x), lane_norms(worker, x)
        run.tolerances, run.weights, run.limit = tolerances.of, weights.of, 20 * PROBATION
        for lane in range(width):
            weights.of[lane] = self.weights[self.fourier.frequency_in(k, lane)]
            tolerances.of[lane] = share_of(
                self.target, weights.of[lane] * run.norms.of[lane] / self.c_norm,
                1.0 / self.weights.shape[0]) / weights.of[lane]
        if self.has_failed or not run_batch(&run, worker, &self.systems, 0):
            self.has_failed = True
            return
        memcpy(x.data, run.x.data, x.rows * x.row_stride)

        cdef Lanes a = lane_norms(worker, run.a), b = lane_norms(worker, run.b)
        cdef Lanes sizes = lane_norms(worker, x)
        for lane in range(width):
            self.greatest[0, k] = max(self.greatest[0, k], a.of[lane])
            self.greatest[1, k] = max(self.greatest[1, k], b.of[lane])
            self.greatest[2, k] = max(self.greatest[2, k], a.of[lane] * b.of[lane])
            self.x_squares[k] += (weights.of[lane] * sizes.of[lane]) ** 2
        self.diagonals[0, k] = smallest_diagonal_of_batch(worker, run.a)
        self.diagonals[1, k] = smallest_diagonal_of_batch(worker, run.b)


cdef Batches iterate_interleaved(Fourier fourier, A, B, C, Parameters given, weights,
                                 double a_least, double b_least):
    """The spectrum of X, by iterating on interleaved slices. None unless each slice has met its
    share of the tolerance, with room left for rounding."""
    cdef _Iterate job = _Iterate()
    job.c_norm = frobenius_norm(C)
    if not 1 / SAFE_NORM < job.c_norm < SAFE_NORM:
        return None
    cdef Batches a = batches_of(fourier, A), b = batches_of(fourier, B), x = batches_of(fourier, C)
    job.fourier, job.weights, job.x = fourier, weights, x.stack
    job.systems = systems_of(a.stack, b.stack, given, job.triangles)
    job.kernels, job.count = x.stack.kernels, x.stack.count
    job.target = SLICES_SHARE * given.rtol * job.c_norm
    job.flops = 2 * PROBATION * 32.0 * len(A) * len(B) * (len(A) + len(B))
    job.scratch_bytes = batch_run_bytes(&job.systems)
    findings = np.zeros((6, job.count))
    job.greatest, job.diagonals, job.x_squares = findings[:3], findings[3:5], findings[5]
    job.execute()

    a_norm, b_norm, norm_bound = findings[:3].max(1).tolist()
    a_diagonal, b_diagonal = findings[3:5].min(1).tolist()
    cdef double x_norm = sqrt(findings[5].sum())
    cdef double rounding = 2 * job.kernels.epsilon * (job.c_norm + norm_bound * x_norm)
    if (not job.has_failed and a_diagonal > a_least * a_norm and b_diagonal > b_least * b_norm
            and 1 / SAFE_NORM < x_norm and job.target + rounding <= given.rtol * job.c_norm):
        return x
