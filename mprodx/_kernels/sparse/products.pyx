"""Products and sweeps of one sparse slice, from either side, and threads within it."""

from ..core.matrix cimport (
    MX_MULTIPLY, MX_SWEEP, Stack, col_range, laid_out, matrix_bytes, row_range, slice_of,
    take_bytes, transposed,
)
from ..core.runtime cimport Job, stack_of
from ..core.team cimport run_parts
from ..dense.routines cimport product_flops

import numpy as np

from ... import _tuning
from ..dense import stacks
from .csr import SparseStack

cdef double SLOWDOWN = _tuning.SPARSE_SLOWDOWN, FLOPS_PER_THREAD = _tuning.SPARSE_FLOPS_PER_THREAD
cdef Py_ssize_t MOST_FLIPS = 32  # at once, each with scratch of its own


cdef const Py_ssize_t *indices_of(const Py_ssize_t[::1] array) noexcept:
    return &array[0]


cdef SparseSlices sparse_slices_of(object stack) except *:
    """View a SparseStack, or None. The caller keeps it alive."""
    if stack is None:
        return SparseSlices(Sparse(0, NULL, NULL, NULL, NULL), 0)
    cdef Matrix values = stack_of(stack.values).first
    pattern = stack.pattern
    return SparseSlices(
        Sparse(pattern.shape[0], indices_of(pattern.indptr), indices_of(pattern.diagonal_at),
               indices_of(pattern.indices), values.data), values.row_stride)


cdef double sparse_flops(const Kernels *kernels, const Sparse *a, Py_ssize_t width) noexcept nogil:
    return SLOWDOWN * product_flops(kernels, a.indptr[a.rows] + 4 * a.rows, 1, width)


cdef inline Py_ssize_t flip_width(const Kernels *kernels, Py_ssize_t rows) noexcept nogil:
    return max(min(rows, 4 * kernels.lanes), 1)


cdef inline Py_ssize_t flip_count(const Kernels *kernels, Py_ssize_t rows) noexcept nogil:
    return (rows + flip_width(kernels, rows) - 1) // flip_width(kernels, rows)


cdef Py_ssize_t act_on_right_bytes(const Kernels *kernels, Py_ssize_t rows,
                                   Py_ssize_t order) noexcept nogil:
    return (2 * min(flip_count(kernels, rows), MOST_FLIPS)
            * matrix_bytes(kernels, order, flip_width(kernels, rows)))


