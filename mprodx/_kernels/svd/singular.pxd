from ..core.matrix cimport Bidiagonal, Kernels, Matrix, Worker


# A = U diag(values) Vᴴ for a wide A, with the vectors implicit. It lives in a worker's scratch.
cdef struct Svd:
    double *values  # falling
    Py_ssize_t *places  # of the values on the form's diagonal
    Bidiagonal form
    Matrix shortening  # reflectors that made a long A square, or absent
    Matrix left, right  # the real rotations that diagonalised the form


cdef Py_ssize_t svd_bytes(const Kernels *kernels, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil
cdef Py_ssize_t padded_bytes(const Kernels *kernels, Py_ssize_t rows,
                             Py_ssize_t cols) noexcept nogil
cdef Svd take_svd(Worker *worker, Matrix a, bint wants_right) noexcept nogil
cdef Matrix take_left_vectors(Worker *worker, Svd *svd, Py_ssize_t count) noexcept nogil
cdef Matrix take_right_vectors(Worker *worker, Svd *svd, Py_ssize_t count) noexcept nogil
cdef Matrix take_orthonormal_rows(Worker *worker, Matrix a) noexcept nogil
