"""The stopping rule of stopping.pxd for Python's loops, and each slice's share of a tolerance."""

from libc.math cimport sqrt

import numpy as np

from ..linalg.stacks import weighted_norm

# Cython would call the enum's class for each, at ten times the cost.
cdef tuple STATUSES = tuple(sorted(Status))


cdef class StoppingRule:
    """The arguments are the fields of `Rule`."""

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

    def judge_each(self, const double[:, :] sizes, const double[:] tolerances, Py_ssize_t steps):
        """For independent systems that advance together, with a tolerance for each row of them."""
        result = np.empty((sizes.shape[0], sizes.shape[1]), np.intc)
        cdef int[:, ::1] statuses = result
        cdef Rule rule = self.rule
        cdef Py_ssize_t i, j
        for i in range(sizes.shape[0]):
            rule.tolerance = tolerances[i]
            for j in range(sizes.shape[1]):
                statuses[i, j] = <int>judge(&rule, sizes[i, j], steps, RUNNING)
        return result


def worst_status(const int[::1] statuses):
    """How several independent runs ended, taken together."""
    cdef Py_ssize_t i
    cdef int seen = 0
    for i in range(statuses.shape[0]):
        seen |= 1 << statuses[i]
    return STATUSES[<int>(DIVERGED if seen >> <int>DIVERGED & 1 else
                          MAXITER if seen >> <int>MAXITER & 1 else
                          STAGNATED if seen >> <int>STAGNATED & 1 else CONVERGED)]


cpdef double share_of(double target, double by_size, double by_count) noexcept:
    """The residual that some slices may leave, given their fractions of C's norm and of the count.

    Half of the squared target goes by size, so that no slice needs many more digits than the
    tensor. Half goes equally, so that negligible slices need no steps.
    """
    return target * sqrt(0.5 * (by_size * by_size + by_count))


def share_out(double target, const double[::1] weights, const double[::1] norms):
    """Each slice's tolerance, from its weight and the norm of its right-hand side."""
    cdef Py_ssize_t s, count = norms.shape[0]
    cdef double total = weighted_norm(weights, norms) or 1.0
    result = np.empty(count)
    cdef double[::1] tolerances = result
    for s in range(count):
        tolerances[s] = share_of(target, weights[s] * norms[s] / total, 1.0 / count) / weights[s]
    return result
