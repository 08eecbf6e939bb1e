from .matrix cimport Kernels, Matrix, Stack, Worker
from .side cimport Side, Sides, Splitting
from .sparse cimport SparseSlices


# One slice of A X B = C, or of A X + X B = C. The latter's splitting is solved by the entrywise
# `weights` if it is diagonal, and otherwise by the triangles in the sides' `inverse`; or, if a
# side is sparse, by the weights and two strict `triangles`.
cdef struct Equation:
    Side left, right
    bint is_sylvester
    Matrix weights
    const SparseSlices *triangles


# The same for all slices, with X of size rows × cols.
cdef struct Equations:
    const Kernels *kernels
    Sides left, right
    Py_ssize_t count, rows, cols
    bint is_sylvester
    Stack weights
    const SparseSlices *triangles


cdef class System:
    cdef readonly Splitting left, right

    cdef Equations describe(self, object stack) except *


cdef Equation open_equation(Worker *worker, const Equations *equations,
                            Py_ssize_t s) noexcept nogil
cdef bint is_real_equation(const Equations *equations, Py_ssize_t s, Matrix c) noexcept nogil
cdef Py_ssize_t real_copy_bytes(const Equations *equations) noexcept nogil
cdef Py_ssize_t equation_bytes(const Equations *equations) noexcept nogil
cdef Py_ssize_t equation_order(const Equations *equations) noexcept nogil
cdef double equation_flops(const Equations *equations) noexcept nogil
cdef double equation_norm(Worker worker, const Equation *equation) noexcept nogil
cdef void form_residual(Worker worker, const Equation *equation, Matrix x, Matrix c, Matrix spare,
                        Matrix out) noexcept nogil
cdef void precondition(Worker worker, const Equation *equation, double factor, Matrix r,
                       Matrix spare, Matrix out) noexcept nogil
