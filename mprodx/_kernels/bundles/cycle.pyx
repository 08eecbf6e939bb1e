"""The preconditioner: a sweep forwards, a correction from any coarser level, and a sweep back.

A coarser level is solved by one or two Krylov steps of its own, which is Notay and Vassilevski's
K-cycle. Every system is divided by its pivots, so a symmetric one is self-adjoint in the inner
product that they weight.
"""

from libc.math cimport isfinite
from libc.string cimport memset

from ..core.matrix cimport (
    MX_ADVANCE, MX_BACKWARD, MX_COMBINE, MX_FINISH, MX_FORWARD, MX_PROLONG, MX_RESTRICT, MX_SMOOTH,
    is_complex, take_bytes,
)
from ..core.team cimport run_parts
from .level cimport Level


cdef Py_ssize_t bundle_bytes(const Cycle *cycle, Py_ssize_t order) noexcept nogil:
    """With a spare row. Bundles whose sizes are a power of two would share their cache sets."""
    cdef Py_ssize_t size = (order + 1) * cycle.width * cycle.kernels.itemsize
    return (size + 4095) // 4096 * 4096 + 576


cdef inline bint smooths_in_place(const Cycle *cycle) noexcept nogil:
    return cycle.omega == cycle.kappa


cdef Py_ssize_t cycle_bytes(const Cycle *cycle, list levels) except -1:
    cdef Py_ssize_t size = len(levels) * sizeof(Tier) + levels[0].parts * sizeof(Sums) + 128
    for level in levels:
        size += (6 if smooths_in_place(cycle) else 7) * bundle_bytes(cycle, level.order)
    return size


cdef int open_cycle(Cycle *cycle, list levels, Worker *worker) except -1:
    """Lays out the bundles, with x = 0. The caller keeps the levels alive."""
    cdef Level level
    cdef Py_ssize_t size
    cycle.depth = len(levels)
    cycle.sums = <Sums *>take_bytes(worker, levels[0].parts * sizeof(Sums))
    cycle.tiers = <Tier *>take_bytes(worker, cycle.depth * sizeof(Tier))
    cdef Tier *tier = cycle.tiers
    for level in levels:
        size = bundle_bytes(cycle, level.order)
        tier.level, tier.bounds, tier.inverse = &level.view, &level.bounds[0], level.inverse_view
        tier.order, tier.parts, tier.visits = level.order, level.parts, level.visits
        tier.r, tier.x = take_bytes(worker, size), take_bytes(worker, size)
        tier.z, tier.w = take_bytes(worker, size), take_bytes(worker, size)
        tier.p, tier.q = take_bytes(worker, size), take_bytes(worker, size)
        tier.y = NULL if smooths_in_place(cycle) else take_bytes(worker, size)
        with nogil:
            memset(tier.x, 0, size)
        tier += 1
    return 0


cdef struct SharedPass:
    const Cycle *cycle
    const Pass *work
    const int *bounds  # or NULL, for equal parts of `rows`
    Py_ssize_t rows
    int parts


cdef void run_part(void *shared, int part) noexcept nogil:
    cdef SharedPass *s = <SharedPass *>shared
    cdef Sums sums  # on this thread's stack, so that no cache line is shared
    cdef Py_ssize_t start = s.rows * part // s.parts, stop = s.rows * (part + 1) // s.parts
    if s.bounds != NULL:
        start, stop = s.bounds[part], s.bounds[part + 1]
    memset(&sums, 0, sizeof(Sums))
    s.cycle.kernels.run_pass(s.work, start, stop, &sums)
    s.cycle.sums[part] = sums


cdef void share(Cycle *cycle, const Tier *tier, const Pass *work, const int *bounds,
                Py_ssize_t rows) noexcept nogil:
    cdef SharedPass shared = SharedPass(cycle, work, bounds, rows, tier.parts)
    cdef int part, k, lane
    run_parts(run_part, &shared, tier.parts, cycle.threads)
    for part in range(1, tier.parts if work.kind == MX_FINISH or work.kind == MX_ADVANCE else 0):
        for k in range(3):
            for lane in range(MX_MOST_LANES):
                cycle.sums.straight[k][lane] += cycle.sums[part].straight[k][lane]
                cycle.sums.crossed[k][lane] += cycle.sums[part].crossed[k][lane]


