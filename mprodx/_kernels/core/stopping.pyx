"""The stopping rule of stopping.pxd for Python's loops, and each slice's share of a tolerance."""

from libc.math cimport sqrt

import numpy as np

# Cython would call the enum's class for each, at ten times the cost.
cdef tuple STATUSES = tuple(sorted(Status))


cdef class StoppingRule:
    """The rule that says when an iteration ends, and with what status. The arguments are the fields
    of `Rule`."""

    def __init__(self, double tolerance, double start, double c_norm, Py_ssize_t limit,
                 Py_ssize_t transient=0, bint counts_steps=False, bint is_single=False):
        self.rule = Rule(tolerance, start, c_norm, limit, transient, counts_steps, is_single)

    @property
    def tolerance(self):
        return self.rule.tolerance

    @tolerance.setter
    def tolerance(self, double value):
        self.rule.tolerance = value

    @property
    def start(self):
        return self.rule.start

    @start.setter
    def start(self, double value):
        self.rule.start = value

    @property
    def limit(self):
        return self.rule.limit

    @property
    def counts_steps(self):
        return self.rule.counts_steps

    def judge(self, double size, Py_ssize_t steps, int finding=0):
        return STATUSES[<int>judge(&self.rule, size, steps, <Status>finding)]

    def judge_correction(self, double before, double after, Py_ssize_t steps, int inner=0):
        return STATUSES[<int>judge_correction(&self.rule, before, after, steps, <Status>inner)]

    def keeps_best(self, int status, int inner):
        return keeps_best(<Status>status, <Status>inner)


def worst_status(const int[::1] statuses):
    """How several independent runs ended, taken together."""
    cdef Py_ssize_t i
    cdef int worst = CONVERGED
    for i in range(statuses.shape[0]):
        worst = max(worst, statuses[i])
    return STATUSES[worst]


cpdef double share_of(double target, double by_size, double by_count) noexcept nogil:
    """The residual that some slices may leave, given their fractions of C's norm and of the count.

    Half of the squared target goes by size, so that no slice needs many more digits than the
    tensor. Half goes equally, so that negligible slices need no steps.
    """
    return target * sqrt(0.5 * (by_size * by_size + by_count))


def share_out(double target, const double[::1] weights, const double[::1] norms, double total):
    """Each slice's tolerance, from its weight and its right-hand side's share of the `total`."""
    cdef Py_ssize_t s, count = norms.shape[0]
    result = np.empty(count)
    cdef double[::1] tolerances = result
    for s in range(count):
        tolerances[s] = share_of(target, weights[s] * norms[s] / total, 1.0 / count) / weights[s]
    return result
