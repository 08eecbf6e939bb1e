"""The recurrence on a batch of tiny slices, which take their steps together.

It ends in one way only: every lane's true residual has met its tolerance. Whatever else happens,
it gives up, and leaves the slices to `recurrence.pyx`.
"""

from libc.math cimport frexp, ldexp, pow, sqrt

from ..core.batches cimport (
    add_batch_product, add_batches, batch_bytes, batch_size, can_batch, copy_of_batch,
    identity_batch, load_any, load_batch, multiply_batches, solve_batched_triangle, take_batch,
)
from ..core.matrix cimport is_single, measure, no_matrix
from ..operands.coefficient cimport are_sparse
from .side cimport TRIANGULAR_SOLVE, Factors, Sides, is_of_coefficient, value_at

from ... import _tuning

cdef Py_ssize_t LARGEST_BATCHED = _tuning.LARGEST_BATCHED["iteration"]
cdef double MOST_GROWTH = 1e6  # of a squared increment
cdef int MOST_CHECKS = 4


# A, N and T; or no data, for an absent side.
cdef struct BatchedSide:
    Matrix a, inverse, propagator


cdef bint can_batch_side(const Sides *sides) noexcept nogil:
    return not sides.a.present or (
        not are_sparse(&sides.a) and can_batch(sides.a.entries, LARGEST_BATCHED)
        and sides.factor_count == 1 and sides.factors.kind == TRIANGULAR_SOLVE
        and is_of_coefficient(sides, 0))


cdef bint can_run_batches(const Systems *systems, Stack c) noexcept nogil:
    return (systems.stage_count == 0 and can_batch(c, LARGEST_BATCHED)
            and can_batch_side(&systems.left) and can_batch_side(&systems.right))


cdef Py_ssize_t batch_run_bytes(const Systems *systems) noexcept nogil:
    """The scratch for `run_batch`, with room for the caller's three batches."""
    cdef Py_ssize_t order = max(systems.rows, systems.cols)
    return 13 * batch_bytes(systems.kernels, order, order)


cdef BatchedSide open_batched_side(Worker *worker, Matrix a, const Sides *sides,
                                   Py_ssize_t first) noexcept nogil:
    if not sides.a.present:
        return BatchedSide(no_matrix(), no_matrix(), no_matrix())
    cdef const Factors *factor = sides.factors
    cdef Matrix n = identity_batch(worker, a.rows), t = take_batch(worker, a.rows, a.rows)
    cdef Lanes kappas, steps
    cdef int lane
    for lane in range(batch_size(worker.kernels)):
        kappas.of[lane] = value_at(factor.kappa, first + lane)
        steps.of[lane] = value_at(sides.step, first + lane)
    solve_batched_triangle(worker[0], a, factor.lower, kappas.of, n)
    worker.kernels.batches.scale(steps.of, &n)
    add_batch_product(worker[0], -1, n if sides.a.on_right else a, a if sides.a.on_right else n,
                      no_matrix(), t)
    worker.kernels.batches.add_identity(&t)
    return BatchedSide(a, n, t)


cdef void multiply_sides(Worker worker, double alpha, Matrix left, Matrix x, Matrix right,
                         Matrix addend, Matrix spare, Matrix out) noexcept nogil:
    """out = alpha left x right + addend, where one of the two may be absent."""
    if left.data == NULL:
        add_batch_product(worker, alpha, x, right, addend, out)
        return
    if right.data != NULL:
        multiply_batches(worker, x, right, spare)
        x = spare
    add_batch_product(worker, alpha, left, x, addend, out)


cdef void ease_history(BatchRun *run, int width) noexcept nogil:
    """Rescale the history by equal factors, to lead from the increments' sizes to the last true
    residual."""
    cdef double last = 0, factor = 1
    cdef Py_ssize_t k
    for k in range(width):
        last += (run.weights[k] * run.residuals.of[k]) ** 2
    cdef double drift = pow(min(last / run.history[run.steps - 1], 4), 1.0 / run.steps)
    for k in range(run.steps - 1):
        factor *= drift if drift > 0.25 else 1  # the two terms of an increment can cancel
        run.history[k] *= factor
    run.history[run.steps - 1] = last


