# The C interface's solver: the same recurrence and LU as Python's, on transformed slices.

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stddef cimport ptrdiff_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from .._kernels.core.matrix cimport (
    Kernels, Matrix, Stack, Worker, combine, contiguous, copy, is_single, matrix_bytes, norm,
    scale, slice_of, take, transposed,
)
from .._kernels.core.stopping cimport (
    DIVERGED, MAXITER, RUNNING, STAGNATED, Rule, Status, judge, judge_correction, keeps_best,
)
from .._kernels.dense.routines cimport set_zero, smallest_diagonal
from .._kernels.lu.expert_lu cimport (
    Factored, factor_and_estimate, factoring_bytes, solve_with_factors, solving_bytes,
)
from .._kernels.lu.halfway cimport are_opposed, halfway_scale
from .._kernels.stationary.recurrence cimport Recurrence, advance, begin, recurrence_bytes
from .._kernels.stationary.side cimport TRIANGULAR_SOLVE, Factors, Sides
from .._kernels.stationary.system cimport (
    SliceSystem, Systems, apply_operator, open_system, system_flops, system_order,
)
from ..capi cimport (
    MPRODX_BAD_ARGUMENT, MPRODX_DIVERGED, MPRODX_MAXITER, MPRODX_NO_MEMORY, MPRODX_NOT_FINITE,
    MPRODX_OK, MPRODX_SINGULAR, MPRODX_STAGNATED, mprodx_report, mprodx_solver, mprodx_splitting,
    mprodx_workspace,
)


cdef struct Solver:
    Systems systems
    bint is_direct, has_opposed_sides
    Factors triangles[2]
    Stack factors[2]  # if direct
    int *records[2]  # for each slice, its `pivots` and then its `scaling`


cdef struct SliceReport:
    int status
    Py_ssize_t steps
    double residual


cdef struct Call:
    Solver *solver
    SliceReport *outcomes
    Stack c, guess, x
    double rtol
    Py_ssize_t maxiter


cdef inline Sides *side_of(Solver *solver, int i) noexcept nogil:
    return &solver.systems.right if i else &solver.systems.left


cdef void solver_free(mprodx_solver *handle) noexcept nogil:
    cdef Solver *solver = <Solver *>handle
    cdef int i
    for i in range(2 if solver != NULL else 0):
        free(side_of(solver, i).a.entries.first.data)
        free(solver.factors[i].first.data)
        free(solver.records[i])
    free(solver)


cdef int summarise(const SliceReport *outcomes, Py_ssize_t count,
                   mprodx_report *report) noexcept nogil:
    cdef Py_ssize_t s
    cdef mprodx_report summary = mprodx_report(-1, 0, 0)
    for s in range(count):
        if summary.slice < 0 and outcomes[s].status != MPRODX_OK:
            summary.slice = s
        summary.iterations = max(summary.iterations, outcomes[s].steps)
        summary.residual = max(summary.residual, outcomes[s].residual)
    if report != NULL:
        report[0] = summary
    return MPRODX_OK if summary.slice < 0 else outcomes[summary.slice].status


cdef inline int refuse(int status, mprodx_report *report) noexcept nogil:
    summarise(NULL, 0, report)
    return status


cdef Factored factored(Solver *solver, int i, Py_ssize_t s) noexcept nogil:
    """The LU factorisation of slice s of side i. On the right, it is that of the transpose."""
    cdef Matrix a = slice_of(side_of(solver, i).a.entries, s)
    cdef int *pivots = solver.records[i] + s * (4 * a.rows + 1)
    return Factored(transposed(a) if i else a, slice_of(solver.factors[i], s), pivots,
                    pivots + a.rows + 1, False)


cdef inline double side_norm(Solver *solver, int i, Py_ssize_t s, Worker worker) noexcept nogil:
    if not side_of(solver, i).a.present:
        return 1
    return norm(worker, slice_of(side_of(solver, i).a.entries, s))


