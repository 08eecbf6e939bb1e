"""A Y + Y B = C, and A Y B + Y = C, for lower (quasi-)triangular A and B.

Halving the larger side turns nearly all the work into products. The smallest blocks are solved as
linear systems in their entries. Nothing is rescaled, as LAPACK's trsyl would: an overflow shows.
"""

from .dense cimport (
    Triangle, gemm, lu_factor, lu_solve, magnitude, product_flops, solve_left, take_reciprocals,
)
from .matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, MX_MULTIPLY, Action, Stack, col_range, copy,
    diagonal_block, entry, laid_out, matrix_bytes, row_range, slice_of, take,
)
from .runtime cimport Job, stack_of
from .sparse cimport sparse_rows

ctypedef fused number:
    float
    double
    float complex
    double complex

cdef enum:
    LEAF = 4
    UNKNOWNS = LEAF * LEAF


cdef inline bint joins(Worker worker, Matrix a, Py_ssize_t i) noexcept nogil:
    """Whether rows i - 1 and i are one 2×2 block."""
    return magnitude(worker.kernels, entry(a, i - 1, i)) != 0


cdef void solve_leaf(number *kind, Worker worker, bint stein, Matrix a, Matrix b,
                     Matrix y) noexcept nogil:
    """With each row's entries taken from last to first, the system is as triangular as A and B.

    `kind` only selects the number type.
    """
    cdef number[UNKNOWNS * UNKNOWNS] system
    cdef number[UNKNOWNS] values
    cdef number[2 * UNKNOWNS] space
    cdef int[UNKNOWNS] pivots
    cdef Py_ssize_t i, j, k, q, m = y.rows, n = y.cols, size = m * n, item = sizeof(number)
    cdef number *row
    cdef number zero = 0
    cdef bint is_triangular = True
    for i in range(size * size):
        system[i] = zero
    for i in range(m):
        for j in range(n):
            values[i * n + n - 1 - j] = (<number *>entry(y, i, j))[0]
            row = system + (i * n + n - 1 - j) * size + n - 1
            if stein:
                for k in range(m):
                    for q in range(n):
                        row[k * n - q] = (<number *>entry(a, i, k))[0] * (
                            <number *>entry(b, q, j))[0]
                row[i * n - j] = row[i * n - j] + 1
            else:
                for k in range(m):
                    row[k * n - j] = (<number *>entry(a, i, k))[0]
                for q in range(n):
                    row[i * n - q] = row[i * n - q] + (<number *>entry(b, q, j))[0]
    for i in range(1, m):
        is_triangular &= (<number *>entry(a, i - 1, i))[0] == zero
    for j in range(1, n):
        is_triangular &= (<number *>entry(b, j - 1, j))[0] == zero

    cdef Matrix matrix = Matrix(<char *>system, size, size, size * item, item)
    cdef Matrix column = Matrix(<char *>values, size, 1, item, item)
    worker.scratch, worker.threads = <char *>space, 1
    if is_triangular:
        solve_left(worker, Triangle(matrix, take_reciprocals(&worker, matrix), True, 1), column)
    else:
        lu_factor(worker, matrix, pivots)
        lu_solve(worker, matrix, pivots, column)
    for i in range(m):
        for j in range(n):
            (<number *>entry(y, i, j))[0] = values[i * n + n - 1 - j]


