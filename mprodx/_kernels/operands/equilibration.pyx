"""Powers of two for a matrix's rows and columns that undo a bad choice of units.

Dividing by the largest entry of each row, and then of each column, is enough if the large entries
then include a whole transversal. In a banded matrix they often do not, and its diagonal can be left
tiny. Shortest augmenting paths then go on to a transversal of about the largest product, which is
the same in any units (Olschowka and Neumaier; Duff and Koster). That leaves a diagonal similarity
free, which sweeps of Sinkhorn and Knopp's method take up. Along a triangular band, such factors can
grow from row to row until they leave the range of the numbers. The first ones are then kept.

All of it works on logarithms to base 2: entry (i, j) has the size weight + u[i] + v[j].
"""

from libc.math cimport INFINITY, exp2, exp2f, fabs, floor, log2, sqrt

from ..core.matrix cimport Kernels, entry, is_complex, is_single, slice_of, take_bytes
from ..core.runtime cimport Job
from ..sparse.products cimport sparse_slice
from .coefficient cimport Coefficients, are_sparse, coefficients_of

import numpy as np

cdef double SLACK = 1  # an entry this far below the largest still counts as large
cdef double EVEN = 1.072  # and a sum within this factor counts as 1
cdef Py_ssize_t NONE = -1


cdef struct Graph:
    const Entries *a
    Py_ssize_t order
    float *weights
    double *u
    double *v
    double *spare  # a number for each column
    Py_ssize_t *row_of  # the transversal
    Py_ssize_t *column_of


cdef inline Py_ssize_t first(const Entries *a, Py_ssize_t i) noexcept nogil:
    """The number of row i's first entry."""
    return i * a.cols if a.sparse.indptr == NULL else a.sparse.indptr[i]


