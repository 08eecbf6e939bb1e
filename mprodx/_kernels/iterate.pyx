"""Runs the recurrence on every slice, finishing one while it is in cache before the next."""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport log, sqrt

from .equation cimport Equations, System, equation_flops, equation_order, real_copy_bytes
from .matrix cimport Stack, Worker, slice_of
from .real_slices cimport starts_with_light_slice
from .recurrence cimport CONVERGED, RUNNING, Recurrence, advance, begin, recurrence_bytes
from .runtime cimport Scratch, Team, plan_team, smallest_blas_size, stack_of

from contextlib import nullcontext

import numpy as np

from .stacks import weighted_norm
from .threads import serial_blas


cdef extern from * nogil:
    """
    #define mx_take_ticket(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
    """
    Py_ssize_t mx_take_ticket(Py_ssize_t *counter)


cdef double BATCH_FLOPS = 4e9  # per thread, between returns to Python
cdef double STEP_OVERHEAD = 5e3


# A worker's place in the job, kept between batches. Slices are handed out in groups, each with
# its own row of history, so the sums do not depend on which worker took which group.
cdef struct Lane:
    Recurrence recurrence
    Py_ssize_t group, slice, group_end
    bint finished, needs_history


cdef class Iteration:
    """Overwrites the right-hand sides `c` with solutions, starting from zero.

    Slice s stops when its residual's norm meets `tolerances[s]`, or its count in `steps`, which
    carries on from earlier runs, reaches `limit`.
    """

    cdef System system
    cdef object solutions
    cdef Equations equations
    cdef Stack c
    cdef Team team
    cdef Scratch scratch, lanes
    cdef Py_ssize_t groups, next_group, limit
    cdef const double[::1] tolerances, weights
    cdef Py_ssize_t[::1] steps
    cdef double[:, ::1] squares, results
    cdef readonly object outcomes, residuals, solution_norms

    def __init__(self, System system, c, tolerances, weights, steps, Py_ssize_t limit):
        self.system, self.solutions = system, c
        self.equations, self.c = system.describe(c), stack_of(c)
        self.tolerances, self.weights, self.steps, self.limit = tolerances, weights, steps, limit
        cdef bint first_is_light = (real_copy_bytes(&self.equations) > 0
                                    and starts_with_light_slice(self.c, self.order()))
        self.team = plan_team(self.c.count - first_is_light, 10 * self.step_flops(), self.order())
        self.scratch = Scratch(self.team.workers, recurrence_bytes(&self.equations))
        self.lanes = Scratch(self.team.workers, sizeof(Lane))
        self.groups = min(self.c.count, 64 * self.team.workers)
        self.squares = np.zeros((self.groups, min(max(limit, 1), 64 if self.groups > 8 else 512)))
        self.results = results = np.zeros((3, self.c.count))
        self.outcomes, self.residuals, self.solution_norms = results
        cdef Lane *lane
        for w in range(self.team.workers):
            lane = <Lane *>self.lanes.of(w)
            lane.recurrence.outcome = CONVERGED
            lane.slice = lane.group_end = 0
            lane.finished = lane.needs_history = False

    cdef Py_ssize_t order(self) noexcept nogil:
        return equation_order(&self.equations)

    cdef double step_flops(self) noexcept nogil:
        return equation_flops(&self.equations) + STEP_OVERHEAD

    cdef bint begin_next_slice(self, Lane *lane, int w) noexcept nogil:
        lane.slice += 1
        if lane.slice >= lane.group_end:
            lane.group = mx_take_ticket(&self.next_group)
            if lane.group >= self.groups:
                return False
            lane.slice = lane.group * self.c.count // self.groups
            lane.group_end = (lane.group + 1) * self.c.count // self.groups
        cdef Py_ssize_t s = lane.slice
        lane.recurrence.tolerance, lane.recurrence.weight = self.tolerances[s], self.weights[s]
        lane.recurrence.limit = self.limit - self.steps[s]
        begin(&lane.recurrence, Worker(self.c.kernels, self.scratch.of(w), self.team.threads, NULL),
              &self.equations, s, slice_of(self.c, s))
        return True

    cdef void work(self, int w) noexcept nogil:
        cdef Lane *lane = <Lane *>self.lanes.of(w)
        cdef Recurrence *r = &lane.recurrence
        cdef Py_ssize_t budget = 1 + <Py_ssize_t>(BATCH_FLOPS / self.step_flops())
        lane.needs_history = False
        while budget > 0 and not lane.finished:
            if r.outcome != RUNNING and not self.begin_next_slice(lane, w):
                lane.finished = True
                return
            while r.outcome == RUNNING and budget > 0:
                if self.steps[lane.slice] + r.steps >= self.squares.shape[1]:
                    lane.needs_history = True
                    return
                r.history = &self.squares[lane.group, self.steps[lane.slice]]
                advance(r)
                budget -= 1
            if r.outcome != RUNNING:
                self.steps[lane.slice] += r.steps
                self.results[0, lane.slice] = <int>r.outcome
                self.results[1, lane.slice] = r.residual
                self.results[2, lane.slice] = r.solution_norm

    cdef double fraction_done(self):
        cdef double done = np.count_nonzero(self.outcomes), reduction
        cdef Recurrence *r
        for w in range(self.team.workers):
            r = &(<Lane *>self.lanes.of(w)).recurrence
            if r.outcome == RUNNING:
                reduction = 0
                if r.tolerance > 0:
                    reduction = log(r.calibration * r.size / r.c_norm) / log(r.tolerance / r.c_norm)
                done += min(max(reduction, <double>r.steps / r.limit), 1)
        return done / self.c.count

    def run(self, report):
        """Work in batches. Between them, see Ctrl-C and call report(fraction done)."""
        cdef int w, workers = self.team.workers
        cdef bint finished = False, needs_history
        with serial_blas if self.order() >= smallest_blas_size(self.c.kernels) else nullcontext():
            while not finished:
                with nogil:
                    if workers == 1:
                        self.work(0)
                    else:
                        for w in prange(workers, num_threads=workers, schedule="static"):
                            self.work(w)
                PyErr_CheckSignals()
                finished, needs_history = True, False
                for w in range(workers):
                    finished &= (<Lane *>self.lanes.of(w)).finished
                    needs_history |= (<Lane *>self.lanes.of(w)).needs_history
                if needs_history:
                    self.squares = np.pad(self.squares, ((0, 0), (0, 3 * self.squares.shape[1])))
                if report is not None:
                    report(self.fraction_done())
        self.scratch = None

    def squared_history(self):
        """For each step, the sum of (weight × residual)² over the slices that took it."""
        return np.add.reduce(np.asarray(self.squares))


