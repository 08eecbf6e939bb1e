"""The two-step iteration on one slice, at two products a step. `two_step.pxi` has the paper's form.

Let N₁ = αF₁⁻¹, N₂ = βF₂⁻¹, T₁ = I - A N₁ and T₂ = I - N₂ B. From X₀ = 0 and S₀ = D₁ = C,

    Sₖ = T₁ Sₖ₋₁,    Dₖ₊₁ = Dₖ T₂ + Sₖ,    Xₖ = N₁ (D₁ + ... + Dₖ) N₂

gives the paper's iterates. Xₖ's residual is Dₖ₊₁ - T₁ Dₖ T₂. So ‖Dₖ₊₁‖ is the residual of a
one-sided equation, and otherwise follows it up to a slowly changing factor, which a true residual
calibrates now and then. Only a true residual ends the iteration.

The Sylvester iteration is like a one-sided one, with T the whole step's action on a residual.

The increments shrink geometrically. Once single precision would change them by much less than the
tolerance, they continue in it at twice the speed, and are still added up in double.
"""

from libc.float cimport FLT_EPSILON
from libc.math cimport frexp, isfinite, ldexp, pow

from ..core.matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, Kernels, combine, copy, is_complex, is_single, laid_out, matrix_bytes,
    no_matrix, norm, scale, take,
)
from ..core.real_slices cimport go_real, real_kernels, take_copy
from ..core.runtime cimport Path, kernels_for, note_path
from ..core.stopping cimport DIVERGED, RUNNING, STAGNATED, is_diverging, judge
from ..dense.routines cimport quick_gemm, set_zero
from .side cimport Sides, SliceSide, form_iteration_matrix, has_dense_propagator, sweep
from .stages cimport is_entrywise
from .system cimport (
    apply_operator, is_real_system, open_system, precondition, real_system_bytes, system_bytes,
    system_norm,
)

from ... import _tuning

cdef Py_ssize_t FIRST_CHECK = _tuning.FIRST_RESIDUAL_CHECK
cdef Py_ssize_t MOST_SWEEPS = _tuning.MOST_SWEEPS_BEFORE_FORMING
cdef Py_ssize_t NEVER = 1_000_000_000


cdef inline Py_ssize_t step_to_form_at(const Kernels *kernels, const Sides *sides,
                                       Py_ssize_t other_size) noexcept nogil:
    """The step at which to form the propagator T, or NEVER. T costs as much as order / other_size
    sweeps; form it once about that many are done."""
    if not sides.a.present or not has_dense_propagator(sides):
        return NEVER
    cdef Py_ssize_t sweeps = sides.a.rows // max(other_size, kernels.lanes)
    return NEVER if sweeps > MOST_SWEEPS else max(sweeps - 7, 1)


cdef Py_ssize_t stepping_bytes(const Systems *systems) noexcept nogil:
    cdef const Kernels *kernels = systems.kernels
    cdef Py_ssize_t rows = systems.rows, cols = systems.cols
    cdef Py_ssize_t size = system_bytes(systems) + 6 * matrix_bytes(kernels, rows, cols)
    if step_to_form_at(kernels, &systems.left, cols) != NEVER:
        size += matrix_bytes(kernels, rows, rows)
    if step_to_form_at(kernels, &systems.right, rows) != NEVER:
        size += matrix_bytes(kernels, cols, cols)
    return size


cdef Py_ssize_t recurrence_bytes(const Systems *systems) noexcept nogil:
    cdef Py_ssize_t real_bytes = real_system_bytes(systems)
    cdef Systems real = systems[0]
    if real_bytes:
        real.kernels = real_kernels(systems.kernels)
        real_bytes += stepping_bytes(&real) + matrix_bytes(real.kernels, real.rows, real.cols)
    return max(stepping_bytes(systems), real_bytes)


cdef Propagator take_propagator(Worker *worker, const Sides *sides, Py_ssize_t order,
                                Py_ssize_t other_size) noexcept nogil:
    cdef Py_ssize_t formed_at = step_to_form_at(worker.kernels, sides, other_size)
    return Propagator(no_matrix() if formed_at == NEVER else take(worker, order, order), formed_at)


cdef void begin(Recurrence *r, Worker worker, const Systems *systems, Py_ssize_t s,
                Matrix c) noexcept nogil:
    """Start on slice s. When the status is known, c holds the solution."""
    r.steps = r.checked_at = 0
    r.residual = r.rule.start = norm(worker, c)
    r.status = judge(&r.rule, r.residual, 0, RUNNING)
    if r.status != RUNNING:
        r.solution_norm = 0
        set_zero(c)
        return

    r.solution = c
    if is_real_system(systems, s, c):
        go_real(&worker)
        c = take_copy(&worker, c)
    r.system = r.stepped = open_system(&worker, systems, s)
    r.left = take_propagator(&worker, &systems.left, c.rows, c.cols)
    r.right = take_propagator(&worker, &systems.right, c.cols, c.rows)
    r.c = c
    r.s, r.d = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.total, r.spare = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.trial, r.trial_residual = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.worker = r.stepper = worker
    r.tail, r.single_precision_error = no_matrix(), 0

    # Working in units of a power of two near ‖C‖ keeps clear of overflow and subnormals.
    cdef int exponent, largest = 120 if is_single(worker.kernels) else 1000
    frexp(r.rule.start, &exponent)
    r.unit = ldexp(1, max(-largest, min(exponent, largest)))
    scale(worker, 1 / r.unit, c, r.d)
    if is_two_sided(r):
        copy(worker, r.d, r.s)
    r.size = r.previous_size = r.peak = r.rule.start
    r.calibration, r.next_check = 1, FIRST_CHECK


