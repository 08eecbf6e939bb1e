"""The multifrontal factorization of one slice, on a symbolic analysis that any number may share."""

from cpython.exc cimport PyErr_CheckSignals

from ..core.matrix cimport Worker, col_range, take_bytes
from ..core.runtime cimport Job, Scratch, smallest_blas_size, stack_of
from ..core.team cimport fetch_add, run_parts

from contextlib import nullcontext

import numpy as np

from ... import _tuning
from ..core.team import SerialBlas, get_thread_count

include "layout.pxi"
include "pivoting.pxi"
include "fronts.pxi"
include "substitution.pxi"

cdef double ROUND_FLOPS = _tuning.ROUND_FLOPS


cdef char *address_of(array) except? NULL:
    """The address of a contiguous array's data. The caller keeps the array alive."""
    if not array.flags.c_contiguous:
        raise ValueError("this array needs to be contiguous")
    return <char *><size_t>array.__array_interface__["data"][0]


cdef Tree tree_of(a) except *:
    return Tree(len(a.columns), len(a.parents), a.largest, <int *>address_of(a.firsts),
                <Py_ssize_t *>address_of(a.rest_at), <int *>address_of(a.rests),
                <int *>address_of(a.children[0]), <int *>address_of(a.children[1]),
                <Py_ssize_t *>address_of(a.factor_at))


cdef class _Elimination:
    """The factorization of all the fronts, in parallel. Threads take whole subtrees, and then share
    each front above those: Geist and Ng, "Task scheduling for parallel sparse Cholesky
    factorization", Int. J. Parallel Program. 18 (1989)."""

    cdef const Factorization *f
    cdef const int[:, ::1] subtrees
    cdef const Py_ssize_t[::1] offsets
    cdef const unsigned char[::1] groups
    cdef Scratch scratch, stacks, kept, updates
    cdef Py_ssize_t taken, unit
    cdef bint is_interrupted

    cdef bint is_due_to_stop(self, double *flops, double more) noexcept nogil:
        flops[0] += more + 1e4
        if flops[0] > ROUND_FLOPS:
            flops[0] = 0
            with gil:
                try:
                    PyErr_CheckSignals()
                except BaseException as error:
                    self.scratch.error, self.is_interrupted = error, True
        return self.is_interrupted

    cdef void factor_front(self, int number, int w, int threads, double *flops) noexcept nogil:
        cdef const Tree *tree = &self.f.tree
        cdef Worker worker = self.scratch.worker(w, self.f.kernels, threads)
        cdef int i, pivots = pivot_count(tree, number), rest = rest_count(tree, number)
        cdef Front front = Front(self.f, number, tree.firsts[number], pivots, pivots + rest,
                                 <int *>take_bytes(&worker, tree.order * sizeof(int)),
                                 <char **>self.updates.start)
        for i in range(pivots):
            front.local[front.first + i] = i
        for i in range(rest):
            front.local[tree.rests[tree.rest_at[number] + i]] = pivots + i
        cdef char *base = self.stacks.of(w) if self.groups[number] else self.kept.start
        cdef Py_ssize_t offset = self.offsets[number] * self.unit
        front.updates[number] = base + (offset if offset >= 0 else self.stacks.size + offset)

        take_steps(&front, worker, ASSEMBLE, 0, panel_count(pivots))
        for i in range(panel_count(pivots)):
            if self.is_due_to_stop(flops, 2.0 * min(pivots, PANEL) * (i + 1) * PANEL * front.size):
                return
            take_step(&front, worker, ELIMINATE, i)
        cdef int start = 0, blocks = (rest + BLOCK - 1) // BLOCK
        cdef double each = 2.0 * min(rest, BLOCK) * pivots * rest
        cdef int length = threads * <int>min(1 + ROUND_FLOPS / (each + 1), blocks)
        while start < blocks and not self.is_due_to_stop(flops, each * length / threads):
            take_steps(&front, worker, UPDATE, start, min(start + length, blocks))
            start += length

    cdef void factor_subtrees(self, int w) noexcept nogil:
        cdef Py_ssize_t task = fetch_add(&self.taken, 1)
        cdef double flops = 0
        cdef int number
        while task < self.subtrees.shape[0]:
            for number in range(self.subtrees[task, 0], self.subtrees[task, 1] + 1):
                if self.is_interrupted:
                    return
                self.factor_front(number, w, 1, &flops)
            task = fetch_add(&self.taken, 1)

    cdef int run(self, schedule) except -1:
        cdef int number, threads = schedule.threads
        cdef const int[::1] top = schedule.top
        cdef double flops = 0
        self.subtrees = schedule.subtrees
        self.offsets, self.groups = schedule.offsets, schedule.groups
        self.unit = half_count(self.f) * self.f.kernels.itemsize
        self.scratch = Scratch(threads, self.f.tree.order * sizeof(int) + 64
                               + threads * (block_scratch_bytes(self.f) + 64))
        self.updates = Scratch(1, self.f.tree.count * sizeof(char *))
        self.kept = Scratch(1, schedule.peaks[0] * self.unit)
        self.stacks = Scratch(threads, schedule.peaks[1] * self.unit)
        with nogil:
            run_parts(work_on_subtrees, <void *>self, threads, threads)
        self.stacks = None
        self.stacks = Scratch(1, schedule.peaks[2] * self.unit)
        with nogil:
            for number in top:
                if not self.is_interrupted:
                    self.factor_front(number, 0, threads, &flops)
        return self.scratch.raise_error()