cdef int prepare_side(Solver *solver, int i, Py_ssize_t s, Worker worker) noexcept nogil:
    cdef Matrix a = slice_of(side_of(solver, i).a.entries, s)
    if not isfinite(norm(worker, a)):
        return MPRODX_NOT_FINITE
    if not solver.is_direct:
        return MPRODX_OK if smallest_diagonal(worker.kernels, a) > 0 else MPRODX_SINGULAR
    cdef Factored f = factored(solver, i, s)
    f.lu = take(&worker, a.rows, a.rows)
    cdef double estimate = factor_and_estimate(worker, f).scaled
    copy(worker, f.lu, slice_of(solver.factors[i], s))
    return MPRODX_OK if estimate * worker.kernels.epsilon <= sqrt(a.rows) else MPRODX_SINGULAR


cdef void prepare_slice(void *context, Py_ssize_t s, Worker worker) noexcept nogil:
    cdef Call *call = <Call *>context
    cdef int i
    call.outcomes[s] = SliceReport(MPRODX_OK, 0, 0)
    for i in range(2):
        if side_of(call.solver, i).a.present and call.outcomes[s].status == MPRODX_OK:
            call.outcomes[s].status = prepare_side(call.solver, i, s, worker)
    if are_opposed(worker.kernels, side_norm(call.solver, 0, s, worker),
                   side_norm(call.solver, 1, s, worker)):
        call.solver.has_opposed_sides = True


cdef inline bint is_valid(const mprodx_splitting *splitting) noexcept nogil:
    return (splitting.step > 0 and splitting.omega > 0 and isfinite(splitting.kappa)
            and isfinite(splitting.step * splitting.omega))


cdef bint copy_side(Solver *solver, int i, const void *slices, Py_ssize_t order,
                    const mprodx_splitting *splitting) noexcept nogil:
    cdef Py_ssize_t count = solver.systems.count
    cdef Sides *sides = side_of(solver, i)
    cdef Stack entries = contiguous(solver.systems.kernels, NULL, count, order, order)
    entries.first.data = <char *>malloc(count * entries.stride + 1)
    sides.a.present, sides.a.entries, sides.a.rows, sides.a.cols = True, entries, order, order
    if solver.is_direct and entries.first.data:
        solver.factors[i] = entries
        solver.factors[i].first.data = <char *>malloc(count * entries.stride + 1)
        solver.records[i] = <int *>malloc(count * (4 * order + 1) * sizeof(int) + 1)
    if not entries.first.data or (
            solver.is_direct and not (solver.factors[i].first.data and solver.records[i])):
        return False
    memcpy(entries.first.data, slices, count * entries.stride)
    cdef Factors *triangle = &solver.triangles[i]
    if splitting != NULL:
        triangle.kind, triangle.lower, triangle.matrices = TRIANGULAR_SOLVE, True, sides.a
        triangle.kappa.common, sides.step.common = splitting.kappa, splitting.step * splitting.omega
        sides.factors, sides.factor_count = triangle, 1
    return True


cdef int prepare(Solver *solver, mprodx_report *report) noexcept nogil:
    cdef Systems *systems = &solver.systems
    cdef Py_ssize_t order = max(systems.left.a.rows, systems.right.a.rows)
    cdef Loop loop = Loop(systems.kernels, systems.count, order, 0, 16.0 * order * order)
    if solver.is_direct:
        loop.flops *= 1 + order / 16.0
        loop.scratch_bytes = (matrix_bytes(loop.kernels, order, order)
                              + factoring_bytes(loop.kernels, order))
    cdef Workspace workspace = Workspace(Buffer(NULL, 0), Buffer(NULL, 0))
    cdef Call call
    call.solver = solver
    call.outcomes = <SliceReport *>reserve(&workspace.outcomes, loop.count * sizeof(SliceReport))
    cdef int status = MPRODX_NO_MEMORY
    if call.outcomes != NULL and run_loop(loop, prepare_slice, &call, &workspace.scratch):
        status = summarise(call.outcomes, loop.count, report)
    free(workspace.scratch.memory)
    free(workspace.outcomes.memory)
    return status


