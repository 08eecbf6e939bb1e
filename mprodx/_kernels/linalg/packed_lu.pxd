from ..core.matrix cimport Kernels, Matrix, Stack, Worker
from ..core.packs cimport Lanes


cdef Py_ssize_t packed_solve_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil
cdef bint solve_packed(Worker worker, Stack slices, Py_ssize_t first, bint on_right, Matrix x,
                       Lanes *conditions) noexcept nogil