cdef void work_on_subtrees(void *elimination, int w) noexcept nogil:
    (<_Elimination>elimination).factor_subtrees(w)


cdef class _Solve(Job):
    """The job of substituting for all the columns of a right-hand side. Threads take a few columns
    each; or if there are no more than that, they share the tree."""

    cdef Substitution whole
    cdef Py_ssize_t width

    cdef void run(self, Py_ssize_t k, Worker worker) noexcept nogil:
        cdef Substitution s = self.whole
        cdef Py_ssize_t start = k * self.width, stop = min(start + self.width, s.c.cols)
        s.worker, s.c, s.out = worker, col_range(s.c, start, stop), col_range(s.out, start, stop)
        substitute(s)


cdef class FrontalFactors:
    """The multifrontal factors of diag(rows) A diag(columns), though `solve` is with A itself.

    `matrices` has the indptr, indices and values of A; and of Aᵀ, if it is unsymmetric. The
    `analysis` and its `schedule` are those of `_factorizations/sparse/symbolic.py`.
    """

    cdef Factorization f
    cdef object analysis, pivots, kept, dtype
    cdef readonly Py_ssize_t nbytes

    def __init__(self, analysis, schedule, Kind kind, matrices, rows, columns, double threshold):
        cdef Py_ssize_t half, order = len(rows)
        self.dtype = dtype = matrices[0][2].dtype
        factor = np.empty((len(matrices), analysis.factor_at[len(analysis.parents)]), dtype)
        pivots = [np.empty(order, each) for each in (dtype, dtype, np.int8, np.intc)]
        self.analysis, self.pivots, self.kept = analysis, pivots, (rows, columns, factor)
        self.nbytes = factor.nbytes
        self.f.kernels, self.f.kind, self.f.threshold = stack_of(factor).kernels, kind, threshold
        self.f.tree = tree_of(analysis)
        self.f.pivots = Pivots(address_of(pivots[0]), address_of(pivots[1]),
                               <signed char *>address_of(pivots[2]), <int *>address_of(pivots[3]))
        sides = ((analysis.rows, analysis.places[0], rows),
                 (analysis.columns, analysis.places[1], columns))
        for half in range(2):
            indptr, indices, values = matrices[half % len(matrices)]
            own, other = sides[half], sides[1 - half]
            self.f.halves[half] = Half(
                <Py_ssize_t *>address_of(indptr), <Py_ssize_t *>address_of(indices),
                address_of(values), <int *>address_of(own[0]), <int *>address_of(other[1]),
                <double *>address_of(own[2]), <double *>address_of(other[2]),
                address_of(factor[half % len(matrices)]))
        cdef _Elimination elimination = _Elimination()
        elimination.f = &self.f
        with SerialBlas() if smallest_blas_size(self.f.kernels) <= PANEL else nullcontext():
            elimination.run(schedule)

    def pivot_sizes(self):
        inverses, couplings, partners, _ = self.pivots
        return 1 / np.maximum(np.abs(inverses), np.abs(np.where(partners, couplings, 0)))

    def solve(self, c, *, bint transposed=False):
        """A⁻¹c, or A⁻ᵀc, for a matrix c."""
        if transposed and self.f.kind == HERMITIAN:
            return self.solve(c.conj()).conj()
        if c.shape[0] != self.f.tree.order:
            raise ValueError("c does not fit the factors")
        c, x = np.asarray(c, self.dtype), np.empty(c.shape, self.dtype)
        cdef _Solve job = _Solve()
        job.kernels = self.f.kernels
        job.width = max(min(c.shape[1], (1 + (c.shape[1] > 32)) * job.kernels.lanes), 1)
        job.count, job.flops = (c.shape[1] + job.width - 1) // job.width, 8.0 * self.nbytes
        schedule = self.analysis.schedule(get_thread_count() if job.count == 1 else 1)
        job.whole = Substitution(
            &self.f, job.whole.worker, transposed and self.f.kind == UNSYMMETRIC,
            stack_of(c, False).first, stack_of(x).first,
            <unsigned char *>address_of(schedule.groups), <int *>address_of(schedule.bounds),
            schedule.threads, False, False)
        job.scratch_bytes = schedule.threads * substitution_bytes(&self.f, job.width)
        job.execute()
        return x
