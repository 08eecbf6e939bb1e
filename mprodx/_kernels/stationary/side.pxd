from cpython.ref cimport PyObject

from ..core.matrix cimport Kernels, Matrix, Worker
from ..operands.coefficient cimport Coefficient, Coefficients, are_sparse
from ..sparse.level_sets cimport LevelSets


cdef enum:
    MOST_FACTORS = 4


cdef enum FactorKind:  # see factors.py
    TRIANGULAR_SOLVE
    PRODUCT
    SCALING
    FUNCTION


cdef struct PerSlice:
    double common
    const double *each  # NULL if all slices have the common value


# One factor of an approximate inverse, for all slices.
cdef struct Factors:
    FactorKind kind
    bint lower
    PerSlice kappa
    Coefficients matrices
    Matrix reciprocals  # of sparse slices' diagonals, a row for each
    LevelSets levels
    PyObject *functions  # a list


# The same for one slice.
cdef struct Factor:
    FactorKind kind
    bint lower
    double kappa
    Coefficient matrix
    Matrix reciprocals
    const LevelSets *levels
    PyObject *function


# A coefficient A, and the approximate inverse N = step × the product of the factors.
cdef struct Sides:
    Coefficients a
    PerSlice step
    int factor_count
    const Factors *factors


# The same for one slice.
cdef struct SliceSide:
    Coefficient a
    double step
    int factor_count
    const Factor *factors


cdef class Side:
    cdef Sides sides
    cdef Factors[MOST_FACTORS] views
    cdef list schedules
    cdef readonly object matrices, factors, steps


cdef Sides sides_of(Side side, bint on_right) except *
cdef SliceSide open_side(Worker *worker, const Sides *sides, Py_ssize_t s) noexcept nogil
cdef Py_ssize_t side_bytes(const Kernels *kernels, const Sides *sides,
                           Py_ssize_t width) noexcept nogil
cdef bint is_real_side(const Sides *sides, Py_ssize_t s) noexcept nogil
cdef Py_ssize_t real_side_bytes(const Sides *sides) noexcept nogil
cdef void apply_inverse(Worker worker, const SliceSide *side, double alpha, Matrix x,
                        Matrix out) noexcept nogil
cdef void apply_factors_by_columns(Worker worker, const SliceSide *side, const char *kappas,
                                   Matrix x, Matrix out) noexcept nogil
cdef void sweep(Worker worker, const SliceSide *side, Matrix x, Matrix spare) noexcept nogil
cdef void form_iteration_matrix(Worker worker, const SliceSide *side, Matrix out) noexcept nogil


cdef inline double value_at(PerSlice values, Py_ssize_t s) noexcept nogil:
    return values.common if values.each == NULL else values.each[s]


cdef inline bint has_dense_propagator(const Sides *sides) noexcept nogil:
    """Whether I − AN can be formed: it is no larger than A, and N serves on either side."""
    cdef int i
    for i in range(sides.factor_count):
        if sides.factors[i].kind == FUNCTION:
            return False
    return not are_sparse(&sides.a)


cdef inline bint is_of_coefficient(const Sides *sides, int i) noexcept nogil:
    return sides.factors[i].matrices.entries.first.data == sides.a.entries.first.data