cdef inline Py_ssize_t column(const Entries *a, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    return k - i * a.cols if a.sparse.indptr == NULL else a.sparse.indices[k]


cdef inline double size_at(const Entries *a, const Kernels *kernels, Py_ssize_t i,
                           Py_ssize_t k) noexcept nogil:
    cdef const char *z = (entry(a.dense, i, k - i * a.cols) if a.sparse.indptr == NULL
                          else <char *>a.sparse.values + k * kernels.itemsize)
    cdef int last = is_complex(kernels)
    if is_single(kernels):
        return max(fabs((<const float *>z)[0]), fabs((<const float *>z)[last]))
    return max(fabs((<const double *>z)[0]), fabs((<const double *>z)[last]))


cdef double spread_of(Worker worker, const Entries *a) noexcept nogil:
    """The largest entry over the least of the rows' and the columns' largest, zeros apart."""
    cdef double *columns = <double *>take_bytes(&worker, a.cols * sizeof(double))
    cdef Entries own = a[0]  # copies that the stores cannot alias
    cdef Kernels kernels = worker.kernels[0]
    cdef double size, row, largest = 0, least = INFINITY
    cdef Py_ssize_t i, j, k
    for j in range(own.cols):
        columns[j] = 0
    for i in range(own.rows):
        row = 0
        for k in range(first(&own, i), first(&own, i + 1)):
            size, j = size_at(&own, &kernels, i, k), column(&own, i, k)
            row, columns[j] = max(row, size), max(columns[j], size)
        largest, least = max(largest, row), min(least, row) if row else least
    for j in range(own.cols):
        least = min(least, columns[j]) if columns[j] else least
    return largest / least


cdef void fit_rows(Graph *g) noexcept nogil:
    """Make each row's largest entry 1."""
    cdef Py_ssize_t i, k
    cdef double largest
    for i in range(g.order):
        largest = -INFINITY
        for k in range(first(g.a, i), first(g.a, i + 1)):
            largest = max(largest, g.weights[k] + g.v[column(g.a, i, k)])
        g.u[i] = -largest if largest > -INFINITY else 0


cdef void fit_columns(Graph *g, double share) noexcept nogil:
    """The same for the columns, or a share of the way there."""
    cdef Py_ssize_t i, j, k
    for j in range(g.order):
        g.v[j] = -INFINITY
    for i in range(g.order):
        for k in range(first(g.a, i), first(g.a, i + 1)):
            j = column(g.a, i, k)
            g.v[j] = max(g.v[j], g.weights[k] + g.u[i])
    for j in range(g.order):
        g.v[j] = -share * g.v[j] if g.v[j] > -INFINITY else 0


cdef inline double deficit(const Graph *g, Py_ssize_t i, Py_ssize_t k) noexcept nogil:
    return -(g.weights[k] + g.u[i] + g.v[column(g.a, i, k)])


cdef inline void *take_row(Worker *worker, Py_ssize_t order) noexcept nogil:
    return take_bytes(worker, 8 * order)


cdef void even_out(Worker worker, Graph *g, int most_sweeps) noexcept nogil:
    """Bring the sums of the rows and of the columns towards 1. The largest entries are near it
    already, so the sweeps can do without logarithms."""
    cdef float *sizes = <float *>take_bytes(&worker, first(g.a, g.order) * sizeof(float))
    cdef double *rows = <double *>take_row(&worker, g.order)
    cdef double *columns = <double *>take_row(&worker, g.order)
    cdef Py_ssize_t i, k
    cdef double total
    cdef bint is_even
    cdef int _
    for i in range(g.order):
        columns[i] = 1
        for k in range(first(g.a, i), first(g.a, i + 1)):
            sizes[k] = exp2f(<float>-deficit(g, i, k))
    for _ in range(most_sweeps):
        for i in range(g.order):
            g.spare[i] = 0
        for i in range(g.order):
            total = 0
            for k in range(first(g.a, i), first(g.a, i + 1)):
                total += sizes[k] * columns[column(g.a, i, k)]
            rows[i] = 1 / total if total else 1
            for k in range(first(g.a, i), first(g.a, i + 1)):
                g.spare[column(g.a, i, k)] += sizes[k] * rows[i]
        is_even = True
        for i in range(g.order):
            total = g.spare[i] * columns[i] if g.spare[i] else 1
            columns[i] /= total
            is_even &= 1 / EVEN < total < EVEN
        if is_even:
            break
    for i in range(g.order):
        g.u[i] += log2(rows[i])
        g.v[i] += log2(columns[i])


cdef bint match_large_entries(Graph *g) noexcept nogil:
    """Match rows to columns at large entries, greedily and with the diagonal first. True if they
    make a whole transversal."""
    cdef Py_ssize_t i, j, k, matched = 0
    cdef int anywhere
    for i in range(g.order):
        g.row_of[i] = g.column_of[i] = NONE
    for anywhere in range(2):
        for i in range(g.order):
            k = first(g.a, i)
            while g.column_of[i] == NONE and k < first(g.a, i + 1):
                j = column(g.a, i, k)
                if (anywhere or j == i) and g.row_of[j] == NONE and deficit(g, i, k) <= SLACK:
                    g.row_of[j], g.column_of[i] = i, j
                    matched += 1
                k += 1
    return matched == g.order


# Dijkstra's search over the columns. Those that are seen but not settled form a binary heap.
cdef struct Search:
    double *distances
    Py_ssize_t *reached_from
    Py_ssize_t *seen
    Py_ssize_t *heap
    Py_ssize_t *places  # in the heap; NONE once settled
    Py_ssize_t seen_count, heap_size


cdef inline void put(Search *s, Py_ssize_t j, Py_ssize_t place) noexcept nogil:
    s.heap[place], s.places[j] = j, place


cdef void bring_nearer(Search *s, Py_ssize_t j, double distance, Py_ssize_t i) noexcept nogil:
    if s.distances[j] == INFINITY:
        s.seen[s.seen_count], s.places[j] = j, s.heap_size
        s.seen_count, s.heap_size = s.seen_count + 1, s.heap_size + 1
    s.distances[j], s.reached_from[j] = distance, i
    cdef Py_ssize_t place = s.places[j]
    while place and s.distances[s.heap[(place - 1) // 2]] > distance:
        put(s, s.heap[(place - 1) // 2], place)
        place = (place - 1) // 2
    put(s, j, place)


cdef Py_ssize_t settle_nearest(Search *s) noexcept nogil:
    s.heap_size -= 1
    cdef Py_ssize_t nearest = s.heap[0], last = s.heap[s.heap_size], place = 0, child = 1
    while child < s.heap_size:
        if child + 1 < s.heap_size and s.distances[s.heap[child + 1]] < s.distances[s.heap[child]]:
            child += 1
        if s.distances[s.heap[child]] >= s.distances[last]:
            break
        put(s, s.heap[child], place)
        place, child = child, 2 * child + 1
    put(s, last, place)
    s.places[nearest] = NONE
    return nearest


cdef bint augment(Graph *g, Search *s, Py_ssize_t root) noexcept nogil:
    """Take a row into the transversal by the cheapest path. False if the pattern is singular."""
    cdef Py_ssize_t i = root, j, k, free = NONE
    cdef double distance, so_far = 0, shortest = INFINITY
    s.seen_count = s.heap_size = 0
    while True:
        for k in range(first(g.a, i), first(g.a, i + 1)):
            j, distance = column(g.a, i, k), so_far + max(deficit(g, i, k), 0)
            if distance < shortest and g.row_of[j] == NONE:
                free, shortest, s.reached_from[j] = j, distance, i
            elif distance < min(shortest, s.distances[j]):
                bring_nearer(s, j, distance, i)
        if s.heap_size == 0 or s.distances[s.heap[0]] >= shortest:
            break
        j = settle_nearest(s)
        i, so_far = g.row_of[j], s.distances[j]
    if free == NONE:
        return False

    g.u[root] += shortest
    for k in range(s.seen_count):
        j = s.seen[k]
        if s.places[j] == NONE:
            g.u[g.row_of[j]] += shortest - s.distances[j]
            g.v[j] -= shortest - s.distances[j]
        s.distances[j] = INFINITY
    while free != NONE:
        i, j = s.reached_from[free], free
        free, g.row_of[j], g.column_of[i] = g.column_of[i], i, j
    return True


cdef void complete_transversal(Worker worker, Graph *g) noexcept nogil:
    cdef Search s
    cdef Py_ssize_t i
    s.distances, s.reached_from = g.spare, <Py_ssize_t *>take_row(&worker, g.order)
    s.seen = <Py_ssize_t *>take_row(&worker, g.order)
    s.heap = <Py_ssize_t *>take_row(&worker, g.order)
    s.places = <Py_ssize_t *>take_row(&worker, g.order)
    for i in range(g.order):
        s.distances[i] = INFINITY
    for i in range(g.order):
        if g.column_of[i] == NONE and not augment(g, &s, i):
            return


cdef Py_ssize_t equilibration_bytes(Py_ssize_t order, Py_ssize_t entries) noexcept nogil:
    return 9 * (8 * order + 64) + 2 * (entries * sizeof(float) + 64)


cdef inline int nearest_exponent(double value) noexcept nogil:
    return <int>floor(max(-1020.0, min(value, 1020.0)) + 0.5)


cdef void fit_largest_entries(Graph *g, Start start) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(g.order):
        g.u[i] = 0
    fit_columns(g, 0.5 * <int>start)
    fit_rows(g)
    fit_columns(g, 1)


cdef double centre(Graph *g) noexcept nogil:
    """Bring the columns' factors around 1, so that the scaled unknowns are about as large as the
    caller's. Returns the largest of their exponents."""
    cdef Py_ssize_t i
    cdef double least = INFINITY, greatest = -INFINITY
    for i in range(g.order):
        least, greatest = min(least, g.v[i]), max(greatest, g.v[i])
    cdef double middle = floor((least + greatest) / 2)
    for i in range(g.order):
        g.u[i] += middle
        g.v[i] -= middle
    return greatest - middle


cdef double equilibrate_slice(Worker worker, const Entries *a, Start start, int *row_exponents,
                              int *column_exponents, Py_ssize_t *matching=NULL) noexcept nogil:
    """Find the exponents of two that equilibrate a square matrix's rows and columns. Returns about
    the Frobenius norm of the scaled one.

    `matching` gets each column's row in the transversal, or −1 if the pattern has none.
    """
    cdef Graph g
    cdef Py_ssize_t i, k, n = a.rows
    g.a, g.order, g.weights = a, n, <float *>take_bytes(&worker, first(a, n) * sizeof(float))
    g.u, g.v = <double *>take_row(&worker, n), <double *>take_row(&worker, n)
    g.spare = <double *>take_row(&worker, n)
    g.row_of, g.column_of = <Py_ssize_t *>take_row(&worker, n), <Py_ssize_t *>take_row(&worker, n)
    for i in range(n):
        for k in range(first(a, i), first(a, i + 1)):
            g.weights[k] = <float>log2(size_at(a, worker.kernels, i, k))

    fit_largest_entries(&g, start)
    if not match_large_entries(&g):
        even_out(worker, &g, 2)  # which shortens the paths, most of all in a full matrix
        fit_rows(&g)
        fit_columns(&g, 1)
        if not match_large_entries(&g):
            complete_transversal(worker, &g)
        even_out(worker, &g, 30)
    if centre(&g) > (120 if is_single(worker.kernels) else 1000):
        fit_largest_entries(&g, start)
        centre(&g)

    cdef double squares = 0
    for i in range(n):
        g.u[i] = row_exponents[i] = nearest_exponent(g.u[i])
        g.v[i] = column_exponents[i] = nearest_exponent(g.v[i])
        if matching != NULL:
            matching[i] = g.row_of[i]
    for i in range(n):
        for k in range(first(a, i), first(a, i + 1)):
            squares += exp2(-2 * deficit(&g, i, k))
    return sqrt(squares)


cdef class _EntriesJob(Job):
    cdef Coefficients a

    cdef Py_ssize_t view(self, slices) except -1:
        """Take these slices as the job's, and return the number of entries in one."""
        self.a = coefficients_of(slices, False)
        self.kernels, self.count = self.a.entries.kernels, self.a.entries.count
        return self.a.entries.first.rows * self.a.entries.first.cols

    cdef Entries entries(self, Py_ssize_t s) noexcept nogil:
        if are_sparse(&self.a):
            return Entries(self.a.entries.first, sparse_slice(&self.a.sparse, s), self.a.rows,
                           self.a.cols)
        return dense_entries(slice_of(self.a.entries, s))


cdef class _Spreads(_EntriesJob):
    cdef double[::1] spreads

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Entries a = self.entries(s)
        self.spreads[s] = spread_of(worker, &a)


def spreads(slices):
    """For each slice, how much its rows or its columns differ in size."""
    cdef _Spreads job = _Spreads()
    job.flops = 40.0 * job.view(slices)
    job.spreads = result = np.empty(job.count)
    job.scratch_bytes = job.a.cols * sizeof(double)
    job.execute()
    return result


cdef class _Equilibrate(_EntriesJob):
    cdef const unsigned char[::1] chosen
    cdef int[:, :, ::1] exponents
    cdef Py_ssize_t[:, ::1] matchings
    cdef Start start

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Entries a = self.entries(s)
        if self.chosen[s]:
            equilibrate_slice(worker, &a, self.start, &self.exponents[0, s, 0],
                              &self.exponents[1, s, 0],
                              NULL if self.matchings is None else &self.matchings[s, 0])


def equilibrate(slices, chosen, int start=0, Py_ssize_t[:, ::1] matchings=None):
    """The factors for the rows and for the columns of square slices; 1 in those not `chosen`."""
    cdef _Equilibrate job = _Equilibrate()
    cdef Py_ssize_t entries = job.view(slices)
    if job.a.rows != job.a.cols or len(chosen) != job.count:
        raise ValueError("the slices need to be square, with one choice for each")
    job.exponents = exponents = np.zeros((2, job.count, job.a.rows), np.intc)
    job.matchings = matchings
    job.chosen, job.start = np.ascontiguousarray(chosen, np.uint8), <Start>start
    job.flops, job.scratch_bytes = 2e3 * entries, equilibration_bytes(job.a.rows, entries)
    job.execute()
    return tuple(np.ldexp(1.0, exponents))
