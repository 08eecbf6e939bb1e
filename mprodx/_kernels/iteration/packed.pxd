from ..core.matrix cimport Matrix, Stack, Worker
from ..core.packs cimport Lanes
from .system cimport Systems


cdef enum:
    MOST_PACKED_STEPS = 1024


cdef struct PackRun:
    # Set by the caller.
    const double *tolerances  # for each lane
    const double *weights
    Py_ssize_t limit
    # Results.
    Matrix x
    Py_ssize_t steps
    Lanes residuals
    double[MOST_PACKED_STEPS] history  # Σ (weight × residual)² after each step


cdef bint can_run_packs(const Systems *systems, Stack c) noexcept nogil
cdef Py_ssize_t pack_run_bytes(const Systems *systems) noexcept nogil
cdef bint run_pack(PackRun *run, Worker worker, const Systems *systems, Stack c,
                   Py_ssize_t first) noexcept nogil
