# What a Krylov method works with: one slice's operator A, and the F⁻¹ of a splitting.

from libc.string cimport memset

from ..core.matrix cimport MX_FINISH, Matrix, Worker, col_range
from ..core.runtime cimport stack_of
from ..dense.routines cimport set_zero
from ..stationary.system cimport (
    SliceSystem, System, Systems, apply_operator, open_system, precondition, system_bytes,
    system_flops,
)

import numpy as np

from ... import _tuning


cdef class RowLayout:
    """Row i of a block is row `origins[i]` of the caller's, and its equation is divided by
    `divisors[i]`. The `weights` are the divisors over `unit`, the largest."""

    cdef readonly object origins, divisors, reciprocals, weights, unit

    def __init__(self, origins, divisors):
        self.origins, self.divisors, self.reciprocals = origins, divisors, 1 / divisors
        self.unit = divisors[np.abs(divisors).argmax()]
        self.weights = divisors / self.unit


cdef class Preconditioned:
    """A and F⁻¹ together, since a splitting may apply both in fewer passes than one by one.

    It never changes, so threads may share it. A subclass gives `apply`, and to serve as the
    smoother of multigrid, `presmooth` and `postsmooth`. They take their scratch from the worker.

    Attributes
    ----------
    symmetry : that which A and F share.
    is_linear : false if F⁻¹ depends on what it is applied to, as with inner Krylov steps.
    entries : about those that a step reads.
    parts : the threads that can share a step.
    widest : the most columns in a block.
    """

    cdef readonly RowLayout layout
    cdef readonly Symmetry symmetry
    cdef readonly bint is_linear
    cdef readonly Py_ssize_t order, entries
    cdef readonly int parts, widest
    cdef int threads  # no level has more parts
    cdef Pass matrix  # the fields that describe A

    cdef int lay_out(self, RowLayout layout, Symmetry symmetry, Py_ssize_t entries,
                     int threads) except -1:
        weights = stack_of(layout.weights[np.newaxis])
        self.layout, self.symmetry, self.is_linear = layout, symmetry, True
        self.order, self.entries, self.widest = weights.first.cols, entries, weights.kernels.lanes
        self.parts = max(min(threads, entries // _tuning.ENTRIES_PER_THREAD), 1)
        self.threads, self.matrix.weights = threads, weights.first.data
        return 0

    def levels(self):
        """The unknowns and the entries of A, and of any coarser levels."""
        return [(self.order, self.entries)]

    cdef Rows rows(self, Blocks *blocks) noexcept nogil:
        cdef Rows rows = Rows(blocks, self.matrix, self.order, self.parts, NULL)
        rows.work.width = blocks.width
        return rows

    cdef Py_ssize_t scratch_bytes(self, const Blocks *blocks) noexcept:
        return 0

    cdef void apply(self, Blocks *blocks, Worker worker, char *r, char *z, char *w) noexcept nogil:
        """z = F⁻¹r, and w = Az but for the share of `matrix.lower`, which MX_FINISH adds."""

    cdef void presmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                        char *w) noexcept nogil:
        """Smooth by one step from zero, which gives z, and w = r − Az."""

    cdef void postsmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                         char *w) noexcept nogil:
        """Smooth by one step from z, with the transposed smoother. w is as after `apply`."""

    cdef void finish(self, Blocks *blocks, char *r, char *z, char *w, char *test,
                     char *q) noexcept nogil:
        """Completes w = Az. The sums are ⟨test, r⟩, ⟨test, w⟩ and ⟨test, q⟩.

        With its rows divided, a symmetric A is self-adjoint in the product that they weight.
        """
        cdef Rows rows = self.rows(blocks)
        rows.work.kind, rows.work.conjugates = MX_FINISH, blocks.symmetry != COMPLEX_SYMMETRIC
        rows.work.r, rows.work.z, rows.work.w, rows.work.test, rows.work.q = r, z, w, test, q
        if blocks.symmetry == GENERAL:
            rows.work.weights = NULL
        share(&rows)


cdef class SystemSlice(Preconditioned):
    """Slice s of any `System`, dense or sparse. It has a left side alone, which acts on columns; or
    both sides, and then a whole slice of X is one vector. The layout is the identity."""

    cdef System system
    cdef Systems systems
    cdef Py_ssize_t s, cols

    def __init__(self, System system, Py_ssize_t s, RowLayout layout, Symmetry symmetry,
                 int threads, bint is_linear=True):
        self.cols = 1 if system.right is None else system.right.matrices.shape[1]
        shape = system.left.matrices.shape[:2]
        self.system, self.s = system, s
        self.systems = system.describe(np.empty((*shape, 0), layout.divisors.dtype), self.cols)
        self.lay_out(layout, symmetry, system.left.entries * self.cols, threads)
        self.is_linear = is_linear
        if system.right is not None:
            self.widest = 1
        elif system.left.is_dense:  # a product with a narrow block would wait for memory
            self.widest = MX_MOST_COLUMNS

    cdef Py_ssize_t scratch_bytes(self, const Blocks *blocks) noexcept:
        cdef Systems systems = self.systems
        systems.cols *= blocks.columns
        return system_bytes(&systems) + block_bytes(blocks, self.order)

    cdef Matrix view(self, const Blocks *blocks, char *block) noexcept nogil:
        """A block as a matrix, without the padding."""
        cdef Py_ssize_t size = blocks.kernels.itemsize
        return Matrix(block, self.systems.rows, self.cols * blocks.columns,
                      self.cols * blocks.width * size, size)

    cdef void solve(self, Blocks *blocks, Worker worker, char *r, char *z) noexcept nogil:
        cdef SliceSystem system = open_system(&worker, &self.systems, self.s)
        cdef Matrix out = self.view(blocks, z)
        precondition(worker, &system, 1, self.view(blocks, r), out, out)
        self.pad(blocks, out)

    cdef void multiply(self, Blocks *blocks, Worker worker, char *z, char *r,
                       char *w) noexcept nogil:
        """w = Az, or r − Az if r is not NULL."""
        cdef SliceSystem system = open_system(&worker, &self.systems, self.s)
        cdef Matrix out = self.view(blocks, w)
        apply_operator(worker, &system, -1 if r else 1, self.view(blocks, z), 1 if r else 0,
                       self.view(blocks, r if r else w), out, out)
        self.pad(blocks, out)

    cdef void pad(self, const Blocks *blocks, Matrix a) noexcept nogil:
        if blocks.columns < blocks.width:
            set_zero(col_range(a, blocks.columns, blocks.width))

    cdef void apply(self, Blocks *blocks, Worker worker, char *r, char *z, char *w) noexcept nogil:
        self.solve(blocks, worker, r, z)
        self.multiply(blocks, worker, z, NULL, w)

    cdef void presmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                        char *w) noexcept nogil:
        self.solve(blocks, worker, r, z)
        self.multiply(blocks, worker, z, r, w)

    cdef void postsmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                         char *w) noexcept nogil:
        cdef Rows rows = self.rows(blocks)
        cdef char *change = take_block(&worker, &rows)
        self.multiply(blocks, worker, z, r, w)
        self.solve(blocks, worker, w, change)
        combine(rows, z, &ONES, z, &ONES, change)
        self.multiply(blocks, worker, z, NULL, w)