cdef inline bint is_two_sided(const Recurrence *r) noexcept nogil:
    return r.system.left.a.present and r.system.right.a.present and not r.system.stage_count


cdef void propagate(Recurrence *r, const SliceSide *side, const Propagator *t, Matrix *x,
                    double beta, Matrix addend) noexcept nogil:
    """x = T x + beta addend, or with x T on the right."""
    cdef Matrix out = r.spare
    if t.matrix.data == NULL or r.steps < t.formed_at:
        sweep(r.worker, side, x[0], out)
        if beta != 0:
            combine(r.worker, 1, x[0], beta, addend, x[0])
        return
    if r.steps == t.formed_at:
        form_iteration_matrix(r.worker, side, t.matrix)
    if side.a.on_right:
        quick_gemm(r.stepper, x[0], t.matrix, beta, addend, out)
    else:
        quick_gemm(r.stepper, t.matrix, x[0], beta, addend, out)
    r.spare = x[0]
    x[0] = out


cdef void form_next_increment(Recurrence *r) noexcept nogil:
    if is_two_sided(r):
        propagate(r, &r.system.left, &r.left, &r.s, 0, r.s)
        propagate(r, &r.system.right, &r.right, &r.d, 1, r.s)
    elif r.system.stage_count:
        precondition(r.stepper, &r.stepped, 1, r.d, r.spare, r.spare)
        apply_operator(r.stepper, &r.stepped, -1, r.spare, 1, r.d, r.spare, r.d)
    elif r.system.left.a.present:
        propagate(r, &r.system.left, &r.left, &r.d, 0, r.d)
    else:
        propagate(r, &r.system.right, &r.right, &r.d, 0, r.d)
    r.previous_size, r.size = r.size, r.unit * norm(r.stepper, r.d)
    r.peak = max(r.peak, r.size)


cdef inline bint suits_single(const Recurrence *r, const SliceSide *side,
                              const Propagator *t) noexcept nogil:
    if r.system.stage_count:
        return (r.system.stage_count == 1 and is_entrywise(r.system.stages)
                and t.matrix.data != NULL and 1e-6 < norm(r.worker, side.a.entries) < 1e9)
    return not side.a.present or (r.steps >= t.formed_at and norm(r.worker, t.matrix) < 1e6)


cdef void to_single(Recurrence *r, Matrix *a, char *space, double negligible) noexcept nogil:
    """Replace a by a copy in single precision, in `space`. Dropping negligible entries keeps their
    products from being subnormal."""
    cdef Matrix single = laid_out(r.stepper.kernels, space, a.rows, a.cols)
    r.worker.kernels.to_single(a, negligible, &single)
    a[0] = single


cdef void move_to_single_if_safe(Recurrence *r) noexcept nogil:
    if is_single(r.stepper.kernels) or r.c.cols <= r.worker.kernels.lanes:
        return
    # Rounding T changes the sum of the remaining increments by ε / (1 - rate)² of the first.
    cdef double slack = 1 - r.size / r.previous_size
    cdef double error = FLT_EPSILON * r.size / (slack * slack)
    if not (slack > 0 and error < 0.5 * r.rule.tolerance and r.rule.tolerance < 0.01 * r.size
            and suits_single(r, &r.system.left, &r.left)
            and suits_single(r, &r.system.right, &r.right)):
        return
    note_path(Path.SINGLE_PRECISION_STEPS)
    r.stepper.kernels = kernels_for(MX_COMPLEX64 if is_complex(r.worker.kernels) else MX_FLOAT32)
    r.single_precision_error = error
    r.spare = laid_out(r.stepper.kernels, r.spare.data, r.c.rows, r.c.cols)
    to_single(r, &r.d, r.d.data, 1e-13 * r.size / r.unit)
    if r.system.stage_count:  # it has no use for the space of T₁, T₂ and S
        to_single(r, &r.stepped.left.a.entries, r.left.matrix.data, 1e-19)
        to_single(r, &r.stepped.right.a.entries, r.right.matrix.data, 1e-19)
        r.single_precision_stage, r.stepped.stages = r.system.stages[0], &r.single_precision_stage
        to_single(r, &r.single_precision_stage.weights, r.s.data, 0)
        return
    to_single(r, &r.left.matrix, r.left.matrix.data, 1e-13)
    to_single(r, &r.right.matrix, r.right.matrix.data, 1e-13)
    if is_two_sided(r):
        to_single(r, &r.s, r.s.data, 1e-13 * r.size / r.unit)


