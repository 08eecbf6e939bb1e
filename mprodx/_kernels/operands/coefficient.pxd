from ..core.matrix cimport Kernels, Matrix, Sparse, Stack, Worker
from ..sparse.products cimport SparseSlices


# All slices of a matrix that multiplies X from one side. One that is absent is the identity.
cdef struct Coefficients:
    bint present, on_right
    Py_ssize_t rows, cols
    Stack entries  # the slices if dense; else each one's stored entries, as a row
    SparseSlices sparse  # of the transpose, on the right


# One slice of it.
cdef struct Coefficient:
    bint present, on_right
    Matrix entries
    Sparse sparse


cdef Coefficients coefficients_of(object slices, bint on_right) except *
cdef Coefficient open_coefficient(Worker *worker, const Coefficients *a,
                                  Py_ssize_t s) noexcept nogil
cdef Py_ssize_t multiplying_bytes(const Kernels *kernels, const Coefficients *a,
                                  Py_ssize_t width) noexcept nogil
cdef double multiplying_flops(const Kernels *kernels, const Coefficients *a,
                              Py_ssize_t width) noexcept nogil
cdef void multiply(Worker worker, const Coefficient *a, double alpha, Matrix x, double beta,
                   Matrix c, Matrix out) noexcept nogil


cdef inline bint are_sparse(const Coefficients *a) noexcept nogil:
    return a.sparse.first.indptr != NULL


cdef inline bint is_sparse(const Coefficient *a) noexcept nogil:
    return a.sparse.indptr != NULL


cdef inline Py_ssize_t shared_order(const Coefficients *left, const Coefficients *right,
                                    Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    """The largest size of X that threads can share. A sparse sweep takes its rows in turn."""
    if are_sparse(left) and are_sparse(right):
        return min(rows, cols)
    return max(0 if are_sparse(left) else rows, 0 if are_sparse(right) else cols)