cdef int solver_create(mprodx_solver **result, int number_type, ptrdiff_t m, ptrdiff_t n,
                       ptrdiff_t p, const void *a, const void *b,
                       const mprodx_splitting *a_splitting, const mprodx_splitting *b_splitting,
                       mprodx_report *report) noexcept nogil:
    if result == NULL:
        return refuse(MPRODX_BAD_ARGUMENT, report)
    result[0] = NULL
    cdef const Kernels *kernels = kernels_if_valid(number_type, m, n, p)
    cdef bint is_direct = a_splitting == NULL and b_splitting == NULL
    cdef const void *slices[2]
    cdef const mprodx_splitting *splittings[2]
    cdef ptrdiff_t[2] orders = [m, n]
    cdef int i
    slices[0], slices[1], splittings[0], splittings[1] = a, b, a_splitting, b_splitting
    if kernels == NULL or (a == NULL and b == NULL):
        return refuse(MPRODX_BAD_ARGUMENT, report)
    for i in range(2):
        if ((splittings[i] != NULL) != (slices[i] != NULL and not is_direct)
                or (splittings[i] != NULL and not is_valid(splittings[i]))
                or (slices[i] != NULL and not kernels_if_valid(0, orders[i], orders[i], p))):
            return refuse(MPRODX_BAD_ARGUMENT, report)

    cdef int status = refuse(MPRODX_NO_MEMORY, report)
    cdef Solver *solver = <Solver *>calloc(1, sizeof(Solver))
    if solver == NULL:
        return status
    solver.is_direct, solver.systems.kernels = is_direct, kernels
    solver.systems.left.step.common = solver.systems.right.step.common = 1
    solver.systems.right.a.on_right = True
    solver.systems.count, solver.systems.rows, solver.systems.cols = p, m, n
    if ((a == NULL or copy_side(solver, 0, a, m, a_splitting))
            and (b == NULL or copy_side(solver, 1, b, n, b_splitting))):
        status = prepare(solver, report)
    if status == MPRODX_OK:
        result[0] = <mprodx_solver *>solver
    else:
        solver_free(<mprodx_solver *>solver)
    return status


cdef void solve_directly(void *context, Py_ssize_t s, Worker worker) noexcept nogil:
    cdef Call *call = <Call *>context
    cdef Matrix x = slice_of(call.x, s)
    cdef int i
    cdef double factor = 1
    copy(worker, slice_of(call.c, s), x)
    if call.solver.has_opposed_sides:
        factor = halfway_scale(worker.kernels, side_norm(call.solver, 0, s, worker),
                               norm(worker, x))
        scale(worker, factor, x, x)
    for i in range(2):
        if side_of(call.solver, i).a.present:
            solve_with_factors(worker, factored(call.solver, i, s), transposed(x) if i else x)
    if factor != 1:
        scale(worker, 1 / factor, x, x)
    call.outcomes[s] = SliceReport(MPRODX_OK if isfinite(norm(worker, x)) else MPRODX_NOT_FINITE,
                                   0, 0)


cdef int code_of(Status status, const Rule *rule, Py_ssize_t steps) noexcept nogil:
    if status == DIVERGED:
        return MPRODX_DIVERGED if steps else MPRODX_NOT_FINITE
    if status == MAXITER and not rule.counts_steps:
        return MPRODX_MAXITER
    return MPRODX_STAGNATED if status == STAGNATED else MPRODX_OK


cdef double true_residual(Worker worker, Call *call, Py_ssize_t s, Matrix x,
                          Matrix out) noexcept nogil:
    cdef Matrix spare = take(&worker, x.rows, x.cols)
    cdef SliceSystem system = open_system(&worker, &call.solver.systems, s)
    apply_operator(worker, &system, -1, x, 1, slice_of(call.c, s), spare, out)
    return norm(worker, out)


