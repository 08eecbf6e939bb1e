from .matrix cimport Kernels, Matrix, Stack, Worker
from .sparse cimport SparseSlices


# All slices of a sparse coefficient; of its transpose, on the right. The splitting is that of
# `split`, which is `matrix`, or its product with the `preconditioner`.
cdef struct SparseSides:
    SparseSlices matrix, split, preconditioner
    Matrix reciprocals  # of the diagonals of `split`, a row for each slice
    bint lower


# One slice of a coefficient A = F - G, and N, the approximate inverse that its splitting gives:
# N = step (D + kappa L)⁻¹, or step times a matrix that the caller formed. Unless `lower`, the
# strictly upper part takes the place of L.
cdef struct Side:
    bint present, on_right, lower
    Matrix matrix, inverse, reciprocals  # `matrix` is one row of entries if sparse
    double step, kappa
    const SparseSides *sparse
    Py_ssize_t slice


# The same for all slices.
cdef struct Sides:
    bint present, on_right, lower
    Py_ssize_t order
    Stack matrices, inverses
    const double *steps
    const double *kappas
    const SparseSides *sparse


cdef class Splitting:
    cdef Sides sides
    cdef SparseSides sparse
    cdef object factors
    cdef readonly object matrices, inverses, steps, kappas


cdef Sides sides_of(Splitting splitting) noexcept
cdef Side open_side(Worker *worker, const Sides *sides, Py_ssize_t s) noexcept nogil
cdef Py_ssize_t side_bytes(const Kernels *kernels, const Sides *sides, Py_ssize_t rows,
                           Py_ssize_t cols) noexcept nogil
cdef double side_flops(const Kernels *kernels, const Sides *sides, Py_ssize_t rows,
                       Py_ssize_t cols) noexcept nogil
cdef void multiply(Worker worker, const Side *side, double alpha, Matrix x, double beta, Matrix c,
                   Matrix out) noexcept nogil
cdef void apply_inverse(Worker worker, const Side *side, double factor, Matrix x,
                        Matrix out) noexcept nogil
cdef void apply_inverse_by_columns(Worker worker, const Side *side, const char *kappas, Matrix x,
                                   Matrix out) noexcept nogil
cdef void sweep(Worker worker, const Side *side, Matrix x, Matrix spare) noexcept nogil
cdef void form_iteration_matrix(Worker worker, const Side *side, Matrix out) noexcept nogil
cdef double side_norm(Worker worker, const Side *side) noexcept nogil
