from ..core.matrix cimport (
    MX_MOST_LANES, Kernels, LevelView, Matrix, Pass, PassKind, Sums, Worker,
)


cpdef enum Symmetry:
    GENERAL
    HERMITIAN
    COMPLEX_SYMMETRIC


# A number for each column of a bundle.
cdef struct Numbers:
    double complex of[MX_MOST_LANES]


# A level, and its bundles as mx_pass names them.
cdef struct Tier:
    const LevelView *level
    const int *bounds
    Matrix inverse
    Py_ssize_t order
    int parts, visits
    char *r
    char *y
    char *z
    char *w
    char *p
    char *q
    char *x


cdef struct Cycle:
    const Kernels *kernels
    Tier *tiers
    int depth, width, threads
    Symmetry symmetry
    double omega, kappa
    Sums *sums  # for each part; after a pass, the first has the total


cdef Py_ssize_t bundle_bytes(const Cycle *cycle, Py_ssize_t order) noexcept nogil
cdef Py_ssize_t cycle_bytes(const Cycle *cycle, list levels) except -1
cdef int open_cycle(Cycle *cycle, list levels, Worker *worker) except -1

cdef double complex dot(const Cycle *cycle, int k, int column) noexcept nogil
cdef double square(const Cycle *cycle, int k, int column) noexcept nogil
cdef double complex ratio(double complex a, double complex b) noexcept nogil

cdef void precondition(Cycle *cycle, int depth, char *r, char *test, char *q) noexcept nogil
cdef void conjugate_step(Cycle *cycle, int depth, bint is_first, Numbers *curvatures,
                         Numbers *lengths, Numbers *turns) noexcept nogil
cdef void keep_direction(Tier *tier) noexcept nogil
cdef void advance(Cycle *cycle, const Numbers *lengths, const Numbers *turns,
                  char *test) noexcept nogil
cdef void deflect(Cycle *cycle, const Numbers *lengths, char *p, char *q, char *test) noexcept nogil
cdef void combine(Cycle *cycle, int depth, char *out, const Numbers *a, char *u, const Numbers *b,
                  char *v, const Numbers *c, char *w) noexcept nogil
