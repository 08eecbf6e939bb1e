"""L₁ Y R₁ + L₂ Y R₂ = C, for lower (quasi-)triangular coefficients and identities.

Halving the larger side turns nearly all the work into products. The smallest blocks are solved as
linear systems in their entries. Nothing is rescaled, as LAPACK's trsyl would: an overflow shows.
"""

from ..core.matrix cimport (
    MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Action, Stack, col_range, copy, diagonal_block, entry,
    matrix_bytes, new_worker, row_range, slice_of, take,
)
from ..core.runtime cimport Job, stack_of
from ..dense.routines cimport (
    Triangle, gemm, lu_factor, lu_solve, magnitude, product_flops, solve_left, take_reciprocals,
)
from ..sparse.products cimport product_action, sparse_rows

ctypedef fused number:
    float
    double
    float complex
    double complex

cdef enum:
    LEAF = 4
    UNKNOWNS = LEAF * LEAF


cdef inline number at(number *kind, Matrix a, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """Entry (i, j) of a. Here and below, `kind` only selects the number type."""
    return (<number *>entry(a, i, j))[0]


cdef inline void add_term(number *row, Term term, Py_ssize_t i, Py_ssize_t j, Py_ssize_t m,
                          Py_ssize_t n) noexcept nogil:
    """Add to row[k n - q] the factor on Y[k, q] in the term's entry (i, j)."""
    cdef Py_ssize_t k, q
    if term.left.data != NULL and term.right.data != NULL:
        for k in range(m):
            for q in range(n):
                row[k * n - q] = row[k * n - q] + at(row, term.left, i, k) * at(
                    row, term.right, q, j)
    elif term.left.data != NULL:
        for k in range(m):
            row[k * n - j] = row[k * n - j] + at(row, term.left, i, k)
    elif term.right.data != NULL:
        for q in range(n):
            row[i * n - q] = row[i * n - q] + at(row, term.right, q, j)
    else:
        row[i * n - j] = row[i * n - j] + 1


cdef inline bint has_no_blocks(number *kind, Matrix a) noexcept nogil:
    cdef Py_ssize_t i
    cdef number zero = 0
    for i in range(1, a.rows):
        if at(kind, a, i - 1, i) != zero:
            return False
    return True


cdef void solve_leaf(number *kind, Worker worker, const Terms *terms, Matrix y) noexcept nogil:
    """Solve a small block's equation in place, as one linear system. With each row's entries taken
    from last to first, that is as triangular as the coefficients are."""
    cdef number[UNKNOWNS * UNKNOWNS] system
    cdef number[UNKNOWNS] values
    cdef number[2 * UNKNOWNS] space
    cdef int[UNKNOWNS] pivots
    cdef Py_ssize_t i, j, m = y.rows, n = y.cols, size = m * n, item = sizeof(number)
    cdef number *row
    for i in range(size * size):
        system[i] = 0
    for i in range(m):
        for j in range(n):
            values[i * n + n - 1 - j] = at(kind, y, i, j)
            row = system + (i * n + n - 1 - j) * size + n - 1
            add_term(row, terms.first, i, j, m, n)
            add_term(row, terms.second, i, j, m, n)

    cdef Matrix matrix = Matrix(<char *>system, size, size, size * item, item)
    cdef Matrix column = Matrix(<char *>values, size, 1, item, item)
    worker = new_worker(worker.kernels, <char *>space, sizeof(space), 1)
    if (has_no_blocks(kind, terms.first.left) and has_no_blocks(kind, terms.first.right)
            and has_no_blocks(kind, terms.second.left) and has_no_blocks(kind, terms.second.right)):
        solve_left(worker, Triangle(matrix, take_reciprocals(&worker, matrix), True, 1), column)
    else:
        lu_factor(worker, matrix, pivots)
        lu_solve(worker, matrix, pivots, column)
    for i in range(m):
        for j in range(n):
            (<number *>entry(y, i, j))[0] = values[i * n + n - 1 - j]


cdef inline bint joins(Worker worker, Matrix a, Py_ssize_t i) noexcept nogil:
    """Whether rows i - 1 and i are one 2×2 block."""
    return a.data != NULL and magnitude(worker.kernels, entry(a, i - 1, i)) != 0


cdef Py_ssize_t split_point(Worker worker, Py_ssize_t order, Matrix a, Matrix b) noexcept nogil:
    cdef Py_ssize_t half = (order // 2 + LEAF - 1) // LEAF * LEAF
    return half - 1 if joins(worker, a, half) or joins(worker, b, half) else half


cdef inline Matrix block(Matrix a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return a if a.data == NULL else diagonal_block(a, start, stop)


cdef inline Terms for_rows(Terms t, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    t.first.left = block(t.first.left, start, stop)
    t.second.left = block(t.second.left, start, stop)
    return t


cdef inline Terms for_columns(Terms t, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    t.first.right = block(t.first.right, start, stop)
    t.second.right = block(t.second.right, start, stop)
    return t


cdef void eliminate_top(Worker worker, Term term, Matrix y, Py_ssize_t half) noexcept nogil:
    """Take from the rows below what the term makes of the first `half`, which are solved."""
    if term.left.data == NULL:
        return
    cdef Matrix known = row_range(y, 0, half), rest = row_range(y, half, y.rows), product
    if term.right.data != NULL:
        product = take(&worker, known.rows, known.cols)
        gemm(worker, 1, known, term.right, 0, product, product)
        known = product
    gemm(worker, -1, col_range(row_range(term.left, half, y.rows), 0, half), known, 1, rest, rest)


cdef void eliminate_right(Worker worker, Term term, Matrix y, Py_ssize_t half) noexcept nogil:
    """Take from the first `half` columns what the term makes of the others, which are solved."""
    if term.right.data == NULL:
        return
    cdef Matrix known = col_range(y, half, y.cols), rest = col_range(y, 0, half), product
    if term.left.data != NULL:
        product = take(&worker, known.rows, known.cols)
        gemm(worker, 1, term.left, known, 0, product, product)
        known = product
    gemm(worker, -1, known, col_range(row_range(term.right, half, y.cols), 0, half), 1, rest, rest)


cdef void solve_triangular(Worker worker, Terms terms, Matrix y) noexcept nogil:
    """Solve the triangular equation by recursive halving: y holds C, and then Y. A term with two
    matrices takes scratch of y's size."""
    cdef Py_ssize_t m = y.rows, n = y.cols, half
    if m > LEAF and m >= n:
        half = split_point(worker, m, terms.first.left, terms.second.left)
        solve_triangular(worker, for_rows(terms, 0, half), row_range(y, 0, half))
        eliminate_top(worker, terms.first, y, half)
        eliminate_top(worker, terms.second, y, half)
        solve_triangular(worker, for_rows(terms, half, m), row_range(y, half, m))
    elif n > LEAF:
        half = split_point(worker, n, terms.first.right, terms.second.right)
        solve_triangular(worker, for_columns(terms, half, n), col_range(y, half, n))
        eliminate_right(worker, terms.first, y, half)
        eliminate_right(worker, terms.second, y, half)
        solve_triangular(worker, for_columns(terms, 0, half), col_range(y, 0, half))
    elif worker.kernels.type == MX_FLOAT32:
        solve_leaf(<float *>y.data, worker, &terms, y)
    elif worker.kernels.type == MX_FLOAT64:
        solve_leaf(<double *>y.data, worker, &terms, y)
    elif worker.kernels.type == MX_COMPLEX64:
        solve_leaf(<float complex *>y.data, worker, &terms, y)
    else:
        solve_leaf(<double complex *>y.data, worker, &terms, y)


cdef void solve_sparse_row(number *y, const char *weights, Sparse b_transposed) noexcept nogil:
    cdef const number *values = <const number *>b_transposed.values
    cdef Py_ssize_t j, k
    cdef number rest
    for j in reversed(range(b_transposed.rows)):
        rest = y[j]
        for k in range(b_transposed.indptr[j], b_transposed.indptr[j + 1]):
            rest = rest - values[k] * y[b_transposed.indices[k]]
        y[j] = rest * (<const number *>weights)[j]


cdef void solve_sparse_triangular(Worker worker, Sparse a, Sparse b_transposed, Matrix weights,
                                  Matrix y) noexcept nogil:
    """A Y + Y B = C in place, from the strictly lower parts and the weights 1 / (aᵢᵢ + bⱼⱼ)."""
    cdef Action earlier_rows = product_action(a, -1, 1)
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
    cdef Stack first_left, first_right, second_left, second_right, c

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Term first = Term(slice_of(self.first_left, s), slice_of(self.first_right, s))
        cdef Term second = Term(slice_of(self.second_left, s), slice_of(self.second_right, s))
        cdef Matrix c = slice_of(self.c, s)
        cdef Matrix y = take(&worker, c.rows, c.cols)
        copy(worker, c, y)
        solve_triangular(worker, Terms(first, second), y)
        copy(worker, y, c)


def solve(terms, c):
    """Overwrite each slice of c with its Y. The terms are two pairs (L, R), with None for I."""
    count, rows, cols = c.shape
    for term in terms:
        for a, order in zip(term, (rows, cols)):
            if a is not None and (a.shape, a.dtype) != ((count, order, order), c.dtype):
                raise ValueError("the stack does not fit the coefficients")
    first, second = terms
    cdef _Solve job = _Solve()
    job.first_left, job.first_right = stack_of(first[0]), stack_of(first[1])
    job.second_left, job.second_right = stack_of(second[0]), stack_of(second[1])
    job.c = stack_of(c)
    job.kernels, job.count, job.order = job.c.kernels, count, max(rows, cols)
    job.flops = product_flops(job.kernels, rows, rows + cols + 1000, cols)
    job.scratch_bytes = 2 * matrix_bytes(job.kernels, rows, cols)
    if c.size:
        job.execute()
    return c
