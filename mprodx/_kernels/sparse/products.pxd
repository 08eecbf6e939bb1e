from ..core.matrix cimport MX_MULTIPLY, Action, Kernels, Matrix, Sparse, Worker


cdef struct SparseSlices:
    Sparse first  # with no `indptr` if absent
    Py_ssize_t stride


cdef SparseSlices sparse_slices_of(object stack) except *
cdef void act(Worker worker, Action action, bint on_right, Matrix x, Matrix c,
              Matrix out) noexcept nogil
cdef Py_ssize_t act_on_right_bytes(const Kernels *kernels, Py_ssize_t rows,
                                   Py_ssize_t order) noexcept nogil
cdef double sparse_flops(const Kernels *kernels, const Sparse *a, Py_ssize_t width) noexcept nogil


cdef inline Sparse sparse_slice(const SparseSlices *slices, Py_ssize_t s) noexcept nogil:
    cdef Sparse a = slices.first
    a.values += s * slices.stride
    return a


cdef inline Sparse sparse_rows(Sparse a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """A view of the rows from `start` to `stop`. It is good for products only: the diagonal has
    moved."""
    return Sparse(stop - start, a.indptr + start, NULL, a.indices, a.values)


cdef inline Action product_action(Sparse a, double alpha, double beta) noexcept nogil:
    return Action(MX_MULTIPLY, a, alpha, beta, 0, NULL, NULL, 0, 0)


cdef inline Matrix as_column(Matrix row) noexcept nogil:
    return Matrix(row.data, row.cols, 1, row.col_stride, row.col_stride)