def share_out(double target, const double[::1] weights, const double[::1] norms):
    """Each slice's tolerance. Half of the squared target goes by size, so that no slice needs many
    more digits than the tensor; half goes equally, so that negligible slices need no steps."""
    cdef Py_ssize_t s, count = norms.shape[0]
    cdef double share, total = weighted_norm(weights, norms) or 1.0
    result = np.empty(count)
    cdef double[::1] tolerances = result
    for s in range(count):
        share = weights[s] * norms[s] / total
        tolerances[s] = target * sqrt(0.5 * (share * share + 1.0 / count)) / weights[s]
    return result


def history_of(list squares, const Py_ssize_t[::1] steps, const double[::1] weights,
               const double[::1] residuals):
    """From the runs' `squared_history`. A slice that has stopped counts with its last residual."""
    cdef Py_ssize_t s, k, length = 0
    for s in range(steps.shape[0]):
        length = max(length, steps[s])
    result = np.zeros(length + 1)
    cdef double[::1] total = result
    cdef const double[::1] part
    for s in range(steps.shape[0]):
        total[steps[s]] += (weights[s] * residuals[s]) * (weights[s] * residuals[s])
    for k in range(length):
        total[k + 1] += total[k]
    for part in squares:
        for k in range(min(length, part.shape[0])):
            total[k] += part[k]
    return np.sqrt(result[:length])
