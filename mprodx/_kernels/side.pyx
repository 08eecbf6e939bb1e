"""One side of an equation: multiplying by its coefficient, and solving with its splitting."""

from .dense cimport (
    Triangle, gemm, product_flops, solve_left, solve_right, solve_right_bytes, take_reciprocals,
)
from .matrix cimport (
    MX_MULTIPLY, MX_SUBSTITUTE, MX_SWEEP, Action, Operation, combine, copy, entry, matrix_bytes,
    no_matrix, norm, scale, slice_of,
)
from .real_slices cimport slice_for
from .runtime cimport Job, stack_of
from .sparse cimport act, act_on_right_bytes, sparse_flops, sparse_slice, sparse_slices_of

import numpy as np

from .csr import SparseStack, entries_of
from .sparse import multiply as multiply_stacks


cdef class _Apply(Job):
    cdef Sides sides
    cdef bint inverse
    cdef Stack x, out

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Side side = open_side(&worker, &self.sides, s)
        cdef Matrix x = slice_of(self.x, s), out = slice_of(self.out, s)
        if self.inverse:
            apply_inverse(worker, &side, 1, x, out)
        else:
            multiply(worker, &side, 1, x, 0, out, out)


cdef object apply_to_stack(Sides sides, bint inverse, x):
    cdef _Apply job = _Apply()
    out = np.empty(x.shape, x.dtype)
    job.sides, job.inverse, job.x, job.out = sides, inverse, stack_of(x), stack_of(out)
    cdef Py_ssize_t rows = job.x.first.rows, cols = job.x.first.cols
    job.kernels, job.count, job.order = job.x.kernels, job.x.count, max(rows, cols)
    if sides.sparse != NULL:
        job.order = rows if sides.on_right else cols
    job.flops = side_flops(job.kernels, &sides, rows, cols)
    job.scratch_bytes = side_bytes(job.kernels, &sides, rows, cols)
    job.execute()
    return out


cdef class Splitting:
    """The slices of a coefficient, with a step and a kappa for each."""

    def __init__(self, matrices, inverses, steps, kappas, bint on_right, bint lower=True):
        self.matrices, self.inverses = matrices, inverses
        self.steps, self.kappas = np.empty(len(matrices)), np.empty(len(matrices))
        self.steps[:], self.kappas[:] = steps, kappas
        cdef const double[::1] step_view = self.steps, kappa_view = self.kappas
        self.sides = Sides(True, on_right, lower, matrices.shape[1], stack_of(entries_of(matrices)),
                           stack_of(inverses), &step_view[0], &kappa_view[0], NULL)
        if isinstance(matrices, SparseStack):
            stored = matrices.transposed if on_right else matrices
            self.sparse = SparseSides(
                sparse_slices_of(stored), sparse_slices_of(stored), sparse_slices_of(None),
                stack_of(matrices.reciprocals).first, lower != on_right)
            self.sides.sparse = &self.sparse

    def preconditioning(self, original, P):
        """Where this splits P A, or A P on the right: the same iteration on A's residuals."""
        if self.sides.sparse == NULL:
            return Splitting(original, self.apply_inverse(P), 1.0, 0.0, self.on_right)
        cdef Splitting other = Splitting(original, None, self.steps, self.kappas, self.on_right)
        other.factors = self, P
        other.sparse.split, other.sparse.reciprocals = self.sparse.split, self.sparse.reciprocals
        other.sparse.preconditioner = sparse_slices_of(P.transposed if self.on_right else P)
        return other

    @property
    def is_triangular(self):
        """Whether F is made of the diagonal and a triangle of `matrices`."""
        return self.inverses is None and self.factors is None

    @property
    def on_right(self):
        return self.sides.on_right

    def apply_inverse(self, x):
        """N x for each slice, or x N on the right."""
        return apply_to_stack(self.sides, True, x)

    def apply_inverse_opposite(self, x):
        """x N for each slice, or N x for a coefficient on the right."""
        if self.factors is None:
            return Splitting(self.matrices, self.inverses, self.steps, self.kappas,
                             not self.on_right, self.sides.lower).apply_inverse(x)
        split, P = self.factors
        y = split.apply_inverse_opposite(x)
        return multiply_stacks(P, y) if self.on_right else multiply_stacks(y, P)

    def multiply(self, x):
        """A x for each slice, or x A on the right."""
        return apply_to_stack(self.sides, False, x)


cdef Sides sides_of(Splitting splitting) noexcept:
    cdef Sides absent
    if splitting is not None:
        return splitting.sides
    absent.present, absent.sparse = False, NULL
    absent.matrices = absent.inverses = stack_of(None)
    return absent


cdef Side open_side(Worker *worker, const Sides *sides, Py_ssize_t s) noexcept nogil:
    cdef Side side = Side(False, False, True, no_matrix(), no_matrix(), no_matrix(), 1, 0, NULL, s)
    if not sides.present:
        return side
    side.present, side.on_right, side.lower = True, sides.on_right, sides.lower
    side.matrix = slice_for(worker, sides.matrices, s)
    side.step, side.kappa = sides.steps[s], sides.kappas[s]
    if sides.sparse != NULL:
        side.sparse = sides.sparse
    elif sides.inverses.count:
        side.inverse = slice_for(worker, sides.inverses, s)
    else:
        side.reciprocals = take_reciprocals(worker, side.matrix)
    return side


