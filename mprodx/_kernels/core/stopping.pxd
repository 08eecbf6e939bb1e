# The one stopping rule. Every loop asks `judge`, from Cython or through StoppingRule.

from libc.math cimport INFINITY


# The later one prevails when independent runs are taken together.
cpdef enum Status:
    RUNNING
    CONVERGED
    STAGNATED
    MAXITER
    DIVERGED
    STOPPED


# For a monitored norm: a residual's, or under the paper's rule a step's.
cdef struct Rule:
    double tolerance
    double start  # the norm that growth is measured against; 0 if there is none yet
    double c_norm  # the residual of X = 0
    Py_ssize_t limit  # on the steps
    Py_ssize_t transient  # the steps for which a convergent iteration may grow
    bint counts_steps  # exactly `limit` are asked for, even beyond the level of rounding
    bint is_single


cdef class StoppingRule:
    cdef Rule rule


cdef inline bint is_diverging(const Rule *rule, double size, Py_ssize_t steps) noexcept nogil:
    """Whether a residual of this size means divergence. Counted steps, and a transient, end only
    when overflow is near."""
    cdef double growth = 1e12 if steps > rule.transient else 1e30
    if rule.counts_steps:
        growth = 1e30 if rule.is_single else 1e150
    return not size < INFINITY or (rule.start > 0 and size / rule.start >= growth)


cdef inline Status judge(const Rule *rule, double size, Py_ssize_t steps,
                         Status finding) noexcept nogil:
    """A run's status, given its residual's size after these steps. `finding` is what the loop has
    seen for itself, or RUNNING. It cannot claim convergence."""
    if size <= rule.tolerance:
        return CONVERGED
    if finding == STOPPED:
        return STOPPED
    if finding == DIVERGED or is_diverging(rule, size, steps):
        return DIVERGED
    if finding == MAXITER or steps >= rule.limit:
        return MAXITER
    if finding == STAGNATED:
        return MAXITER if rule.counts_steps else STAGNATED
    return RUNNING


cdef inline Status judge_correction(const Rule *rule, double before, double after,
                                    Py_ssize_t steps, Status inner) noexcept nogil:
    """A run's status after an inner solve for a correction from the true residual, which ended as
    `inner`.

    One that was solved, and yet did not halve that residual, shows the level of rounding. One that
    gave up by itself has to gain nothing at all. If by then no X was better than both the start and
    zero, the iteration magnifies rounding errors faster than it converges. The first solve corrects
    nothing, and has an infinite `before`.
    """
    if inner == DIVERGED or inner == STOPPED or (inner == MAXITER and not rule.counts_steps):
        return judge(rule, after, steps, inner)
    if after < (0.99 if inner == STAGNATED and not rule.counts_steps else 0.5) * before:
        return judge(rule, after, steps, RUNNING)
    if min(before, after) >= max(rule.start, rule.c_norm) and not rule.counts_steps:
        return judge(rule, after, steps, DIVERGED)
    return judge(rule, after, steps, STAGNATED)


cdef inline bint keeps_best(Status status, Status inner) noexcept nogil:
    """Whether a run of corrections returns its best X, the start included, and not its last."""
    return status == STAGNATED or (status == DIVERGED and inner != DIVERGED)


cpdef double share_of(double target, double by_size, double by_count) noexcept nogil
