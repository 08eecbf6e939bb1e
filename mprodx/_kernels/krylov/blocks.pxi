# Blocks of right-hand sides, and the passes over them that threads share.
#
# A block is a contiguous matrix with one column, or with whole vectors of them. Each column is a
# system of its own, and has its own scalars.

from libc.math cimport isfinite
from libc.string cimport memset

from ..core.matrix cimport (
    MX_ADVANCE, MX_COMBINE, MX_FINISH, MX_MOST_COLUMNS, Kernels, Numbers, Pass, Worker, take_bytes,
)
from ..core.team cimport run_parts


cpdef enum Symmetry:
    GENERAL
    HERMITIAN
    COMPLEX_SYMMETRIC


# What all the blocks of one run have in common.
cdef struct Blocks:
    const Kernels *kernels
    int columns, width  # those in use, and with the padding
    int threads
    Symmetry symmetry
    Numbers *sums  # three for each part; after a pass, the first three are the totals


# A pass over all rows. Part k has those from bounds[k] on, or an equal share if that is NULL.
cdef struct Rows:
    Blocks *blocks
    Pass work
    Py_ssize_t count
    int parts
    const int *bounds


cdef Numbers ONES, MINUS_ONES
for _column in range(MX_MOST_COLUMNS):
    ONES.of[_column], MINUS_ONES.of[_column] = 1, -1


cdef inline Py_ssize_t block_bytes(const Blocks *blocks, Py_ssize_t order) noexcept nogil:
    """The bytes of one block, with padding. Blocks whose sizes are a power of two would share their
    cache sets."""
    return (order * blocks.width * blocks.kernels.itemsize + 4095) // 4096 * 4096 + 576


cdef inline char *take_block(Worker *worker, const Rows *rows) noexcept nogil:
    return take_bytes(worker, block_bytes(rows.blocks, rows.count))


cdef void run_part(void *shared, int part) noexcept nogil:
    cdef Rows *rows = <Rows *>shared
    cdef Numbers *sums = rows.blocks.sums + 3 * part
    cdef Py_ssize_t k, start = rows.count * part // rows.parts
    cdef Py_ssize_t stop = rows.count * (part + 1) // rows.parts
    if rows.bounds != NULL:
        start, stop = rows.bounds[part], rows.bounds[part + 1]
    for k in range(3 if has_sums(rows) else 0):
        memset(sums + k, 0, rows.work.width * sizeof(double complex))
    rows.blocks.kernels.run_pass(&rows.work, start, stop, sums)


cdef inline bint has_sums(const Rows *rows) noexcept nogil:
    return rows.work.kind == MX_FINISH or rows.work.kind == MX_ADVANCE


cdef void share(Rows *rows) noexcept nogil:
    cdef Numbers *sums = rows.blocks.sums
    cdef int k, j
    run_parts(run_part, rows, rows.parts, rows.blocks.threads)
    for k in range(3, 3 * rows.parts if has_sums(rows) else 0):
        for j in range(rows.work.width):
            sums[k % 3].of[j] += sums[k].of[j]


cdef void advance(Rows rows, const Numbers *alpha, char *z, char *w, char *x,
                  char *r) noexcept nogil:
    """x += αz and r −= αw, with the sums of MX_ADVANCE. `rows` may name its p, q and test."""
    rows.work.kind, rows.work.factors[0] = MX_ADVANCE, alpha
    rows.work.z, rows.work.w, rows.work.x, rows.work.r = z, w, x, r
    share(&rows)


cdef void combine(Rows rows, char *out, const Numbers *a, char *u, const Numbers *b=NULL,
                  char *v=NULL, const Numbers *c=NULL, char *w=NULL) noexcept nogil:
    """out = a u + b v + c w."""
    rows.work.kind, rows.work.x, rows.work.p = MX_COMBINE, out, u
    rows.work.q, rows.work.r = u if v == NULL else v, u if w == NULL else w
    rows.work.factors[0], rows.work.factors[1], rows.work.factors[2] = a, b, c
    share(&rows)


cdef double complex ratio(double complex a, double complex b) noexcept nogil:
    """a / b, or 0 if that is not finite, as for a column that is solved or has broken down."""
    cdef double complex quotient = a.real / b.real if a.imag == 0 == b.imag else a / b
    return quotient if isfinite(quotient.real) and isfinite(quotient.imag) else 0
