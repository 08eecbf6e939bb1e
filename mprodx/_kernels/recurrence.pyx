"""The two-step iteration on one slice, at two products a step.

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

from .dense cimport gemm, set_zero
from .equation cimport (
    equation_bytes, equation_norm, form_residual, is_real_equation, open_equation, precondition,
    real_copy_bytes,
)
from .matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, Kernels, combine, copy, is_complex, is_single, laid_out,
    matrix_bytes, no_matrix, norm, scale, take,
)
from .real_slices cimport real_kernels, take_copy
from .runtime cimport kernels_for
from .side cimport Side, Sides, form_iteration_matrix, sweep

cdef Py_ssize_t FIRST_CHECK = 24
cdef Py_ssize_t NEVER = 1_000_000_000


cdef inline Py_ssize_t step_to_form_at(const Kernels *kernels, const Sides *sides,
                                       Py_ssize_t other_size) noexcept nogil:
    """T costs as much as order / other_size sweeps; form it once about that many are done."""
    if not sides.present or sides.sparse != NULL:
        return NEVER
    cdef Py_ssize_t sweeps = sides.order // max(other_size, kernels.lanes)
    return NEVER if sweeps > 200 else max(sweeps - 7, 1)


cdef Py_ssize_t stepping_bytes(const Equations *equations) noexcept nogil:
    cdef const Kernels *kernels = equations.kernels
    cdef Py_ssize_t rows = equations.rows, cols = equations.cols
    cdef Py_ssize_t size = equation_bytes(equations) + 6 * matrix_bytes(kernels, rows, cols)
    if step_to_form_at(kernels, &equations.left, cols) != NEVER:
        size += matrix_bytes(kernels, rows, rows)
    if step_to_form_at(kernels, &equations.right, rows) != NEVER:
        size += matrix_bytes(kernels, cols, cols)
    return size


cdef Py_ssize_t recurrence_bytes(const Equations *equations) noexcept nogil:
    cdef Py_ssize_t real_bytes = real_copy_bytes(equations)
    cdef Equations real = equations[0]
    if real_bytes:
        real.kernels = real_kernels(equations.kernels)
        real_bytes += stepping_bytes(&real) + matrix_bytes(real.kernels, real.rows, real.cols)
    return max(stepping_bytes(equations), real_bytes)


cdef Propagator take_propagator(Worker *worker, const Sides *sides, Py_ssize_t order,
                                Py_ssize_t other_size) noexcept nogil:
    cdef Py_ssize_t formed_at = step_to_form_at(worker.kernels, sides, other_size)
    return Propagator(no_matrix() if formed_at == NEVER else take(worker, order, order), formed_at)


cdef void begin(Recurrence *r, Worker worker, const Equations *equations, Py_ssize_t s,
                Matrix c) noexcept nogil:
    """Start on slice s. When the outcome is known, c holds the solution."""
    r.steps = r.checked_at = 0
    r.residual = r.c_norm = norm(worker, c)
    if r.residual <= r.tolerance or r.limit == 0:
        r.outcome = CONVERGED if r.residual <= r.tolerance else OUT_OF_STEPS
        r.solution_norm = 0
        set_zero(c)
        return

    r.solution = c
    if is_real_equation(equations, s, c):
        worker.kernels = real_kernels(worker.kernels)
        c = take_copy(&worker, c)
    r.equation = r.stepped = open_equation(&worker, equations, s)
    r.left = take_propagator(&worker, &equations.left, c.rows, c.cols)
    r.right = take_propagator(&worker, &equations.right, c.cols, c.rows)
    r.c = c
    r.s, r.d = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.total, r.spare = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.trial, r.trial_residual = take(&worker, c.rows, c.cols), take(&worker, c.rows, c.cols)
    r.worker = r.stepper = worker
    r.tail, r.narrowing_error = no_matrix(), 0

    # Working in units of a power of two near ‖C‖ keeps clear of overflow and subnormals.
    cdef int exponent, largest = 120 if is_single(worker.kernels) else 1000
    frexp(r.c_norm, &exponent)
    r.unit = ldexp(1, max(-largest, min(exponent, largest)))
    scale(worker, 1 / r.unit, c, r.d)
    if is_two_sided(r):
        copy(worker, r.d, r.s)
    r.size = r.previous_size = r.peak = r.c_norm
    r.calibration, r.next_check, r.outcome = 1, FIRST_CHECK, RUNNING


cdef inline bint is_two_sided(const Recurrence *r) noexcept nogil:
    return r.equation.left.present and r.equation.right.present and not r.equation.is_sylvester


cdef void propagate(Recurrence *r, const Side *side, const Propagator *t, Matrix *x, double beta,
                    Matrix addend) noexcept nogil:
    """x = T x + beta addend, or with x T on the right."""
    cdef Matrix out = r.spare
    if t.matrix.data == NULL or r.steps < t.formed_at:
        sweep(r.worker, side, x[0], out)
        if beta != 0:
            combine(r.worker, 1, x[0], beta, addend, x[0])
        return
    if r.steps == t.formed_at:
        form_iteration_matrix(r.worker, side, t.matrix)
    if side.on_right:
        gemm(r.stepper, 1, x[0], t.matrix, beta, addend, out)
    else:
        gemm(r.stepper, 1, t.matrix, x[0], beta, addend, out)
    r.spare = x[0]
    x[0] = out


cdef void form_next_increment(Recurrence *r) noexcept nogil:
    if is_two_sided(r):
        propagate(r, &r.equation.left, &r.left, &r.s, 0, r.s)
        propagate(r, &r.equation.right, &r.right, &r.d, 1, r.s)
    elif r.equation.is_sylvester:
        precondition(r.stepper, &r.stepped, 1, r.d, r.spare, r.spare)
        form_residual(r.stepper, &r.stepped, r.spare, r.d, r.spare, r.d)
    elif r.equation.left.present:
        propagate(r, &r.equation.left, &r.left, &r.d, 0, r.d)
    else:
        propagate(r, &r.equation.right, &r.right, &r.d, 0, r.d)
    r.previous_size, r.size = r.size, r.unit * norm(r.stepper, r.d)
    r.peak = max(r.peak, r.size)


cdef inline bint can_narrow(const Recurrence *r, const Side *side,
                            const Propagator *t) noexcept nogil:
    if r.equation.is_sylvester:
        return (r.equation.weights.data != NULL and t.matrix.data != NULL
                and 1e-6 < norm(r.worker, side.matrix) < 1e9)
    return not side.present or (r.steps >= t.formed_at and norm(r.worker, t.matrix) < 1e6)


cdef void narrow(Recurrence *r, Matrix *a, char *space, double negligible) noexcept nogil:
    """Dropping negligible entries keeps their products from being subnormal."""
    cdef Matrix single = laid_out(r.stepper.kernels, space, a.rows, a.cols)
    r.worker.kernels.narrow(a, negligible, &single)
    a[0] = single


cdef void narrow_if_safe(Recurrence *r) noexcept nogil:
    if is_single(r.stepper.kernels) or r.c.cols <= r.worker.kernels.lanes:
        return
    # Rounding T changes the sum of the remaining increments by ε / (1 - rate)² of the first.
    cdef double slack = 1 - r.size / r.previous_size
    cdef double error = FLT_EPSILON * r.size / (slack * slack)
    if not (slack > 0 and error < 0.5 * r.tolerance and r.tolerance < 0.01 * r.size
            and can_narrow(r, &r.equation.left, &r.left)
            and can_narrow(r, &r.equation.right, &r.right)):
        return
    r.stepper.kernels = kernels_for(MX_COMPLEX64 if is_complex(r.worker.kernels) else MX_FLOAT32)
    r.narrowing_error = error
    r.spare = laid_out(r.stepper.kernels, r.spare.data, r.c.rows, r.c.cols)
    narrow(r, &r.d, r.d.data, 1e-13 * r.size / r.unit)
    if r.equation.is_sylvester:  # it has no use for the space of T₁, T₂ and S
        narrow(r, &r.stepped.left.matrix, r.left.matrix.data, 1e-19)
        narrow(r, &r.stepped.right.matrix, r.right.matrix.data, 1e-19)
        narrow(r, &r.stepped.weights, r.s.data, 0)
        return
    narrow(r, &r.left.matrix, r.left.matrix.data, 1e-13)
    narrow(r, &r.right.matrix, r.right.matrix.data, 1e-13)
    if is_two_sided(r):
        narrow(r, &r.s, r.s.data, 1e-13 * r.size / r.unit)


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
    precondition(r.worker, &r.equation, r.unit, r.total, spare, r.trial)
    form_residual(r.worker, &r.equation, r.trial, r.c, spare, r.trial_residual)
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
    cdef bint is_held_up = r.tolerance == 0 and size < r.worker.kernels.epsilon * r.peak
    cdef double least = r.residual if is_held_up else 0
    if r.history != NULL:
        for k in range(gap):
            factor *= drift
            value = r.weight * (r.residual if k == gap - 1 else max(factor * r.sizes[k], least))
            r.history[r.checked_at + k] += value * value
    r.checked_at = r.steps
    r.next_check = r.steps + min(max(r.steps, FIRST_CHECK), LONGEST_GAP)


cdef void finish(Recurrence *r, Outcome outcome, double size) noexcept nogil:
    if not isfinite(r.residual):
        set_zero(r.trial)
        outcome, r.residual = DIVERGED, r.c_norm
    record_history(r, size)
    r.outcome = CONVERGED if r.residual <= r.tolerance else outcome
    r.solution_norm = norm(r.worker, r.trial)
    copy(r.worker, r.trial, r.solution)


cdef inline bint is_diverging(const Recurrence *r) noexcept nogil:
    """A convergent iteration can grow for about as many steps as its matrices have rows."""
    cdef double growth = r.size / r.c_norm
    if r.tolerance == 0:
        return not growth < (1e30 if is_single(r.worker.kernels) else 1e150)
    return not growth < (1e12 if r.steps > r.c.rows + r.c.cols else 1e30)


cdef inline bint is_exhausted(const Recurrence *r) noexcept nogil:
    """The increments are too small to change their sum. Counted steps go on for as long again,
    which is cheaper than a fresh start and still far from subnormal numbers."""
    cdef double epsilon = r.worker.kernels.epsilon
    cdef double floor = 0.25 * r.peak * (epsilon if r.tolerance > 0 else epsilon * epsilon)
    return r.size <= floor and (not is_two_sided(r) or r.unit * norm(r.stepper, r.s) <= floor)


cdef bint has_lost_track(const Recurrence *r) noexcept nogil:
    """The true residual has stopped following the increments, at a level rounding explains."""
    if r.tolerance == 0 or r.residual < 8 * min(r.calibration, 1) * max(r.size, r.previous_size):
        return False
    cdef double terms = r.peak + equation_norm(r.worker, &r.equation) * norm(r.worker, r.trial)
    return r.residual < 100 * (r.worker.kernels.epsilon * terms + r.narrowing_error)


cdef void advance(Recurrence *r) noexcept nogil:
    """Take one step."""
    if r.steps > 0:
        narrow_if_safe(r)
    add_increment(r)
    r.steps += 1

    # Forecasting the next increment saves forming it after the last step.
    cdef double forecast = r.size * (r.size / r.previous_size)
    cdef bint checked = r.steps == r.limit or r.calibration * forecast <= 0.9 * r.tolerance
    if checked:
        find_true_residual(r)
        if r.residual <= r.tolerance or r.steps == r.limit:
            finish(r, OUT_OF_STEPS, forecast)
            return

    form_next_increment(r)
    r.sizes[r.steps - r.checked_at - 1] = r.size
    if not checked:
        if not (r.steps == r.next_check or r.calibration * r.size <= 0.9 * r.tolerance
                or is_diverging(r) or is_exhausted(r)):
            return
        find_true_residual(r)

    if is_diverging(r) or not isfinite(r.residual):
        finish(r, DIVERGED, r.size)
    elif r.residual <= r.tolerance or is_exhausted(r) or has_lost_track(r):
        finish(r, ROUNDING_LIMITED, r.size)
    else:
        record_history(r, r.size)
