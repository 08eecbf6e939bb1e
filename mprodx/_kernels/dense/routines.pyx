"""Products, triangular solves and LU of one slice: SIMD kernels, BLAS, and threads within it."""

from libc.limits cimport INT_MAX
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport cgemm, dgemm, sgemm, zgemm

from ..core.matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, MX_PORTABLE, col_range, copy, diagonal_block, entry,
    is_complex, is_single, matrix_bytes, new_worker, no_matrix, row_range, scale, take, transposed,
    upside_down,
)
from ..core.runtime cimport Path, note_path, smallest_blas_size
from ..core.team cimport run_parts

from ... import _tuning

ctypedef int blas_int

cdef double FLOPS_PER_THREAD = _tuning.DENSE_FLOPS_PER_THREAD
cdef Py_ssize_t TRIANGLE_LEAF = _tuning.TRIANGLE_LEAF, LU_LEAF = _tuning.LU_LEAF
cdef Py_ssize_t TRANSPOSED_ROWS = _tuning.TRANSPOSED_ROWS
cdef Py_ssize_t FEWEST_GAUSS_VECTORS = _tuning.FEWEST_GAUSS_VECTORS


cdef inline int useful_threads(Worker worker, double flops) noexcept nogil:
    return <int>max(1, min(worker.threads, flops / FLOPS_PER_THREAD))


