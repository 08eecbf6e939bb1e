from ..core.matrix cimport Kernels, Matrix, Sparse, Stack, Worker
from ..sparse.products cimport SparseSlices


cdef enum:
    MOST_STAGES = 3


# One stage, for all slices. With dense triangles it has no weights. With no triangles it
# multiplies by the weights.
cdef struct Stages:
    bint is_transposed
    Stack weights, left, right
    SparseSlices sparse_left, sparse_right


# The same for one slice.
cdef struct SliceStage:
    bint is_transposed
    Matrix weights, left, right
    Sparse sparse_left, sparse_right


cdef class Stage:
    cdef Stages stages
    cdef object arrays


cdef SliceStage open_stage(Worker *worker, const Stages *stages, Py_ssize_t s) noexcept nogil
cdef Py_ssize_t stage_bytes(const Kernels *kernels, const Stages *stages, Py_ssize_t rows,
                            Py_ssize_t cols) noexcept nogil
cdef bint is_real_stage(const Stages *stages, Py_ssize_t s) noexcept nogil
cdef Py_ssize_t real_stage_bytes(const Stages *stages) noexcept nogil
cdef void apply_stage(Worker worker, const SliceStage *stage, double alpha, Matrix x,
                      Matrix out) noexcept nogil


cdef inline bint is_entrywise(const SliceStage *stage) noexcept nogil:
    return stage.left.data == NULL and stage.sparse_left.indptr == NULL
