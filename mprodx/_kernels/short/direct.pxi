# LU on slices that are used once, and what the verdict needs to know of them.

from libc.math cimport INFINITY

from ..core.matrix cimport (
    Kernels, Matrix, Stack, Worker, matrix_bytes, norm, slice_of, take, take_bytes, transposed,
)
from ..lu.expert_lu cimport (
    Factored, factor_and_estimate, factoring_bytes, plain_limit, solve_with_factors, solving_bytes,
)
from ..lu.halfway cimport are_opposed

from ... import _tuning

cdef Py_ssize_t TINY_PROBLEM = _tuning.TINY_PROBLEM
cdef double CLEAR_OF_NOISE = _tuning.CLEAR_OF_NOISE, WORTHLESS_ERROR = _tuning.WORTHLESS_ERROR


# Over one side's slices. What is not a number counts as infinite.
cdef struct Extremes:
    double least_norm, greatest_norm, worst_condition


cdef Extremes NO_SLICES = Extremes(INFINITY, 0, 0)


cdef inline void include_slice(Extremes *found, double size, double condition) noexcept nogil:
    found.least_norm = min(found.least_norm, size)
    found.greatest_norm = max(found.greatest_norm, size if size < INFINITY else INFINITY)
    found.worst_condition = max(found.worst_condition,
                                condition if condition < INFINITY else INFINITY)


cdef bint is_beyond_doubt(const Kernels *kernels, const Extremes *sides,
                          double noise) noexcept nogil:
    """Whether the two sides' norms and conditions leave no doubt about the solution. `noise` is a
    transform's worst rounding, over the largest slice's norm."""
    cdef Extremes side
    for side in sides[:2]:
        if not side.worst_condition * noise * side.greatest_norm < CLEAR_OF_NOISE * side.least_norm:
            return False
    if (are_opposed(kernels, sides[0].greatest_norm, sides[1].least_norm)
            or are_opposed(kernels, sides[0].least_norm, sides[1].greatest_norm)):
        return False
    return sides[0].worst_condition * sides[1].worst_condition * kernels.epsilon <= WORTHLESS_ERROR


cdef double solve_slice(Worker worker, Matrix a, Matrix x) noexcept nogil:
    """x ← A⁻¹x. Returns an estimate of A's condition."""
    cdef double condition = 0
    if a.rows + max(x.rows, x.cols) <= TINY_PROBLEM:
        condition = worker.kernels.solve_tiny(&a, &x, plain_limit(a.rows))
    if condition:
        return condition
    cdef int *pivots = <int *>take_bytes(&worker, (4 * a.rows + 1) * sizeof(int))
    cdef Factored f = Factored(a, take(&worker, a.rows, a.rows), pivots, pivots + a.rows + 1, False)
    condition = factor_and_estimate(worker, f).unscaled
    solve_with_factors(worker, f, x)
    return condition


cdef Py_ssize_t solve_slices_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return (matrix_bytes(kernels, order + 5, order + 16) + factoring_bytes(kernels, order)
            + solving_bytes(kernels, order, order))


cdef bint solve_slices(Worker worker, Stack a, Stack b, Stack x, Extremes *sides) noexcept nogil:
    """x ← A⁻¹x B⁻¹. False if anything is not finite."""
    cdef Py_ssize_t s
    cdef double a_norm, b_norm
    for s in range(x.count):
        a_norm, b_norm = norm(worker, slice_of(a, s)), norm(worker, slice_of(b, s))
        if not a_norm + b_norm < INFINITY:
            return False
        include_slice(&sides[0], a_norm, solve_slice(worker, slice_of(a, s), slice_of(x, s)))
        include_slice(&sides[1], b_norm, solve_slice(worker, transposed(slice_of(b, s)),
                                                     transposed(slice_of(x, s))))
        if not norm(worker, slice_of(x, s)) < INFINITY:
            return False
    return True
