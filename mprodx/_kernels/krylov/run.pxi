# What the Krylov methods share: a block's way in and out, and the judging of its columns.

from libc.math cimport frexp, ldexp, sqrt
from libc.string cimport memset

from ..core.matrix cimport MX_MOST_COLUMNS, Numbers, Worker, is_single, take_bytes
from ..core.numbers cimport imaginary_part, number, real_part, rough_size
from ..core.runtime cimport Scratch, stack_of
from ..core.stopping cimport RUNNING, STAGNATED, Rule, Status, judge

import numpy as np


def load_block(number[::1] reciprocals, Run run, given):
    """r = c in the layout of A, with each column scaled so that its squares stay in range."""
    cdef const number[:, :] c = given
    cdef const number[::1] weights = run.a.layout.weights
    cdef const int[::1] origins = run.a.layout.origins
    cdef number *r = <number *>run.r
    cdef Py_ssize_t i, j, width = run.blocks.width, count = c.shape[1]
    cdef double[MX_MOST_COLUMNS] plain, weighted
    cdef number[MX_MOST_COLUMNS] factors
    cdef number value
    cdef int exponent, most = 120 if is_single(run.blocks.kernels) else 1000
    with nogil:
        for j in range(width):
            plain[j] = weighted[j] = 0
        for i in range(origins.shape[0]):
            for j in range(width):
                value = r[i * width + j] = c[origins[i], j] * reciprocals[i] if j < count else 0
                plain[j] = max(plain[j], rough_size(value))
                weighted[j] = max(weighted[j], rough_size(value) * rough_size(weights[i]))
        for j in range(width):
            frexp(sqrt(plain[j]) * sqrt(weighted[j]), &exponent)
            run.scales[j] = ldexp(1, min(max(exponent, -most), most))
            factors[j], weighted[j] = <number>(1 / run.scales[j]), 0
        for i in range(origins.shape[0]):
            for j in range(width):
                r[i * width + j] = r[i * width + j] * factors[j]
                value = r[i * width + j] * weights[i]
                weighted[j] += real_part(value) ** 2 + imaginary_part(value) ** 2
        for j in range(count):
            run.starts[j] = run.norms[j] = sqrt(weighted[j]) * run.scales[j] * run.unit
        memset(run.x, 0, origins.shape[0] * width * sizeof(number))


def store_block(number[:, :] out, Run run):
    cdef const int[::1] origins = run.a.layout.origins
    cdef const number *x = <number *>run.x
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(origins.shape[0]):
            for j in range(out.shape[1]):
                out[origins[i], j] = x[i * run.blocks.width + j] * <number>run.scales[j]


