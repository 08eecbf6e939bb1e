from ..core.matrix cimport Matrix, Sparse, Worker


# Which side is blamed first for a difference in size. The choice matters where sizes drift slowly
# along a band, which either side can explain.
cpdef enum Start:
    ROWS_FIRST
    HALF_EACH
    COLUMNS_FIRST


# A matrix: `dense`, with any strides, unless `sparse` has an indptr.
cdef struct Entries:
    Matrix dense
    Sparse sparse
    Py_ssize_t rows, cols


cdef double spread_of(Worker worker, const Entries *a) noexcept nogil
cdef double equilibrate_slice(Worker worker, const Entries *a, Start start, int *row_exponents,
                              int *column_exponents, Py_ssize_t *matching=*) noexcept nogil
cdef Py_ssize_t equilibration_bytes(Py_ssize_t order, Py_ssize_t entries) noexcept nogil


cdef inline Entries dense_entries(Matrix a) noexcept nogil:
    return Entries(a, Sparse(0, NULL, NULL, NULL, NULL), a.rows, a.cols)
