from .equation cimport Equation, Equations
from .matrix cimport Matrix, Worker


cpdef enum Outcome:
    RUNNING
    CONVERGED
    OUT_OF_STEPS
    DIVERGED
    ROUNDING_LIMITED


cdef enum:
    LONGEST_GAP = 128  # steps between true residuals


# One side's action on a residual: by its iteration matrix from step `formed_at` on.
cdef struct Propagator:
    Matrix matrix
    Py_ssize_t formed_at


cdef struct Recurrence:
    # Set by the caller before `begin`.
    double tolerance  # on the residual's norm; 0 asks for exactly `limit` steps
    Py_ssize_t limit
    double *history  # history[k - 1] += (weight × residual after step k)², if not NULL
    double weight
    # Results.
    Outcome outcome
    Py_ssize_t steps
    double residual, solution_norm
    # State.
    Worker worker
    Worker stepper  # for the increments, which may move to single precision
    double narrowing_error
    Equation equation
    Equation stepped  # the equation as the stepper sees it
    Propagator left, right
    Matrix c, s, d, total, spare, trial, trial_residual
    Matrix solution  # where the caller gave c
    Matrix tail  # the single-precision increments since the last true residual
    double unit, c_norm, size, previous_size, peak, calibration
    Py_ssize_t checked_at, next_check
    double[LONGEST_GAP] sizes


cdef Py_ssize_t recurrence_bytes(const Equations *equations) noexcept nogil
cdef void begin(Recurrence *r, Worker worker, const Equations *equations, Py_ssize_t s,
                Matrix c) noexcept nogil
cdef void advance(Recurrence *r) noexcept nogil
