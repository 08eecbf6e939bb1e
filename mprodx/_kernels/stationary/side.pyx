"""One side of an iteration: a coefficient, and an approximate inverse that is a product of factors.

No splitting is known here by name.
"""

from ..core.matrix cimport (
    MX_SUBSTITUTE, MX_SWEEP, Action, Operation, Stack, copy, matrix_bytes, no_matrix, row_range,
    scale, slice_of, take_bytes, transposed,
)
from ..core.real_slices cimport is_real_slice, real_copy_bytes, take_copy
from ..core.runtime cimport Job, Scratch, stack_of
from ..dense.routines cimport (
    Triangle, solve_by_columns, solve_left, solve_right, solve_right_bytes, take_reciprocals,
)
from ..operands.coefficient cimport (
    are_sparse, coefficients_of, is_sparse, multiply, multiplying_bytes, multiplying_flops,
    open_coefficient,
)
from ..sparse.level_sets cimport act_by_level_sets, can_use_level_sets, plan_level_sets
from ..sparse.products cimport act

import numpy as np

from ..sparse.csr import transposed as transposed_slices
from .factors import of_slices

# A NaN, in any number type.
cdef char *NOT_A_NUMBER = b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"


cdef extern from "Python.h" nogil:
    PyObject *item_of "PyList_GET_ITEM"(PyObject *items, Py_ssize_t i)


cdef PerSlice per_slice(object values, Py_ssize_t count) except *:
    """View a number or an array. The caller keeps it alive."""
    if not isinstance(values, np.ndarray):
        return PerSlice(values, NULL)
    cdef const double[::1] each = values
    if each.shape[0] != count:
        raise ValueError("the values do not fit the slices")
    return PerSlice(0, &each[0])


cdef class _Apply(Job):
    cdef Sides sides
    cdef bint inverse
    cdef Stack x, out

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef SliceSide side = open_side(&worker, &self.sides, s)
        cdef Matrix x = slice_of(self.x, s), out = slice_of(self.out, s)
        if self.inverse:
            apply_inverse(worker, &side, 1, x, out)
        else:
            multiply(worker, &side.a, 1, x, 0, out, out)


cdef object apply_to_stack(Sides sides, bint inverse, x):
    cdef _Apply job = _Apply()
    out = np.empty(x.shape, x.dtype)
    job.sides, job.inverse, job.x, job.out = sides, inverse, stack_of(x), stack_of(out)
    cdef Py_ssize_t width = job.x.first.rows if sides.a.on_right else job.x.first.cols
    job.kernels, job.count = job.x.kernels, job.x.count
    job.order = width if are_sparse(&sides.a) else max(width, sides.a.rows)
    job.flops = multiplying_flops(job.kernels, &sides.a, width)
    job.scratch_bytes = side_bytes(job.kernels, &sides, width)
    job.execute()
    return out


cdef class Side:
    """Square slices A, with N = steps × factors[0] × factors[1] × ..., on one side of X.

    A dense A needs dense factors.
    """

    def __init__(self, matrices, factors, steps, bint on_right):
        self.matrices, self.factors, self.steps = matrices, tuple(factors), steps
        if len(self.factors) > MOST_FACTORS:
            raise ValueError(f"an approximate inverse has at most {MOST_FACTORS} factors")
        cdef Coefficients a = coefficients_of(matrices, on_right)
        cdef Py_ssize_t count = a.entries.count
        self.sides = Sides(a, per_slice(steps, count), len(self.factors), &self.views[0])
        cdef Factors *view = self.views
        self.schedules = []
        for kind, slices, kappas, lower in self.factors:
            view.kind, view.lower, view.kappa = kind, lower, per_slice(kappas, count)
            view.matrices, view.functions = a, <PyObject *>slices
            if view.kind != FUNCTION and slices is not matrices:
                view.matrices = coefficients_of(slices, on_right)
            if are_sparse(&view.matrices) and not are_sparse(&a):
                raise ValueError("a dense coefficient needs dense factors")
            if view.kind == TRIANGULAR_SOLVE and are_sparse(&view.matrices):
                view.reciprocals = stack_of(slices.reciprocals).first
                self.schedules.append(plan_level_sets(
                    &view.levels, slices.transposed if on_right else slices, lower != on_right))
            view += 1

    @property
    def on_right(self):
        return self.sides.a.on_right

    @property
    def is_dense(self):
        return has_dense_propagator(&self.sides)

    @property
    def entries(self):
        """The number of entries in each slice of A."""
        return self.sides.a.entries.first.rows * self.sides.a.entries.first.cols

    @property
    def is_shared_by_level_sets(self):
        return any(schedule is not None for schedule in self.schedules)

    def multiply(self, x):
        """A x for each slice, or x A on the right."""
        return apply_to_stack(self.sides, False, x)

    def apply_inverse(self, x):
        """N x for each slice, or x N on the right."""
        return apply_to_stack(self.sides, True, x)

    def propagators(self):
        """I − N A for each slice, or I − A N on the right: what a step does to a change of X."""
        out = self.apply_inverse(self.matrices)
        np.negative(out, out=out)
        np.einsum("kii->ki", out)[:] += 1
        return out

    def opposite(self):
        """The same A and N on the other side of X."""
        return Side(self.matrices, self.factors, self.steps, not self.on_right)

    def transposed(self):
        """The same iteration for Xᵀ."""
        factors = [factor.transposed() for factor in reversed(self.factors)]
        return Side(transposed_slices(self.matrices), factors, self.steps, not self.on_right)

    def of_slices(self, places):
        factors = [factor.of_slices(places) for factor in self.factors]
        return Side(self.matrices[places], factors, of_slices(self.steps, places), self.on_right)


