"""The stages of an approximate inverse for A X + X B: weights, and triangular equations.

A stage with upper triangles is transposed: U₁ Y + Y U₂ = R is solved as U₂ᵀ Yᵀ + Yᵀ U₁ᵀ = Rᵀ.
"""

from ..core.matrix cimport copy, matrix_bytes, scale, take, transposed
from ..core.real_slices cimport is_real_slice, real_copy_bytes, slice_for
from ..core.runtime cimport stack_of
from ..sparse.products cimport sparse_slice, sparse_slices_of
from ..sylvester.triangular_sylvester cimport (
    solve_sparse_triangular, solve_triangular, sylvester_terms,
)


cdef Stage new_stage(bint is_transposed, weights, left, right, sparse_left, sparse_right):
    cdef Stage stage = Stage()
    stage.arrays = weights, left, right, sparse_left, sparse_right
    stage.stages = Stages(is_transposed, stack_of(weights), stack_of(left), stack_of(right),
                          sparse_slices_of(sparse_left), sparse_slices_of(sparse_right))
    return stage


def entrywise_stage(weights):
    """Multiplies each entry by its weight."""
    return new_stage(False, weights, None, None, None, None)


def dense_stage(left, right, *, bint is_transposed):
    """Solves left Y + Y right = R, with lower triangular slices."""
    return new_stage(is_transposed, None, left, right, None, None)


def sparse_stage(left, right, weights, *, bint is_transposed):
    """A stage that solves left Y + Y right = R, with sparse lower triangular slices. It takes the
    strictly lower parts and the weights 1 / (leftᵢᵢ + rightⱼⱼ)."""
    return new_stage(is_transposed, weights, None, None, left, right.transposed)


cdef SliceStage open_stage(Worker *worker, const Stages *stages, Py_ssize_t s) noexcept nogil:
    return SliceStage(stages.is_transposed, slice_for(worker, stages.weights, s),
                      slice_for(worker, stages.left, s), slice_for(worker, stages.right, s),
                      sparse_slice(&stages.sparse_left, s), sparse_slice(&stages.sparse_right, s))


cdef Py_ssize_t stage_bytes(const Kernels *kernels, const Stages *stages, Py_ssize_t rows,
                            Py_ssize_t cols) noexcept nogil:
    return matrix_bytes(kernels, cols, rows) if stages.is_transposed else 0


cdef bint is_real_stage(const Stages *stages, Py_ssize_t s) noexcept nogil:
    return (is_real_slice(stages.weights, s) and is_real_slice(stages.left, s)
            and is_real_slice(stages.right, s))


cdef Py_ssize_t real_stage_bytes(const Stages *stages) noexcept nogil:
    """The further scratch that real kernels need to open a slice of a complex stage."""
    return (real_copy_bytes(stages.weights) + real_copy_bytes(stages.left)
            + real_copy_bytes(stages.right))


cdef void apply_stage(Worker worker, const SliceStage *stage, double alpha, Matrix x,
                      Matrix out) noexcept nogil:
    """out = alpha times the stage's action on x. out may be x."""
    if is_entrywise(stage):
        worker.kernels.hadamard(alpha, &stage.weights, &x, &out)
        return
    cdef Matrix y = out
    if stage.is_transposed:
        y = take(&worker, x.cols, x.rows)
        copy(worker, transposed(x), y)
        x = y
    scale(worker, alpha, x, y)
    if stage.left.data != NULL:
        solve_triangular(worker, sylvester_terms(stage.left, stage.right), y)
    else:
        solve_sparse_triangular(worker, stage.sparse_left, stage.sparse_right, stage.weights, y)
    if stage.is_transposed:
        copy(worker, transposed(y), out)
