from ..core.matrix cimport Action, Matrix, Worker


# Thread t's runs of rows in level w are those from firsts[w * parts + t] to the next such number.
cdef struct LevelSets:
    int parts  # 0 if there are none
    Py_ssize_t count
    Py_ssize_t lag  # after so many more level sets, all of a row's columns are done
    const Py_ssize_t *firsts
    const Py_ssize_t *runs  # a start and a stop for each


cdef object plan_level_sets(LevelSets *levels, object slices, bint lower)
cdef bint can_use_level_sets(Worker worker, const LevelSets *levels, bint on_right,
                             Matrix x) noexcept nogil
cdef void act_by_level_sets(Worker worker, const LevelSets *levels, Action action, bint on_right,
                            Matrix x, Matrix out) noexcept nogil
