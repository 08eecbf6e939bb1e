"""The SVD of a slice, in row operations. On small slices it is several times as fast as LAPACK."""

from libc.math cimport fabs, frexp, ldexp
from libc.string cimport memset

from ..core.matrix cimport (
    Stack, col_range, copy, is_single, matrix_bytes, no_matrix, norm, row_range, scale, slice_of,
    take, take_bytes,
)
from ..core.real_slices cimport go_real, is_real_valued, may_go_real, real_kernels
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport copy_adjoint, product_flops

import numpy as np

from ... import _tuning

include "bidiagonal.pxi"

cdef double LONGEST_UNSHORTENED = _tuning.LONGEST_UNSHORTENED


cdef inline Py_ssize_t whole_vectors(const Kernels *kernels, Py_ssize_t cols) noexcept nogil:
    return (cols + kernels.lanes - 1) & -kernels.lanes


cdef Py_ssize_t padded_bytes(const Kernels *kernels, Py_ssize_t rows,
                             Py_ssize_t cols) noexcept nogil:
    return matrix_bytes(kernels, rows, whole_vectors(kernels, cols))


cdef inline Matrix take_zeros(Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    """A matrix of zeros from the worker's scratch, whose rows are padded to whole vectors."""
    cdef Matrix a = take(worker, rows, whole_vectors(worker.kernels, cols))
    memset(a.data, 0, rows * a.row_stride)
    return col_range(a, 0, cols)


cdef Matrix take_identity(Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    cdef Matrix a = take_zeros(worker, rows, cols)
    worker.kernels.shift_diagonal(&a, 1)
    return a


cdef Matrix take_normalised(Worker *worker, Matrix a, int *exponent) noexcept nogil:
    """A padded copy of a / 2^exponent, whose norm is about 1."""
    cdef Matrix held = take_zeros(worker, a.rows, a.cols)
    cdef int limit = 126 if is_single(worker.kernels) else 1022
    copy(worker[0], a, held)
    frexp(norm(worker[0], held), exponent)
    exponent[0] = max(-limit, min(exponent[0], limit))
    scale(worker[0], ldexp(1, -exponent[0]), held, held)
    return held


cdef Matrix take_orthonormal_rows(Worker *worker, Matrix a) noexcept nogil:
    """Orthonormal rows that span the rows of a wide matrix. It uses three `padded_bytes`, and keeps
    one."""
    cdef Matrix q = take_identity(worker, a.rows, a.cols)
    cdef Worker inner = worker[0]
    cdef int exponent
    cdef Matrix reflectors = take_normalised(&inner, a, &exponent)
    cdef Matrix triangle = take(&inner, a.rows, a.rows)
    inner.kernels.svd.lq(&reflectors, &triangle)
    inner.kernels.svd.reflect(&reflectors, True, &q)
    return q


cdef inline bint is_long(Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    return cols > LONGEST_UNSHORTENED * rows


cdef Py_ssize_t svd_bytes(const Kernels *kernels, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    """The scratch for `take_svd` of up to this many rows. Each set of vectors takes `padded_bytes`
    more."""
    return (padded_bytes(kernels, rows + 2, cols) + 2 * padded_bytes(kernels, rows + 1, rows)
            + 2 * padded_bytes(real_kernels(kernels), rows, rows) + diagonalise_bytes(rows)
            + 32 * rows + 512)


cdef void sort_values(Svd *svd, int exponent) noexcept nogil:
    """Write the singular values in falling order, with their places. It sorts by insertion: the QR
    iteration leaves them nearly in order."""
    cdef Py_ssize_t i, j
    cdef double value, unit = ldexp(1, exponent)
    for i in range(svd.left.rows):
        j, value = i, unit * fabs(svd.form.diagonal[i])
        while j > 0 and svd.values[j - 1] < value:
            svd.values[j], svd.places[j] = svd.values[j - 1], svd.places[j - 1]
            j -= 1
        svd.values[j], svd.places[j] = value, i


cdef Svd take_svd(Worker *worker, Matrix a, bint wants_right) noexcept nogil:
    """The SVD, in the worker's scratch, of a finite matrix with any strides and no more rows than
    columns."""
    cdef Svd svd
    cdef Py_ssize_t order = a.rows
    cdef const Kernels *kernels = worker.kernels
    cdef int exponent
    svd.form.right, svd.shortening = take_normalised(worker, a, &exponent), no_matrix()
    if is_long(order, a.cols):
        svd.shortening, svd.form.right = svd.form.right, take_zeros(worker, order, order)
        kernels.svd.lq(&svd.shortening, &svd.form.right)
    svd.form.left = take_zeros(worker, order, order)
    svd.form.phases = take_zeros(worker, 2, order)
    svd.form.work = take_zeros(worker, 2, svd.form.right.cols)
    svd.form.diagonal = <double *>take_bytes(worker, order * sizeof(double))
    svd.form.beside = <double *>take_bytes(worker, order * sizeof(double))
    svd.values = <double *>take_bytes(worker, order * sizeof(double))
    svd.places = <Py_ssize_t *>take_bytes(worker, order * sizeof(Py_ssize_t))
    kernels.svd.bidiagonalise(&svd.form)

    worker.kernels = real_kernels(kernels)
    svd.left = take_identity(worker, order, order)
    svd.right = take_identity(worker, order, order) if wants_right else no_matrix()
    diagonalise(worker[0], svd.form.diagonal, svd.form.beside, svd.left, svd.right)
    worker.kernels = kernels
    sort_values(&svd, exponent)
    return svd


cdef void fill_vectors(const Kernels *kernels, Svd *svd, bint on_right, Matrix out) noexcept nogil:
    """Fill a matrix of zeros with leading singular vectors, from the bidiagonal form's own."""
    cdef const Kernels *real = real_kernels(kernels)
    cdef Matrix rotations = svd.right if on_right else svd.left, source, target
    cdef Matrix reflectors = svd.form.right if on_right else svd.form.left
    cdef Matrix phases = row_range(svd.form.phases, on_right, on_right + 1)
    cdef Py_ssize_t i, place
    cdef double sign
    for i in range(out.rows):
        place = svd.places[i]
        source = row_range(rotations, place, place + 1)
        target = col_range(row_range(out, i, i + 1), 0, rotations.cols)
        real.copy(&source, &target)
        sign = -1 if on_right and svd.form.diagonal[place] < 0 else 1
        # The rounding errors of rotations are biased, and add up in the length.
        kernels.hadamard(sign / real.norm(&source), &target, &phases, &target)
    target = col_range(out, 0, reflectors.cols)
    kernels.svd.reflect(&reflectors, True, &target)


cdef Matrix take_left_vectors(Worker *worker, Svd *svd, Py_ssize_t count) noexcept nogil:
    """The first rows of Uᴴ."""
    cdef Matrix vectors = take_zeros(worker, count, svd.left.rows)
    fill_vectors(worker.kernels, svd, False, vectors)
    return vectors


cdef Matrix take_right_vectors(Worker *worker, Svd *svd, Py_ssize_t count) noexcept nogil:
    """The first rows of Vᴴ."""
    cdef Matrix vectors = take_zeros(worker, count, max(svd.form.right.cols, svd.shortening.cols))
    fill_vectors(worker.kernels, svd, True, vectors)
    worker.kernels.svd.reflect(&svd.shortening, True, &vectors)
    return vectors


cdef class _Decompose(Job):
    """The job of taking the SVD of each wide slice."""

    cdef Stack a, u, vh
    cdef double[:, ::1] values

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix a = slice_of(self.a, s)
        cdef Py_ssize_t i
        if may_go_real(self.kernels, a.rows) and is_real_valued(self.kernels, a):
            go_real(&worker)
        cdef Svd svd = take_svd(&worker, a, True)
        for i in range(a.rows):
            self.values[s, i] = svd.values[i]
        cdef Matrix u = take(&worker, a.rows, a.rows)
        copy_adjoint(worker, take_left_vectors(&worker, &svd, a.rows), u)
        copy(worker, u, slice_of(self.u, s))
        copy(worker, take_right_vectors(&worker, &svd, a.rows), slice_of(self.vh, s))


def decompose(a):
    """U, the singular values and Vᴴ of finite slices. Real-valued ones get real-valued factors."""
    count, rows, cols = a.shape
    cdef Py_ssize_t order = min(rows, cols), length = max(rows, cols)
    u, vh = np.zeros((count, rows, order), a.dtype), np.zeros((count, order, cols), a.dtype)
    values = np.empty((count, order))
    cdef _Decompose job = _Decompose()
    wide = (a, u, vh) if rows <= cols else [stack.swapaxes(1, 2) for stack in (a, vh, u)]
    job.a, job.u = stack_of(wide[0], False), stack_of(wide[1], False)
    job.vh = stack_of(wide[2], False)
    job.kernels, job.count, job.values = job.a.kernels, count, values
    job.flops = 20 * product_flops(job.kernels, order, order, length)
    job.scratch_bytes = (svd_bytes(job.kernels, order, length)
                         + padded_bytes(job.kernels, order, length)
                         + 2 * padded_bytes(job.kernels, order, order))
    if a.size:
        job.execute()
    return u, values, vh
