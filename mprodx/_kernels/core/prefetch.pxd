# Drawing the next slice into cache while the products on this one compute.

from .matrix cimport MX_LOOKAHEADS, Lookahead, Matrix, Worker
from .runtime cimport largest_prefetch_bytes


cdef inline void start_prefetching(Worker *worker, Lookahead *ahead) noexcept nogil:
    """Give the worker an empty list of what to `prefetch`."""
    ahead.count = ahead.done = 0
    worker.ahead = ahead


cdef inline void prefetch(Worker worker, Matrix a) noexcept nogil:
    """Have the coming products fetch a, ahead of what was listed before, if it fits in cache."""
    if a.row_stride == a.cols * a.col_stride:
        a.rows, a.cols = 1, a.rows * a.cols
    if (worker.ahead.count < MX_LOOKAHEADS and a.col_stride > 0
            and a.rows * a.cols * a.col_stride <= largest_prefetch_bytes):
        worker.ahead.stack[worker.ahead.count] = a
        worker.ahead.count += 1
