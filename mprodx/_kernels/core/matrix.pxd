# The kernel tables of csrc/, and views of matrices. Nothing here owns memory.

from libc.stddef cimport ptrdiff_t


cdef extern from "kernels.h" nogil:
    ctypedef struct Matrix "mx_matrix":
        char *data
        ptrdiff_t rows, cols, row_stride, col_stride

    enum:
        MX_LOOKAHEADS, MX_MOST_COLUMNS, MX_MOST_LANES

    ctypedef struct Lookahead "mx_lookahead":
        Matrix *stack
        int count
        ptrdiff_t done

    ctypedef struct Sparse "mx_sparse":
        ptrdiff_t rows
        const Py_ssize_t *indptr
        const Py_ssize_t *diagonal_at
        const Py_ssize_t *indices
        const char *values

    ctypedef enum Operation "mx_operation":
        MX_MULTIPLY, MX_SUBSTITUTE, MX_SWEEP

    ctypedef struct GolubKahan "mx_golub_kahan":
        Sparse a
        const char *v
        const char *alphas
        char *u
        char *w
        ptrdiff_t stride
        double *squares

    ctypedef struct Action "mx_sparse_action":
        Operation operation
        Sparse a
        double alpha, beta, kappa
        const char *kappas
        const char *reciprocals
        int lower
        ptrdiff_t first_row

    ctypedef struct Csr "mx_csr":
        const int *indptr
        const int *indices
        const char *values

    ctypedef enum PassKind "mx_pass_kind":
        MX_FORWARD, MX_BACKWARD, MX_RESIDUAL, MX_TRANSFER, MX_SMOOTH, MX_FINISH, MX_ADVANCE,
        MX_COMBINE

    ctypedef struct Numbers "mx_numbers":
        double complex of[MX_MOST_COLUMNS]

    ctypedef struct Pass "mx_pass":
        PassKind kind
        int width, conjugates
        Csr lower, upper
        const char *weights
        double omega, kappa
        char *r
        char *y
        char *z
        char *w
        char *p
        char *q
        char *x
        char *test
        const Numbers *factors[3]

    ctypedef struct FourierPlan "mx_fourier":
        ptrdiff_t length, kept, size, points
        const int *radices
        const Py_ssize_t *places
        const void *tube_roots
        const void *twiddles
        const void *chirp
        const void *filter

    ctypedef struct BatchSquares "mx_batch_squares":
        double given[MX_MOST_LANES]
        double upper[MX_MOST_LANES]
        double inverse[MX_MOST_LANES]

    ctypedef struct BatchKernels "mx_batch_kernels":
        void (*gemm)(double, const Matrix *, const Matrix *, const Matrix *,
                     const Matrix *) noexcept nogil
        void (*substitute)(const Matrix *, const double *, const Matrix *) noexcept nogil
        void (*solve)(const Matrix *, bint, const Matrix *, const Matrix *,
                      BatchSquares *) noexcept nogil
        void (*squares)(const Matrix *, double *) noexcept nogil
        void (*scale)(const double *, const Matrix *) noexcept nogil
        void (*add_identity)(const Matrix *) noexcept nogil

    ctypedef struct Bidiagonal "mx_bidiagonal":
        Matrix right, left, phases, work
        double *diagonal
        double *beside

    ctypedef struct Rotation "mx_rotation":
        double cosine, sine
        int first, second

    ctypedef struct SvdKernels "mx_svd_kernels":
        void (*lq)(const Matrix *, const Matrix *) noexcept nogil
        void (*bidiagonalise)(const Bidiagonal *) noexcept nogil
        void (*reflect)(const Matrix *, int, const Matrix *) noexcept nogil
        void (*rotate)(const Rotation *, ptrdiff_t, const Matrix *) noexcept nogil

    ctypedef enum NumberType "mx_type":
        MX_FLOAT32, MX_COMPLEX64, MX_FLOAT64, MX_COMPLEX128

    ctypedef enum InstructionSet "mx_isa":
        MX_PORTABLE, MX_AVX2, MX_AVX512

    ctypedef struct Kernels "mx_kernels":
        NumberType type
        InstructionSet isa
        int itemsize, lanes
        double epsilon
        void (*gemm)(double, const Matrix *, const Matrix *, double, const Matrix *,
                     const Matrix *, Lookahead *) noexcept nogil
        bint (*gauss_gemm)(const Matrix *, const Matrix *, double, const Matrix *, const Matrix *,
                           Lookahead *) noexcept nogil
        void (*forward_substitute)(const Matrix *, const Matrix *, double, const void *,
                                   const Matrix *, Lookahead *) noexcept nogil
        void (*lu)(const Matrix *, int *) noexcept nogil
        double (*solve_tiny)(const Matrix *, const Matrix *, double) noexcept nogil
        void (*sparse)(const Action *, const Matrix *, const Matrix *,
                       const Matrix *) noexcept nogil
        void (*golub_kahan)(const GolubKahan *) noexcept nogil
        void (*run_pass)(const Pass *, ptrdiff_t, ptrdiff_t, Numbers *) noexcept nogil
        void (*copy)(const Matrix *, const Matrix *) noexcept nogil
        void (*combine)(double, const Matrix *, double, const Matrix *,
                        const Matrix *) noexcept nogil
        void (*hadamard)(double, const Matrix *, const Matrix *, const Matrix *) noexcept nogil
        double (*norm)(const Matrix *) noexcept nogil
        void (*measure)(const Matrix *, ptrdiff_t, ptrdiff_t, double *, double *) noexcept nogil
        void (*invert_diagonal)(const Matrix *, void *) noexcept nogil
        void (*shift_diagonal)(const Matrix *, double) noexcept nogil
        void (*to_single)(const Matrix *, double, const Matrix *) noexcept nogil
        void (*add_widened)(const Matrix *, const Matrix *) noexcept nogil
        void (*interleave)(const Matrix *, const Matrix *) noexcept nogil
        void (*deinterleave)(const Matrix *, const Matrix *) noexcept nogil
        void (*fourier)(const FourierPlan *, int, void *, const Matrix *) noexcept nogil
        BatchKernels batches
        SvdKernels svd


