from ..core.matrix cimport Matrix, Worker
from ..core.stopping cimport Rule, Status
from .stages cimport SliceStage
from .system cimport SliceSystem, Systems


cdef enum:
    LONGEST_GAP = 128  # steps between true residuals


# One side's action on a residual: by its iteration matrix from step `formed_at` on.
cdef struct Propagator:
    Matrix matrix
    Py_ssize_t formed_at


cdef struct Recurrence:
    # Set by the caller before `begin`.
    Rule rule  # on the residual's norm; `begin` sets its `start`
    double *history  # history[k - 1] += (weight × residual after step k)², if not NULL
    double weight
    # Results.
    Status status
    Py_ssize_t steps
    double residual, solution_norm
    # State.
    Worker worker
    Worker stepper  # for the increments, which may move to single precision
    double single_precision_error
    SliceSystem system
    SliceSystem stepped  # the system as the stepper sees it
    SliceStage single_precision_stage
    Propagator left, right
    Matrix c, s, d, total, spare, trial, trial_residual
    Matrix solution  # where the caller gave c
    Matrix tail  # the single-precision increments since the last true residual
    double unit, size, previous_size, peak, calibration
    Py_ssize_t checked_at, next_check
    double[LONGEST_GAP] sizes


cdef Py_ssize_t recurrence_bytes(const Systems *systems) noexcept nogil
cdef void begin(Recurrence *r, Worker worker, const Systems *systems, Py_ssize_t s,
                Matrix c) noexcept nogil
cdef void advance(Recurrence *r) noexcept nogil
