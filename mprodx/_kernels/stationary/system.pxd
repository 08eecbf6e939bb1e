from ..core.matrix cimport Kernels, Matrix, Worker
from .side cimport Side, Sides, SliceSide
from .stages cimport MOST_STAGES, SliceStage, Stages


# An equation with an approximate inverse, for all slices of an X of size rows × cols. With no
# stages it is A X B = C, and the sides have the approximate inverses. With stages, which then
# make up the approximate inverse, it is A X + X B = C.
cdef struct Systems:
    const Kernels *kernels
    Py_ssize_t count, rows, cols
    Sides left, right
    int stage_count
    const Stages *stages


# The same for one slice.
cdef struct SliceSystem:
    SliceSide left, right
    int stage_count
    const SliceStage *stages


cdef class System:
    cdef readonly Side left, right
    cdef tuple stages
    cdef Stages[MOST_STAGES] views

    cdef Systems describe(self, object stack, Py_ssize_t cols=*) except *


cdef SliceSystem open_system(Worker *worker, const Systems *systems, Py_ssize_t s) noexcept nogil
cdef bint is_real_system(const Systems *systems, Py_ssize_t s, Matrix c) noexcept nogil
cdef Py_ssize_t real_system_bytes(const Systems *systems) noexcept nogil
cdef Py_ssize_t system_bytes(const Systems *systems) noexcept nogil
cdef Py_ssize_t system_order(const Systems *systems) noexcept nogil
cdef double system_flops(const Systems *systems) noexcept nogil
cdef double system_norm(Worker worker, const SliceSystem *system) noexcept nogil
cdef void apply_operator(Worker worker, const SliceSystem *system, double alpha, Matrix x,
                         double beta, Matrix c, Matrix spare, Matrix out) noexcept nogil
cdef void precondition(Worker worker, const SliceSystem *system, double alpha, Matrix r,
                       Matrix spare, Matrix out) noexcept nogil
