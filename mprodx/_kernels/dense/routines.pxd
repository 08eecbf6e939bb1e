from ..core.matrix cimport Kernels, Matrix, Worker


# D + kappa T, with T the strictly lower or upper part of `entries`.
cdef struct Triangle:
    Matrix entries
    Matrix reciprocals  # the column 1 / diag(D); no data when D = I
    bint lower
    double kappa


cdef void gemm(Worker worker, double alpha, Matrix a, Matrix b, double beta, Matrix c,
               Matrix out) noexcept nogil
cdef void quick_gemm(Worker worker, Matrix a, Matrix b, double beta, Matrix c,
                     Matrix out) noexcept nogil
cdef void solve_left(Worker worker, Triangle t, Matrix x) noexcept nogil
cdef void solve_by_columns(Worker worker, Triangle t, const char *kappas, Matrix x) noexcept nogil
cdef void solve_right(Worker worker, Triangle t, double alpha, Matrix b, Matrix out) noexcept nogil
cdef Py_ssize_t solve_right_bytes(const Kernels *kernels, Py_ssize_t rows,
                                  Py_ssize_t cols) noexcept nogil
cdef Matrix take_reciprocals(Worker *worker, Matrix a) noexcept nogil
cdef void swap_rows(Matrix a, const int *pivots, Py_ssize_t start, Py_ssize_t stop) noexcept nogil
cdef void lu_factor(Worker worker, Matrix a, int *pivots) noexcept nogil
cdef void lu_solve(Worker worker, Matrix factors, const int *pivots, Matrix x) noexcept nogil
cdef void lu_solve_transposed(Worker worker, Matrix factors, const int *pivots,
                              Matrix x) noexcept nogil
cdef void copy_adjoint(Worker worker, Matrix a, Matrix out) noexcept nogil
cdef void set_zero(Matrix a) noexcept nogil
cdef double magnitude(const Kernels *kernels, const char *item) noexcept nogil
cdef double smallest_diagonal(const Kernels *kernels, Matrix a) noexcept nogil


cdef inline double product_flops(const Kernels *kernels, double rows, double depth,
                                 double cols) noexcept nogil:
    """The cost of a product in float64 operations, counting the idle lanes of narrow matrices."""
    return 16 * rows * depth * max(cols / kernels.lanes, 1) * (1 + kernels.type % 2)
