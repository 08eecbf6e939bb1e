# The paper's iteration on one slice of a small call.

from libc.string cimport memset

from ..core.matrix cimport Matrix, Stack, Worker, is_single
from ..core.stopping cimport CONVERGED, RUNNING, Rule
from ..stationary.recurrence cimport Recurrence, advance, begin
from ..stationary.side cimport TRIANGULAR_SOLVE, Factors, Sides
from ..stationary.system cimport Systems

cdef Py_ssize_t PROBATION = 20  # steps; an iteration that has not gained a digit is handed back


cdef void describe_side(Sides *side, Factors *triangle, Stack a, double kappa,
                        double step) noexcept nogil:
    memset(triangle, 0, sizeof(Factors))
    side.a.present, side.a.entries = True, a
    side.a.rows = side.a.cols = a.first.rows
    triangle.kind, triangle.lower, triangle.matrices = TRIANGULAR_SOLVE, True, side.a
    triangle.kappa.common, side.step.common = kappa, step
    side.factors, side.factor_count = triangle, 1


cdef bint iterate_slice(Worker worker, const Systems *systems, Py_ssize_t s, Matrix c,
                        double tolerance) noexcept nogil:
    """c ← x, if that goes smoothly."""
    cdef Recurrence r
    r.history = NULL
    r.rule = Rule(tolerance, 0, 0, 20 * PROBATION, c.rows + c.cols, False,
                  is_single(worker.kernels))
    begin(&r, worker, systems, s, c)
    while r.status == RUNNING:
        if r.steps == PROBATION and not r.calibration * r.size < r.rule.start / 10:
            return False
        advance(&r)
    return r.status == CONVERGED