cdef void sweep(Cycle *cycle, const Tier *tier, Pass *work, PassKind kind) noexcept nogil:
    cdef Py_ssize_t border = tier.bounds[tier.parts]
    work.kind = kind
    if kind == MX_FORWARD and border:
        share(cycle, tier, work, tier.bounds, 0)
    cycle.kernels.run_pass(work, border, tier.order, NULL)
    if kind != MX_FORWARD and border:
        share(cycle, tier, work, tier.bounds, 0)


cdef inline Pass new_pass(const Cycle *cycle, const Tier *tier, PassKind kind) noexcept nogil:
    cdef Pass work
    memset(&work, 0, sizeof(Pass))
    work.kind, work.level, work.is_wide = kind, tier.level, cycle.width > 1
    work.omega, work.kappa, work.is_weighted = cycle.omega, cycle.kappa, cycle.symmetry != GENERAL
    work.r, work.z, work.w, work.x = tier.r, tier.z, tier.w, tier.x
    work.y = tier.z if tier.y == NULL else tier.y
    return work


cdef inline void lay_out(const Cycle *cycle, const Numbers *numbers, double *row) noexcept nogil:
    cdef int j
    for j in range(0 if numbers == NULL else cycle.width):
        if is_complex(cycle.kernels):
            row[2 * j], row[2 * j + 1] = numbers.of[j].real, numbers.of[j].imag
        else:
            row[j] = numbers.of[j].real


cdef double square(const Cycle *cycle, int k, int column) noexcept nogil:
    """The last pass's k-th sum, of a bundle with itself."""
    cdef const double *straight = cycle.sums.straight[k]
    if is_complex(cycle.kernels):
        return straight[2 * column] + straight[2 * column + 1]
    return straight[column]


cdef double complex dot(const Cycle *cycle, int k, int column) noexcept nogil:
    """The last pass's k-th sum. Its first factor is conjugated, unless A is complex symmetric."""
    if not is_complex(cycle.kernels):
        return cycle.sums.straight[k][column]
    cdef const double *straight = cycle.sums.straight[k] + 2 * column
    cdef const double *crossed = cycle.sums.crossed[k] + 2 * column
    cdef double sign = -1 if cycle.symmetry == COMPLEX_SYMMETRIC else 1
    return straight[0] + sign * straight[1] + 1j * (crossed[0] - sign * crossed[1])


cdef double complex ratio(double complex a, double complex b) noexcept nogil:
    """0 for a column that is solved, or has broken down."""
    cdef double complex quotient = a.real / b.real if a.imag == 0 == b.imag else a / b
    return quotient if isfinite(quotient.real) and isfinite(quotient.imag) else 0


cdef void precondition(Cycle *cycle, int depth, char *r, char *test, char *q) noexcept nogil:
    """z ≈ A⁻¹r and w = Az, with the sums of MX_FINISH."""
    cdef Tier *tier = cycle.tiers + depth
    cdef Pass work = new_pass(cycle, tier, MX_FORWARD)
    work.r = r
    sweep(cycle, tier, &work, MX_FORWARD)
    if depth + 1 == cycle.depth:
        sweep(cycle, tier, &work, MX_BACKWARD)
    else:
        work.kind, work.coarse = MX_RESTRICT, tier[1].r
        share(cycle, tier, &work, NULL, tier[1].order)
        solve_coarsely(cycle, depth + 1)
        work.kind, work.coarse = MX_PROLONG, tier[1].x
        share(cycle, tier, &work, NULL, tier.order)
        sweep(cycle, tier, &work, MX_SMOOTH)
    work.kind, work.test, work.q = MX_FINISH, test, q
    share(cycle, tier, &work, NULL, tier.order)


