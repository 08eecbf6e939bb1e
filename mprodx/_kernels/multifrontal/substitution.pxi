# Solving with the factors, for a few columns at a time.

from ..core.matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Matrix, Worker, col_range, entry, no_matrix, row_range,
    take_bytes, transposed,
)
from ..core.numbers cimport number
from ..core.team cimport run_parts
from ..dense.routines cimport Triangle, gemm, solve_left, swap_rows


# A panel, as a solve with A or with Aᵀ sees it.
cdef struct Panel:
    int first, own  # its first pivot, and how many more of its front's follow it
    const int *rests
    Matrix triangles  # L₁₁\U₁₁, or their transpose
    Matrix down, up  # the V's for the way forward and the way back
    Matrix x  # the rows of its pivots


cdef inline Panel open_panel(const Factorization *f, bint is_transposed, int front, int which,
                             Matrix x) noexcept nogil:
    cdef Matrix up = panel_of(f, is_transposed, front, which), down = up, triangles
    cdef int first = f.tree.firsts[front] + panel_start(pivot_count(&f.tree, front), which)
    if f.kind == UNSYMMETRIC:
        down = panel_of(f, not is_transposed, front, which)
    triangles = col_range(down if is_transposed else up, 0, up.rows)
    if is_transposed:
        triangles = transposed(triangles)
    return Panel(first, f.tree.firsts[front + 1] - first - <int>up.rows,
                 f.tree.rests + f.tree.rest_at[front], triangles, col_range(down, up.rows, up.cols),
                 col_range(up, up.rows, up.cols), row_range(x, first, first + up.rows))


cdef inline Py_ssize_t row_beyond(const Panel *panel, Py_ssize_t j) noexcept nogil:
    return panel.first + panel.x.rows + j if j < panel.own else panel.rests[j - panel.own]


cdef void step_forward(const Factorization *f, Worker worker, Panel panel, bint is_transposed,
                       number *x, number *near, number *far) noexcept nogil:
    """x₁ = L₁₁⁻¹ P x₁, and x₂ −= Vᵀ D⁻¹ x₁."""
    cdef Py_ssize_t i, j, width = panel.x.cols, order = panel.x.rows, count = panel.down.cols
    cdef bint conjugates = f.kind == HERMITIAN
    cdef number *row
    if not is_transposed:
        swap_rows(panel.x, f.pivots.swaps + panel.first, 0, order)
    if order > 1:
        solve_left(worker, Triangle(panel.triangles, no_matrix(), True, 1), panel.x)
    divide_by_pivots(&f.pivots, panel.first, panel.x, conjugates, near)
    cdef Matrix out = packed(far, count, width)
    if width == 1:  # then the vectors run along the panel
        gemm(worker, 1, packed(near, 1, order), panel.down, 0, out, packed(far, 1, count))
    else:
        gemm(worker, 1, transposed(panel.down), packed(near, order, width), 0, out, out)
    for i in range(count):
        row = x + row_beyond(&panel, i) * width
        for j in range(width):
            row[j] = row[j] - conjugate_if(conjugates, far[i * width + j])


cdef void step_back(const Factorization *f, Worker worker, Panel panel, bint is_transposed,
                    number *x, number *near, number *far) noexcept nogil:
    """x₁ = Pᵀ U₁₁⁻¹ D⁻¹ (x₁ − V x₂)."""
    cdef Py_ssize_t i, j, width = panel.x.cols, order = panel.x.rows, count = panel.up.cols
    cdef number *row
    for i in range(count):
        row = x + row_beyond(&panel, i) * width
        for j in range(width):
            far[i * width + j] = row[j]
    cdef Matrix rest = packed(near, order, width)
    gemm(worker, -1, panel.up, packed(far, count, width), 1, panel.x, rest)
    divide_by_pivots(&f.pivots, panel.first, rest, False, <number *>panel.x.data)
    if order > 1:
        solve_left(worker, Triangle(panel.triangles, no_matrix(), False, 1), panel.x)
    for i in reversed(range(order if is_transposed or f.kind != UNSYMMETRIC else 0)):
        if f.pivots.swaps[panel.first + i] != i:
            swap_rows(panel.x, f.pivots.swaps + panel.first, i, i + 1)


