from ..core.batches cimport Lanes
from ..core.matrix cimport Matrix, Stack, Worker
from .system cimport Systems


cdef enum:
    MOST_BATCHED_STEPS = 1024


cdef struct BatchRun:
    # Set by the caller.
    Matrix a, b  # no data for an absent side
    Matrix c  # it is overwritten
    Lanes norms  # of c
    const double *tolerances  # for each lane
    const double *weights
    Py_ssize_t limit
    # Results.
    Matrix x
    Py_ssize_t steps
    Lanes residuals
    double[MOST_BATCHED_STEPS] history  # Σ (weight × residual)² after each step


cdef bint can_run_batches(const Systems *systems, Stack c) noexcept nogil
cdef Py_ssize_t batch_run_bytes(const Systems *systems) noexcept nogil
cdef bint run_batch(BatchRun *run, Worker worker, const Systems *systems,
                    Py_ssize_t first) noexcept nogil
cdef bint run_slices(BatchRun *run, Worker worker, const Systems *systems, Stack c,
                     Py_ssize_t first) noexcept nogil