cdef Sides sides_of(Side side, bint on_right) except *:
    if side is None:
        return Sides(coefficients_of(None, on_right), PerSlice(1, NULL), 0, NULL)
    return side.sides


cdef SliceSide open_side(Worker *worker, const Sides *sides, Py_ssize_t s) noexcept nogil:
    cdef Factor *factor = <Factor *>take_bytes(worker, sides.factor_count * sizeof(Factor))
    cdef SliceSide side = SliceSide(open_coefficient(worker, &sides.a, s), value_at(sides.step, s),
                                    sides.factor_count, factor)
    cdef const Factors *given
    cdef int i
    for i in range(sides.factor_count):
        given = &sides.factors[i]
        factor.kind, factor.lower, factor.kappa = given.kind, given.lower, value_at(given.kappa, s)
        factor.levels = &given.levels
        factor.function = item_of(given.functions, s) if given.kind == FUNCTION else NULL
        factor.matrix = side.a if is_of_coefficient(sides, i) else open_coefficient(
            worker, &given.matrices, s)
        if given.kind == TRIANGULAR_SOLVE and are_sparse(&given.matrices):
            factor.reciprocals = row_range(given.reciprocals, s, s + 1)
        elif given.kind == TRIANGULAR_SOLVE:
            factor.reciprocals = take_reciprocals(worker, factor.matrix.entries)
        factor += 1
    return side


cdef Py_ssize_t side_bytes(const Kernels *kernels, const Sides *sides,
                           Py_ssize_t width) noexcept nogil:
    """Scratch for opening a side and using it on `width` columns of X, or rows on the right."""
    cdef Py_ssize_t order = sides.a.rows, opening = sides.factor_count * sizeof(Factor) + 64
    cdef Py_ssize_t solving = 0, copying = 0
    cdef int i
    if not are_sparse(&sides.a):
        width = max(width, order)  # for the iteration matrix
    for i in range(sides.factor_count):
        if sides.factors[i].kind == PRODUCT and sides.factor_count > 1:
            copying = max(matrix_bytes(kernels, order, width), matrix_bytes(kernels, width, order))
        elif sides.factors[i].kind == TRIANGULAR_SOLVE and not are_sparse(
                &sides.factors[i].matrices):
            opening += matrix_bytes(kernels, 1, order)
            solving = solve_right_bytes(kernels, width, order)
    return opening + copying + max(solving, multiplying_bytes(kernels, &sides.a, width))


cdef bint is_real_side(const Sides *sides, Py_ssize_t s) noexcept nogil:
    cdef int i
    for i in range(sides.factor_count):
        if not (is_of_coefficient(sides, i) or is_real_slice(sides.factors[i].matrices.entries, s)):
            return False
    return has_dense_propagator(sides) and is_real_slice(sides.a.entries, s)


cdef Py_ssize_t real_side_bytes(const Sides *sides) noexcept nogil:
    """The further scratch that real kernels need to open a slice of a complex side."""
    cdef Py_ssize_t i, size = real_copy_bytes(sides.a.entries)
    for i in range(sides.factor_count):
        if not is_of_coefficient(sides, i):
            size += real_copy_bytes(sides.factors[i].matrices.entries)
    return size


cdef inline Action sparse_solve(Operation operation, const Factor *f, double alpha) noexcept nogil:
    """The action that solves with a factor's sparse triangle. On the right it is the transpose that
    is stored, whose triangles have changed places."""
    return Action(operation, f.matrix.sparse, alpha, 0, f.kappa, NULL, f.reciprocals.data,
                  f.lower != f.matrix.on_right, 0)


cdef inline void solve_sparsely(Worker worker, Operation operation, const Factor *f, double alpha,
                                bint on_right, Matrix x, Matrix out) noexcept nogil:
    if can_use_level_sets(worker, f.levels, on_right, x):
        act_by_level_sets(worker, f.levels, sparse_solve(operation, f, alpha), on_right, x, out)
    else:
        act(worker, sparse_solve(operation, f, alpha), on_right, x, out, out)


cdef inline Triangle triangle_of(const Factor *f) noexcept nogil:
    return Triangle(f.matrix.entries, f.reciprocals, f.lower, f.kappa)


