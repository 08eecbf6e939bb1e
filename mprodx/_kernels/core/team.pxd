ctypedef void (*Part)(void *context, int part) noexcept nogil


cdef extern from * nogil:
    """
    #define mx_fetch_add(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED)
    """
    Py_ssize_t fetch_add "mx_fetch_add"(Py_ssize_t *counter, Py_ssize_t amount)


cdef int usable_threads() noexcept nogil
cdef void run_parts(Part work, void *context, int parts, int threads) noexcept nogil


cdef inline bint take_run(Py_ssize_t *taken, Py_ssize_t stop, int workers, Py_ssize_t shortest,
                          Py_ssize_t *first, Py_ssize_t *last) noexcept nogil:
    """Claim the items from `first` to `last` - 1. Runs get shorter, so workers end together."""
    cdef Py_ssize_t length = max((stop - fetch_add(taken, 0)) // (2 * workers), shortest)
    first[0] = fetch_add(taken, length)
    last[0] = min(first[0] + length, stop)
    return first[0] < stop
