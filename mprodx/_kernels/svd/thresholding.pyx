"""Singular-value thresholding of slices, in place: exactly, or within a subspace that is carried
from one call to the next."""

from ..core.matrix cimport Matrix, Stack, Worker, copy, row_range, scale, slice_of, take, transposed
from ..core.real_slices cimport go_real, is_real_valued, may_go_real, take_copy
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport copy_adjoint, gemm, product_flops, set_zero
from .singular cimport (
    Svd, padded_bytes, svd_bytes, take_left_vectors, take_orthonormal_rows, take_right_vectors,
    take_svd,
)

import numpy as np

from ... import _tuning

cdef Py_ssize_t SPARE_VECTORS = _tuning.SPARE_VECTORS


cdef inline Py_ssize_t width_for(Py_ssize_t rank) noexcept nogil:
    return rank + max(SPARE_VECTORS, rank // 4)


cdef inline Py_ssize_t rank_above(Svd *svd, double tau) noexcept nogil:
    cdef Py_ssize_t rank = 0
    while rank < svd.left.rows and svd.values[rank] > tau:
        rank += 1
    return rank


cdef inline Matrix take_product(Worker *worker, Matrix a, Matrix b) noexcept nogil:
    cdef Matrix product = take(worker, a.rows, b.cols)
    gemm(worker[0], 1, a, b, 0, product, product)
    return product


cdef inline Matrix take_adjoint(Worker *worker, Matrix a) noexcept nogil:
    cdef Matrix adjoint = take(worker, a.cols, a.rows)
    copy_adjoint(worker[0], a, adjoint)
    return adjoint


cdef inline void scale_row(Worker worker, double factor, Matrix a, Py_ssize_t i) noexcept nogil:
    scale(worker, factor, row_range(a, i, i + 1), row_range(a, i, i + 1))


cdef void assemble(Worker worker, Matrix uh, Matrix rows, Matrix out) noexcept nogil:
    """out = U rows, with as many of U's columns as that takes."""
    if rows.rows == 0:
        set_zero(out)
    else:
        gemm(worker, 1, take_adjoint(&worker, row_range(uh, 0, rows.rows)), rows, 0, out, out)


cdef class _Threshold(Job):
    """The job of thresholding each slice's singular values. It works on a slice's transpose if that
    is wider. Then the first `widths[s]` rows of `bases[s]` are near the leading rows of Uᴴ; with
    none, the slice gets a whole SVD."""

    cdef Stack a, bases
    cdef const double[::1] taus
    cdef Py_ssize_t[::1] widths, ranks

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix given = slice_of(self.a, s), a
        if given.rows > given.cols:
            given = transposed(given)
        if may_go_real(self.kernels, given.rows) and is_real_valued(self.kernels, given):
            go_real(&worker)
        a = given if given.col_stride == worker.kernels.itemsize else take_copy(&worker, given)
        if not (self.widths[s] and self.run_in_subspace(s, worker, a)):
            self.run_exactly(s, worker, a)
        if a.data != given.data:
            copy(worker, a, given)

    cdef void run_exactly(self, Py_ssize_t s, Worker worker, Matrix a) noexcept nogil:
        """Threshold slice s by a whole SVD. U diag(1 − τ/σ) Uᴴ A needs no right vectors."""
        cdef Svd svd = take_svd(&worker, a, False)
        cdef Py_ssize_t i, rank = rank_above(&svd, self.taus[s]), width = self.plan(s, rank)
        cdef Matrix uh = take_left_vectors(&worker, &svd, max(rank, width))
        cdef Matrix rows = take_product(&worker, row_range(uh, 0, rank), a)
        for i in range(rank):
            scale_row(worker, 1 - self.taus[s] / svd.values[i], rows, i)
        assemble(worker, uh, rows, a)
        self.keep(s, worker, row_range(uh, 0, width))

    cdef bint run_in_subspace(self, Py_ssize_t s, Worker worker, Matrix a) noexcept nogil:
        """Threshold slice s within its kept subspace. One step of subspace iteration gives
        A ≈ (A Qᴴ) Q. False, with A untouched, if the subspace proves too narrow."""
        cdef Matrix basis = row_range(slice_of(self.bases, s), 0, self.widths[s])
        cdef Matrix q = take_orthonormal_rows(&worker, take_product(&worker, basis, a))
        cdef Matrix image = take_product(&worker, a, take_adjoint(&worker, q))
        cdef Svd svd = take_svd(&worker, take_adjoint(&worker, image), True)
        cdef Py_ssize_t i, rank = rank_above(&svd, self.taus[s])
        if rank == basis.rows:
            return False
        cdef Matrix uh = take_right_vectors(&worker, &svd, basis.rows)
        cdef Matrix mixing = take_left_vectors(&worker, &svd, rank)
        for i in range(rank):
            scale_row(worker, svd.values[i] - self.taus[s], mixing, i)
        assemble(worker, uh, take_product(&worker, mixing, q), a)
        self.plan(s, rank)
        self.keep(s, worker, uh)
        return True

    cdef Py_ssize_t plan(self, Py_ssize_t s, Py_ssize_t rank) noexcept nogil:
        self.ranks[s] = rank
        self.widths[s] = width_for(rank) if width_for(rank) <= self.bases.first.rows else 0
        return self.widths[s]

    cdef void keep(self, Py_ssize_t s, Worker worker, Matrix uh) noexcept nogil:
        cdef Matrix kept = row_range(slice_of(self.bases, s), 0, uh.rows)
        if uh.rows:
            set_zero(kept)  # for a worker that has gone real
            copy(worker, uh, kept)


cdef int run_job(a, taus, bases, widths, ranks) except -1:
    cdef _Threshold job = _Threshold()
    job.a, job.bases = stack_of(a), stack_of(bases)
    job.kernels, job.count = job.a.kernels, job.a.count
    job.taus, job.widths, job.ranks = taus, widths, ranks
    cdef Py_ssize_t order = min(a.shape[1:]), length = max(a.shape[1:])
    cdef Py_ssize_t width = job.bases.first.rows
    cdef Py_ssize_t wide = padded_bytes(job.kernels, order, length)
    cdef Py_ssize_t exact = (svd_bytes(job.kernels, order, length) + wide
                             + 2 * padded_bytes(job.kernels, order, order))
    cdef Py_ssize_t tracked = (svd_bytes(job.kernels, width, order)
                               + 7 * padded_bytes(job.kernels, width, length)
                               + 3 * padded_bytes(job.kernels, length, width))
    job.scratch_bytes = wide + max(exact, tracked)
    job.flops = 10 * product_flops(job.kernels, order, order, length)
    job.calls_blas = True  # and with no order given, each slice has a thread to itself
    if a.size:
        job.execute()
    return 0


def threshold(a, taus):
    """Each singular value σ of finite slice s becomes max(σ − taus[s], 0)."""
    run_job(a, taus, None, np.zeros(len(a), np.intp), np.empty(len(a), np.intp))


class Tracker:
    """Thresholds stacks that change little from one call to the next. While a slice's rank is low,
    it costs a few products with the subspace that the last call found."""

    def __init__(self, like):
        count, order = len(like), min(like.shape[1:])
        widest = int(order * _tuning.WIDEST_TRACKED_SHARE)
        self._bases = np.empty((count, widest, order), like.dtype)
        self._bases[:] = np.random.default_rng(0).standard_normal((widest, order))  # to grow into
        self._widths, self.ranks = np.zeros((2, count), np.intp)
        self.was_exact = False

    def threshold(self, a, taus, *, exactly, roughly=False):
        """Threshold the singular values of a's slices, in place. `exactly` takes whole SVDs.
        `roughly` allows single precision, where that repays."""
        if exactly:
            self._widths[:] = 0
        self.was_exact = not (roughly or self._widths.any())
        if roughly and min(a.shape[1:]) >= _tuning.SMALLEST_ROUGH_SVD and not self._widths.all():
            single = a.dtype.char.replace("d", "f").replace("D", "F")
            slices, bases = a.astype(single, copy=False), self._bases.astype(single, copy=False)
            run_job(slices, taus, bases, self._widths, self.ranks)
            a[...], self._bases[...] = slices, bases
        else:
            run_job(a, taus, self._bases, self._widths, self.ranks)