cdef Py_ssize_t split_point(Worker worker, Matrix a) noexcept nogil:
    cdef Py_ssize_t half = (a.rows // 2 + LEAF - 1) // LEAF * LEAF
    return half - 1 if joins(worker, a, half) else half


cdef void solve_coupled(Worker worker, bint stein, Matrix a, Matrix b, Matrix y) noexcept nogil:
    """y holds C, and then Y. The Stein form takes scratch of y's size."""
    cdef Py_ssize_t m = y.rows, n = y.cols, half
    cdef Matrix known, rest, factor, product
    if m > LEAF and m >= n:
        half = split_point(worker, a)
        known, rest = row_range(y, 0, half), row_range(y, half, m)
        solve_coupled(worker, stein, diagonal_block(a, 0, half), b, known)
        if stein:
            product = laid_out(worker.kernels, worker.scratch, half, n)
            gemm(worker, 1, known, b, 0, product, product)
            known = product
        gemm(worker, -1, col_range(row_range(a, half, m), 0, half), known, 1, rest, rest)
        solve_coupled(worker, stein, diagonal_block(a, half, m), b, rest)
    elif n > LEAF:
        half = split_point(worker, b)
        known, rest = col_range(y, half, n), col_range(y, 0, half)
        factor = col_range(row_range(b, half, n), 0, half)
        solve_coupled(worker, stein, a, diagonal_block(b, half, n), known)
        if stein:
            product = laid_out(worker.kernels, worker.scratch, m, n - half)
            gemm(worker, 1, a, known, 0, product, product)
            known = product
        gemm(worker, -1, known, factor, 1, rest, rest)
        solve_coupled(worker, stein, a, diagonal_block(b, 0, half), rest)
    elif worker.kernels.type == MX_FLOAT32:
        solve_leaf(<float *>y.data, worker, stein, a, b, y)
    elif worker.kernels.type == MX_FLOAT64:
        solve_leaf(<double *>y.data, worker, stein, a, b, y)
    elif worker.kernels.type == MX_COMPLEX64:
        solve_leaf(<float complex *>y.data, worker, stein, a, b, y)
    else:
        solve_leaf(<double complex *>y.data, worker, stein, a, b, y)


cdef void solve_sparse_row(number *y, const char *weights, Sparse b_transposed) noexcept nogil:
    cdef const number *values = <const number *>b_transposed.values
    cdef Py_ssize_t j, k
    cdef number rest
    for j in reversed(range(b_transposed.rows)):
        rest = y[j]
        for k in range(b_transposed.starts[j], b_transposed.starts[j + 1]):
            rest = rest - values[k] * y[b_transposed.columns[k]]
        y[j] = rest * (<const number *>weights)[j]


cdef void solve_sparse_coupled(Worker worker, Sparse a, Sparse b_transposed, Matrix weights,
                               Matrix y) noexcept nogil:
    """A Y + Y B = C in place, from the strictly lower parts and the weights 1 / (aᵢᵢ + bⱼⱼ)."""
    cdef Action earlier_rows = Action(MX_MULTIPLY, a, -1, 1, 0, NULL, NULL, 0)
    cdef Matrix row
    cdef Py_ssize_t i
    for i in range(y.rows):
        row, earlier_rows.a = row_range(y, i, i + 1), sparse_rows(a, i, i + 1)
        worker.kernels.sparse(&earlier_rows, &y, &row, &row)
        if worker.kernels.type == MX_FLOAT32:
            solve_sparse_row(<float *>row.data, entry(weights, i, 0), b_transposed)
        elif worker.kernels.type == MX_FLOAT64:
            solve_sparse_row(<double *>row.data, entry(weights, i, 0), b_transposed)
        elif worker.kernels.type == MX_COMPLEX64:
            solve_sparse_row(<float complex *>row.data, entry(weights, i, 0), b_transposed)
        else:
            solve_sparse_row(<double complex *>row.data, entry(weights, i, 0), b_transposed)


cdef class _Solve(Job):
    cdef Stack a, b, c
    cdef bint stein

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Matrix c = slice_of(self.c, s)
        cdef Matrix y = take(&worker, c.rows, c.cols)
        copy(worker, c, y)
        solve_coupled(worker, self.stein, slice_of(self.a, s), slice_of(self.b, s), y)
        copy(worker, y, c)


def solve(a, b, c, *, bint stein):
    """Overwrite each slice of c with its Y."""
    count, rows, cols = c.shape
    if (a.shape, b.shape, a.dtype, b.dtype) != (
            (count, rows, rows), (count, cols, cols), c.dtype, c.dtype):
        raise ValueError("the stack does not fit the coefficients")
    cdef _Solve job = _Solve()
    job.a, job.b, job.c, job.stein = stack_of(a), stack_of(b), stack_of(c), stein
    job.kernels, job.count, job.order = job.c.kernels, count, max(rows, cols)
    job.flops = product_flops(job.kernels, rows, rows + cols + 1000, cols)
    job.scratch_bytes = 2 * matrix_bytes(job.kernels, rows, cols)
    if c.size:
        job.execute()
    return c
