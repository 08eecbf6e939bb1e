"""A sparse matrix laid out for sweeps: rows over their pivots, triangles apart, 32-bit indices.

Its rows are reordered so that threads can sweep it together. They are cut into runs, and those that
touch an earlier run go last. Every other run is reversed, so that neighbouring sweeps meet: with
two, SSOR preconditions a grid as well as it does in the natural order.
"""

from ..core.matrix cimport Rows
from ..core.numbers cimport number
from ..core.runtime cimport stack_of

import numpy as np

from ..core.csr import inverse_of
from ..core.runtime import for_each
from .aggregation import members_of


cdef tuple order_rows(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns, int parts):
    """The row that each place takes, and where each part starts, the border being the last."""
    cdef Py_ssize_t order = starts.shape[0] - 1, part, i, k, first, last, count = 0
    if parts == 1:
        return np.arange(order, dtype=np.intc), np.array([0, order], np.intc)
    result, limits = np.empty(order, np.intc), np.zeros(parts + 1, np.intc)
    marks = np.zeros(order, np.uint8)
    cdef int[::1] sources = result, bounds = limits
    cdef unsigned char[::1] is_border = marks
    with nogil:
        for part in range(parts):
            first, last = order * part // parts, order * (part + 1) // parts
            for i in range(first, last):
                for k in range(starts[i], starts[i + 1]):
                    if columns[k] < first:
                        is_border[i] = True
                    elif columns[k] >= last:
                        is_border[columns[k]] = True
            for k in range(first, last):
                i = first + last - 1 - k if part % 2 else k
                sources[count] = <int>i
                count += not is_border[i]
            bounds[part + 1] = <int>count
    if 4 * (order - count) > order:  # the rows are in no useful order
        return np.arange(order, dtype=np.intc), np.zeros(parts + 1, np.intc)
    result[count:] = np.flatnonzero(marks)
    return result, limits


def take_triangle(const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns, number[::1] values,
                  number[::1] reciprocals, const int[::1] sources, const int[::1] places,
                  bint lower):
    """The entry nearest the diagonal comes last in its row, since a sweep has to wait for it."""
    cdef Py_ssize_t order = sources.shape[0], row, i, j, k, _, step, end = 0
    arrays = (np.zeros(order + 1, np.intc), np.empty(columns.shape[0] + 1, np.intc),
              np.empty(columns.shape[0] + 1, np.asarray(values).dtype))
    cdef int[::1] new_starts = arrays[0], new_columns = arrays[1]
    cdef number[::1] scaled = arrays[2]
    with nogil:
        for row in range(order):
            i = sources[row]
            step = 1 if (row == 0 or sources[row - 1] < i) == lower else -1
            k = starts[i] if step == 1 else starts[i + 1] - 1
            for _ in range(starts[i + 1] - starts[i]):
                j = places[columns[k]]
                if (j < row if lower else j > row) and values[k] != 0:
                    new_columns[end], scaled[end] = <int>j, values[k] * reciprocals[row]
                    end += 1
                k += step
            new_starts[row + 1] = <int>end
    new_columns = scaled = None
    for array in arrays[1:]:
        array.resize(end + 1, refcheck=False)
    return arrays


cdef const int *indices_of(const int[::1] array) noexcept:
    return &array[0]


cdef const char *data_of(object array) except? NULL:
    return stack_of(array[np.newaxis]).first.data


cdef Rows rows_of(tuple arrays) except *:
    return Rows(indices_of(arrays[0]), indices_of(arrays[1]), data_of(arrays[2]))


cdef class Level:
    """For a square CSR matrix with fewer than 2³¹ entries, and its nonzero pivots.

    Attributes
    ----------
    sources, places : the original row in each place, and the place of each original row.
    origins : the row of c and x in each place, if the matrix was reordered before it came here.
    pivots, reciprocals, weights : by place. The weights are the pivots over `unit`, the largest.
    visits : the Krylov steps that a multigrid cycle takes here, 1 or 2.
    """

    def __init__(self, starts, columns, values, pivots, int parts):
        self.order, self.entries, self.parts, self.visits = len(pivots), len(columns), parts, 1
        self.sources, self.bounds = order_rows(starts, columns, parts)
        self.origins, self.places, self.pivots = self.sources, self.sources, pivots
        if parts > 1:
            self.places, self.pivots = inverse_of(self.sources), pivots.take(self.sources)
        self.unit = pivots[np.abs(pivots).argmax()]
        self.reciprocals, self.weights = 1 / self.pivots, self.pivots / self.unit
        self.triangles = [None, None]

        def take(lower):
            self.triangles[lower] = take_triangle(starts, columns, values, self.reciprocals,
                                                  self.sources, self.places, lower)

        for_each(take, 2, 4.0 * self.entries)
        self.view.upper, self.view.lower = rows_of(self.triangles[0]), rows_of(self.triangles[1])
        self.view.weights = data_of(self.weights)

    def attach(self, Level coarser, aggregates, pivots, stretches):
        """`pivots` are those of the matrix that was summed, whose columns were multiplied by
        `stretches` unless that is None. All are in the rows' original order.

        A row with no aggregate takes its correction from a row of zeros after the last.
        """
        aggregates = np.append(coarser.places, np.intc(coarser.order))[aggregates[self.sources]]
        starts, members = members_of(aggregates, coarser.order)
        if stretches is not None:
            pivots = pivots / stretches
            stretches = stretches.take(self.sources).astype(self.pivots.dtype)
            self.view.stretches = data_of(stretches)
        shares = pivots.take(self.sources.take(members))
        shares *= np.repeat(coarser.reciprocals, np.diff(starts))
        self.link = (starts, members, shares), aggregates, stretches
        self.view.members, self.view.aggregates = rows_of(self.link[0]), indices_of(aggregates)

    def set_inverse(self, inverse):
        """Of the whole matrix, which is then the coarsest."""
        inverse = inverse[np.ix_(self.sources, self.sources)] * self.pivots
        self.inverse = np.ascontiguousarray(inverse, self.pivots.dtype)
        self.inverse_view = stack_of(self.inverse).first
