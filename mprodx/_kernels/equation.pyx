"""An equation on transformed slices: its residual, and the iteration's step as it is written."""

from .coupled cimport solve_coupled, solve_sparse_coupled
from .dense cimport set_zero
from .matrix cimport combine, copy, matrix_bytes, scale, slice_of, take
from .real_slices cimport is_real_valued, may_go_real, real_kernels, slice_for
from .runtime cimport Job, stack_of
from .side cimport apply_inverse, multiply, open_side, side_bytes, side_flops, side_norm, sides_of
from .sparse cimport sparse_slice, sparse_slices_of

import numpy as np


cdef Equation open_equation(Worker *worker, const Equations *equations,
                            Py_ssize_t s) noexcept nogil:
    cdef Equation equation
    equation.left = open_side(worker, &equations.left, s)
    equation.right = open_side(worker, &equations.right, s)
    equation.weights = slice_for(worker, equations.weights, s)
    equation.is_sylvester, equation.triangles = equations.is_sylvester, equations.triangles
    return equation


cdef inline bint may_open_real(const Equations *equations) noexcept nogil:
    return (may_go_real(equations.kernels, equation_order(equations))
            and equations.left.sparse == NULL and equations.right.sparse == NULL)


cdef inline void list_stacks(const Equations *equations, Stack *stacks) noexcept nogil:
    stacks[0], stacks[1] = equations.left.matrices, equations.left.inverses
    stacks[2], stacks[3] = equations.right.matrices, equations.right.inverses
    stacks[4] = equations.weights


cdef bint is_real_equation(const Equations *equations, Py_ssize_t s, Matrix c) noexcept nogil:
    """Whether real kernels can open and solve this slice of a complex equation."""
    cdef Stack[5] stacks
    cdef int i
    if not (may_open_real(equations) and is_real_valued(equations.kernels, c)):
        return False
    list_stacks(equations, stacks)
    for i in range(5):
        if stacks[i].count and not is_real_valued(equations.kernels, slice_of(stacks[i], s)):
            return False
    return True


cdef Py_ssize_t real_copy_bytes(const Equations *equations) noexcept nogil:
    """The further scratch that real kernels need to open a slice, or 0 if they never do."""
    cdef Stack[5] stacks
    cdef Py_ssize_t i, size = 0
    list_stacks(equations, stacks)
    for i in range(5):
        if stacks[i].count and may_open_real(equations):
            size += matrix_bytes(real_kernels(equations.kernels), stacks[i].first.rows,
                                 stacks[i].first.cols)
    return size


cdef Py_ssize_t equation_bytes(const Equations *equations) noexcept nogil:
    return (side_bytes(equations.kernels, &equations.left, equations.rows, equations.cols)
            + side_bytes(equations.kernels, &equations.right, equations.rows, equations.cols))


cdef Py_ssize_t equation_order(const Equations *equations) noexcept nogil:
    """The largest size that threads can share. A sparse sweep takes its rows in turn."""
    cdef bint left = equations.left.sparse != NULL, right = equations.right.sparse != NULL
    if left and right:
        return min(equations.rows, equations.cols)
    return max(0 if left else equations.rows, 0 if right else equations.cols)


cdef double equation_flops(const Equations *equations) noexcept nogil:
    """The cost of one residual."""
    return (side_flops(equations.kernels, &equations.left, equations.rows, equations.cols)
            + side_flops(equations.kernels, &equations.right, equations.rows, equations.cols))


cdef double equation_norm(Worker worker, const Equation *equation) noexcept nogil:
    """A bound on how much the left-hand side magnifies X."""
    cdef double left = side_norm(worker, &equation.left), right = side_norm(worker, &equation.right)
    return left + right if equation.is_sylvester else left * right


cdef void form_residual(Worker worker, const Equation *equation, Matrix x, Matrix c, Matrix spare,
                        Matrix out) noexcept nogil:
    """out = c - A x B, or c - A x - x B; out may be c."""
    if equation.is_sylvester:
        multiply(worker, &equation.left, -1, x, 1, c, out)
        multiply(worker, &equation.right, -1, x, 1, out, out)
        return
    multiply(worker, &equation.right, 1, x, 0, spare, spare)
    multiply(worker, &equation.left, -1, spare, 1, c, out)


cdef void precondition(Worker worker, const Equation *equation, double factor, Matrix r,
                       Matrix spare, Matrix out) noexcept nogil:
    """out = factor N₁ r N₂, or the same for the Sylvester splitting, which needs no spare."""
    if not equation.is_sylvester:
        apply_inverse(worker, &equation.left, factor, r, spare)
        apply_inverse(worker, &equation.right, 1, spare, out)
    elif equation.triangles != NULL:
        scale(worker, factor, r, out)
        solve_sparse_coupled(worker, sparse_slice(equation.triangles, equation.left.slice),
                             sparse_slice(equation.triangles + 1, equation.left.slice),
                             equation.weights, out)
    elif equation.weights.data != NULL:
        worker.kernels.hadamard(factor, &equation.weights, &r, &out)
    else:
        scale(worker, factor, r, out)
        solve_coupled(worker, False, equation.left.inverse, equation.right.inverse, out)


