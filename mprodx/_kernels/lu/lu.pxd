from ..core.batches cimport Lanes
from ..core.matrix cimport Matrix, Worker


cdef struct BatchFindings:
    Lanes norms, conditions  # ‖A‖_F, and that times ‖A⁻¹‖_F


cdef bint solve_batched(Worker worker, Matrix a, bint on_right, Matrix x,
                        BatchFindings *found) noexcept nogil
