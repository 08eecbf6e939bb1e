from libc.math cimport sqrt

from ..core.matrix cimport Kernels, Matrix, Worker


# The factors of a matrix, in memory that the caller owns.
cdef struct Factored:
    Matrix original  # with any strides
    Matrix lu
    int *pivots  # one for each row, and then whether `care` is in use
    int *care  # three for each row: the rows' exponents, the columns', and the columns' swaps
    bint is_transposed  # solves are with the matrix's transpose


cdef struct Estimates:
    double scaled, unscaled  # of ‖A‖_F ‖A⁻¹‖_F; `scaled` is infinite just for a zero pivot


cdef double plain_limit(Py_ssize_t order) noexcept nogil
cdef Estimates factor_and_estimate(Worker worker, Factored f) noexcept nogil
cdef Py_ssize_t factoring_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil
cdef void solve_with_factors(Worker worker, Factored f, Matrix c) noexcept nogil
cdef Py_ssize_t solving_bytes(const Kernels *kernels, Py_ssize_t order,
                              Py_ssize_t width) noexcept nogil


cdef inline double usual_growth(Py_ssize_t order) noexcept nogil:
    """The most ‖U‖_F / ‖A‖_F that random matrices show."""
    return 8 + 2 * sqrt(order)