cdef void act_on_left(const Kernels *kernels, Action action, Matrix x, Matrix c, Matrix out,
                      int part, int parts) noexcept nogil:
    """Do one thread's part of an action from the left. Threads share a product by rows, and a
    sweep, whose rows come in order, by columns."""
    cdef Py_ssize_t start, stop, lines
    if action.operation == MX_MULTIPLY:
        start, stop = out.rows * part // parts, out.rows * (part + 1) // parts
        action.a = sparse_rows(action.a, start, stop)
        c, out = row_range(c, start, stop), row_range(out, start, stop)
    else:
        lines = (out.cols * kernels.itemsize + 63) // 64
        start = min(lines * part // parts * 64 // kernels.itemsize, out.cols)
        stop = min(lines * (part + 1) // parts * 64 // kernels.itemsize, out.cols)
        x, out = col_range(x, start, stop), col_range(out, start, stop)
    kernels.sparse(&action, &x, &c, &out)


cdef inline void flip(const Kernels *kernels, Matrix a, Matrix out) noexcept nogil:
    a = transposed(a)
    kernels.copy(&a, &out)


cdef void act_on_right(Worker worker, Action action, Matrix x, Matrix c, Matrix out, int part,
                       int parts) noexcept nogil:
    """Do one thread's part of an action from the right. A few rows at a time are transposed, so
    that the vectors run along independent systems."""
    cdef const Kernels *kernels = worker.kernels
    cdef Py_ssize_t width = flip_width(kernels, x.rows), count = flip_count(kernels, x.rows)
    cdef Py_ssize_t size = matrix_bytes(kernels, max(x.cols, out.cols), width), i, start, stop
    cdef char *space = take_bytes(&worker, 2 * min(parts, count) * size) + 2 * part * size
    cdef Matrix given, result
    for i in range(count * part // parts, count * (part + 1) // parts):
        start, stop = i * width, min((i + 1) * width, x.rows)
        given = laid_out(kernels, space, x.cols, stop - start)
        result = laid_out(kernels, space + size, out.cols, stop - start)
        flip(kernels, row_range(x, start, stop), given)
        if action.beta != 0:
            flip(kernels, row_range(c, start, stop), result)
        kernels.sparse(&action, &given, &result, &result)
        if action.operation == MX_SWEEP:
            flip(kernels, given, row_range(x, start, stop))
        else:
            flip(kernels, result, row_range(out, start, stop))


cdef struct SharedAction:
    Worker worker
    Action action
    bint on_right
    Matrix x, c, out
    int parts


cdef void act_on_part(void *shared, int part) noexcept nogil:
    cdef SharedAction a = (<SharedAction *>shared)[0]
    if a.on_right:
        act_on_right(a.worker, a.action, a.x, a.c, a.out, part, a.parts)
    else:
        act_on_left(a.worker.kernels, a.action, a.x, a.c, a.out, part, a.parts)


cdef void act(Worker worker, Action action, bint on_right, Matrix x, Matrix c,
              Matrix out) noexcept nogil:
    """Run the `sparse` kernel on the worker's threads. On the right it acts with a transposed
    matrix, on the rows of x."""
    if on_right and x.rows == 1:
        on_right, x, c, out = False, as_column(x), as_column(c), as_column(out)
    cdef double flops = sparse_flops(worker.kernels, &action.a, x.rows if on_right else x.cols)
    cdef int parts = <int>max(1, min(worker.threads, flops / FLOPS_PER_THREAD))
    if on_right:
        parts = min(parts, flip_count(worker.kernels, x.rows), MOST_FLIPS)
    cdef SharedAction shared = SharedAction(worker, action, on_right, x, c, out, max(parts, 1))
    run_parts(act_on_part, &shared, shared.parts, worker.threads)


cdef class _Multiply(Job):
    cdef SparseSlices a
    cdef Stack x, out
    cdef bint on_right

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Action action = product_action(sparse_slice(&self.a, s), 1, 0)
        cdef Matrix out = slice_of(self.out, s)
        act(worker, action, self.on_right, slice_of(self.x, s), out, out)


def multiply(a, b, *, bint overwrite_b=False):
    """a[s] @ b[s], for stacks of either kind. It is sparse if both are."""
    cdef bint on_left = isinstance(a, SparseStack), on_right = isinstance(b, SparseStack)
    if not (on_left or on_right):
        return stacks.multiply(a, b, overwrite_b=overwrite_b)
    if a.dtype != b.dtype or a.shape[2] != b.shape[1] or len(a) != len(b):
        raise ValueError(f"cannot multiply {a.dtype}{a.shape} by {b.dtype}{b.shape}")
    if on_left and on_right:
        return SparseStack.of([a.matrix(s) @ b.matrix(s) for s in range(len(a))])
    (count, rows, depth), cols = a.shape, b.shape[2]
    out = np.empty((count, rows, cols), a.dtype)
    cdef _Multiply job = _Multiply()
    job.a, job.x = sparse_slices_of(b.transposed if on_right else a), stack_of(a if on_right else b)
    job.out, job.on_right = stack_of(out), on_right
    job.kernels, job.count = job.out.kernels, count
    job.flops = sparse_flops(job.kernels, &job.a.first, rows if on_right else cols)
    if on_right:
        job.scratch_bytes = act_on_right_bytes(job.kernels, rows, max(depth, cols))
    job.execute()
    return out
