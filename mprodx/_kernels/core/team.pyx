"""The library's one OpenMP region, and how many threads it gets."""

from cython.parallel cimport prange, threadid

from ... import _system, _tuning
from .blas import serial_blas


cdef extern from "system.h" nogil:
    double seconds "mx_seconds"()
    double thread_seconds "mx_thread_seconds"()
    const double MX_THREAD_TICK
    void after_fork "mx_after_fork"(void (*in_child)() noexcept nogil)
    ctypedef struct fenv_t "mx_float_mode":
        pass
    void fegetenv "mx_get_float_mode"(fenv_t *mode)
    void fesetenv "mx_set_float_mode"(const fenv_t *mode)


cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define MX_HAS_OPENMP 1
    /* With binding, this thread's own affinity is a single place. */
    static int mx_cores(void)
    {
        int cores = 0, bind = omp_get_proc_bind(), places = bind ? omp_get_num_places() : 0;
        for (int place = 0; place < (bind == 2 ? places > 0 : places); place++)
            cores += omp_get_place_num_procs(place); /* 2 puts a whole team in one place */
        return cores ? cores : omp_get_num_procs();
    }
    #else
    #define MX_HAS_OPENMP 0
    #define omp_in_parallel() 0
    #define omp_get_max_threads() 1
    #define omp_get_thread_limit() 1
    #define mx_cores() 1
    #endif
    static __thread int mx_own_limit, mx_lends_blas_limit;
    """
    int own_limit "mx_own_limit"  # on the threads for this caller; 0 for none
    int lends_blas_limit "mx_lends_blas_limit"  # its team has to limit BLAS, thread by thread
    bint MX_HAS_OPENMP
    bint omp_in_parallel()
    int omp_get_max_threads()
    int omp_get_thread_limit()
    int cores "mx_cores"()
    bint PyGILState_Check()


HAS_OPENMP = MX_HAS_OPENMP

cdef bint can_thread = MX_HAS_OPENMP and not (_system.MAY_HAVE_LOST_OPENMP
                                              or _system.would_abort_openmp())
cdef int chosen = 0, quota = _system.cpu_quota(), requested = _system.requested_threads()
# An OpenMP that was loaded before the variable was set has not read it.
cdef bint is_request_unread = can_thread and requested and requested != omp_get_max_threads()

cdef double MOST_CREDIT = _tuning.TEAM_CREDIT_SECONDS, LONGEST_REST = _tuning.LONGEST_REST_SECONDS
cdef double LEAST_PENALTY = _tuning.REST_PER_LOSS[0], MOST_PENALTY = _tuning.REST_PER_LOSS[1]
# The time that teams have lately saved, and how long we do without them. Callers may race for
# these: a lost update only moves a rest.
cdef double credit = MOST_CREDIT, penalty = LEAST_PENALTY, rest_ends = 0


cdef int usable_threads() noexcept nogil:
    """The number of threads that work is divided among. A team that has stepped down divides it the
    same way."""
    cdef int count = chosen
    if not can_thread or own_limit == 1 or omp_in_parallel():
        return 1
    if count == 0:
        count = requested if is_request_unread else max(requested, min(cores(), quota))
        if omp_get_max_threads() > 0:  # an absurd OMP_NUM_THREADS wraps round
            count = min(count, omp_get_max_threads(), omp_get_thread_limit())
    return min(count, own_limit) if own_limit else count


def get_thread_count():
    return usable_threads()


def limit_this_thread(int count):
    """Limit the threads for calls from this one, with 0 for no limit. Returns the old limit."""
    global own_limit
    previous, own_limit = own_limit, count
    return previous


def set_thread_count(int count):
    """Set the number of threads, with 0 to follow the host. Returns the old setting."""
    global chosen
    previous, chosen = chosen, count
    return previous


cdef void stay_serial() noexcept nogil:
    """Turn threading off, in a forked child. It has lost OpenMP's threads, and would wait
    for them for ever."""
    global can_thread
    can_thread = False


after_fork(stay_serial)  # not os.register_at_fork: C code may fork too


cdef class SerialBlas:
    """A block in which BLAS keeps to one thread, for this thread and for its teams.

    Count the threads before entering: an OpenBLAS that uses OpenMP shares OpenMP's limit.
    """

    cdef int before

    def __enter__(self):
        global lends_blas_limit
        self.before = lends_blas_limit
        lends_blas_limit = serial_blas.__enter__()

    def __exit__(self, *exception):
        global lends_blas_limit
        lends_blas_limit = self.before
        serial_blas.__exit__()


def is_stepped_down():
    return seconds() < rest_ends


cdef void settle(double saved, double now) noexcept nogil:
    """Credit the time that a team saved, and rest the team if the credit runs out. On a busy
    machine a team waits for a thread that has no core. The rest is far longer than that wait."""
    global credit, penalty, rest_ends
    cdef double balance = credit + saved
    credit = min(max(balance, 0), MOST_CREDIT)
    if balance >= MOST_CREDIT:
        penalty = LEAST_PENALTY
    elif balance < 0:
        rest_ends = now + min(-balance * penalty, LONGEST_REST)
        penalty = min(2 * penalty, MOST_PENALTY)


cdef void run_with_serial_blas(Part work, void *context, int part) noexcept with gil:
    with serial_blas.on_this_thread(), nogil:
        work(context, part)


cdef void run_as_helper(Part work, void *context, int part, const fenv_t *mode,
                        bint limits_blas) noexcept nogil:
    """Run one part in the caller's floating-point mode, with serial BLAS if `limits_blas`. OpenMP's
    threads may be the host's, and trap or round otherwise than the caller does."""
    cdef fenv_t own
    fegetenv(&own)
    fesetenv(mode)
    if limits_blas:
        run_with_serial_blas(work, context, part)
    else:
        work(context, part)
    fesetenv(&own)


cdef void run_parts(Part work, void *context, int parts, int threads) noexcept nogil:
    """Call work(context, 0), ..., work(context, parts - 1): at once, or else in that order.

    `threads` may exceed `parts`, since libgomp ends and starts threads when its team changes size.
    """
    global own_limit
    cdef int part, limit = own_limit
    if parts == 1 or threads == 1:
        for part in range(parts):
            work(context, part)
        return
    cdef double began, used, worked = 0, start = seconds()
    if start < rest_ends or not can_thread:
        own_limit = 1
        for part in range(parts):
            work(context, part)
        own_limit = limit
        return
    cdef bint limits_blas = lends_blas_limit and not PyGILState_Check()
    cdef fenv_t mode
    fegetenv(&mode)
    for part in prange(parts, num_threads=threads, schedule="static"):
        began, used = seconds(), thread_seconds()
        if threadid() > 0:
            run_as_helper(work, context, part, &mode, limits_blas)
        else:
            work(context, part)
        worked += min(seconds() - began, thread_seconds() - used + MX_THREAD_TICK)
    cdef double end = seconds()
    settle(worked - (end - start), end)
