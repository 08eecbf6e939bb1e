"""An equation with its approximate inverse."""

from ..core.matrix cimport Stack, matrix_bytes, norm, slice_of, take, take_bytes
from ..core.real_slices cimport is_real_valued, may_go_real
from ..core.runtime cimport Job, stack_of
from ..operands.coefficient cimport are_sparse, multiply, multiplying_flops, shared_order
from .side cimport apply_inverse, is_real_side, open_side, real_side_bytes, side_bytes, sides_of
from .stages cimport Stage, apply_stage, is_real_stage, open_stage, real_stage_bytes, stage_bytes

import numpy as np


cdef SliceSystem open_system(Worker *worker, const Systems *systems, Py_ssize_t s) noexcept nogil:
    cdef SliceStage *stages = <SliceStage *>take_bytes(
        worker, systems.stage_count * sizeof(SliceStage))
    cdef int i
    for i in range(systems.stage_count):
        stages[i] = open_stage(worker, &systems.stages[i], s)
    return SliceSystem(open_side(worker, &systems.left, s), open_side(worker, &systems.right, s),
                       systems.stage_count, stages)


cdef inline bint may_open_real(const Systems *systems) noexcept nogil:
    return (may_go_real(systems.kernels, system_order(systems))
            and not are_sparse(&systems.left.a) and not are_sparse(&systems.right.a))


cdef bint is_real_system(const Systems *systems, Py_ssize_t s, Matrix c) noexcept nogil:
    """Whether real kernels can open and solve this slice of a complex system."""
    cdef int i
    if not (may_open_real(systems) and is_real_valued(systems.kernels, c)):
        return False
    for i in range(systems.stage_count):
        if not is_real_stage(&systems.stages[i], s):
            return False
    return is_real_side(&systems.left, s) and is_real_side(&systems.right, s)


cdef Py_ssize_t real_system_bytes(const Systems *systems) noexcept nogil:
    """The further scratch that real kernels need to open a slice, or 0 if they never do."""
    if not may_open_real(systems):
        return 0
    cdef Py_ssize_t i, size = real_side_bytes(&systems.left) + real_side_bytes(&systems.right)
    for i in range(systems.stage_count):
        size += real_stage_bytes(&systems.stages[i])
    return size


cdef Py_ssize_t system_bytes(const Systems *systems) noexcept nogil:
    """Scratch for opening a slice and using it."""
    cdef Py_ssize_t i, size = systems.stage_count * sizeof(SliceStage) + 64
    for i in range(systems.stage_count):
        size += stage_bytes(systems.kernels, &systems.stages[i], systems.rows, systems.cols)
    return (size + side_bytes(systems.kernels, &systems.left, systems.cols)
            + side_bytes(systems.kernels, &systems.right, systems.rows))


cdef Py_ssize_t system_order(const Systems *systems) noexcept nogil:
    return shared_order(&systems.left.a, &systems.right.a, systems.rows, systems.cols)


cdef double system_flops(const Systems *systems) noexcept nogil:
    """The cost of one residual."""
    return (multiplying_flops(systems.kernels, &systems.left.a, systems.cols)
            + multiplying_flops(systems.kernels, &systems.right.a, systems.rows))


cdef double system_norm(Worker worker, const SliceSystem *system) noexcept nogil:
    """A bound on how much the left-hand side magnifies X."""
    cdef double left = norm(worker, system.left.a.entries) if system.left.a.present else 1
    cdef double right = norm(worker, system.right.a.entries) if system.right.a.present else 1
    return left + right if system.stage_count else left * right


cdef void apply_operator(Worker worker, const SliceSystem *system, double alpha, Matrix x,
                         double beta, Matrix c, Matrix spare, Matrix out) noexcept nogil:
    """out = alpha A x B + beta c, or with A x + x B. out may be c. Only a B needs the spare."""
    if system.right.a.present and not system.stage_count:
        multiply(worker, &system.right.a, 1, x, 0, spare, spare)
        x = spare
    multiply(worker, &system.left.a, alpha, x, beta, c, out)
    if system.stage_count:
        multiply(worker, &system.right.a, alpha, x, 1, out, out)