cdef void conjugate_step(Cycle *cycle, int depth, bint is_first, Numbers *curvatures,
                         Numbers *lengths, Numbers *turns) noexcept nogil:
    """Finds the next direction z + turn·p, and how far to go along it.

    It is made conjugate to the last one explicitly, since a K-cycle is no fixed matrix. Without
    symmetry, it is the residual that is minimised.
    """
    cdef Tier *tier = cycle.tiers + depth
    cdef double complex overlap
    cdef int j
    precondition(cycle, depth, tier.r, tier.w if cycle.symmetry == GENERAL else tier.z,
                 NULL if is_first else tier.q)
    for j in range(cycle.width):
        overlap = dot(cycle, 2, j)
        turns.of[j] = 0 if is_first else -ratio(
            overlap if cycle.symmetry == COMPLEX_SYMMETRIC else overlap.conjugate(),
            curvatures.of[j])
        curvatures.of[j] = dot(cycle, 1, j) + turns.of[j] * overlap
        lengths.of[j] = ratio(dot(cycle, 0, j), curvatures.of[j])


cdef void keep_direction(Tier *tier) noexcept nogil:
    """p = z and q = w."""
    tier.p, tier.z, tier.q, tier.w = tier.z, tier.p, tier.w, tier.q


cdef void advance(Cycle *cycle, const Numbers *lengths, const Numbers *turns,
                  char *test) noexcept nogil:
    """MX_ADVANCE on the finest level; along z itself, if there are no turns."""
    cdef Pass work = new_pass(cycle, cycle.tiers, MX_ADVANCE)
    lay_out(cycle, lengths, work.factors[0])
    lay_out(cycle, turns, work.factors[1])
    work.test = test
    if turns != NULL:
        work.p, work.q = cycle.tiers.p, cycle.tiers.q
    share(cycle, cycle.tiers, &work, NULL, cycle.tiers.order)


cdef void deflect(Cycle *cycle, const Numbers *lengths, char *p, char *q,
                  char *test) noexcept nogil:
    """z += length·p and w -= length·q on the finest level, with the sums of MX_ADVANCE for w."""
    cdef Pass work = new_pass(cycle, cycle.tiers, MX_ADVANCE)
    lay_out(cycle, lengths, work.factors[0])
    work.x, work.r, work.z, work.w, work.test = cycle.tiers.z, cycle.tiers.w, p, q, test
    share(cycle, cycle.tiers, &work, NULL, cycle.tiers.order)


cdef void combine(Cycle *cycle, int depth, char *out, const Numbers *a, char *u, const Numbers *b,
                  char *v, const Numbers *c, char *w) noexcept nogil:
    """out = a u + b v + c w. A term that is left out has NULL for both."""
    cdef Pass work = new_pass(cycle, cycle.tiers + depth, MX_COMBINE)
    work.x, work.p, work.q, work.r = out, u, u if v == NULL else v, u if w == NULL else w
    lay_out(cycle, a, work.factors[0])
    lay_out(cycle, b, work.factors[1])
    lay_out(cycle, c, work.factors[2])
    share(cycle, cycle.tiers + depth, &work, NULL, cycle.tiers[depth].order)


cdef void solve_coarsely(Cycle *cycle, int depth) noexcept nogil:
    """x ≈ A⁻¹r, at the cost of r."""
    cdef Tier *tier = cycle.tiers + depth
    cdef Py_ssize_t itemsize = cycle.kernels.itemsize
    cdef Matrix r = Matrix(tier.r, tier.order, cycle.width, cycle.width * itemsize, itemsize), x = r
    cdef Numbers curvatures, first, second, turns, ones
    cdef int j
    if tier.inverse.data != NULL:
        x.data = tier.x
        cycle.kernels.gemm(1, &tier.inverse, &r, 0, &x, &x, NULL)
        return
    conjugate_step(cycle, depth, True, &curvatures, &first, &turns)
    if tier.visits == 1:
        combine(cycle, depth, tier.x, &first, tier.z, NULL, NULL, NULL, NULL)
        return
    keep_direction(tier)
    for j in range(cycle.width):
        ones.of[j], second.of[j] = 1, -first.of[j]
    combine(cycle, depth, tier.r, &ones, tier.r, &second, tier.q, NULL, NULL)
    conjugate_step(cycle, depth, False, &curvatures, &second, &turns)
    for j in range(cycle.width):
        first.of[j] += second.of[j] * turns.of[j]
    combine(cycle, depth, tier.x, &first, tier.p, &second, tier.z, NULL, NULL)