cdef class Run:
    """Solves A x = c from zero, until each column's residual meets the tolerance.

    A method is a subclass. It gives `step`, and says how many `vectors` it takes beyond r, x, z
    and w.

    Attributes
    ----------
    statuses, sizes : for each column, how it stands and the norm of its residual.
    """

    vectors = 0

    cdef Preconditioned a
    cdef Blocks blocks
    cdef Rows rows
    cdef Scratch scratch
    cdef Worker worker
    cdef Rule rule
    cdef char *r
    cdef char *x
    cdef char *z
    cdef char *w
    cdef char *more[16]
    cdef double[MX_MOST_COLUMNS] scales, starts
    cdef double unit
    cdef int[::1] endings
    cdef double[::1] norms
    cdef readonly object statuses, sizes
    cdef readonly Py_ssize_t steps

    def __init__(self, Preconditioned a, c, double tolerance, Py_ssize_t limit, int threads):
        cdef Py_ssize_t j, count = c.shape[1], vectors = self.vectors
        if c.shape[0] != a.order or not 0 < count <= a.widest:
            raise ValueError("these columns do not make a block")
        kernels = stack_of(a.layout.weights[np.newaxis]).kernels
        cdef int width = 1 if count == 1 else (count + kernels.lanes - 1) & -kernels.lanes
        self.blocks = Blocks(kernels, count, width, threads, self.symmetry_for(a), NULL)
        self.a, self.rows, self.unit = a, a.rows(&self.blocks), abs(a.layout.unit)
        self.scratch = Scratch(1, 3 * a.threads * sizeof(Numbers) + a.scratch_bytes(&self.blocks)
                               + (4 + vectors) * block_bytes(&self.blocks, a.order))
        self.worker = self.scratch.worker(0, kernels, threads)
        self.blocks.sums = <Numbers *>take_bytes(&self.worker, 3 * a.threads * sizeof(Numbers))
        self.r, self.x = take_block(&self.worker, &self.rows), take_block(&self.worker, &self.rows)
        self.z, self.w = take_block(&self.worker, &self.rows), take_block(&self.worker, &self.rows)
        for j in range(vectors):
            self.more[j] = take_block(&self.worker, &self.rows)
        self.rule = Rule(tolerance, 0, 0, limit, 0, False, False)
        self.norms = self.sizes = np.empty(count)
        self.endings = self.statuses = np.empty(count, np.intc)
        load_block(a.layout.reciprocals, self, c)
        for j in range(count):
            self.judge_column(j, RUNNING)

    cdef Symmetry symmetry_for(self, Preconditioned a) noexcept:
        """The symmetry of `a` that the method makes use of."""
        return GENERAL

    cdef void step(self) noexcept nogil:
        """Take one step, which in this base class is x = F⁻¹c."""
        self.a.apply(&self.blocks, self.worker, self.r, self.x, self.w)

    cdef void judge_column(self, Py_ssize_t j, Status finding) noexcept nogil:
        cdef Rule rule = self.rule
        # Below ε², the recurrence's residual has long left the true one behind.
        rule.tolerance = max(rule.tolerance, self.blocks.kernels.epsilon ** 2 * self.starts[j])
        rule.start = rule.c_norm = self.starts[j]
        self.endings[j] = <int>judge(&rule, self.norms[j], self.steps, finding)

    cdef inline bint is_running(self, Py_ssize_t j) noexcept nogil:
        return j < self.blocks.columns and self.endings[j] == <int>RUNNING

    cdef void move(self, Rows rows, Numbers *alpha) noexcept nogil:
        """x += αz and r −= αw by `advance`, for the columns that are still running."""
        cdef int j
        for j in range(self.blocks.width):
            if not self.is_running(j):
                alpha.of[j] = 0
        advance(rows, alpha, self.z, self.w, self.x, self.r)

    cdef void judge_step(self, const Numbers *alpha, const Numbers *omega) noexcept nogil:
        """Count the step that `move` took, and judge each running column. A column that did not
        move has broken down; a correction restarts it."""
        cdef int j
        cdef bint has_moved
        self.steps += 1
        for j in range(self.blocks.columns):
            if self.is_running(j):
                self.norms[j] = sqrt(self.blocks.sums[0].of[j].real) * self.scales[j] * self.unit
                has_moved = alpha.of[j] != 0 or omega.of[j] != 0
                self.judge_column(j, RUNNING if has_moved else STAGNATED)

    cdef bint has_running_column(self) noexcept nogil:
        cdef int j
        for j in range(self.blocks.columns):
            if self.is_running(j):
                return True
        return False

    def take_steps(self, Py_ssize_t most):
        """Take `most` steps, or fewer if every column ends. Returns `sizes` after each."""
        history = np.empty((most, self.blocks.columns))
        cdef double[:, ::1] rows = history
        cdef Py_ssize_t taken = 0, j
        with nogil:
            while taken < most and self.has_running_column() and self.scratch.error is None:
                self.step()
                for j in range(rows.shape[1]):
                    rows[taken, j] = self.norms[j]
                taken += 1
        self.scratch.raise_error()
        return history[:taken]

    def store(self, x):
        """Writes the solutions so far into a matrix like c."""
        if x.shape != (self.a.order, self.blocks.columns) or x.dtype != self.a.layout.unit.dtype:
            raise ValueError("x does not fit the block")
        store_block(x, self)


def apply_inverse(Preconditioned a, c, int threads):
    """F⁻¹c, for any number of columns."""
    x = np.empty(c.shape, c.dtype)
    for j in range(0, c.shape[1], a.widest):
        run = Run(a, c[:, j:j + a.widest], 0, 1, threads)
        with nogil:
            run.step()
        run.scratch.raise_error()
        run.store(x[:, j:j + a.widest])
    return x