cdef class _EquationJob(Job):
    cdef Equations equations

    cdef int execute_on(self, Equations equations, int spare_matrices) except -1:
        self.equations = equations
        self.kernels, self.count = equations.kernels, equations.count
        self.flops, self.order = equation_flops(&equations), equation_order(&equations)
        self.scratch_bytes = equation_bytes(&equations) + spare_matrices * matrix_bytes(
            equations.kernels, equations.rows, equations.cols)
        return self.execute()


cdef class _Residual(_EquationJob):
    cdef Stack x, c, out

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Equation equation = open_equation(&worker, &self.equations, s)
        cdef Matrix spare = take(&worker, self.equations.rows, self.equations.cols)
        cdef Matrix x = take(&worker, self.equations.rows, self.equations.cols)
        cdef Matrix out = slice_of(self.out, s)
        copy(worker, slice_of(self.x, s), x)
        if self.c.count:
            form_residual(worker, &equation, x, slice_of(self.c, s), spare, out)
        else:
            set_zero(out)
            form_residual(worker, &equation, x, out, spare, out)


cdef class _Step(_EquationJob):
    cdef Stack c, y, x, next_x, change

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Equation equation = open_equation(&worker, &self.equations, s)
        cdef Matrix defect = take(&worker, self.equations.rows, self.equations.cols)
        cdef Matrix c = slice_of(self.c, s), x = slice_of(self.x, s)
        cdef Matrix change = slice_of(self.change, s), y
        if self.y.count:
            y = slice_of(self.y, s)
            multiply(worker, &equation.left, -1, y, 1, c, defect)
            apply_inverse(worker, &equation.left, 1, defect, change)
            combine(worker, 1, y, 1, change, y)
            multiply(worker, &equation.right, -1, x, 1, y, defect)
            apply_inverse(worker, &equation.right, 1, defect, change)
        else:
            form_residual(worker, &equation, x, c, change, defect)
            precondition(worker, &equation, 1, defect, slice_of(self.next_x, s), change)
        combine(worker, 1, x, 1, change, slice_of(self.next_x, s))


cdef class _Start(_EquationJob):
    cdef Stack x, y

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Equation equation = open_equation(&worker, &self.equations, s)
        cdef Matrix y = slice_of(self.y, s)
        multiply(worker, &equation.right, 1, slice_of(self.x, s), 0, y, y)


cdef class System:
    """A X B = C on transformed slices, with the splittings of A and B. Either may be None."""

    def __init__(self, Splitting left, Splitting right):
        self.left, self.right = left, right

    cdef Equations describe(self, object stack) except *:
        cdef Stack x = stack_of(stack)
        cdef Splitting side
        cdef Stack a
        for side, order in (self.left, x.first.rows), (self.right, x.first.cols):
            if side is not None:
                a = side.sides.matrices
                if (a.count, side.sides.order, a.kernels.type) != (x.count, order, x.kernels.type):
                    raise ValueError("the stack does not fit the coefficients")
        return Equations(x.kernels, sides_of(self.left), sides_of(self.right), x.count,
                         x.first.rows, x.first.cols, False, stack_of(None), NULL)

    def residual(self, x, c, out):
        """out = c - A x B, with None for c = 0. out may be x or c."""
        cdef _Residual job = _Residual()
        job.x, job.c, job.out = stack_of(x), stack_of(c), stack_of(out)
        job.execute_on(self.describe(x), 2)
        return out

    def start(self, x):
        """Y₀ = X₀ B, or None for an iteration that has no Y."""
        if self.left is None or self.right is None:
            return None
        cdef _Start job = _Start()
        y = np.empty_like(x)
        job.x, job.y = stack_of(x), stack_of(y)
        job.execute_on(self.describe(x), 0)
        return y

    def step(self, c, y, x, change):
        """One step on all slices: updates y, writes X's change, and returns the new X."""
        cdef _Step job = _Step()
        next_x = np.empty_like(x)
        job.c, job.y, job.x = stack_of(c), stack_of(y), stack_of(x)
        job.next_x, job.change = stack_of(next_x), stack_of(change)
        job.execute_on(self.describe(x), 1)
        return next_x


cdef class SylvesterSystem(System):
    """A X + X B = C on transformed slices.

    `triangles` are sparse stacks: the strictly lower part of F₁, and the transpose of F₂'s.
    """

    cdef object weights, triangles
    cdef SparseSlices[2] triangle_views

    def __init__(self, Splitting left, Splitting right, weights, triangles=()):
        System.__init__(self, left, right)
        self.weights, self.triangles = weights, triangles
        for i, triangle in enumerate(triangles):
            self.triangle_views[i] = sparse_slices_of(triangle)

    cdef Equations describe(self, object stack) except *:
        cdef Equations equations = System.describe(self, stack)
        equations.is_sylvester, equations.weights = True, stack_of(self.weights)
        if self.triangles:
            equations.triangles = self.triangle_views
        return equations

    def start(self, x):
        return None
