from ..core.matrix cimport Kernels, Matrix, Worker


cdef double factor_and_estimate(Worker worker, Matrix a, bint on_right, Matrix factors,
                                int *pivots) noexcept nogil
cdef Py_ssize_t factoring_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil
cdef void solve_with_factors(Worker worker, Matrix factors, const int *pivots, bint on_right,
                             Matrix c) noexcept nogil
cdef Py_ssize_t solving_bytes(const Kernels *kernels, Py_ssize_t order,
                              Py_ssize_t other_size) noexcept nogil
