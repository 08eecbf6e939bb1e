"""Runs r ← r - A N r for several parameters at once, each in one column."""

from libc.math cimport INFINITY, log, sqrt

from ..core.matrix cimport (
    Kernels, Matrix, Stack, Worker, col_range, copy, entry, is_complex, is_single, laid_out,
    matrix_bytes, new_worker, no_matrix, slice_of, take, take_bytes, transposed,
)
from ..core.real_slices cimport real_kernels
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport Triangle, gemm, magnitude, set_zero, solve_left
from ..operands.coefficient cimport multiply, multiplying_flops
from .side cimport Side, SliceSide, apply_factors_by_columns, open_side, side_bytes

import numpy as np


cdef enum:
    COLUMNS = 8

CANDIDATES = COLUMNS
cdef double LOG_TOLERANCE = log(1e-10)


cdef inline void set_real(const Kernels *kernels, char *reals, int i, double value) noexcept nogil:
    if is_single(kernels):
        (<float *>reals)[i] = <float>value
    else:
        (<double *>reals)[i] = value


cdef void column_norms(const Kernels *kernels, Matrix a, double *norms) noexcept nogil:
    """Write the norms of a's columns. They come from the diagonal of aᵀa, with real and imaginary
    parts as separate columns."""
    cdef double[4 * COLUMNS * COLUMNS] space
    cdef int j, parts = 1 + is_complex(kernels)
    cdef const Kernels *real = real_kernels(kernels)
    a.cols, a.col_stride = parts * COLUMNS, real.itemsize
    cdef Matrix gram = laid_out(real, <char *>space, a.cols, a.cols)
    gemm(new_worker(real, NULL, 0, 1), 1, transposed(a), a, 0, gram, gram)
    for j in range(COLUMNS):
        norms[j] = magnitude(real, entry(gram, parts * j, parts * j))
        if parts == 2:
            norms[j] += magnitude(real, entry(gram, 2 * j + 1, 2 * j + 1))
        norms[j] = sqrt(norms[j])


cdef double predict_steps(double halfway, double last, int half, int steps) noexcept nogil:
    """Extrapolate to the default tolerance, at the rate of the second half of the trial."""
    if last == 0:
        return steps - 1
    if not last < halfway:
        return INFINITY
    cdef double rate = log(last / halfway) / (steps - half)
    return steps + max((LOG_TOLERANCE - log(last)) / rate, -0.5)


cdef class _Trial(Job):
    cdef Side side
    cdef Stack probes, weights
    cdef const Py_ssize_t[::1] slices
    cdef const double[:, ::1] steps, kappas
    cdef double[:, ::1] predicted, reached
    cdef double goal
    cdef int most_steps

    cdef Matrix weighted(self, Worker worker, Py_ssize_t i, Matrix r, Matrix spare) noexcept nogil:
        if self.weights.count == 0:
            return r
        copy(worker, r, spare)
        solve_left(worker, Triangle(no_matrix(), slice_of(self.weights, self.slices[i]), True, 0),
                   spare)
        return spare

    cdef void run(self, Py_ssize_t i, Worker worker) noexcept nogil:
        cdef SliceSide side = open_side(&worker, &self.side.sides, self.slices[i])
        cdef Py_ssize_t order = self.probes.first.rows
        cdef Matrix r = take(&worker, order, COLUMNS), scaled = take(&worker, order, COLUMNS)
        cdef Matrix spare = take(&worker, order, COLUMNS)
        cdef Matrix steps = take(&worker, COLUMNS, COLUMNS), kappas = take(&worker, 1, COLUMNS)
        cdef double *norms = <double *>take_bytes(&worker, 8 * COLUMNS * (self.most_steps + 1))
        cdef double smallest = 1
        cdef int j, k = 0, parts = 1 + is_complex(self.kernels)
        cdef const char *own_kappas = NULL if self.kappas is None else kappas.data
        cdef Matrix probe = slice_of(self.probes, i)
        set_zero(steps)
        for j in range(COLUMNS):
            set_real(self.kernels, entry(steps, j, j), 0, self.steps[i, j])
            if own_kappas != NULL:
                set_real(self.kernels, entry(kappas, 0, j), 0, self.kappas[i, j])
                set_real(self.kernels, entry(kappas, 0, j), parts - 1, self.kappas[i, j])
            copy(worker, probe, col_range(r, j, j + 1))
            norms[j] = 1

        while k < self.most_steps and self.goal < smallest < INFINITY and not self.interrupted():
            gemm(worker, 1, r, steps, 0, scaled, scaled)
            apply_factors_by_columns(worker, &side, own_kappas, scaled, spare)
            multiply(worker, &side.a, -1, spare, 1, r, r)
            k += 1
            column_norms(self.kernels, self.weighted(worker, i, r, spare), norms + k * COLUMNS)
            smallest = INFINITY
            for j in range(COLUMNS):
                if norms[k * COLUMNS + j] < 1e15 and norms[(k - 1) * COLUMNS + j] < INFINITY:
                    smallest = min(smallest, norms[k * COLUMNS + j])
                else:
                    # Dropped, before its overflow spreads through the product with steps.
                    set_zero(col_range(r, j, j + 1))
                    norms[k * COLUMNS + j] = INFINITY

        for j in range(COLUMNS):
            self.reached[i, j] = norms[k * COLUMNS + j]
            self.predicted[i, j] = predict_steps(norms[k // 2 * COLUMNS + j],
                                                 norms[k * COLUMNS + j], k // 2, k)

        # Hand back what the runner-up on the far side left: the mode that punishes a long step.
        cdef int best = 0
        for j in range(COLUMNS):
            if self.predicted[i, j] < self.predicted[i, best]:
                best = j
        j = min(best + 1, COLUMNS - 1)
        copy(worker, col_range(r, j, j + 1), probe)


def try_candidates(Side side, weights, slices, probes, steps, kappas, double goal, int most_steps):
    """Iterate on the given slices until some candidate reduces a residual by `goal`.

    The side is on the left. `steps`, and `kappas` unless that is None, have a row of candidates for
    each slice, in place of the side's own. Returns each one's predicted number of steps, and the
    reduction that it reached. `probes` has a unit column for each slice, and is overwritten by the
    residual of the candidate after the best. Norms are taken after multiplying by `weights`, which
    is None, or has a column for each of the side's slices.
    """
    cdef _Trial job = _Trial()
    if side.on_right:
        raise ValueError("trials run from the left")
    order = probes.shape[1]
    predicted, reached = np.empty_like(steps), np.empty_like(steps)
    job.side, job.probes, job.slices = side, stack_of(probes), slices
    job.steps, job.kappas, job.predicted, job.reached = steps, kappas, predicted, reached
    job.goal, job.most_steps, job.weights = goal, most_steps, stack_of(weights)
    job.kernels, job.count = job.probes.kernels, len(slices)
    job.flops = 30 * multiplying_flops(job.kernels, &side.sides.a, COLUMNS) + 1e4
    job.scratch_bytes = (side_bytes(job.kernels, &side.sides, COLUMNS)
                         + 8 * COLUMNS * (most_steps + 1)
                         + 5 * matrix_bytes(job.kernels, max(order, COLUMNS), COLUMNS))
    job.execute()
    return predicted, reached
