# Complex slices with no imaginary parts, such as the first of a real tensor's DFT. Real arithmetic
# does their work in a quarter of the operations.

from .matrix cimport (
    MX_FLOAT32, MX_FLOAT64, Kernels, Matrix, Stack, Worker, copy, entry, is_complex, is_single,
    matrix_bytes, row_range, slice_of, take,
)
from .runtime cimport Path, kernels_for, note_path, smallest_real_order


cdef inline bint may_go_real(const Kernels *kernels, Py_ssize_t order) noexcept nogil:
    return is_complex(kernels) and order >= smallest_real_order


cdef inline const Kernels *real_kernels(const Kernels *kernels) noexcept nogil:
    return kernels_for(MX_FLOAT32 if is_single(kernels) else MX_FLOAT64)


cdef inline void go_real(Worker *worker) noexcept nogil:
    note_path(Path.REAL_ARITHMETIC)
    worker.kernels = real_kernels(worker.kernels)


cdef inline bint is_real_valued(const Kernels *kernels, Matrix a) noexcept nogil:
    """Whether every imaginary part is zero, for complex kernels. A truly complex matrix is told at
    once."""
    cdef Py_ssize_t i, j
    cdef bint single = is_single(kernels)
    for i in range(a.rows):
        for j in range(a.cols):
            if (<float *>entry(a, i, j))[1] != 0 if single else (<double *>entry(a, i, j))[1] != 0:
                return False
    return True


cdef inline bint is_real_slice(Stack stack, Py_ssize_t s) noexcept nogil:
    """Whether slice s of a complex stack is real. That of an absent stack is."""
    return stack.count == 0 or is_real_valued(stack.kernels, slice_of(stack, s))


cdef inline Py_ssize_t real_copy_bytes(Stack stack) noexcept nogil:
    """The scratch that `slice_for` takes from a worker that has gone real."""
    if stack.count == 0:
        return 0
    return matrix_bytes(real_kernels(stack.kernels), stack.first.rows, stack.first.cols)


cdef inline Matrix take_copy(Worker *worker, Matrix a) noexcept nogil:
    """A copy of a in the worker's scratch. To real kernels, a complex matrix is a strided view of
    its real parts."""
    cdef Matrix held = take(worker, a.rows, a.cols)
    copy(worker[0], a, held)
    return held


cdef inline Matrix slice_for(Worker *worker, Stack stack, Py_ssize_t s) noexcept nogil:
    """A row-major slice for this worker: a copy, if the worker has gone real."""
    if stack.count and is_complex(stack.kernels) and not is_complex(worker.kernels):
        return take_copy(worker, slice_of(stack, s))
    return slice_of(stack, s)


cdef inline bint starts_with_light_slice(Stack stack, Py_ssize_t order) noexcept nogil:
    """A guess, for sharing out threads, at whether the first slice is far less work."""
    cdef Matrix a = stack.first
    return (stack.count > 1 and may_go_real(stack.kernels, order // 4) and a.rows > 0
            and is_real_valued(stack.kernels, row_range(a, a.rows - 1, a.rows)))
