"""Smith's doubling for X = UXV + W: with each step X ← X + UXV, and U and V are squared.

A Stein equation has that form. A Sylvester equation gets it by a Cayley transform, with
U = (A + p)⁻¹(A − q), V = (B − p)(B + q)⁻¹ and W = (p + q)(A + p)⁻¹C(B + q)⁻¹. It converges if the
eigenvalues of A and of −B are on either side of the vertical line through (q − p)/2.

The squarings come first, so that a slice which will not converge costs little.
"""

from libc.math cimport INFINITY, fabs, frexp, isfinite, ldexp, sqrt

from ..core.matrix cimport (
    Matrix, Stack, Worker, combine, copy, entry, is_complex, is_single, matrix_bytes, norm, scale,
    slice_of, take, take_bytes,
)
from ..core.real_slices cimport (
    go_real, is_real_slice, may_go_real, real_copy_bytes, slice_for, starts_with_light_slice,
)
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport copy_adjoint, gemm, lu_factor, lu_solve, product_flops, set_zero

import numpy as np

cdef enum:
    KEPT_POWERS = 10

cdef double SCHUR_ERROR = 3  # in units of ε: about the least that the Schur method leaves
cdef double MOST_GROWTH = 300  # of the powers, in a hasty run


cdef struct Series:
    Matrix[KEPT_POWERS + 1] u, v
    Matrix left, right  # (p + q)(A + p)⁻¹ and (p + q)(B + q)⁻¹
    Matrix spare, term
    double gain  # about the condition number, for typical errors
    bint is_mirrored  # V is Uᴴ


cdef inline double real_at(Worker worker, const char *item) noexcept nogil:
    return (<const float *>item)[0] if is_single(worker.kernels) else (<const double *>item)[0]


cdef inline double typical(Worker worker, Matrix a) noexcept nogil:
    """The root mean square of the singular values."""
    return norm(worker, a) / sqrt(a.rows)


cdef double centre_of(Worker worker, Matrix a) noexcept nogil:
    """The mean of the eigenvalues' real parts."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(a.rows):
        total += real_at(worker, entry(a, i, i)) / a.rows
    return total


cdef void drop_negligible(Worker worker, Matrix a, double size) noexcept nogil:
    """A banded matrix's inverse decays to subnormal numbers, which are slow."""
    cdef double least = 1e-3 * worker.kernels.epsilon * size / a.rows
    cdef float single_least = <float>least
    cdef float *singles
    cdef double *doubles
    cdef Py_ssize_t i, j, reals = a.cols * (1 + is_complex(worker.kernels))
    for i in range(a.rows):
        singles, doubles = <float *>entry(a, i, 0), <double *>entry(a, i, 0)
        if is_single(worker.kernels):
            for j in range(reals):
                singles[j] = 0 if -single_least < singles[j] < single_least else singles[j]
        else:
            for j in range(reals):
                doubles[j] = 0 if fabs(doubles[j]) < least else doubles[j]


cdef void cayley(Worker worker, Matrix a, double shift, double total, Matrix inverse,
                 Matrix out) noexcept nogil:
    """inverse = total (a + shift)⁻¹, and out = I − inverse."""
    cdef int *pivots = <int *>take_bytes(&worker, a.rows * sizeof(int))
    scale(worker, 1 / total, a, out)
    worker.kernels.shift_diagonal(&out, shift / total)
    set_zero(inverse)
    worker.kernels.shift_diagonal(&inverse, 1)
    lu_factor(worker, out, pivots)
    lu_solve(worker, out, pivots, inverse)
    drop_negligible(worker, inverse, typical(worker, inverse))
    scale(worker, -1, inverse, out)
    worker.kernels.shift_diagonal(&out, 1)


cdef double open_sylvester(Worker worker, Series *series, Matrix a, Matrix b) noexcept nogil:
    """Set up U and V for a Sylvester equation by Cayley transforms, and return p + q. The line
    between the spectra is the imaginary axis, unless both are on one side of it."""
    cdef double a_centre = centre_of(worker, a), b_centre = centre_of(worker, b)
    cdef double a_size = typical(worker, a), b_size = typical(worker, b)
    cdef double line = 0, total = 0.8 * sqrt(a_size) * sqrt(b_size), a_radius, b_radius
    if not ((a_centre > 0 and b_centre > 0) or (a_centre < 0 and b_centre < 0)):
        a_radius = sqrt(max(a_size - fabs(a_centre), 0)) * sqrt(a_size + fabs(a_centre))
        b_radius = sqrt(max(b_size - fabs(b_centre), 0)) * sqrt(b_size + fabs(b_centre))
        total = fabs(a_centre + b_centre)
        line = a_centre - (a_centre + b_centre) * ((a_radius + 0.05 * total)
                                                   / (a_radius + b_radius + 0.1 * total))
    total = total if a_centre + b_centre > 0 else -total
    cayley(worker, a, total / 2 - line, total, series.left, series.u[0])
    if series.is_mirrored:
        copy_adjoint(worker, series.left, series.right)
        copy_adjoint(worker, series.u[0], series.v[0])
    else:
        cayley(worker, b, total / 2 + line, total, series.right, series.v[0])
    return total