cdef void precondition(Worker worker, const SliceSystem *system, double alpha, Matrix r,
                       Matrix spare, Matrix out) noexcept nogil:
    """out = alpha N₁ r N₂, or the stages' action on r. Only an N₂ needs the spare."""
    cdef int i
    if not system.stage_count:
        apply_inverse(worker, &system.left, alpha, r, spare if system.right.a.present else out)
        if system.right.a.present:
            apply_inverse(worker, &system.right, 1, spare, out)
    for i in range(system.stage_count):
        apply_stage(worker, &system.stages[i], alpha, r, out)
        alpha, r = 1, out


cdef class _SystemJob(Job):
    cdef Systems systems

    cdef int execute_on(self, Systems systems) except -1:
        """Run the job on these systems, with scratch for one spare matrix."""
        self.systems = systems
        self.kernels, self.count = systems.kernels, systems.count
        self.flops, self.order = system_flops(&systems), system_order(&systems)
        self.scratch_bytes = system_bytes(&systems) + matrix_bytes(
            systems.kernels, systems.rows, systems.cols)
        return self.execute()


cdef class _Precondition(_SystemJob):
    cdef Stack r, out

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef SliceSystem system = open_system(&worker, &self.systems, s)
        cdef Matrix spare = take(&worker, self.systems.rows, self.systems.cols)
        precondition(worker, &system, 1, slice_of(self.r, s), spare, slice_of(self.out, s))


include "two_step.pxi"


cdef class System:
    """A X B = C, where either side may be None; or with stages, A X + X B = C."""

    def __init__(self, Side left, Side right, stages=()):
        self.left, self.right, self.stages = left, right, tuple(stages)
        if len(self.stages) > MOST_STAGES:
            raise ValueError(f"an approximate inverse has at most {MOST_STAGES} stages")
        for i, stage in enumerate(self.stages):
            self.views[i] = (<Stage?>stage).stages

    cdef Systems describe(self, object stack, Py_ssize_t cols=0) except *:
        """The kernels' view of the system, for an X like this stack; with `cols` columns, if that
        is not 0."""
        cdef Stack x = stack_of(stack), a
        cdef Side side
        x.first.cols = cols or x.first.cols
        for side, order in (self.left, x.first.rows), (self.right, x.first.cols):
            if side is not None:
                a = side.sides.a.entries
                if (a.count, side.sides.a.rows, a.kernels.type) != (x.count, order, x.kernels.type):
                    raise ValueError("the stack does not fit the coefficients")
        return Systems(x.kernels, x.count, x.first.rows, x.first.cols, sides_of(self.left, False),
                       sides_of(self.right, True), len(self.stages), &self.views[0])

    def precondition(self, r):
        """The approximate inverse's action on r: one step from zero."""
        cdef _Precondition job = _Precondition()
        out = np.empty(r.shape, r.dtype)
        job.r, job.out = stack_of(r), stack_of(out)
        job.execute_on(self.describe(r))
        return out

    def has_cheap_propagators(self, rows, cols):
        """Whether a step is products with dense matrices that cost only a few steps to form."""
        cdef Side side
        for side, width in (self.left, cols), (self.right, rows):
            if side is not None and (not side.is_dense or side.sides.a.rows > 8 * width):
                return False
        return not self.stages

    def start(self, x):
        """Y₀ = X₀ B, or None for an iteration that has no Y."""
        if self.left is None or self.right is None or self.stages:
            return None
        return self.right.multiply(x)

    def step(self, c, y, x, change):
        """One step on all slices: updates y, writes X's change, and returns the new X."""
        cdef _Step job = _Step()
        next_x = np.empty_like(x)
        job.c, job.y, job.x = stack_of(c), stack_of(y), stack_of(x)
        job.next_x, job.change = stack_of(next_x), stack_of(change)
        job.execute_on(self.describe(x))
        return next_x
