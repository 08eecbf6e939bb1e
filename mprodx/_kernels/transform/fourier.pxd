from ..core.matrix cimport FourierPlan, Kernels, NumberType
from .mode3 cimport Transformer


cdef class Fourier(Transformer):
    cdef FourierPlan passes
    cdef NumberType slice_type
    cdef int[::1] radices
    cdef Py_ssize_t[::1] places
    cdef object dtype, tables

    cdef const void *keep(self, table) except NULL
    cdef const Kernels *slice_kernels(self) noexcept nogil
    cdef Py_ssize_t batch_count(self) noexcept nogil
    cdef Py_ssize_t frequency_in(self, Py_ssize_t batch, int lane) noexcept nogil
