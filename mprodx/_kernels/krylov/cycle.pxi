# A multigrid cycle: smooth, correct from a coarser level, and smooth again.

from ..core.matrix cimport MX_TRANSFER, Csr, Numbers, Worker
from ..core.numbers cimport number

import numpy as np

from ..sparse.csr import inverse_of


def relabel(number[::1] values, const int[::1] indptr, const int[::1] indices,
            const int[::1] sources, const int[::1] places, number[::1] by_row,
            number[::1] by_column):
    """A CSR matrix whose row i is row sources[i], whose column j has moved to places[j], and which
    is then scaled on both sides, unless the factors are None."""
    arrays = (np.zeros(indptr.shape[0], np.intc), np.empty(indices.shape[0], np.intc),
              np.empty_like(np.asarray(values)))
    cdef int[::1] new_indptr = arrays[0], new_indices = arrays[1]
    cdef number[::1] new_values = arrays[2]
    cdef Py_ssize_t i, k, end = 0
    cdef bint scales = by_row is not None
    with nogil:
        for i in range(sources.shape[0]):
            for k in range(indptr[sources[i]], indptr[sources[i] + 1]):
                new_indices[end], new_values[end] = places[indices[k]], values[k]
                if scales:
                    new_values[end] = values[k] * (by_row[i] * by_column[new_indices[end]])
                end += 1
            new_indptr[i + 1] = <int>end
    return arrays


cdef class Cycle(Preconditioned):
    """Any smoother, alone or with a `coarse` level, which `connect` gives it."""

    cdef Preconditioned smoother, coarse
    cdef tuple transfers
    cdef Csr restriction, prolongation
    cdef int visits
    cdef double weight

    def __init__(self, Preconditioned smoother, origins):
        """Make a cycle of the smoother alone. `origins`, unless None, has the caller's row for each
        of the smoother's."""
        self.lay_out(smoother.layout, smoother.symmetry, smoother.entries, smoother.threads)
        if origins is not None:
            self.layout = RowLayout(origins.take(self.layout.origins), self.layout.divisors)
        self.smoother, self.matrix = smoother, smoother.matrix

    def connect(self, P, R, Preconditioned coarse, int visits, weight):
        """Give the cycle its coarse level. `coarse` stands for RAP, with P and R in CSR form. It is
        `visits` steps that solve there, or with 0 its F⁻¹ alone, which then has to be a
        `SystemSlice`'s.

        A number as the `weight` multiplies that solution, and the cycle is linear. With None the
        steps are a Krylov method's: the K-cycle of Notay and Vassilevski, "Recursive Krylov-based
        multigrid cycles", Numer. Linear Algebra Appl. 15 (2008).
        """
        fine, below = self.smoother.layout, coarse.layout
        self.transfers = (
            relabel(R.data, R.indptr, R.indices, below.origins, inverse_of(fine.origins),
                    below.reciprocals, fine.divisors),
            relabel((weight or 1) * P.data, P.indptr, P.indices, fine.origins,
                    inverse_of(below.origins), None, None))
        self.restriction, self.prolongation = csr_of(self.transfers[0]), csr_of(self.transfers[1])
        self.coarse = coarse if visits else <SystemSlice?>coarse
        self.visits, self.is_linear = visits, weight is not None

    def levels(self):
        return self.smoother.levels() + ([] if self.coarse is None else self.coarse.levels())

    cdef Py_ssize_t scratch_bytes(self, const Blocks *blocks) noexcept:
        cdef Py_ssize_t size = self.smoother.scratch_bytes(blocks)
        if self.coarse is None:
            return size
        return max(size, self.coarse.scratch_bytes(blocks)
                   + 6 * block_bytes(blocks, self.coarse.order))

    cdef void apply(self, Blocks *blocks, Worker worker, char *r, char *z, char *w) noexcept nogil:
        self.smoother.presmooth(blocks, worker, r, z, w)
        if self.coarse is not None:
            self.correct(blocks, worker, z, w)
        self.smoother.postsmooth(blocks, worker, r, z, w)

    cdef void correct(self, Blocks *blocks, Worker worker, char *z, char *w) noexcept nogil:
        """Add the coarse correction: z += P (RAP)⁻¹ R w, roughly."""
        cdef Rows down = self.coarse.rows(blocks), up = self.rows(blocks)
        cdef char *r = take_block(&worker, &down)
        cdef char *x = take_block(&worker, &down)
        down.work.kind = up.work.kind = MX_TRANSFER
        down.work.lower, down.work.r, down.work.z, down.parts = self.restriction, w, r, self.parts
        share(&down)
        if self.visits:
            self.iterate_coarsely(blocks, worker, r, x)
        else:
            (<SystemSlice>self.coarse).solve(blocks, worker, r, x)
        up.work.lower, up.work.r, up.work.y, up.work.z = self.prolongation, x, z, z
        share(&up)

    cdef void iterate_coarsely(self, Blocks *blocks, Worker worker, char *r,
                               char *x) noexcept nogil:
        """Solve roughly for x on the coarse level, in one step or two. x = α₁p, and after a second
        step, x += α₂(z + βp). It overwrites r."""
        cdef Rows rows = self.coarse.rows(blocks)
        cdef char *p = take_block(&worker, &rows)
        cdef char *q = take_block(&worker, &rows)
        cdef char *z = take_block(&worker, &rows)
        cdef char *w = take_block(&worker, &rows)
        cdef Numbers first, second, beta, curvature
        cdef int j
        find_direction(self.coarse, blocks, worker, r, p, q, NULL, &curvature, &first, &beta)
        for j in range(blocks.width):
            first.of[j] = 1 if self.is_linear else first.of[j]
            second.of[j] = -first.of[j]
        if self.visits == 1:
            combine(rows, x, &first, p)
            return
        combine(rows, r, &ONES, r, &second, q)
        if self.is_linear:
            self.coarse.apply(blocks, worker, r, z, w)
            combine(rows, x, &ONES, p, &ONES, z)
            return
        find_direction(self.coarse, blocks, worker, r, z, w, q, &curvature, &second, &beta)
        for j in range(blocks.width):
            first.of[j] += second.of[j] * beta.of[j]
        combine(rows, x, &first, p, &second, z)
