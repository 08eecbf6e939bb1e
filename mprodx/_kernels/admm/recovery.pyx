"""All the elementwise work of one ADMM step of completion or robust PCA, in one pass.

T is the data, with zeros where it is not seen. L is what thresholding made of W, and U is the
scaled multiplier. All are contiguous, and near 1 in size unless they are outliers.
"""

from libc.math cimport sqrt

from ..core.matrix cimport MX_COMPLEX64, MX_FLOAT32, MX_FLOAT64, Worker
from ..core.numbers cimport imaginary_part, number, real_part
from ..core.runtime cimport Job, stack_of

from collections import namedtuple

import numpy as np

cdef Py_ssize_t BLOCK = 8192  # entries; sums do not depend on how threads share the blocks

Norms = namedtuple("Norms", "primal dual low_rank multiplier")


cdef struct Step:
    char *data
    char *low_rank
    char *multiplier
    char *target  # NULL to measure only
    const unsigned char *seen
    double bound, share, rescaling, overshoot


cdef inline double square(number x) noexcept nogil:
    if number is float or number is double:
        return <double>x * x
    else:
        return real_part(x) * real_part(x) + imaginary_part(x) * imaginary_part(x)


cdef inline number times(double factor, number x) noexcept nogil:
    if number is float or number is double:
        return <number>(factor * x)
    else:
        x.real, x.imag = factor * x.real, factor * x.imag
        return x


cdef inline number clipped(number x, double bound) noexcept nogil:
    if number is float or number is double:
        return <number>max(-bound, min(<double>x, bound))
    else:
        return times(bound / sqrt(square(x)), x) if square(x) > bound * bound else x


cdef void run_block(Step step, number *data, Py_ssize_t start, Py_ssize_t stop,
                    double *sums) noexcept nogil:
    cdef number *low_rank = <number *>step.low_rank
    cdef number *multiplier = <number *>step.multiplier
    cdef number *target = <number *>step.target
    cdef number low, old, new
    cdef double primal = 0, dual = 0, low_size = 0, new_size = 0
    cdef Py_ssize_t i
    for i in range(start, stop):
        low, old = low_rank[i], multiplier[i]
        if step.overshoot:
            low += times(step.overshoot, low - target[i] + old)
        new = times(step.share * step.seen[i], clipped(data[i] - low + old, step.bound))
        new_size += square(new)
        if target != NULL:
            primal += square(new - old)
            dual += square(target[i] - low - new)
            low_size += square(low)
            multiplier[i] = times(step.rescaling, new)
            target[i] = low + (new - old) + multiplier[i]
    sums[0], sums[1], sums[2], sums[3] = primal, dual, low_size, new_size


cdef class _Pass(Job):
    cdef Step step
    cdef Py_ssize_t size
    cdef double[:, ::1] sums

    cdef void run(self, Py_ssize_t s, Worker worker) noexcept nogil:
        cdef Py_ssize_t start = s * BLOCK, stop = min(start + BLOCK, self.size)
        cdef double *sums = &self.sums[s, 0]
        if self.kernels.type == MX_FLOAT32:
            run_block(self.step, <float *>self.step.data, start, stop, sums)
        elif self.kernels.type == MX_FLOAT64:
            run_block(self.step, <double *>self.step.data, start, stop, sums)
        elif self.kernels.type == MX_COMPLEX64:
            run_block(self.step, <float complex *>self.step.data, start, stop, sums)
        else:
            run_block(self.step, <double complex *>self.step.data, start, stop, sums)


cdef char *start_of(array, like) except? NULL:
    if array is None:
        return NULL
    if (array.shape, array.dtype) != (like.shape, like.dtype) or not array.flags.c_contiguous:
        raise ValueError("a step needs contiguous tensors of one shape and type")
    return stack_of(array.reshape(1, -1)).first.data


def advance(data, seen, low_rank, multiplier, target, double bound, double share, double rescaling,
            double overshoot=0):
    """Update U and W in place for one ADMM step, and return four norms.
    U′ = share · clip(T − L + U, bound) where T is seen, and 0 elsewhere. Then U becomes
    rescaling · U′, and W becomes L + U′ − U + rescaling · U′. For over-relaxation, L first stands
    for L + overshoot · (L − W + U).

    The result has the norms of U′ − U, W − L − U′, L and U′. The first is the primal residual.
    W − L and U′ are subgradients of the objective's two terms, and equal at the optimum.
    """
    cdef const unsigned char[::1] flags = seen.reshape(data.size).view(np.uint8)
    cdef _Pass job = _Pass()
    job.step = Step(start_of(data, data), start_of(low_rank, data), start_of(multiplier, data),
                    start_of(target, data), &flags[0], bound, share, rescaling, overshoot)
    job.kernels, job.size = stack_of(data.reshape(1, -1)).kernels, data.size
    job.count, job.flops = (job.size + BLOCK - 1) // BLOCK, 50.0 * BLOCK
    job.sums = sums = np.empty((job.count, 4))
    job.execute()
    return Norms(*np.sqrt(sums.sum(axis=0)).tolist())


def excess_norm(data, seen, low_rank, multiplier):
    """‖T − L + U‖ over the seen entries."""
    return advance(data, seen, low_rank, multiplier, None, np.inf, 1, 1).multiplier
