from ..core.batches cimport Lanes
from ..core.matrix cimport Kernels, Matrix, Stack, Worker


cdef Py_ssize_t batched_solve_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil
cdef bint solve_batched(Worker worker, Stack slices, Py_ssize_t first, bint on_right, Matrix x,
                        Lanes *conditions) noexcept nogil