cdef void call_function(Worker worker, const Factor *f, bint on_right, Matrix x,
                        Matrix out) noexcept with gil:
    """Apply a factor's Python function to x, into `out`. After an error the result is NaN, which
    ends any iteration. Its job then raises the error."""
    cdef Scratch owner = <Scratch>worker.owner
    if on_right:
        x, out = transposed(x), transposed(out)
    try:
        owner.raise_error()
        given = np.empty((x.rows, x.cols), "fFdD"[<int>worker.kernels.type])
        copy(worker, x, stack_of(given).first)
        result = (<object>f.function)(given, on_right == f.lower)
        if (result.shape, result.dtype) != (given.shape, given.dtype):
            raise ValueError("the function's result does not fit")
        copy(worker, stack_of(result, False).first, out)
    except BaseException as error:
        owner.error = error
        copy(worker, Matrix(NOT_A_NUMBER, out.rows, out.cols, 0, 0), out)


cdef void apply_factor(Worker worker, const Factor *f, bint on_right, double alpha, Matrix x,
                       Matrix out) noexcept nogil:
    """out = alpha f x, or alpha x f on the right. out may be x."""
    cdef Coefficient matrix
    cdef Matrix diagonal
    if f.kind == FUNCTION:
        call_function(worker, f, on_right, x, out)
        scale(worker, alpha, out, out)
    elif f.kind == PRODUCT:
        matrix = f.matrix
        matrix.on_right = on_right
        if x.data == out.data:
            x = take_copy(&worker, x)
        multiply(worker, &matrix, alpha, x, 0, out, out)
    elif is_sparse(&f.matrix):
        solve_sparsely(worker, MX_SUBSTITUTE, f, alpha, on_right, x, out)
    elif on_right and f.kind == SCALING:
        diagonal = f.matrix.entries
        diagonal.rows, diagonal.row_stride = x.rows, 0
        worker.kernels.hadamard(alpha, &diagonal, &x, &out)
    elif on_right:
        solve_right(worker, triangle_of(f), alpha, x, out)
    else:
        if alpha != 1 or x.data != out.data:
            scale(worker, alpha, x, out)
        if f.kind == SCALING:  # which is a solve with no triangle, and these as the reciprocals
            solve_left(worker, Triangle(no_matrix(), transposed(f.matrix.entries), True, 0), out)
        else:
            solve_left(worker, triangle_of(f), out)


cdef inline void apply_inverse_from(Worker worker, const SliceSide *side, bint on_right,
                                    double alpha, Matrix x, Matrix out) noexcept nogil:
    cdef int i, last = side.factor_count - 1
    alpha *= side.step
    if last < 0:
        scale(worker, alpha, x, out)
    for i in range(last + 1):
        apply_factor(worker, &side.factors[i if on_right else last - i], on_right, alpha, x, out)
        alpha, x = 1, out


cdef void apply_inverse(Worker worker, const SliceSide *side, double alpha, Matrix x,
                        Matrix out) noexcept nogil:
    """out = alpha N x, or alpha x N on the right."""
    apply_inverse_from(worker, side, side.a.on_right, alpha, x, out)


cdef void apply_factors_by_columns(Worker worker, const SliceSide *side, const char *kappas,
                                   Matrix x, Matrix out) noexcept nogil:
    """out = N x / step, on the left. `kappas`, if not NULL, has a κ for each real number of a row,
    which takes the place of the triangular factors' own."""
    cdef const Factor *f
    cdef Action action
    cdef int i
    for i in reversed(range(side.factor_count)):
        f = &side.factors[i]
        if kappas == NULL or f.kind != TRIANGULAR_SOLVE:
            apply_factor(worker, f, False, 1, x, out)
        elif is_sparse(&f.matrix):
            action = sparse_solve(MX_SUBSTITUTE, f, 1)
            action.kappas = kappas
            worker.kernels.sparse(&action, &x, &out, &out)
        else:
            if x.data != out.data:
                copy(worker, x, out)
            solve_by_columns(worker, triangle_of(f), kappas, out)
        x = out


cdef void sweep(Worker worker, const SliceSide *side, Matrix x, Matrix spare) noexcept nogil:
    """x = (I - A N) x, or x (I - N A) on the right, without forming that matrix."""
    cdef const Factor *f = side.factors
    if (side.factor_count == 1 and f.kind == TRIANGULAR_SOLVE and is_sparse(&side.a)
            and f.matrix.entries.data == side.a.entries.data):  # one pass does both
        solve_sparsely(worker, MX_SWEEP, f, side.step, side.a.on_right, x, spare)
    else:
        apply_inverse(worker, side, 1, x, spare)
        multiply(worker, &side.a, -1, spare, 1, x, x)


cdef void form_iteration_matrix(Worker worker, const SliceSide *side, Matrix out) noexcept nogil:
    """I - A N, or I - N A on the right: what one step does to a residual. For a dense side."""
    apply_inverse_from(worker, side, not side.a.on_right, -1, side.a.entries, out)
    worker.kernels.shift_diagonal(&out, 1)