cdef void iterate(void *context, Py_ssize_t s, Worker worker) noexcept nogil:
    """Solve for a correction from the true residual, for as long as that gains."""
    cdef Call *call = <Call *>context
    cdef Matrix c = slice_of(call.c, s), best = take(&worker, c.rows, c.cols)
    cdef Matrix x = take(&worker, c.rows, c.cols), rest = take(&worker, c.rows, c.cols)
    cdef double c_norm = norm(worker, c), size = c_norm, before = INFINITY
    cdef bint is_zero = call.guess.first.data == NULL or (c_norm == 0 and call.rtol > 0)
    if is_zero:
        set_zero(x)
        copy(worker, c, rest)
    else:
        copy(worker, slice_of(call.guess, s), x)
        size = true_residual(worker, call, s, x, rest)

    cdef Rule rule = Rule(call.rtol * c_norm, size, c_norm, call.maxiter, c.rows + c.cols,
                          call.rtol == 0, is_single(worker.kernels))
    cdef Status status = judge(&rule, size, 0, RUNNING) if isfinite(c_norm) else DIVERGED
    cdef Py_ssize_t steps = 0
    cdef double least = INFINITY
    cdef Recurrence r
    r.history, r.status = NULL, RUNNING
    while status == RUNNING:
        if size < least:
            least = size
            copy(worker, x, best)
        r.rule = rule
        r.rule.limit -= steps
        begin(&r, worker, &call.solver.systems, s, rest)
        while r.status == RUNNING:
            advance(&r)
        combine(worker, 1, x, 1, rest, x)
        steps += r.steps
        is_zero = is_zero and r.residual <= rule.tolerance  # then that residual is already x's own
        size = r.residual if is_zero else true_residual(worker, call, s, x, rest)
        status, before = judge_correction(&rule, before, size, steps, r.status), size
    if keeps_best(status, r.status) and least < size:
        x, size = best, least
    call.outcomes[s] = SliceReport(code_of(status, &rule, steps), steps, size / (c_norm or 1.0))
    copy(worker, x, slice_of(call.x, s))


cdef int solver_run(const mprodx_solver *handle, mprodx_workspace *workspace, const void *c,
                    const void *guess, double rtol, ptrdiff_t maxiter, void *x,
                    mprodx_report *report) noexcept nogil:
    cdef Solver *solver = <Solver *>handle
    if solver == NULL or workspace == NULL or c == NULL or x == NULL:
        return refuse(MPRODX_BAD_ARGUMENT, report)
    if not solver.is_direct and not (0 <= rtol < INFINITY and maxiter >= 0):
        return refuse(MPRODX_BAD_ARGUMENT, report)
    cdef const Systems *systems = &solver.systems
    cdef const Kernels *kernels = systems.kernels
    cdef Py_ssize_t p = systems.count, m = systems.rows, n = systems.cols
    cdef Loop loop = Loop(kernels, p, system_order(systems), 0, system_flops(systems) + 1e3)
    if solver.is_direct:
        loop.scratch_bytes = max(solving_bytes(kernels, m, n), solving_bytes(kernels, n, m))
    else:
        loop.flops *= 10
        loop.scratch_bytes = 4 * matrix_bytes(kernels, m, n) + recurrence_bytes(systems)

    cdef Workspace *space = <Workspace *>workspace
    cdef Call call = Call(
        solver, <SliceReport *>reserve(&space.outcomes, p * sizeof(SliceReport)),
        contiguous(kernels, c, p, m, n), contiguous(kernels, guess, p, m, n),
        contiguous(kernels, x, p, m, n), rtol, maxiter)
    if call.outcomes == NULL or not run_loop(
            loop, solve_directly if solver.is_direct else iterate, &call, &space.scratch):
        return refuse(MPRODX_NO_MEMORY, report)
    return summarise(call.outcomes, p, report)