cdef extern from "scratch.h" nogil:
    void mx_check_scratch(const char *used_to, const char *end)


cdef struct Stack:
    Matrix first
    Py_ssize_t count, stride
    const Kernels *kernels


# What a computation on one slice may use. Passed by value, so scratch taken from a copy is
# given back when the function that holds the copy returns.
cdef struct Worker:
    const Kernels *kernels
    char *scratch
    char *scratch_end
    int threads
    Lookahead *ahead  # may be NULL
    void *owner  # the Scratch that it comes from, if any


cdef inline Worker new_worker(const Kernels *kernels, char *scratch, Py_ssize_t size,
                              int threads) noexcept nogil:
    return Worker(kernels, scratch, scratch + size, threads, NULL, NULL)


cdef inline Matrix no_matrix() noexcept nogil:
    return Matrix(NULL, 0, 0, 0, 0)


cdef inline Stack contiguous(const Kernels *kernels, const void *data, ptrdiff_t count,
                             ptrdiff_t rows, ptrdiff_t cols) noexcept nogil:
    cdef Matrix first = Matrix(<char *>data, rows, cols, cols * kernels.itemsize, kernels.itemsize)
    return Stack(first, count, rows * first.row_stride, kernels)


cdef inline Matrix slice_of(Stack stack, Py_ssize_t s) noexcept nogil:
    stack.first.data += s * stack.stride
    return stack.first


cdef inline char *entry(Matrix a, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return a.data + i * a.row_stride + j * a.col_stride


cdef inline Matrix row_range(Matrix a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return Matrix(a.data + start * a.row_stride, stop - start, a.cols, a.row_stride, a.col_stride)


cdef inline Matrix col_range(Matrix a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return Matrix(a.data + start * a.col_stride, a.rows, stop - start, a.row_stride, a.col_stride)


cdef inline Matrix diagonal_block(Matrix a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    return col_range(row_range(a, start, stop), start, stop)


cdef inline Matrix transposed(Matrix a) noexcept nogil:
    return Matrix(a.data, a.cols, a.rows, a.col_stride, a.row_stride)


cdef inline Matrix upside_down(Matrix a) noexcept nogil:
    return Matrix(entry(a, a.rows - 1, 0), a.rows, a.cols, -a.row_stride, a.col_stride)


cdef inline bint is_complex(const Kernels *kernels) noexcept nogil:
    return kernels.type == MX_COMPLEX64 or kernels.type == MX_COMPLEX128


cdef inline bint is_single(const Kernels *kernels) noexcept nogil:
    return kernels.type == MX_FLOAT32 or kernels.type == MX_COMPLEX64


cdef inline Py_ssize_t padded_row_bytes(const Kernels *kernels, Py_ssize_t cols) noexcept nogil:
    """The bytes of a row with its padding. A long row takes whole cache lines, and an odd number of
    them, so that rows spread over the cache sets."""
    cdef Py_ssize_t size = cols * kernels.itemsize, lines = (size + 63) // 64
    if size <= 32:
        return size
    return 64 * (lines | 1 if lines >= 8 else lines)


cdef inline Py_ssize_t matrix_bytes(const Kernels *kernels, Py_ssize_t rows,
                                    Py_ssize_t cols) noexcept nogil:
    return (rows * padded_row_bytes(kernels, cols) + 63) // 64 * 64


cdef inline Matrix laid_out(const Kernels *kernels, char *data, Py_ssize_t rows,
                            Py_ssize_t cols) noexcept nogil:
    return Matrix(data, rows, cols, padded_row_bytes(kernels, cols), kernels.itemsize)


cdef inline char *take_bytes(Worker *worker, Py_ssize_t size) noexcept nogil:
    """Take `size` bytes of the worker's scratch, in whole cache lines. Every use of scratch comes
    through here."""
    cdef char *start = worker.scratch
    worker.scratch += (size + 63) // 64 * 64
    mx_check_scratch(worker.scratch, worker.scratch_end)
    return start


cdef inline Matrix take(Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    """An uninitialised matrix from the worker's scratch; it uses `matrix_bytes`."""
    return laid_out(worker.kernels, take_bytes(worker, matrix_bytes(worker.kernels, rows, cols)),
                    rows, cols)


cdef inline void copy(Worker worker, Matrix a, Matrix out) noexcept nogil:
    worker.kernels.copy(&a, &out)


cdef inline void combine(Worker worker, double alpha, Matrix a, double beta, Matrix b,
                         Matrix out) noexcept nogil:
    worker.kernels.combine(alpha, &a, beta, &b, &out)


cdef inline void scale(Worker worker, double alpha, Matrix a, Matrix out) noexcept nogil:
    worker.kernels.combine(alpha, &a, 0, &a, &out)


cdef inline double norm(Worker worker, Matrix a) noexcept nogil:
    return worker.kernels.norm(&a)


cdef inline void measure(Stack a, Py_ssize_t start, Py_ssize_t stop, double *norms,
                         double *diagonals) noexcept nogil:
    """Write these slices' norms, and the least magnitudes on their diagonals. Either may be
    NULL."""
    a.first = slice_of(a, start)
    a.kernels.measure(&a.first, stop - start, a.stride, norms, diagonals)