cdef inline Py_ssize_t cut(Py_ssize_t size, int part, int parts) noexcept nogil:
    """Where a part begins, on a multiple of 8 so that tiles stay whole."""
    return size if part == parts else min(size, (size * part // parts + 4) // 8 * 8)


cdef inline Py_ssize_t half_of(Py_ssize_t size) noexcept nogil:
    return (size // 2 + 15) // 16 * 16


cdef bint fits_blas(Matrix a, Py_ssize_t itemsize) noexcept nogil:
    return (a.col_stride == itemsize and a.row_stride % itemsize == 0 and a.rows <= INT_MAX
            and a.cols <= a.row_stride // itemsize <= INT_MAX)


cdef bint blas_gemm(const Kernels *kernels, double alpha, Matrix a, Matrix b, double beta,
                    Matrix c, Matrix out) noexcept nogil:
    """out = alpha a b + beta c, by BLAS. Column-major BLAS forms outᵀ = bᵀ aᵀ. False if it cannot
    describe the strides."""
    cdef Py_ssize_t itemsize = kernels.itemsize
    cdef char plain = c"N", a_form = c"N"
    if a.col_stride != itemsize:
        a, a_form = transposed(a), c"T"
    if not (fits_blas(a, itemsize) and fits_blas(b, itemsize) and fits_blas(out, itemsize)):
        return False
    if beta != 0 and c.data != out.data:
        kernels.copy(&c, &out)

    cdef blas_int m = out.cols, n = out.rows, k = b.rows
    cdef blas_int lda = a.row_stride // itemsize, ldb = b.row_stride // itemsize
    cdef blas_int ldc = out.row_stride // itemsize
    cdef float[4] single = [<float>alpha, 0, <float>beta, 0]
    cdef double[4] full = [alpha, 0, beta, 0]
    if kernels.type == MX_FLOAT32:
        sgemm(&plain, &a_form, &m, &n, &k, single, <float *>b.data, &ldb, <float *>a.data, &lda,
              single + 2, <float *>out.data, &ldc)
    elif kernels.type == MX_FLOAT64:
        dgemm(&plain, &a_form, &m, &n, &k, full, <double *>b.data, &ldb, <double *>a.data, &lda,
              full + 2, <double *>out.data, &ldc)
    elif kernels.type == MX_COMPLEX64:
        cgemm(&plain, &a_form, &m, &n, &k, <float complex *>single, <float complex *>b.data, &ldb,
              <float complex *>a.data, &lda, <float complex *>(single + 2),
              <float complex *>out.data, &ldc)
    else:
        zgemm(&plain, &a_form, &m, &n, &k, <double complex *>full, <double complex *>b.data, &ldb,
              <double complex *>a.data, &lda, <double complex *>(full + 2),
              <double complex *>out.data, &ldc)
    return True


cdef enum Routine:
    TILES
    BLAS
    GAUSS


cdef inline void serial_gemm(Worker worker, Routine routine, double alpha, Matrix a, Matrix b,
                             double beta, Matrix c, Matrix out) noexcept nogil:
    if routine == BLAS and blas_gemm(worker.kernels, alpha, a, b, beta, c, out):
        return
    if routine == GAUSS and worker.kernels.gauss_gemm(&a, &b, beta, &c, &out, worker.ahead):
        note_path(Path.THREE_PRODUCTS)
        return
    worker.kernels.gemm(alpha, &a, &b, beta, &c, &out, worker.ahead)


cdef struct SharedProduct:
    Worker worker
    int parts
    Routine routine
    double alpha, beta
    Matrix a, b, c, out


cdef void multiply_part(void *product, int part) noexcept nogil:
    cdef SharedProduct p = (<SharedProduct *>product)[0]
    cdef Py_ssize_t size = max(p.out.rows, p.out.cols)
    cdef Py_ssize_t start = cut(size, part, p.parts), stop = cut(size, part + 1, p.parts)
    if p.out.rows >= p.out.cols:
        serial_gemm(p.worker, p.routine, p.alpha, row_range(p.a, start, stop), p.b, p.beta,
                    row_range(p.c, start, stop), row_range(p.out, start, stop))
    else:
        serial_gemm(p.worker, p.routine, p.alpha, p.a, col_range(p.b, start, stop), p.beta,
                    col_range(p.c, start, stop), col_range(p.out, start, stop))


cdef inline void share_gemm(Worker worker, Routine routine, double alpha, Matrix a, Matrix b,
                            double beta, Matrix c, Matrix out) noexcept nogil:
    cdef int parts = 1
    if worker.threads > 1:
        worker.ahead = NULL  # threads cannot share it
        parts = useful_threads(worker, product_flops(worker.kernels, a.rows, a.cols, b.cols))
    if parts == 1:
        serial_gemm(worker, routine, alpha, a, b, beta, c, out)
        return
    cdef SharedProduct product = SharedProduct(worker, parts, routine, alpha, beta, a, b, c, out)
    run_parts(multiply_part, &product, parts, worker.threads)


cdef inline Routine usual_routine(Worker worker, Matrix a, Matrix b) noexcept nogil:
    return BLAS if min(a.rows, a.cols, b.cols) >= smallest_blas_size(worker.kernels) else TILES


cdef void gemm(Worker worker, double alpha, Matrix a, Matrix b, double beta, Matrix c,
               Matrix out) noexcept nogil:
    """out = alpha a b + beta c. All but a are row-major; c may be out."""
    share_gemm(worker, usual_routine(worker, a, b), alpha, a, b, beta, c, out)


cdef void quick_gemm(Worker worker, Matrix a, Matrix b, double beta, Matrix c,
                     Matrix out) noexcept nogil:
    """out = a b + beta c, where a tiny imaginary part need not be accurate by itself."""
    cdef Routine routine = usual_routine(worker, a, b)
    cdef bint blas_is_wider = routine == BLAS and worker.kernels.isa == MX_PORTABLE
    if (worker.kernels.gauss_gemm != NULL and not blas_is_wider
            and min(a.rows, a.cols, b.cols) >= FEWEST_GAUSS_VECTORS * worker.kernels.lanes):
        routine = GAUSS
    share_gemm(worker, routine, 1, a, b, beta, c, out)


cdef inline Triangle sub_triangle(Triangle t, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    t.entries = diagonal_block(t.entries, start, stop)
    if t.reciprocals.data != NULL:
        t.reciprocals = row_range(t.reciprocals, start, stop)
    return t


cdef inline void substitute(Worker worker, Triangle t, const char *kappas, Matrix x) noexcept nogil:
    if not t.lower:
        t.entries = upside_down(transposed(upside_down(transposed(t.entries))))
        x = upside_down(x)
        if t.reciprocals.data != NULL:
            t.reciprocals = upside_down(t.reciprocals)
    worker.kernels.forward_substitute(&t.entries, &t.reciprocals, t.kappa, kappas, &x, worker.ahead)


cdef void solve_by_columns(Worker worker, Triangle t, const char *kappas, Matrix x) noexcept nogil:
    """x = t⁻¹ x, with a kappa for each real number of a row of x."""
    substitute(worker, t, kappas, x)


cdef void solve_by_halves(Worker worker, Triangle t, Matrix x) noexcept nogil:
    cdef Py_ssize_t size = x.rows, half = half_of(size)
    if size <= TRIANGLE_LEAF or t.kappa == 0:
        substitute(worker, t, NULL, x)
        return

    cdef Matrix top = row_range(x, 0, half), bottom = row_range(x, half, size)
    if t.lower:
        solve_by_halves(worker, sub_triangle(t, 0, half), top)
        gemm(worker, -t.kappa, col_range(row_range(t.entries, half, size), 0, half), top, 1,
             bottom, bottom)
        solve_by_halves(worker, sub_triangle(t, half, size), bottom)
    else:
        solve_by_halves(worker, sub_triangle(t, half, size), bottom)
        gemm(worker, -t.kappa, col_range(row_range(t.entries, 0, half), half, size), bottom, 1,
             top, top)
        solve_by_halves(worker, sub_triangle(t, 0, half), top)


cdef struct SharedSolve:
    const Kernels *kernels
    int parts
    Triangle t
    Matrix x


cdef void solve_part(void *solve, int part) noexcept nogil:
    cdef SharedSolve s = (<SharedSolve *>solve)[0]
    solve_by_halves(new_worker(s.kernels, NULL, 0, 1), s.t,
                    col_range(s.x, cut(s.x.cols, part, s.parts), cut(s.x.cols, part + 1, s.parts)))


cdef void solve_left(Worker worker, Triangle t, Matrix x) noexcept nogil:
    """x = t⁻¹ x."""
    cdef int parts = 1
    if worker.threads > 1 and x.cols >= 32 * worker.threads:
        parts = useful_threads(worker, product_flops(worker.kernels, x.rows, x.rows, x.cols) / 2)
    if parts == 1:
        solve_by_halves(worker, t, x)
        return
    cdef SharedSolve solve = SharedSolve(worker.kernels, parts, t, x)
    run_parts(solve_part, &solve, parts, worker.threads)


cdef Py_ssize_t solve_right_bytes(const Kernels *kernels, Py_ssize_t rows,
                                  Py_ssize_t cols) noexcept nogil:
    return matrix_bytes(kernels, cols, min(rows, TRANSPOSED_ROWS))


cdef void solve_right(Worker worker, Triangle t, double alpha, Matrix b, Matrix out) noexcept nogil:
    """out = alpha b t⁻¹, as outᵀ = t⁻ᵀ bᵀ so that the vectors run along independent systems."""
    cdef Matrix space = take(&worker, b.cols, min(b.rows, TRANSPOSED_ROWS)), flipped
    cdef Py_ssize_t start = 0, stop
    t.entries, t.lower = transposed(t.entries), not t.lower
    while start < b.rows:
        stop = min(start + TRANSPOSED_ROWS, b.rows)
        flipped = col_range(space, 0, stop - start)
        copy(worker, transposed(row_range(b, start, stop)), flipped)
        if alpha != 1:
            scale(worker, alpha, flipped, flipped)
        solve_left(worker, t, flipped)
        copy(worker, transposed(flipped), row_range(out, start, stop))
        start = stop


cdef Matrix take_reciprocals(Worker *worker, Matrix a) noexcept nogil:
    """The column 1 / diag(a), in scratch of `matrix_bytes(1, a.rows)`."""
    cdef Matrix row = take(worker, 1, a.rows)
    worker.kernels.invert_diagonal(&a, row.data)
    return transposed(row)


cdef void swap_rows(Matrix a, const int *pivots, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    cdef char[512] held
    cdef Py_ssize_t i, done, size, width = a.cols * a.col_stride
    for i in range(start, stop):
        if pivots[i] != i:
            for done in range(0, width, 512):
                size = min(512, width - done)
                memcpy(held, entry(a, i, 0) + done, size)
                memcpy(entry(a, i, 0) + done, entry(a, pivots[i], 0) + done, size)
                memcpy(entry(a, pivots[i], 0) + done, held, size)


cdef void lu_factor(Worker worker, Matrix a, int *pivots) noexcept nogil:
    """P a = L U in place, halving the columns until they suit the kernel."""
    if a.cols <= 16 or a.rows * a.cols <= LU_LEAF * LU_LEAF:
        worker.kernels.lu(&a, pivots)
        return
    cdef Py_ssize_t half = half_of(a.cols), j
    cdef Matrix left = col_range(a, 0, half), right = col_range(a, half, a.cols)
    cdef Matrix upper = row_range(right, 0, half), rest = row_range(right, half, a.rows)
    lu_factor(worker, left, pivots)
    swap_rows(right, pivots, 0, half)
    solve_left(worker, Triangle(row_range(left, 0, half), no_matrix(), True, 1), upper)
    gemm(worker, -1, row_range(left, half, a.rows), upper, 1, rest, rest)
    lu_factor(worker, rest, pivots + half)
    for j in range(half, a.cols):
        pivots[j] += half
    swap_rows(left, pivots, half, a.cols)


cdef void lu_solve(Worker worker, Matrix factors, const int *pivots, Matrix x) noexcept nogil:
    """x = a⁻¹ x, from the factors of a. Takes scratch for one row of a."""
    cdef Matrix reciprocals = take_reciprocals(&worker, factors)
    swap_rows(x, pivots, 0, x.rows)
    solve_left(worker, Triangle(factors, no_matrix(), True, 1), x)
    solve_left(worker, Triangle(factors, reciprocals, False, 1), x)


cdef void lu_solve_transposed(Worker worker, Matrix factors, const int *pivots,
                              Matrix x) noexcept nogil:
    """x = a⁻ᵀ x, from the factors of a."""
    cdef Matrix reciprocals = take_reciprocals(&worker, factors)
    cdef Py_ssize_t i
    solve_left(worker, Triangle(transposed(factors), reciprocals, True, 1), x)
    solve_left(worker, Triangle(transposed(factors), no_matrix(), False, 1), x)
    for i in reversed(range(x.rows)):
        swap_rows(x, pivots, i, i + 1)


cdef void set_zero(Matrix a) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(a.rows):
        memset(entry(a, i, 0), 0, a.cols * a.col_stride)


cdef double magnitude(const Kernels *kernels, const char *item) noexcept nogil:
    cdef double re, im
    if kernels.type == MX_FLOAT32:
        return fabs((<const float *>item)[0])
    if kernels.type == MX_FLOAT64:
        return fabs((<const double *>item)[0])
    if kernels.type == MX_COMPLEX64:
        re, im = (<const float *>item)[0], (<const float *>item)[1]
    else:
        re, im = (<const double *>item)[0], (<const double *>item)[1]
    if 1e-150 < fabs(re) + fabs(im) < 1e150:
        return sqrt(re * re + im * im)
    return fabs(re) + fabs(im)  # within √2, and safe


cdef double smallest_diagonal(const Kernels *kernels, Matrix a) noexcept nogil:
    cdef double smallest
    kernels.measure(&a, 1, 0, NULL, &smallest)
    return smallest


cdef void copy_adjoint(Worker worker, Matrix a, Matrix out) noexcept nogil:
    cdef Py_ssize_t i, j
    copy(worker, transposed(a), out)
    for i in range(out.rows if is_complex(worker.kernels) else 0):
        if is_single(worker.kernels):
            for j in range(out.cols):
                (<float *>entry(out, i, 0))[2 * j + 1] *= -1
        else:
            for j in range(out.cols):
                (<double *>entry(out, i, 0))[2 * j + 1] *= -1
