"""LU of one slice, scaled and refined as by LAPACK's expert drivers where that is needed.

Plain partial pivoting comes first. A small condition number proves that the units are harmless, so
most slices end there. One with rows or columns of very different sizes is equilibrated and factored
again. One whose pivots grow is factored again with its columns shuffled, since growth needs a
particular order. The solutions of both kinds are refined.
"""

from libc.math cimport INFINITY, hypot, isfinite, ldexp, sin, sqrt

from ..core.matrix cimport (
    col_range, combine, copy, entry, is_complex, is_single, matrix_bytes, norm, row_range, scale,
    take, take_bytes, transposed,
)
from ..dense.routines cimport (
    gemm, lu_factor, lu_solve, lu_solve_transposed, smallest_diagonal, swap_rows,
)
from ..operands.equilibration cimport (
    COLUMNS_FIRST, HALF_EACH, ROWS_FIRST, Entries, Start, dense_entries, equilibrate_slice,
    equilibration_bytes, spread_of,
)

from ... import _tuning

cdef double HARMLESS_CONDITION = _tuning.HARMLESS_CONDITION
cdef double HARMLESS_SPREAD = _tuning.HARMLESS_SPREAD
cdef int MOST_REFINEMENTS = _tuning.MOST_REFINEMENTS


cdef enum:
    PROBE_ROWS = 1021
    PROBE_REALS = 8
    MOST_SHUFFLES = 4

# Fixed noise Z with about the normal distribution: ‖A⁻¹Z‖² / 8 estimates ‖A⁻¹‖².
cdef double[PROBE_ROWS * PROBE_REALS] double_noise
cdef float[PROBE_ROWS * PROBE_REALS] single_noise


cdef inline unsigned long long next_random(unsigned long long state) noexcept nogil:
    return state * 6364136223846793005ULL + 1442695040888963407ULL


cdef void make_noise() noexcept:
    cdef unsigned long long state = 0
    cdef int i, _
    for i in range(PROBE_ROWS * PROBE_REALS):
        double_noise[i] = -3
        for _ in range(3):
            state = next_random(state)
            double_noise[i] += (state >> 11) * 2.0 ** -52
        single_noise[i] = <float>double_noise[i]


make_noise()


