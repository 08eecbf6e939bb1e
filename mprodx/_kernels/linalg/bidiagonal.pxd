from ..core.matrix cimport Matrix, Worker


cdef Py_ssize_t diagonalise_bytes(Py_ssize_t order) noexcept nogil
cdef void diagonalise(Worker worker, double *d, double *e, Matrix left,
                      Matrix right) noexcept nogil
