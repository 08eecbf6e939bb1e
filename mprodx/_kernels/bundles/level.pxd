from ..core.matrix cimport LevelView, Matrix


cdef class Level:
    cdef LevelView view
    cdef Matrix inverse_view
    cdef readonly Py_ssize_t order, entries
    cdef readonly int parts
    cdef const int[::1] bounds
    cdef readonly object sources, places, pivots, reciprocals, weights, unit
    cdef object triangles, link, inverse
    cdef public object origins
    cdef public int visits