cdef Matrix take_probes(Worker *worker, Py_ssize_t order, double size) noexcept nogil:
    cdef Py_ssize_t start = 0, stop
    cdef Py_ssize_t row_bytes = PROBE_REALS * (4 if is_single(worker.kernels) else 8)
    cdef Matrix probes = take(worker, order, row_bytes // worker.kernels.itemsize)
    cdef Matrix noise = Matrix(<char *>double_noise, PROBE_ROWS, probes.cols, row_bytes,
                               probes.col_stride)
    if is_single(worker.kernels):
        noise.data = <char *>single_noise
    while start < order:
        stop = min(start + PROBE_ROWS, order)
        # Repeats of equal weight would miss a difference of two rows.
        scale(worker[0], size * (1 + 0.5 * sin(start)), row_range(noise, 0, stop - start),
              row_range(probes, start, stop))
        start = stop
    return probes


cdef double plain_limit(Py_ssize_t order) noexcept nogil:
    """The largest condition estimate that needs no look at the units."""
    return HARMLESS_CONDITION * order


cdef Py_ssize_t factoring_bytes(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return (matrix_bytes(kernels, 1, order) + matrix_bytes(kernels, order, PROBE_REALS)
            + 2 * order * sizeof(int) + 64 + equilibration_bytes(order, order * order))


cdef double growth_of(Worker worker, Matrix lu, double size) noexcept nogil:
    """‖U‖_F / ‖A‖_F if that is more than random matrices show, and otherwise 1."""
    cdef double usual = usual_growth(lu.rows) * size, upper = 0
    cdef Py_ssize_t i
    if lu.rows <= 6 or norm(worker, lu) <= usual:  # L may account for a larger norm
        return 1
    for i in range(lu.rows):
        upper = hypot(upper, norm(worker, col_range(row_range(lu, i, i + 1), i, lu.cols)))
    return 1 if upper <= usual else upper / size if isfinite(upper) else 1e300


cdef double estimate_from(Worker worker, Matrix solved) noexcept nogil:
    cdef double estimate = norm(worker, solved) * sqrt((solved.rows + 1.0) / PROBE_REALS)
    return estimate if isfinite(estimate) else 1e300


cdef double factor_in_place(Worker worker, Factored f, double *growth) noexcept nogil:
    cdef double size = norm(worker, f.lu)
    cdef Matrix probes = take_probes(&worker, f.lu.rows, size / sqrt(f.lu.rows + 1))
    lu_factor(worker, f.lu, f.pivots)
    lu_solve(worker, f.lu, f.pivots, probes)
    growth[0] = growth_of(worker, f.lu, size)
    cdef double estimate = estimate_from(worker, probes)
    if estimate == 1e300 and smallest_diagonal(worker.kernels, f.lu) == 0:
        return INFINITY
    return estimate


cdef void copy_scaled(Worker worker, Factored f) noexcept nogil:
    """Copy the original into `f.lu`, scaled by the exponents of `care` and with its column
    swaps."""
    cdef Py_ssize_t i, j, n = f.lu.rows
    cdef int *sources = <int *>take_bytes(&worker, n * sizeof(int))
    cdef const int *swaps = f.care + 2 * n
    cdef int part, exponent
    cdef char *given
    for j in range(n):
        sources[j] = j
    for j in range(n):
        sources[j], sources[swaps[j]] = sources[swaps[j]], sources[j]
    for i in range(n):
        for j in range(n):
            given, exponent = entry(f.original, i, sources[j]), f.care[i] + f.care[n + sources[j]]
            for part in range(1 + is_complex(worker.kernels)):
                if is_single(worker.kernels):
                    (<float *>entry(f.lu, i, j))[part] = ldexp((<float *>given)[part], exponent)
                else:
                    (<double *>entry(f.lu, i, j))[part] = ldexp((<double *>given)[part], exponent)


cdef void scale_rows(Worker worker, const int *exponents, Matrix x) noexcept nogil:
    cdef Py_ssize_t i
    cdef int left, step
    for i in range(x.rows):
        left = exponents[i]
        while left:  # a factor has to fit single precision
            step = max(-120, min(left, 120))
            scale(worker, ldexp(1, step), row_range(x, i, i + 1), row_range(x, i, i + 1))
            left -= step


cdef void solve_scaled(Worker worker, Factored f, Matrix x) noexcept nogil:
    """Solve in place with the equilibrated matrix, in its own order of columns."""
    cdef Py_ssize_t j
    if f.is_transposed:
        swap_rows(x, f.care + 2 * x.rows, 0, x.rows)
        lu_solve_transposed(worker, f.lu, f.pivots, x)
        return
    lu_solve(worker, f.lu, f.pivots, x)
    for j in reversed(range(x.rows)):
        swap_rows(x, f.care + 2 * x.rows, j, j + 1)


cdef double estimate_from_start(Worker worker, Factored f, const Entries *a,
                                Start start) noexcept nogil:
    """The condition estimate for another equilibration, from the same factors."""
    cdef Py_ssize_t i, n = f.lu.rows
    cdef int *other = <int *>take_bytes(&worker, 2 * n * sizeof(int))
    cdef double size = equilibrate_slice(worker, a, start, other, other + n)
    cdef Matrix probes = take_probes(&worker, n, size / sqrt(n + 1))
    for i in range(2 * n):
        other[i] = f.care[i] - other[i]
    scale_rows(worker, other, probes)
    solve_scaled(worker, f, probes)
    scale_rows(worker, other + n, probes)
    return estimate_from(worker, probes) or 1e300


cdef double factor_scaled_or_shuffled(Worker worker, Factored f, bint equilibrates) noexcept nogil:
    cdef Entries a = dense_entries(f.original)
    cdef Py_ssize_t j, n = f.lu.rows
    cdef unsigned long long state = 1
    cdef double estimate = 0, growth = 1
    cdef int attempt
    for j in range(2 * n):
        f.care[j] = 0
    if equilibrates:
        equilibrate_slice(worker, &a, ROWS_FIRST, f.care, f.care + n)
    for attempt in range(not equilibrates, MOST_SHUFFLES + 1):
        for j in range(n):
            state = next_random(state)
            f.care[2 * n + j] = j + (state >> 33) % (n - j) if attempt else j
        copy_scaled(worker, f)
        estimate = factor_in_place(worker, f, &growth)
        if growth == 1:
            break
    if estimate == INFINITY:
        return estimate
    if equilibrates and estimate > plain_limit(n):
        estimate = min(estimate, estimate_from_start(worker, f, &a, COLUMNS_FIRST),
                       estimate_from_start(worker, f, &a, HALF_EACH))
    return min(estimate * growth, 1e300)


cdef Estimates factor_and_estimate(Worker worker, Factored f) noexcept nogil:
    cdef Entries a = dense_entries(f.original)
    cdef double growth
    copy(worker, f.original, f.lu)
    cdef double plain = factor_in_place(worker, f, &growth), scaled = plain
    cdef bint equilibrates = ((plain > plain_limit(a.rows) or growth > 1)
                              and spread_of(worker, &a) > HARMLESS_SPREAD)
    f.pivots[a.rows] = equilibrates or growth > 1
    if f.pivots[a.rows]:
        scaled = factor_scaled_or_shuffled(worker, f, equilibrates)
    return Estimates(scaled, max(plain, scaled) if equilibrates else scaled)


cdef Py_ssize_t solving_bytes(const Kernels *kernels, Py_ssize_t order,
                              Py_ssize_t width) noexcept nogil:
    return matrix_bytes(kernels, 1, order) + 2 * matrix_bytes(kernels, order, width)


cdef double solve_unscaled(Worker worker, Factored f, Matrix x) noexcept nogil:
    """Solve in place in the caller's units, and return the solution's norm in the equilibrated
    ones."""
    scale_rows(worker, f.care + x.rows if f.is_transposed else f.care, x)
    solve_scaled(worker, f, x)
    cdef double size = norm(worker, x)
    scale_rows(worker, f.care if f.is_transposed else f.care + x.rows, x)
    return size


cdef void solve_and_refine(Worker worker, Factored f, Matrix c, Matrix x) noexcept nogil:
    """Solve in place for x, which starts as c, with iterative refinement. That goes on while the
    corrections shrink, in the equilibrated units or in the caller's."""
    cdef Matrix d = take(&worker, x.rows, x.cols)
    cdef double size = solve_unscaled(worker, f, x), scaled, change, previous = INFINITY
    cdef int _
    for _ in range(MOST_REFINEMENTS):
        copy(worker, c, d)
        gemm(worker, -1, transposed(f.original) if f.is_transposed else f.original, x, 1, d, d)
        scaled = solve_unscaled(worker, f, d) / size
        if not scaled < 1:  # too ill-conditioned for refinement, or c is 0
            return
        combine(worker, 1, x, 1, d, x)
        change = max(scaled, norm(worker, d) / norm(worker, x))
        if not 4 * worker.kernels.epsilon < change < 0.5 * previous:
            return
        previous = change


cdef void solve_with_factors(Worker worker, Factored f, Matrix c) noexcept nogil:
    """c = original⁻¹ c, or original⁻ᵀ c, for any strides."""
    if c.rows == 0 or c.cols == 0:
        return
    cdef Matrix x = take(&worker, c.rows, c.cols)
    copy(worker, c, x)
    if f.pivots[c.rows]:
        solve_and_refine(worker, f, c, x)
    elif f.is_transposed:
        lu_solve_transposed(worker, f.lu, f.pivots, x)
    else:
        lu_solve(worker, f.lu, f.pivots, x)
    copy(worker, x, c)
