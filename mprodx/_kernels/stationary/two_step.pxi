# The step of Behera, Panda and Sahoo, "Two-step parameterized tensor-based iterative methods for
# solving A ∗M X ∗M B = C", on one transformed slice. With A = F₁ − G₁, B = F₂ − G₂ and Y₀ = X₀B:
#
#     Y ← Y + α F₁⁻¹ (C − A Y)
#     X ← X + β (Y − X B) F₂⁻¹
#
# A callback sees these very steps. Other runs reach the same iterates with fewer products, by
# `recurrence.pyx`, or under the paper's stopping rule by `increments.pyx`.

from ..core.matrix cimport Matrix, Stack, Worker, combine, slice_of, take
from ..operands.coefficient cimport multiply
from .side cimport apply_inverse


cdef class _Step(_SystemJob):
    cdef Stack c, y, x, next_x, change

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef SliceSystem system = open_system(&worker, &self.systems, s)
        cdef Matrix r = take(&worker, self.systems.rows, self.systems.cols)
        cdef Matrix c = slice_of(self.c, s), y = slice_of(self.y, s), x = slice_of(self.x, s)
        cdef Matrix change = slice_of(self.change, s), next_x = slice_of(self.next_x, s)
        if self.y.count:
            multiply(worker, &system.left.a, -1, y, 1, c, r)    # R = C − A Y
            apply_inverse(worker, &system.left, 1, r, change)   # Δ = α F₁⁻¹ R
            combine(worker, 1, y, 1, change, y)                 # Y ← Y + Δ
            multiply(worker, &system.right.a, -1, x, 1, y, r)   # R = Y − X B
            apply_inverse(worker, &system.right, 1, r, change)  # Δ = β R F₂⁻¹
        else:  # one side, or a Sylvester equation, needs no Y
            apply_operator(worker, &system, -1, x, 1, c, change, r)
            precondition(worker, &system, 1, r, next_x, change)
        combine(worker, 1, x, 1, change, next_x)                # X ← X + Δ
