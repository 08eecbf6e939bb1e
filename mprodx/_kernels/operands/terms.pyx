"""The left-hand side of any linear matrix equation: a sum of terms L X R, on each slice."""

from ..core.matrix cimport Matrix, Stack, Worker, copy, matrix_bytes, slice_of, take
from ..core.runtime cimport Job, Scratch, stack_of
from .coefficient cimport (
    Coefficient, Coefficients, coefficients_of, multiply, multiplying_bytes, multiplying_flops,
    open_coefficient, shared_order,
)


cdef class _Apply(Job):
    cdef Coefficients *coefficients  # each term's L, and then its R
    cdef int terms
    cdef Stack x, c, out

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix x = take(&worker, self.x.first.rows, self.x.first.cols)
        cdef Matrix out = slice_of(self.out, s), xr = take(&worker, x.rows, out.cols)
        cdef Matrix total = slice_of(self.c, s) if self.c.count else out
        cdef double sign = -1 if self.c.count else 1, beta = 1 if self.c.count else 0
        cdef Coefficient left, right
        cdef int t
        copy(worker, slice_of(self.x, s), x)
        for t in range(self.terms):
            left = open_coefficient(&worker, &self.coefficients[2 * t], s)
            right = open_coefficient(&worker, &self.coefficients[2 * t + 1], s)
            if left.present and right.present:
                multiply(worker, &right, 1, x, 0, xr, xr)
                multiply(worker, &left, sign, xr, beta, total, out)
            else:
                multiply(worker, &left if left.present else &right, sign, x, beta, total, out)
            total, beta = out, 1


cdef bint maps(const Coefficients *a, Stack x, Py_ssize_t rows, Py_ssize_t cols) noexcept:
    """Whether a's slices are rows × cols, and suit x."""
    if not a.present:
        return rows == cols
    return (a.rows == rows and a.cols == cols and a.entries.count == x.count
            and a.entries.kernels.type == x.kernels.type)


def apply_terms(terms, x, out, *, subtract_from=None):
    """out = Σ L x R, or `subtract_from` minus that. None is the identity, and out may be x."""
    cdef _Apply job = _Apply()
    cdef Scratch views = Scratch(1, 2 * len(terms) * sizeof(Coefficients))
    job.coefficients, job.terms = <Coefficients *>views.of(0), len(terms)
    job.x, job.c, job.out = stack_of(x), stack_of(subtract_from), stack_of(out)
    job.kernels, job.count = job.x.kernels, job.x.count
    cdef Matrix given = job.x.first, result = job.out.first
    cdef Coefficients *left = job.coefficients
    cdef Coefficients *right = left + 1
    for left_slices, right_slices in terms:
        left[0], right[0] = coefficients_of(left_slices, False), coefficients_of(right_slices, True)
        if not (maps(left, job.x, result.rows, given.rows)
                and maps(right, job.x, given.cols, result.cols)):
            raise ValueError("the stack does not fit the coefficients")
        job.flops += (multiplying_flops(job.kernels, left, result.cols)
                      + multiplying_flops(job.kernels, right, given.rows))
        job.order = max(job.order, shared_order(left, right, result.rows, result.cols))
        job.scratch_bytes = max(job.scratch_bytes,
                                multiplying_bytes(job.kernels, right, given.rows))
        left, right = left + 2, right + 2
    job.scratch_bytes += (matrix_bytes(job.kernels, given.rows, given.cols)
                          + matrix_bytes(job.kernels, given.rows, result.cols))
    job.execute()
    return out
