# LU with partial pivoting on a batch of tiny slices, for those that need no further care.

from libc.math cimport sqrt

from ..core.batches cimport (
    Lanes, batch_bytes, batch_size, identity_batch, load_batch, solve_batched_triangle,
)
from ..core.matrix cimport (
    Kernels, Matrix, Stack, Worker, col_range, is_single, row_range, transposed,
)
from .expert_lu cimport plain_limit, usual_growth


cdef Py_ssize_t batched_solve_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return 2 * batch_bytes(kernels, order, order)


cdef inline void solve_triangles(Worker worker, Matrix lu, Matrix x) noexcept nogil:
    solve_batched_triangle(worker, lu, True, True, NULL, x)
    solve_batched_triangle(worker, lu, False, False, NULL, x)


cdef bint has_grown(Worker worker, Matrix lu, bint on_right, const Lanes *sizes) noexcept nogil:
    """`lu` is as it is stored, so on the right its lower triangle is Uᵀ."""
    cdef Lanes row, total
    cdef Py_ssize_t i, lane
    cdef Matrix part
    for i in range(lu.rows):
        part = row_range(lu, i, i + 1)
        part = col_range(part, 0, i + 1) if on_right else col_range(part, i, lu.cols)
        worker.kernels.batches.squares(&part, row.of)
        for lane in range(batch_size(worker.kernels)):
            total.of[lane] = row.of[lane] + (total.of[lane] if i else 0)
    for lane in range(batch_size(worker.kernels)):
        if not total.of[lane] <= usual_growth(lu.rows) ** 2 * sizes.of[lane]:
            return True
    return False


cdef bint solve_batched(Worker worker, Stack slices, Py_ssize_t first, bint on_right, Matrix x,
                        Lanes *conditions) noexcept nogil:
    """x = A⁻¹x or x A⁻¹, and ‖A‖_F ‖A⁻¹‖_F. False, with x spoilt, if any lane needs care."""
    cdef Matrix stored = load_batch(&worker, slices, first), a = stored
    cdef Matrix inverse = identity_batch(&worker, a.rows)
    cdef double most = 1e28 if is_single(worker.kernels) else 1e280  # for squares to be accurate
    cdef Lanes sizes
    cdef int lane
    worker.kernels.batches.squares(&stored, sizes.of)
    if on_right:
        a, x = transposed(a), transposed(x)
    worker.kernels.batches.lu(&a, &x)
    solve_triangles(worker, a, inverse)
    worker.kernels.batches.squares(&inverse, conditions.of)
    for lane in range(batch_size(worker.kernels)):
        conditions.of[lane] = sqrt(conditions.of[lane] * sizes.of[lane])
        if not (1 / most < sizes.of[lane] < most and conditions.of[lane] < plain_limit(a.rows)):
            return False
    if a.rows > 6 and has_grown(worker, stored, on_right, &sizes):
        return False
    solve_triangles(worker, a, x)
    return True