cdef double even_out(Worker worker, Series *series, int k) noexcept nogil:
    """Gives the k-th powers of U and V about one size. Returns the product of their sizes."""
    cdef double u_size = typical(worker, series.u[k]), v_size = typical(worker, series.v[k])
    cdef int exponent = 0
    if 0 < u_size < INFINITY and 0 < v_size < INFINITY:
        frexp(sqrt(u_size) / sqrt(v_size), &exponent)
    if abs(exponent) > 4:
        scale(worker, ldexp(1, -exponent), series.u[k], series.u[k])
        scale(worker, ldexp(1, exponent), series.v[k], series.v[k])
    return u_size * v_size


cdef void square(Worker worker, Series *series, int k) noexcept nogil:
    cdef Matrix u = series.u[k + 1], v = series.v[k + 1]
    gemm(worker, 1, series.u[k], series.u[k], 0, u, u)
    if series.is_mirrored:
        copy_adjoint(worker, u, v)
    else:
        gemm(worker, 1, series.v[k], series.v[k], 0, v, v)


cdef inline void add_image(Worker worker, Series *series, int k, Matrix x) noexcept nogil:
    gemm(worker, 1, series.u[k], x, 0, series.spare, series.spare)
    gemm(worker, 1, series.spare, series.v[k], 1, x, x)


cdef void add_tail(Worker worker, Series *series, int k, Matrix x) noexcept nogil:
    """Add the last terms of the series to x. Once the powers are small, a term or two with the last
    ones cost less than squaring."""
    cdef double size = norm(worker, x), before = size, now
    cdef Matrix given = x
    cdef int _
    for _ in range(6):
        gemm(worker, 1, series.u[k], given, 0, series.spare, series.spare)
        gemm(worker, 1, series.spare, series.v[k], 0, series.term, series.term)
        combine(worker, 1, x, 1, series.term, x)
        given, now = series.term, norm(worker, series.term)
        if not now / size * (now / before) > 0.25 * worker.kernels.epsilon:
            return
        before = now