cdef inline Py_ssize_t substitution_bytes(const Factorization *f, Py_ssize_t width) noexcept nogil:
    """The scratch that each part of a substitution needs."""
    return ((f.tree.order + f.tree.largest + PANEL) * width * f.kernels.itemsize // 64 + 4) * 64


# Each part has its own x. It uses the rows of its own subtrees, and those of the top fronts.
cdef struct Substitution:
    const Factorization *f
    Worker worker
    bint is_transposed  # only for an unsymmetric A
    Matrix c, out
    const unsigned char *groups
    const int *bounds
    int parts
    bint is_top, is_forward


cdef void move_rows(const Substitution *s, int front, number *x) noexcept nogil:
    """Copy and scale the rows of a front's pivots: from c on the way forward, and to the result on
    the way back."""
    cdef const Half *half = &s.f.halves[s.is_transposed == s.is_forward]
    cdef Py_ssize_t i, j, row, width = s.c.cols
    for i in range(s.f.tree.firsts[front], s.f.tree.firsts[front + 1]):
        row = half.order[i]
        for j in range(width):
            if s.is_forward:
                x[i * width + j] = <number>((<number *>entry(s.c, row, j))[0]
                                            * half.row_scales[row])
            else:
                (<number *>entry(s.out, row, j))[0] = <number>(x[i * width + j]
                                                               * half.row_scales[row])


cdef void start_top_rows(const Substitution *s, int front, int part, number *x) noexcept nogil:
    """Set a part's rows of a front in the top of the tree. Those of the other parts start as zero,
    and are added to the first part's. Later they get its solution."""
    cdef Py_ssize_t i, other, stride = substitution_bytes(s.f, s.c.cols) // sizeof(number)
    cdef Py_ssize_t first = s.f.tree.firsts[front] * s.c.cols
    for i in range(first, s.f.tree.firsts[front + 1] * s.c.cols):
        if not s.is_top:
            x[i] = 0 if s.is_forward else x[i - part * stride]
        for other in range(1, s.parts if s.is_top else 0):
            x[i] = x[i] + x[i + other * stride]


cdef void sweep_typed(number *_, const Substitution *s, int part) noexcept nogil:
    """Substitute one way through the part's subtrees, or through the top."""
    cdef const Factorization *f = s.f
    cdef Worker worker = s.worker
    cdef Py_ssize_t size = s.c.cols * sizeof(number)
    take_bytes(&worker, part * substitution_bytes(f, s.c.cols))
    cdef number *x = <number *>take_bytes(&worker, f.tree.order * size)
    cdef number *near = <number *>take_bytes(&worker, PANEL * size)
    cdef number *far = <number *>take_bytes(&worker, f.tree.largest * size)
    cdef int front, k, which, panels, start = s.bounds[part]
    cdef int stop = f.tree.count if s.is_top else s.bounds[part + 1]
    cdef Panel panel
    for front in range(f.tree.count):
        if s.groups[front] == TOP and (s.is_forward if s.is_top else part > 0):
            start_top_rows(s, front, part, x)
        elif s.is_forward and not s.is_top and (not part if s.groups[front] == TOP
                                                else start <= front < stop):
            move_rows(s, front, x)
    for k in range(start, stop):
        front = k if s.is_forward else start + stop - 1 - k
        panels = panel_count(pivot_count(&f.tree, front)) * ((s.groups[front] == TOP) == s.is_top)
        for which in range(panels):
            panel = open_panel(f, s.is_transposed, front,
                               which if s.is_forward else panels - 1 - which,
                               packed(x, f.tree.order, s.c.cols))
            if s.is_forward:
                step_forward(f, worker, panel, s.is_transposed, x, near, far)
            else:
                step_back(f, worker, panel, s.is_transposed, x, near, far)
        if panels and not s.is_forward:
            move_rows(s, front, x)


cdef void sweep_part(void *shared, int part) noexcept nogil:
    cdef const Substitution *s = <Substitution *>shared
    if s.f.kernels.type == MX_FLOAT64:
        sweep_typed(<double *>NULL, s, part)
    elif s.f.kernels.type == MX_FLOAT32:
        sweep_typed(<float *>NULL, s, part)
    elif s.f.kernels.type == MX_COMPLEX64:
        sweep_typed(<float complex *>NULL, s, part)
    else:
        sweep_typed(<double complex *>NULL, s, part)


cdef void substitute(Substitution s) noexcept nogil:
    """out = A⁻¹c, for any strides: up the subtrees, up and down the top, and down the subtrees."""
    cdef int phase, threads = s.worker.threads
    s.worker.threads = 1
    for phase in range(4):
        s.is_forward, s.is_top = phase < 2, 0 < phase < 3
        run_parts(sweep_part, &s, 1 if s.is_top else s.parts, threads)
