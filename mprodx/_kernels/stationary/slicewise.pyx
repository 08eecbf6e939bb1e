"""Runs the recurrence on every slice, finishing one while it is in cache before the next."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport log

from ..core.batches cimport batch_size, store_batch
from ..core.matrix cimport Stack, Worker, is_single, measure, slice_of
from ..core.real_slices cimport starts_with_light_slice
from ..core.runtime cimport Path, Scratch, Team, note_path, plan_team, smallest_blas_size, stack_of
from ..core.stopping cimport CONVERGED, RUNNING, Rule
from ..core.team cimport fetch_add, run_parts
from .batched cimport BatchRun, batch_run_bytes, can_run_batches, run_slices
from .recurrence cimport Recurrence, advance, begin, recurrence_bytes
from .system cimport System, Systems, real_system_bytes, system_flops, system_order

from contextlib import nullcontext

import numpy as np

from ... import _tuning
from ..core.team import SerialBlas

cdef double ROUND_FLOPS = _tuning.ROUND_FLOPS, STEP_OVERHEAD = _tuning.STEP_OVERHEAD_FLOPS


# A worker's place in the job, kept between rounds. Slices are handed out in groups, each with
# its own row of history, so the sums do not depend on which worker took which group.
cdef struct Cursor:
    Recurrence recurrence
    Py_ssize_t group, slice, group_end
    bint finished, needs_history


cdef class SliceRuns:
    """Overwrites the right-hand sides `c` with solutions, starting from zero.

    `goal` is an `_inverses.inverse.Goal`.
    """

    cdef System system
    cdef object solutions
    cdef Systems systems
    cdef Stack c
    cdef Team team
    cdef Scratch scratch, cursors
    cdef Py_ssize_t groups, next_group
    cdef Py_ssize_t width  # of a batch; 1 if there are none
    cdef Rule rule
    cdef const double[::1] tolerances, weights
    cdef Py_ssize_t[::1] steps
    cdef double[:, ::1] squares, results
    cdef int[::1] endings
    cdef object statuses

    def __init__(self, System system, c, goal):
        self.system, self.solutions = system, c
        self.systems, self.c = system.describe(c), stack_of(c)
        self.tolerances, self.weights, self.steps = goal[:3]
        self.rule = Rule(0, 0, 0, goal.limit, self.c.first.rows + self.c.first.cols,
                         goal.counts_steps, is_single(self.c.kernels))
        cdef bint first_is_light = (real_system_bytes(&self.systems) > 0
                                    and starts_with_light_slice(self.c, self.order()))
        self.team = plan_team(self.c.count - first_is_light, 10 * self.step_flops(), self.order())
        cdef Py_ssize_t size = recurrence_bytes(&self.systems)
        self.width = 1
        if can_run_batches(&self.systems, self.c) and not (goal.counts_steps or goal.steps.any()):
            self.width = batch_size(self.c.kernels)
            size = max(size, batch_run_bytes(&self.systems))
        self.scratch = Scratch(self.team.workers, size)
        self.cursors = Scratch(self.team.workers, sizeof(Cursor))
        self.groups = min(self.c.count // self.width, 64 * self.team.workers)
        length = min(max(self.rule.limit, 1), 64 if self.groups > 8 else 512)
        self.squares = np.zeros((self.groups, length))
        self.results = np.zeros((2, self.c.count))
        self.endings = self.statuses = np.zeros(self.c.count, np.intc)
        cdef Cursor *cursor
        for w in range(self.team.workers):
            cursor = <Cursor *>self.cursors.of(w)
            cursor.recurrence.status = CONVERGED
            cursor.slice = cursor.group_end = 0
            cursor.finished = cursor.needs_history = False

    cdef Py_ssize_t order(self) noexcept nogil:
        return system_order(&self.systems)

    cdef double step_flops(self) noexcept nogil:
        return system_flops(&self.systems) + STEP_OVERHEAD

    cdef Py_ssize_t group_start(self, Py_ssize_t group) noexcept nogil:
        if group == self.groups:
            return self.c.count
        return group * (self.c.count // self.width) // self.groups * self.width

    cdef bint move_on(self, Cursor *cursor) noexcept nogil:
        """Move the cursor to the next slice, and return whether there is one."""
        cursor.slice += 1
        if cursor.slice >= cursor.group_end:
            cursor.group = fetch_add(&self.next_group, 1)
            if cursor.group >= self.groups:
                return False
            cursor.slice = self.group_start(cursor.group)
            cursor.group_end = self.group_start(cursor.group + 1)
        return True

    cdef Py_ssize_t try_batch(self, Cursor *cursor, int w) noexcept nogil:
        """Finishes a batch from the cursor's slice on. Returns its steps, or 0."""
        cdef Py_ssize_t k, s, first = cursor.slice
        if self.width == 1 or first % self.width or first + self.width > cursor.group_end:
            return 0
        cdef Worker worker = self.scratch.worker(w, self.c.kernels, 1)
        cdef BatchRun run
        run.tolerances, run.weights = &self.tolerances[first], &self.weights[first]
        run.limit = self.rule.limit
        if not run_slices(&run, worker, &self.systems, self.c, first):
            return 0
        if run.steps > self.squares.shape[1]:
            cursor.slice, cursor.needs_history = first - 1, True  # it is run again
            return run.steps
        store_batch(run.x, self.c, first)
        note_path(Path.BATCHES)
        for k in range(run.steps):
            self.squares[cursor.group, k] += run.history[k]
        for s in range(first, first + self.width):
            self.steps[s], self.endings[s] = run.steps, <int>CONVERGED
            self.results[0, s] = run.residuals.of[s - first]
        measure(self.c, first, first + self.width, &self.results[1, first], NULL)
        cursor.slice += self.width - 1
        return run.steps

    cdef void begin_slice(self, Cursor *cursor, int w) noexcept nogil:
        cdef Py_ssize_t s = cursor.slice
        cdef Recurrence *r = &cursor.recurrence
        r.rule, r.weight = self.rule, self.weights[s]
        r.rule.tolerance, r.rule.limit = self.tolerances[s], self.rule.limit - self.steps[s]
        begin(r, self.scratch.worker(w, self.c.kernels, self.team.threads), &self.systems, s,
              slice_of(self.c, s))

    cdef void work(self, int w) noexcept nogil:
        cdef Cursor *cursor = <Cursor *>self.cursors.of(w)
        cdef Recurrence *r = &cursor.recurrence
        cdef Py_ssize_t steps, budget = 1 + <Py_ssize_t>(ROUND_FLOPS / self.step_flops())
        cursor.needs_history = False
        while budget > 0 and not (cursor.finished or cursor.needs_history):
            if r.status != RUNNING:
                if not self.move_on(cursor):
                    cursor.finished = True
                    return
                steps = self.try_batch(cursor, w)
                if steps:
                    budget -= steps
                    continue
                self.begin_slice(cursor, w)
            while r.status == RUNNING and budget > 0:
                if self.steps[cursor.slice] + r.steps >= self.squares.shape[1]:
                    cursor.needs_history = True
                    return
                r.history = &self.squares[cursor.group, self.steps[cursor.slice]]
                advance(r)
                budget -= 1
            if r.status != RUNNING:
                self.steps[cursor.slice] += r.steps
                self.endings[cursor.slice] = <int>r.status
                self.results[0, cursor.slice] = r.residual
                self.results[1, cursor.slice] = r.solution_norm

    cdef double fraction_done(self):
        cdef double done = np.count_nonzero(self.statuses), reduction
        cdef Recurrence *r
        for w in range(self.team.workers):
            r = &(<Cursor *>self.cursors.of(w)).recurrence
            if r.status == RUNNING:
                reduction = 0
                if r.rule.tolerance > 0:
                    reduction = (log(r.calibration * r.size / r.rule.start)
                                 / log(r.rule.tolerance / r.rule.start))
                done += min(max(reduction, <double>r.steps / r.rule.limit), 1)
        return done / self.c.count

    def run(self, report):
        """Iterate on all the slices, in rounds. Between them, see Ctrl-C and call
        report(fraction done).

        Returns the statuses; for each step, the sum of (weight × residual)² over the slices that
        took it; the residuals' norms; and the solutions' norms.
        """
        cdef int w, workers = self.team.workers
        cdef bint finished = False, needs_history
        with SerialBlas() if self.order() >= smallest_blas_size(self.c.kernels) else nullcontext():
            while not finished:
                with nogil:
                    run_parts(work_on_round, <void *>self, workers, workers)
                self.scratch.raise_error()
                PyErr_CheckSignals()
                finished, needs_history = True, False
                for w in range(workers):
                    finished &= (<Cursor *>self.cursors.of(w)).finished
                    needs_history |= (<Cursor *>self.cursors.of(w)).needs_history
                if needs_history:
                    self.squares = np.pad(self.squares, ((0, 0), (0, 3 * self.squares.shape[1])))
                if report is not None:
                    report(self.fraction_done())
        self.scratch = None
        return self.statuses, np.add.reduce(np.asarray(self.squares)), *np.asarray(self.results)


cdef void work_on_round(void *runs, int w) noexcept nogil:
    (<SliceRuns>runs).work(w)


def history_of(list squares, const Py_ssize_t[::1] steps, const double[::1] weights,
               const double[::1] residuals):
    """The whole residual's norm after each step, from the runs' squares. A slice that has stopped
    counts with its last residual."""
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
