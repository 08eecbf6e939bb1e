# Interleaved batches of tiny slices, one to a vector lane. A Matrix describes one, with whole
# vectors as entries.

from libc.string cimport memcpy, memset

from .matrix cimport (
    MX_MOST_LANES, Kernels, Matrix, Stack, Worker, combine, is_complex, no_matrix, slice_of,
    take_bytes, transposed, upside_down,
)
from .real_slices cimport real_kernels


cdef struct Lanes:
    double of[MX_MOST_LANES]


cdef inline int batch_size(const Kernels *kernels) noexcept nogil:
    return kernels.lanes * (1 + is_complex(kernels))


cdef inline Py_ssize_t batch_bytes(const Kernels *kernels, Py_ssize_t rows,
                                   Py_ssize_t cols) noexcept nogil:
    return (rows * cols * batch_size(kernels) * kernels.itemsize + 63) // 64 * 64


cdef inline bint can_batch(Stack stack, Py_ssize_t largest) noexcept nogil:
    """Whether a stack's slices are small, packed and numerous enough for batches. An absent stack
    is no obstacle."""
    cdef Matrix a = stack.first
    return stack.kernels == NULL or (
        0 < a.rows <= largest and 0 < a.cols <= largest and stack.count >= batch_size(stack.kernels)
        and a.col_stride == stack.kernels.itemsize
        and (a.rows == 1 or a.row_stride == a.cols * a.col_stride))


cdef inline Matrix batch_at(const Kernels *kernels, char *data, Py_ssize_t rows,
                            Py_ssize_t cols) noexcept nogil:
    cdef Py_ssize_t size = batch_size(kernels) * kernels.itemsize
    return Matrix(data, rows, cols, cols * size, size)


cdef inline Matrix take_batch(Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    return batch_at(worker.kernels, take_bytes(worker, batch_bytes(worker.kernels, rows, cols)),
                    rows, cols)


cdef inline void move_batch(Stack stack, Py_ssize_t first, Matrix batch, bint loads) noexcept nogil:
    """Copy the slices from `first` on into a batch, or back. With a row of real numbers for each
    slice, interleaving is a transposition."""
    cdef const Kernels *real = real_kernels(stack.kernels)
    cdef Py_ssize_t reals = batch.rows * batch.cols * (1 + is_complex(stack.kernels))
    cdef Matrix slices = Matrix(slice_of(stack, first).data, real.lanes, reals, stack.stride,
                                real.itemsize)
    cdef Matrix vectors = Matrix(batch.data, reals, real.lanes, real.lanes * real.itemsize,
                                 real.itemsize)
    cdef Matrix source = transposed(slices if loads else vectors)
    real.copy(&source, &vectors if loads else &slices)


cdef inline Matrix load_batch(Worker *worker, Stack stack, Py_ssize_t first) noexcept nogil:
    cdef Matrix batch = take_batch(worker, stack.first.rows, stack.first.cols)
    move_batch(stack, first, batch, True)
    return batch


cdef inline Matrix load_any(Worker *worker, Stack stack, Py_ssize_t first) noexcept nogil:
    """A batch of the slices from `first` on, which has no data for an absent stack."""
    return load_batch(worker, stack, first) if stack.count else no_matrix()


cdef inline void store_batch(Matrix batch, Stack stack, Py_ssize_t first) noexcept nogil:
    move_batch(stack, first, batch, False)


cdef inline Matrix identity_batch(Worker *worker, Py_ssize_t order) noexcept nogil:
    cdef Matrix batch = take_batch(worker, order, order)
    memset(batch.data, 0, order * batch.row_stride)
    worker.kernels.batches.add_identity(&batch)
    return batch


cdef inline Matrix as_row(Worker worker, Matrix batch) noexcept nogil:
    cdef Py_ssize_t items = batch.rows * batch.cols * batch_size(worker.kernels)
    return Matrix(batch.data, 1, items, items * worker.kernels.itemsize, worker.kernels.itemsize)


cdef inline void add_batches(Worker worker, Matrix a, double beta, Matrix b,
                             Matrix out) noexcept nogil:
    """out = a + beta b."""
    combine(worker, 1, as_row(worker, a), beta, as_row(worker, b), as_row(worker, out))


cdef inline Matrix copy_of_batch(Worker *worker, Matrix a) noexcept nogil:
    cdef Matrix batch = take_batch(worker, a.rows, a.cols)
    memcpy(batch.data, a.data, a.rows * a.row_stride)
    return batch


cdef inline void add_batch_product(Worker worker, double alpha, Matrix a, Matrix b, Matrix c,
                                   Matrix out) noexcept nogil:
    worker.kernels.batches.gemm(alpha, &a, &b, &c, &out)


cdef inline void multiply_batches(Worker worker, Matrix a, Matrix b, Matrix out) noexcept nogil:
    add_batch_product(worker, 1, a, b, no_matrix(), out)


cdef inline void solve_batched_triangle(Worker worker, Matrix t, bint lower, const double *kappas,
                                        Matrix x) noexcept nogil:
    if not lower:
        t, x = upside_down(transposed(upside_down(transposed(t)))), upside_down(x)
    worker.kernels.batches.substitute(&t, kappas, &x)