cdef bint run_batch(BatchRun *run, Worker worker, const Systems *systems,
                    Py_ssize_t first) noexcept nogil:
    """Iterate on a batch, and return whether every lane met its tolerance. The parameters are those
    of the slices from `first` on. `run.x` is in the worker's scratch."""
    cdef int lane, exponent, checks = 0, width = batch_size(worker.kernels)
    cdef int largest = 120 if is_single(worker.kernels) else 1000
    cdef Lanes units, scales = run.norms, goals, weights, sizes, found, calibrations
    for lane in range(width):
        frexp(run.norms.of[lane], &exponent)
        units.of[lane] = ldexp(1, max(-largest, min(exponent, largest)))
        scales.of[lane], calibrations.of[lane] = 1 / units.of[lane], 0.9 ** -2
        goals.of[lane] = (run.tolerances[lane] * scales.of[lane]) ** 2
        weights.of[lane] = (run.weights[lane] * units.of[lane]) ** 2
    cdef Matrix c = run.c
    worker.kernels.batches.scale(scales.of, &c)
    worker.kernels.batches.squares(&c, sizes.of)
    for lane in range(width):
        if not goals.of[lane] >= worker.kernels.epsilon ** 2 * sizes.of[lane]:
            return False

    cdef BatchedSide left = open_batched_side(&worker, run.a, &systems.left, first)
    cdef BatchedSide right = open_batched_side(&worker, run.b, &systems.right, first)
    cdef bint is_two_sided = left.a.data != NULL and right.a.data != NULL, is_near, is_met
    cdef Matrix s = copy_of_batch(&worker, c), d = copy_of_batch(&worker, c)
    cdef Matrix total = copy_of_batch(&worker, c), spare = take_batch(&worker, c.rows, c.cols)
    cdef Matrix x = take_batch(&worker, c.rows, c.cols), rest = take_batch(&worker, c.rows, c.cols)
    cdef double square
    run.steps = 0
    while run.steps < min(run.limit, MOST_BATCHED_STEPS):
        run.steps += 1
        if is_two_sided:
            multiply_batches(worker, left.propagator, s, spare)
            s, spare = spare, s
            add_batch_product(worker, 1, d, right.propagator, s, spare)
        else:
            multiply_sides(worker, 1, left.propagator, d, right.propagator, no_matrix(), rest,
                           spare)
        d, spare = spare, d
        worker.kernels.batches.squares(&d, sizes.of)
        is_near, square = True, 0
        for lane in range(width):
            if not sizes.of[lane] < MOST_GROWTH:
                return False
            is_near &= calibrations.of[lane] * sizes.of[lane] <= goals.of[lane]
            square += weights.of[lane] * sizes.of[lane]
        run.history[run.steps - 1] = square
        if is_near:
            multiply_sides(worker, 1, left.inverse, total, right.inverse, no_matrix(), spare, x)
            multiply_sides(worker, -1, left.a, x, right.a, c, spare, rest)
            worker.kernels.batches.squares(&rest, found.of)
            is_met, checks = True, checks + 1
            for lane in range(width):
                is_met &= found.of[lane] <= goals.of[lane]
                run.residuals.of[lane] = units.of[lane] * sqrt(found.of[lane])
                if found.of[lane] > goals.of[lane]:
                    calibrations.of[lane] = min(found.of[lane] / sizes.of[lane], 1e6)
            if is_met:
                worker.kernels.batches.scale(units.of, &x)
                run.x = x
                ease_history(run, width)
                return True
            if checks == MOST_CHECKS:
                return False
        add_batches(worker, total, 1, d, total)
    return False


cdef bint run_slices(BatchRun *run, Worker worker, const Systems *systems, Stack c,
                     Py_ssize_t first) noexcept nogil:
    """`run_batch`, with its batches and norms taken from the stacks."""
    run.a = load_any(&worker, systems.left.a.entries, first)
    run.b = load_any(&worker, systems.right.a.entries, first)
    run.c = load_batch(&worker, c, first)
    measure(c, first, first + batch_size(worker.kernels), run.norms.of, NULL)
    return run_batch(run, worker, systems, first)
