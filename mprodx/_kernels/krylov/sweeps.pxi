# AOR on a sparse slice: a sweep forwards and one back, fused with the product with A.
#
# The rows are divided by their diagonal entries, so A = I + L + U. The sweep back finds Uz on its
# way, and then Az costs only Lz more, in the manner of Eisenstat, "Efficient implementation of a
# class of preconditioned conjugate gradient methods", SIAM J. Sci. Stat. Comput. 2 (1981).
#
# Threads sweep together. The rows are cut into runs, and those that touch an earlier run go last.
# Every other run is reversed, so that neighbouring sweeps meet: with two, SSOR preconditions a grid
# as well as it does in the natural order.

from ..core.matrix cimport MX_BACKWARD, MX_FORWARD, MX_RESIDUAL, MX_SMOOTH, Csr, PassKind, Worker
from ..core.numbers cimport number
from ..core.runtime cimport stack_of

import numpy as np

from ..core.runtime import for_each
from ..sparse.csr import inverse_of


cdef tuple order_rows(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, int parts):
    """The row that each place takes, and where each part starts, the border being the last."""
    cdef Py_ssize_t order = indptr.shape[0] - 1, part, i, k, first, last, count = 0
    if parts == 1:
        return np.arange(order, dtype=np.intc), np.array([0, order], np.intc)
    result, limits = np.empty(order, np.intc), np.zeros(parts + 1, np.intc)
    marks = np.zeros(order, np.uint8)
    cdef int[::1] sources = result, bounds = limits
    cdef unsigned char[::1] is_border = marks
    with nogil:
        for part in range(parts):
            first, last = order * part // parts, order * (part + 1) // parts
            for i in range(first, last):
                for k in range(indptr[i], indptr[i + 1]):
                    if indices[k] < first:
                        is_border[i] = True
                    elif indices[k] >= last:
                        is_border[indices[k]] = True
            for k in range(first, last):
                i = first + last - 1 - k if part % 2 else k
                sources[count] = <int>i
                count += not is_border[i]
            bounds[part + 1] = <int>count
    if 4 * (order - count) > order:  # the rows are in no useful order
        return np.arange(order, dtype=np.intc), np.zeros(parts + 1, np.intc)
    result[count:] = np.flatnonzero(marks)
    return result, limits


def take_triangles(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, number[::1] values,
                   number[::1] reciprocals, const int[::1] sources, const int[::1] places,
                   bint lower, bint upper):
    """The strict lower or upper triangle or both, renumbered and with scaled rows, in CSR form. The
    entry nearest the diagonal comes last in its row, since a sweep has to wait for it."""
    cdef Py_ssize_t order = sources.shape[0], row, i, j, k, _, step, end = 0
    arrays = (np.zeros(order + 1, np.intc), np.empty(indices.shape[0] + 1, np.intc),
              np.empty(indices.shape[0] + 1, np.asarray(values).dtype))
    cdef int[::1] new_indptr = arrays[0], new_indices = arrays[1]
    cdef number[::1] scaled = arrays[2]
    with nogil:
        for row in range(order):
            i = sources[row]
            step = 1 if (row == 0 or sources[row - 1] < i) == lower else -1
            k = indptr[i] if step == 1 else indptr[i + 1] - 1
            for _ in range(indptr[i + 1] - indptr[i]):
                j = places[indices[k]]
                new_indices[end], scaled[end] = <int>j, values[k] * reciprocals[row]
                end += ((lower & (j < row)) | (upper & (j > row))) & (values[k] != 0)
                k += step
            new_indptr[row + 1] = <int>end
    new_indices = scaled = None
    for array in arrays[1:]:
        array.resize(end + 1, refcheck=False)
    return arrays


cdef Csr csr_of(tuple arrays) except *:
    """View an indptr, indices and values. The caller keeps them alive."""
    cdef const int[::1] indptr = arrays[0], indices = arrays[1]
    return Csr(&indptr[0], &indices[0], stack_of(arrays[2][np.newaxis]).first.data)


cdef class Sweeps(Preconditioned):
    """F = (D + κL) D⁻¹ (D + κU) / ω; as a smoother, (D + κL)/ω before and (D + κU)/ω after.

    `csr` has the indptr, indices, values and diagonal of a matrix with fewer than 2³¹ entries.
    `origins`, unless None, has the caller's row for each of its rows.
    """

    cdef const int[::1] bounds
    cdef list triangles

    def __init__(self, csr, origins, Symmetry symmetry, double omega, double kappa, int threads):
        indptr, indices, values, diagonal = csr
        parts = max(min(threads, len(indices) // _tuning.ENTRIES_PER_THREAD), 1)
        sources, self.bounds = order_rows(indptr, indices, parts)
        places = inverse_of(sources) if parts > 1 else sources
        layout = RowLayout(sources if origins is None else origins.take(sources),
                           diagonal.take(sources))
        self.lay_out(layout, symmetry, len(indices), threads)
        self.triangles = [None, None]

        def take(lower):
            self.triangles[lower] = take_triangles(indptr, indices, values, layout.reciprocals,
                                                   sources, places, lower, not lower)

        for_each(take, 2, 4.0 * self.entries)
        self.matrix.upper, self.matrix.lower = csr_of(self.triangles[0]), csr_of(self.triangles[1])
        self.matrix.omega, self.matrix.kappa = omega, kappa

    cdef Py_ssize_t scratch_bytes(self, const Blocks *blocks) noexcept:
        return 0 if self.matrix.omega == self.matrix.kappa else block_bytes(blocks, self.order)

    cdef void sweep(self, Blocks *blocks, PassKind kind, char *r, char *y, char *z,
                    char *w) noexcept nogil:
        cdef Rows rows = self.rows(blocks)
        cdef Py_ssize_t border = self.bounds[self.parts]
        rows.work.kind, rows.work.r, rows.work.y, rows.work.z, rows.work.w = kind, r, y, z, w
        rows.bounds = &self.bounds[0]
        if kind == MX_FORWARD and border:
            share(&rows)
        blocks.kernels.run_pass(&rows.work, border, self.order, NULL)
        if kind != MX_FORWARD and border:
            share(&rows)

    cdef void apply(self, Blocks *blocks, Worker worker, char *r, char *z, char *w) noexcept nogil:
        self.sweep(blocks, MX_FORWARD, r, z, z, w)
        self.sweep(blocks, MX_BACKWARD, r, z, z, w)

    cdef void presmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                        char *w) noexcept nogil:
        cdef Rows rows = self.rows(blocks)
        self.sweep(blocks, MX_FORWARD, r, z, z, w)
        rows.work.kind, rows.work.r, rows.work.y, rows.work.w = MX_RESIDUAL, r, z, w
        share(&rows)

    cdef void postsmooth(self, Blocks *blocks, Worker worker, char *r, char *z,
                         char *w) noexcept nogil:
        cdef Rows rows = self.rows(blocks)
        cdef char *y = z
        if self.matrix.omega != self.matrix.kappa:  # only SOR can work in place
            y = take_block(&worker, &rows)
            combine(rows, y, &ONES, z)
        self.sweep(blocks, MX_SMOOTH, r, y, z, w)
