from ..core.matrix cimport Action, Matrix, Worker


# Thread t's runs of rows in wave w are those from firsts[w * parts + t] to the next such number.
cdef struct Waves:
    int parts  # 0 if there are none
    Py_ssize_t count
    Py_ssize_t lag  # after so many more waves, all of a row's columns are done
    const Py_ssize_t *firsts
    const Py_ssize_t *runs  # a start and a stop for each


cdef object plan_waves(Waves *waves, object slices, bint lower)
cdef bint can_use_waves(Worker worker, const Waves *waves, bint on_right, Matrix x) noexcept nogil
cdef void act_in_waves(Worker worker, const Waves *waves, Action action, bint on_right, Matrix x,
                       Matrix out) noexcept nogil
