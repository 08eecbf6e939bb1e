"""LU with partial pivoting on a pack of tiny slices, for those that need no further care."""

from libc.math cimport sqrt

from ..core.matrix cimport col_range, is_single, row_range, transposed
from ..core.packs cimport identity_pack, load_pack, pack_bytes, pack_width, solve_packed_triangle
from .expert_lu cimport plain_limit, usual_growth


cdef Py_ssize_t packed_solve_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return 2 * pack_bytes(kernels, order, order)


cdef inline void solve_triangles(Worker worker, Matrix lu, Matrix x) noexcept nogil:
    solve_packed_triangle(worker, lu, True, True, NULL, x)
    solve_packed_triangle(worker, lu, False, False, NULL, x)


cdef bint has_grown(Worker worker, Matrix lu, bint on_right, const Lanes *sizes) noexcept nogil:
    """`lu` is as it is stored, so on the right its lower triangle is Uᵀ."""
    cdef Lanes row, total
    cdef Py_ssize_t i, lane
    cdef Matrix part
    for i in range(lu.rows):
        part = row_range(lu, i, i + 1)
        part = col_range(part, 0, i + 1) if on_right else col_range(part, i, lu.cols)
        worker.kernels.packs.squares(&part, row.of)
        for lane in range(pack_width(worker.kernels)):
            total.of[lane] = row.of[lane] + (total.of[lane] if i else 0)
    for lane in range(pack_width(worker.kernels)):
        if not total.of[lane] <= usual_growth(lu.rows) ** 2 * sizes.of[lane]:
            return True
    return False


cdef bint solve_packed(Worker worker, Stack slices, Py_ssize_t first, bint on_right, Matrix x,
                       Lanes *conditions) noexcept nogil:
    """x = A⁻¹x or x A⁻¹, and ‖A‖_F ‖A⁻¹‖_F. False, with x spoilt, if any lane needs care."""
    cdef Matrix stored = load_pack(&worker, slices, first), a = stored
    cdef Matrix inverse = identity_pack(&worker, a.rows)
    cdef double most = 1e28 if is_single(worker.kernels) else 1e280  # for squares to be accurate
    cdef Lanes sizes
    cdef int lane
    worker.kernels.packs.squares(&stored, sizes.of)
    if on_right:
        a, x = transposed(a), transposed(x)
    worker.kernels.packs.lu(&a, &x)
    solve_triangles(worker, a, inverse)
    worker.kernels.packs.squares(&inverse, conditions.of)
    for lane in range(pack_width(worker.kernels)):
        conditions.of[lane] = sqrt(conditions.of[lane] * sizes.of[lane])
        if not (1 / most < sizes.of[lane] < most and conditions.of[lane] < plain_limit(a.rows)):
            return False
    if a.rows > 6 and has_grown(worker, stored, on_right, &sizes):
        return False
    solve_triangles(worker, a, x)
    return True