cdef Py_ssize_t side_bytes(const Kernels *kernels, const Sides *sides, Py_ssize_t rows,
                           Py_ssize_t cols) noexcept nogil:
    """Scratch for opening a side and using it on a rows × cols matrix."""
    if not sides.present:
        return 0
    if sides.sparse != NULL:
        return act_on_right_bytes(kernels, rows, cols) if sides.on_right else 0
    return (matrix_bytes(kernels, 1, sides.order)
            + solve_right_bytes(kernels, max(sides.order, rows), sides.order))


cdef double side_flops(const Kernels *kernels, const Sides *sides, Py_ssize_t rows,
                       Py_ssize_t cols) noexcept nogil:
    """The cost of `multiply` on a rows × cols matrix."""
    if not sides.present:
        return 0
    if sides.sparse != NULL:
        return sparse_flops(kernels, &sides.sparse.matrix.first, rows if sides.on_right else cols)
    return product_flops(kernels, rows, sides.order, cols)


cdef inline Action product_with(const SparseSlices *slices, const Side *side, double alpha,
                                double beta) noexcept nogil:
    return Action(MX_MULTIPLY, sparse_slice(slices, side.slice), alpha, beta, 0, NULL, NULL, 0)


cdef inline Action solving(Operation operation, const Side *side, double alpha) noexcept nogil:
    return Action(operation, sparse_slice(&side.sparse.split, side.slice), alpha, 0, side.kappa,
                  NULL, entry(side.sparse.reciprocals, side.slice, 0), side.sparse.lower)


cdef void multiply(Worker worker, const Side *side, double alpha, Matrix x, double beta, Matrix c,
                   Matrix out) noexcept nogil:
    """out = alpha A x + beta c, or with x A on the right. An absent side is the identity."""
    if not side.present:
        combine(worker, alpha, x, beta, c, out)
    elif side.sparse != NULL:
        act(worker, product_with(&side.sparse.matrix, side, alpha, beta), side.on_right, x, c, out)
    elif side.on_right:
        gemm(worker, alpha, x, side.matrix, beta, c, out)
    else:
        gemm(worker, alpha, side.matrix, x, beta, c, out)


cdef inline Triangle triangle_of(const Side *side) noexcept nogil:
    return Triangle(side.matrix, side.reciprocals, side.lower, side.kappa)


cdef void apply_inverse_from(Worker worker, const Side *side, bint right, double factor, Matrix x,
                             Matrix out) noexcept nogil:
    factor *= side.step
    if side.inverse.data != NULL:
        gemm(worker, factor, x if right else side.inverse, side.inverse if right else x,
             0, out, out)
    elif right:
        solve_right(worker, triangle_of(side), factor, x, out)
    else:
        scale(worker, factor, x, out)
        solve_left(worker, triangle_of(side), out)


cdef void apply_inverse(Worker worker, const Side *side, double factor, Matrix x,
                        Matrix out) noexcept nogil:
    """out = factor N x, or factor x N on the right."""
    if not side.present:
        scale(worker, factor, x, out)
    elif side.sparse == NULL:
        apply_inverse_from(worker, side, side.on_right, factor, x, out)
    else:
        if side.sparse.preconditioner.first.starts != NULL:
            act(worker, product_with(&side.sparse.preconditioner, side, 1, 0), side.on_right,
                x, out, out)
            x = out
        act(worker, solving(MX_SUBSTITUTE, side, factor * side.step), side.on_right, x, out, out)


cdef void apply_inverse_by_columns(Worker worker, const Side *side, const char *kappas, Matrix x,
                                   Matrix out) noexcept nogil:
    """out = F⁻¹ x with no step, and with a kappa for each real number of a row."""
    cdef Action action
    if side.sparse != NULL:
        action = solving(MX_SUBSTITUTE, side, 1)
        action.kappas = kappas
        worker.kernels.sparse(&action, &x, &out, &out)
    elif side.inverse.data != NULL:
        gemm(worker, 1, side.inverse, x, 0, out, out)
    else:
        copy(worker, x, out)
        worker.kernels.forward_substitute(&side.matrix, &side.reciprocals, 0, kappas, &out, NULL)


cdef void sweep(Worker worker, const Side *side, Matrix x, Matrix spare) noexcept nogil:
    """x = (I - A N) x, or x (I - N A) on the right, without forming that matrix."""
    if side.sparse != NULL and side.sparse.preconditioner.first.starts == NULL:
        act(worker, solving(MX_SWEEP, side, side.step), side.on_right, x, spare, spare)
    else:
        apply_inverse(worker, side, 1, x, spare)
        multiply(worker, side, -1, spare, 1, x, x)


cdef void form_iteration_matrix(Worker worker, const Side *side, Matrix out) noexcept nogil:
    """I - A N, or I - N A on the right: what one step does to a residual."""
    apply_inverse_from(worker, side, not side.on_right, -1, side.matrix, out)
    worker.kernels.shift_diagonal(&out, 1)


cdef double side_norm(Worker worker, const Side *side) noexcept nogil:
    return norm(worker, side.matrix) if side.present else 1