cdef void add_increment(Recurrence *r) noexcept nogil:
    if r.steps == 0:
        copy(r.worker, r.d, r.total)
    elif r.stepper.kernels == r.worker.kernels:
        combine(r.worker, 1, r.total, 1, r.d, r.total)
    elif r.tail.data == NULL:
        r.tail = laid_out(r.stepper.kernels, r.trial_residual.data, r.c.rows, r.c.cols)
        copy(r.stepper, r.d, r.tail)
    else:
        combine(r.stepper, 1, r.tail, 1, r.d, r.tail)


cdef void find_true_residual(Recurrence *r) noexcept nogil:
    cdef Matrix spare = laid_out(r.worker.kernels, r.spare.data, r.c.rows, r.c.cols)
    if r.tail.data != NULL:
        r.worker.kernels.add_widened(&r.tail, &r.total)
        r.tail.data = NULL
    precondition(r.worker, &r.system, r.unit, r.total, spare, r.trial)
    apply_operator(r.worker, &r.system, -1, r.trial, 1, r.c, spare, r.trial_residual)
    r.residual = norm(r.worker, r.trial_residual)


cdef void record_history(Recurrence *r, double size) noexcept nogil:
    """Record the steps since the last true residual, easing the calibration to its new value."""
    cdef Py_ssize_t k, gap = r.steps - r.checked_at
    cdef double factor = r.calibration, drift = 1, value
    cdef double calibration = r.residual / size
    # The two terms of an increment can cancel, and then it is no measure of the residual.
    if is_two_sided(r) and 0 < calibration < 1e30 and size > 1e-3 * r.previous_size:
        r.calibration = calibration
        # A residual that rounding holds up says nothing about the steps before it.
        if gap > 1:
            drift = pow(min(calibration, 2 * max(factor, 1)) / factor, 1.0 / gap)
    # Increments below the level of rounding no longer lower the residual.
    cdef bint is_held_up = r.rule.counts_steps and size < r.worker.kernels.epsilon * r.peak
    cdef double least = r.residual if is_held_up else 0
    if r.history != NULL:
        for k in range(gap):
            factor *= drift
            value = r.weight * (r.residual if k == gap - 1 else max(factor * r.sizes[k], least))
            r.history[r.checked_at + k] += value * value
    r.checked_at = r.steps
    r.next_check = r.steps + min(max(r.steps, FIRST_CHECK), LONGEST_GAP)


cdef bint conclude(Recurrence *r, Status finding, double size) noexcept nogil:
    """Ask the rule about the true residual, and hand over the solution if the run ends."""
    r.status = judge(&r.rule, r.residual, r.steps, finding)
    if r.status == RUNNING:
        return False
    if not isfinite(r.residual):
        set_zero(r.trial)
        r.residual = r.rule.start
    record_history(r, size)
    r.solution_norm = norm(r.worker, r.trial)
    copy(r.worker, r.trial, r.solution)
    return True


cdef inline bint is_exhausted(const Recurrence *r) noexcept nogil:
    """Whether the increments are too small to change their sum. Counted steps go on for as long
    again, which is cheaper than a fresh start and still far from subnormal numbers."""
    cdef double epsilon = r.worker.kernels.epsilon
    cdef double floor = 0.25 * r.peak * (epsilon * epsilon if r.rule.counts_steps else epsilon)
    return r.size <= floor and (not is_two_sided(r) or r.unit * norm(r.stepper, r.s) <= floor)


cdef bint has_lost_track(const Recurrence *r) noexcept nogil:
    """Whether the true residual has stopped following the increments, at a level that rounding
    explains."""
    cdef double expected = min(r.calibration, 1) * max(r.size, r.previous_size)
    if r.rule.counts_steps or r.residual < 8 * expected or r.size > 1e-3 * r.peak:
        return False
    cdef double terms = r.peak + system_norm(r.worker, &r.system) * norm(r.worker, r.trial)
    return r.residual < 100 * (r.worker.kernels.epsilon * terms + r.single_precision_error)


cdef void advance(Recurrence *r) noexcept nogil:
    """Take one step."""
    if r.steps > 0:
        move_to_single_if_safe(r)
    add_increment(r)
    r.steps += 1

    # Forecasting the next increment saves forming it after the last step.
    cdef double forecast = r.size * (r.size / r.previous_size)
    cdef double near = 0.9 * r.rule.tolerance
    cdef bint checked = r.steps == r.rule.limit or r.calibration * forecast <= near
    if checked:
        find_true_residual(r)
        if conclude(r, RUNNING, forecast):
            return

    form_next_increment(r)
    r.sizes[r.steps - r.checked_at - 1] = r.size
    cdef Status finding = RUNNING
    if is_diverging(&r.rule, r.size, r.steps):
        finding = DIVERGED
    elif is_exhausted(r):
        finding = STAGNATED
    if not checked:
        if finding == RUNNING and r.steps != r.next_check and r.calibration * r.size > near:
            return
        find_true_residual(r)
    if finding == RUNNING and r.residual > r.rule.tolerance and has_lost_track(r):
        finding = STAGNATED
    if not conclude(r, finding, r.size):
        record_history(r, r.size)
