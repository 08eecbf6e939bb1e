# One front: assemble it, eliminate its pivots, and leave its update for its parent.
#
# Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations", ACM
# Trans. Math. Softw. 9 (1983). Within a front the work is left-looking: a block of rows takes the
# updates of all the panels above it while it is in cache.

from libc.math cimport sqrt
from libc.string cimport memset

from ..core.matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Matrix, Worker, col_range, no_matrix, row_range,
    take_bytes, transposed,
)
from ..core.numbers cimport number
from ..core.team cimport fetch_add, run_parts
from ..dense.routines cimport Triangle, gemm, solve_left, swap_rows


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void *address)


cdef enum:
    AHEAD = 6  # pivots; their rows are far apart in the matrix
    STRIP = 24  # rows at a time, where a block is so narrow that its lower triangle would matter


cdef struct Front:
    const Factorization *f
    int number, first, pivots, size
    int *local  # for each place in the matrix, its row here
    char **updates  # of all fronts


cdef inline Py_ssize_t block_scratch_bytes(const Factorization *f) noexcept nogil:
    return PANEL * BLOCK * f.kernels.itemsize + f.tree.largest * sizeof(int) + 128


cdef void add_entries(const Front *front, int half, int start, Py_ssize_t height,
                      number *block) noexcept nogil:
    """Put the matrix's own entries, scaled, into a block of pivots' rows."""
    cdef Half a = front.f.halves[half]
    cdef Py_ssize_t i, k, last = front.f.tree.order - 1
    cdef int row, place
    cdef number *out = block - start
    for i in range(front.first + start, front.first + start + height):
        row = a.order[min(i + 2 * AHEAD, last)]
        prefetch(a.indptr + row)
        prefetch(a.row_scales + row)
        k, row = a.indptr[a.order[min(i + AHEAD, last)]], a.order[i]
        prefetch(a.indices + k)
        prefetch(<number *>a.values + k)
        prefetch(<number *>a.values + k + 4)
        for k in range(a.indptr[row], a.indptr[row + 1]):
            place = a.places[a.indices[k]]
            if place >= i + half:
                out[front.local[place]] = <number>((<number *>a.values)[k] * a.row_scales[row]
                                                   * a.column_scales[a.indices[k]])
        out += front.size - start


cdef void add_updates(const Front *front, Worker worker, int half, int start, Py_ssize_t height,
                      number *block) noexcept nogil:
    """Add the rows of the children's updates that fall in a block: the extend-add."""
    cdef const Tree *tree = &front.f.tree
    cdef int *targets = <int *>take_bytes(&worker, tree.largest * sizeof(int))
    cdef int child = tree.youngest[front.number], count, i, j, top
    cdef const int *rests
    cdef number *source
    cdef number *out
    while child != NONE:
        rests, count, i = tree.rests + tree.rest_at[child], rest_count(tree, child), 0
        while i < count and front.local[rests[i]] < start:
            i += 1
        for j in range(i, count):
            targets[j] = front.local[rests[j]] - start
        while i < count and targets[i] < height:
            top = i - i % BLOCK
            source = (<number *>front.updates[child] + half * update_size(count)
                      + update_offset(count, top, BLOCK) + <Py_ssize_t>(i - top) * (count - top))
            out = block + <Py_ssize_t>targets[i] * (front.size - start)
            for j in range(i, count):
                out[targets[j]] = out[targets[j]] + source[j - top]
            i += 1
        child = tree.siblings[child]


cdef void apply_panels(const Front *front, Worker worker, int half, int start, double beta,
                       Py_ssize_t height, number *data) noexcept nogil:
    """block = beta block − Σ (D⁻¹V)ᵀ V over the panels above it, with the other half's V first."""
    cdef const Factorization *f = front.f
    cdef number *divided = <number *>take_bytes(&worker, PANEL * BLOCK * sizeof(number))
    cdef Matrix block = packed(data, height, front.size - start), left, right, out
    cdef Py_ssize_t row, end, skipped
    cdef int panel = 0
    while panel_start(front.pivots, panel) < min(start, front.pivots):
        left = panel_of(f, half_count(f) - 1 - half, front.number, panel)
        right, skipped = panel_of(f, half, front.number, panel), left.cols - block.cols
        divide_by_pivots(&f.pivots, front.first + panel_start(front.pivots, panel),
                         col_range(left, skipped, skipped + height), f.kind == HERMITIAN, divided)
        left, row = transposed(packed(divided, left.rows, height)), 0
        while row < height:
            end = min(row + STRIP, height) if block.cols < 3 * BLOCK else height
            out = col_range(row_range(block, row, end), row, block.cols)
            gemm(worker, -1, row_range(left, row, end), col_range(right, skipped + row, right.cols),
                 beta, out, out)
            row = end
        panel, beta = panel + 1, 1


