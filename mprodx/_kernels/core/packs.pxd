# Packs of tiny slices, one to a vector lane. A Matrix describes one, with whole vectors as entries.

from libc.string cimport memset

from .matrix cimport (
    MX_MOST_LANES, Kernels, Matrix, Stack, Worker, combine, is_complex, no_matrix, slice_of,
    take_bytes, transposed, upside_down,
)
from .real_slices cimport real_kernels


cdef struct Lanes:
    double of[MX_MOST_LANES]


cdef inline int pack_width(const Kernels *kernels) noexcept nogil:
    return kernels.lanes * (1 + is_complex(kernels))


cdef inline Py_ssize_t pack_bytes(const Kernels *kernels, Py_ssize_t rows,
                                  Py_ssize_t cols) noexcept nogil:
    return (rows * cols * pack_width(kernels) * kernels.itemsize + 63) // 64 * 64


cdef inline bint can_pack(Stack stack, Py_ssize_t largest) noexcept nogil:
    """An absent stack is no obstacle."""
    cdef Matrix a = stack.first
    return stack.kernels == NULL or (
        0 < a.rows <= largest and 0 < a.cols <= largest and stack.count >= pack_width(stack.kernels)
        and a.col_stride == stack.kernels.itemsize
        and (a.rows == 1 or a.row_stride == a.cols * a.col_stride))


cdef inline Matrix take_pack(Worker *worker, Py_ssize_t rows, Py_ssize_t cols) noexcept nogil:
    cdef Py_ssize_t size = pack_width(worker.kernels) * worker.kernels.itemsize
    return Matrix(take_bytes(worker, pack_bytes(worker.kernels, rows, cols)), rows, cols,
                  cols * size, size)


cdef inline void move_pack(Stack stack, Py_ssize_t first, Matrix pack, bint loads) noexcept nogil:
    """With a row of real numbers for each slice, packing is a transposition."""
    cdef const Kernels *real = real_kernels(stack.kernels)
    cdef Py_ssize_t reals = pack.rows * pack.cols * (1 + is_complex(stack.kernels))
    cdef Matrix slices = Matrix(slice_of(stack, first).data, real.lanes, reals, stack.stride,
                                real.itemsize)
    cdef Matrix vectors = Matrix(pack.data, reals, real.lanes, real.lanes * real.itemsize,
                                 real.itemsize)
    cdef Matrix source = transposed(slices if loads else vectors)
    real.copy(&source, &vectors if loads else &slices)


cdef inline Matrix load_pack(Worker *worker, Stack stack, Py_ssize_t first) noexcept nogil:
    cdef Matrix pack = take_pack(worker, stack.first.rows, stack.first.cols)
    move_pack(stack, first, pack, True)
    return pack


cdef inline void store_pack(Matrix pack, Stack stack, Py_ssize_t first) noexcept nogil:
    move_pack(stack, first, pack, False)


cdef inline Matrix identity_pack(Worker *worker, Py_ssize_t order) noexcept nogil:
    cdef Matrix pack = take_pack(worker, order, order)
    memset(pack.data, 0, order * pack.row_stride)
    worker.kernels.packs.add_identity(&pack)
    return pack


cdef inline Matrix as_row(Worker worker, Matrix pack) noexcept nogil:
    cdef Py_ssize_t items = pack.rows * pack.cols * pack_width(worker.kernels)
    return Matrix(pack.data, 1, items, items * worker.kernels.itemsize, worker.kernels.itemsize)


cdef inline void add_packs(Worker worker, Matrix a, double beta, Matrix b,
                           Matrix out) noexcept nogil:
    """out = a + beta b."""
    combine(worker, 1, as_row(worker, a), beta, as_row(worker, b), as_row(worker, out))


cdef inline Matrix copy_of_pack(Worker *worker, Matrix a) noexcept nogil:
    cdef Matrix pack = take_pack(worker, a.rows, a.cols)
    add_packs(worker[0], a, 0, a, pack)
    return pack


cdef inline void add_pack_product(Worker worker, double alpha, Matrix a, Matrix b, Matrix c,
                                  Matrix out) noexcept nogil:
    worker.kernels.packs.gemm(alpha, &a, &b, &c, &out)


cdef inline void multiply_packs(Worker worker, Matrix a, Matrix b, Matrix out) noexcept nogil:
    add_pack_product(worker, 1, a, b, no_matrix(), out)


cdef inline void solve_packed_triangle(Worker worker, Matrix t, bint lower, bint has_ones,
                                       const double *kappas, Matrix x) noexcept nogil:
    if not lower:
        t, x = upside_down(transposed(upside_down(transposed(t)))), upside_down(x)
    worker.kernels.packs.substitute(&t, has_ones, kappas, &x)
