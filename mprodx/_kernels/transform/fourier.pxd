from ..core.matrix cimport FourierPlan, Kernels, NumberType, Stack
from .mode3 cimport Plan


cdef class Fourier:
    cdef FourierPlan passes
    cdef NumberType slice_type
    cdef int[::1] radices
    cdef Py_ssize_t[::1] places
    cdef object dtype, tables

    cdef const void *keep(self, table) except NULL
    cdef const Kernels *slice_kernels(self) noexcept nogil
    cdef Py_ssize_t batch_count(self) noexcept nogil
    cdef Py_ssize_t frequency_in(self, Py_ssize_t batch, int lane) noexcept nogil
    cdef Py_ssize_t block_bytes(self, const Kernels *slices, Py_ssize_t tubes) noexcept nogil
    cdef Plan plan(self, Stack tensor, Stack slices, bint forward) noexcept nogil
    cdef int transform(self, tensor, slices, bint forward) except -1