cdef class _Solve(Job):
    cdef Stack a, b, c, x
    cdef bint is_stein, is_hasty
    cdef int most_doublings
    cdef double[::1] errors, conditions

    cdef Series open_series(self, Worker *worker, Py_ssize_t m, Py_ssize_t n) noexcept nogil:
        cdef Series series
        cdef int k
        series.is_mirrored = self.b.count == 0
        series.left, series.right = take(worker, m, m), take(worker, n, n)
        series.spare, series.term = take(worker, m, n), take(worker, m, n)
        for k in range(KEPT_POWERS + 1):  # pages that are never used cost nothing
            series.u[k], series.v[k] = take(worker, m, m), take(worker, n, n)
        return series

    cdef int find_powers(self, Worker worker, Series *series, int done) noexcept nogil:
        """Square the powers in place 0, which have had `done` squarings, until they are small.
        Returns the last place, which is KEPT_POWERS if they are not small yet; or -1 if they will
        not be."""
        cdef double size, small = worker.kernels.epsilon ** (1 / 3.0)
        cdef int k
        for k in range(KEPT_POWERS):
            size = even_out(worker, series, k)
            if size < small:
                return k
            if not size < (MOST_GROWTH if self.is_hasty else 1 / worker.kernels.epsilon):
                return -1
            # Powers that have not begun to fall by now would take too long.
            if done + k == self.most_doublings or (self.is_hasty and k == 6 and size > 0.5):
                return -1
            series.gain *= 1 + size
            square(worker, series, k)
        return KEPT_POWERS

    cdef void start(self, Worker worker, Series *series, double total, Matrix a, Matrix b, Matrix c,
                    Matrix x) noexcept nogil:
        """Set x to W, the first term of the series."""
        if self.is_stein:  # with the first step, whose sign differs
            gemm(worker, 1, a, c, 0, series.spare, series.spare)
            gemm(worker, -1, series.spare, b, 1, c, x)
        else:
            gemm(worker, 1 / total, series.left, c, 0, series.spare, series.spare)
            gemm(worker, 1, series.spare, series.right, 0, x, x)

    cdef double backward_error(self, Worker worker, Series *series, Matrix a, Matrix b, Matrix c,
                               Matrix x, Matrix r) noexcept nogil:
        """The backward error of x in units of ε, next to the typical size of the terms. It leaves
        the residual in r."""
        cdef double terms = typical(worker, a) + typical(worker, b)
        if self.is_stein:
            terms = 1 + typical(worker, a) * typical(worker, b)
            combine(worker, 1, c, -1, x, r)
            gemm(worker, 1, a, x, 0, series.spare, series.spare)
            gemm(worker, -1, series.spare, b, 1, r, r)
        else:
            gemm(worker, -1, a, x, 1, c, r)
            gemm(worker, -1, x, b, 1, r, r)
        cdef double size = norm(worker, r)
        return size and size / (terms * norm(worker, x) + norm(worker, c)) / worker.kernels.epsilon

    cdef double solve_slice(self, Worker worker, Py_ssize_t s) noexcept nogil:
        """Solve slice s, and return the backward error, which is infinite if the series does not
        converge."""
        cdef Matrix a = slice_for(&worker, self.a, s), b = slice_for(&worker, self.b, s)
        cdef Matrix c = slice_for(&worker, self.c, s)
        cdef Matrix x = take(&worker, c.rows, c.cols), r = take(&worker, c.rows, c.cols)
        cdef Series series = self.open_series(&worker, c.rows, c.cols)
        cdef double total = 1, error
        cdef int k, last, done = 0
        if series.is_mirrored:
            b = take(&worker, a.rows, a.rows)
            copy_adjoint(worker, a, b)
        if self.is_stein:
            copy(worker, a, series.u[0])
            copy(worker, b, series.v[0])
            series.gain = (1 + even_out(worker, &series, 0)) ** 2
            square(worker, &series, 0)
            series.u[0], series.u[1] = series.u[1], series.u[0]
            series.v[0], series.v[1] = series.v[1], series.v[0]
        else:
            total = open_sylvester(worker, &series, a, b)
            series.gain = ((typical(worker, a) + typical(worker, b)) / fabs(total)
                           * typical(worker, series.left) * typical(worker, series.right))
        while True:
            last = self.find_powers(worker, &series, done)
            if last < 0:
                return INFINITY
            if done == 0:
                self.start(worker, &series, total, a, b, c, x)
            for k in range(last):
                add_image(worker, &series, k, x)
            if last < KEPT_POWERS:
                break
            series.u[0], series.u[last] = series.u[last], series.u[0]
            series.v[0], series.v[last] = series.v[last], series.v[0]
            done += last
        add_tail(worker, &series, last, x)
        error = self.backward_error(worker, &series, a, b, c, x, r)
        if error > SCHUR_ERROR and done == 0:
            self.start(worker, &series, total, a, b, r, r)
            for k in range(last + 1):
                add_image(worker, &series, k, r)
            combine(worker, 1, x, 1, r, x)
            error = self.backward_error(worker, &series, a, b, c, x, r)
        copy(worker, x, slice_of(self.x, s))
        self.conditions[s] = series.gain * sqrt(max(c.rows, c.cols))
        return error if isfinite(error) else INFINITY

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        if (may_go_real(self.kernels, self.order) and is_real_slice(self.a, s)
                and is_real_slice(self.b, s) and is_real_slice(self.c, s)):
            go_real(&worker)
        self.errors[s] = self.solve_slice(worker, s) / SCHUR_ERROR


def solve(a, b, c, bint is_stein, int most_doublings, bint is_hasty):
    """X; each slice's backward error over the Schur method's; and estimates of their condition.

    A b of None is aᴴ. An infinite error marks a slice that did not converge. If `is_hasty`, that
    includes those that are slow or grow much.
    """
    cdef Py_ssize_t count = len(c), m = c.shape[1], n = c.shape[2]
    for side, order in (a, m), (a if b is None else b, n):
        if (side.shape, side.dtype) != ((count, order, order), c.dtype) or order == 0:
            raise ValueError("the stack does not fit the coefficients")
    cdef _Solve job = _Solve()
    x = np.zeros_like(c)
    job.a, job.b, job.c, job.x = stack_of(a), stack_of(b), stack_of(c), stack_of(x)
    job.is_stein, job.most_doublings, job.is_hasty = is_stein, most_doublings, is_hasty
    job.errors, job.conditions = errors, conditions = np.full((2, count), INFINITY)
    job.kernels, job.count, job.order = job.c.kernels, count, max(m, n)
    job.first_is_light = starts_with_light_slice(job.a, job.order)
    job.flops = 30 * product_flops(job.kernels, job.order, job.order, job.order)
    job.scratch_bytes = (
        (KEPT_POWERS + 4) * (matrix_bytes(job.kernels, m, m) + matrix_bytes(job.kernels, n, n))
        + 5 * matrix_bytes(job.kernels, m, n) + 4 * job.order + 64
        + real_copy_bytes(job.a) + real_copy_bytes(job.b))
    job.execute()
    return x, errors, conditions