cdef void eliminate_panel(const Front *front, Worker worker, int panel,
                          number *data) noexcept nogil:
    cdef const Factorization *f = front.f
    cdef Matrix upper = panel_of(f, 0, front.number, panel), lower
    cdef Py_ssize_t i, j, order = upper.rows, width = upper.cols
    cdef int half, start = panel_start(front.pivots, panel), first = front.first + start
    cdef Pivots pivots = Pivots(f.pivots.inverses + first * sizeof(number),
                                f.pivots.couplings + first * sizeof(number),
                                f.pivots.partners + first, f.pivots.swaps + first)
    cdef double epsilon = f.kernels.epsilon
    cdef Limits limits = Limits(f.threshold, sqrt(sqrt(epsilon)) * sqrt(epsilon), sqrt(epsilon))
    if order == width:  # nothing is left to grow, and a tiny pivot tells of the condition
        limits.negligible = limits.substitute = epsilon * epsilon
    for half in range(half_count(f) if panel else 0):
        apply_panels(front, worker, half, start, 1, order,
                     <number *>panel_of(f, half, front.number, panel).data)
    if f.kind == UNSYMMETRIC:
        lower = panel_of(f, 1, front.number, panel)
        for i in range(order):
            for j in range(i):
                data[i * width + j] = (<number *>lower.data)[j * width + i]
        factor_unsymmetric(data, width, order, &limits, pivots)
        solve_left(worker, Triangle(transposed(col_range(upper, 0, order)), no_matrix(), True, 1),
                   col_range(lower, order, width))
    else:
        factor_symmetric(data, width, order, f.kind == HERMITIAN, &limits, pivots)
    swap_rows(col_range(upper, order, width), pivots.swaps, 0, order)
    if order > 1:
        solve_left(worker, Triangle(col_range(upper, 0, order), no_matrix(), True, 1),
                   col_range(upper, order, width))


cdef enum Step:
    ASSEMBLE  # a panel
    ELIMINATE  # a panel
    UPDATE  # a block of the rest


cdef void take_typed_step(number *_, const Front *front, Worker worker, Step step,
                          int which) noexcept nogil:
    cdef int half, start, height, rest = front.size - front.pivots
    cdef number *block
    for half in range(1 if step == ELIMINATE else half_count(front.f)):
        if step == UPDATE:
            start, height = front.pivots + which * BLOCK, min(rest - which * BLOCK, BLOCK)
            block = (<number *>front.updates[front.number] + half * update_size(rest)
                     + update_offset(rest, which * BLOCK, BLOCK))
            apply_panels(front, worker, half, start, 0, height, block)
            add_updates(front, worker, half, start, height, block)
            continue
        block = <number *>panel_of(front.f, half, front.number, which).data
        start = panel_start(front.pivots, which)
        height = panel_start(front.pivots, which + 1) - start
        if step == ELIMINATE:
            eliminate_panel(front, worker, which, block)
        else:
            memset(block, 0, <Py_ssize_t>height * (front.size - start) * sizeof(number))
            add_entries(front, half, start, height, block)
            add_updates(front, worker, half, start, height, block)


cdef void take_step(const Front *front, Worker worker, Step step, int which) noexcept nogil:
    if worker.kernels.type == MX_FLOAT64:
        take_typed_step(<double *>NULL, front, worker, step, which)
    elif worker.kernels.type == MX_FLOAT32:
        take_typed_step(<float *>NULL, front, worker, step, which)
    elif worker.kernels.type == MX_COMPLEX64:
        take_typed_step(<float complex *>NULL, front, worker, step, which)
    else:
        take_typed_step(<double complex *>NULL, front, worker, step, which)


cdef struct SharedSteps:
    const Front *front
    Worker worker
    Step step
    Py_ssize_t taken, stop


cdef void take_some_steps(void *shared, int part) noexcept nogil:
    cdef SharedSteps *steps = <SharedSteps *>shared
    cdef Worker worker = steps.worker
    take_bytes(&worker, part * block_scratch_bytes(steps.front.f))
    worker.threads = 1
    cdef Py_ssize_t which = fetch_add(&steps.taken, 1)
    while which < steps.stop:
        take_step(steps.front, worker, steps.step, <int>which)
        which = fetch_add(&steps.taken, 1)


cdef void take_steps(const Front *front, Worker worker, Step step, int start,
                     int stop) noexcept nogil:
    """Take one kind of step on blocks that do not depend on each other, on the worker's threads."""
    cdef SharedSteps shared
    if worker.threads > 1 and stop - start > 1:
        shared = SharedSteps(front, worker, step, start, stop)
        run_parts(take_some_steps, &shared, min(worker.threads, stop - start), worker.threads)
    else:
        for start in range(start, stop):
            take_step(front, worker, step, start)
