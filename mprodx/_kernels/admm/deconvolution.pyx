"""All the elementwise work of an ADMM step of deblurring, in single precision.

The step has two targets, t for the blurred picture K x and (p, q) for the weighted gradient w∇x.
Each has a proximal point: u pulls t towards the data where that is seen, and z is f times (p, q).
Pictures are contiguous stacks of planes, and periodic.
"""

from libc.math cimport fabsf, sqrtf

from ..core.matrix cimport Worker, take_bytes
from ..core.runtime cimport Job, stack_of

import numpy as np


cdef extern from *:
    "typedef float *restrict mx_row; /* so that loops over rows become vector code */"
    ctypedef float *row "mx_row"


cdef inline void advance_row(row target, row image, const float *before, row f, row squares,
                             float weight, float relaxation, Py_ssize_t start,
                             Py_ssize_t stop) noexcept nogil:
    """Move a row of the target for one direction's differences, image − before, and add its squares
    to `squares`."""
    cdef Py_ssize_t j
    for j in range(start, stop):
        target[j] += relaxation * (weight * (image[j] - before[j]) - f[j] * target[j])
        squares[j] += target[j] * target[j]


cdef inline void fit_row(row target, row blurred, row data, const unsigned char *seen, float trust,
                         float relaxation, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t j
    cdef float pull
    for j in range(count):
        pull = trust * seen[j]
        target[j] += relaxation * (blurred[j] - target[j] - pull * (data[j] - target[j]))
        blurred[j] = target[j] + (pull + pull) * (data[j] - target[j])


cdef class Passes(Job):
    """The passes of an ADMM step over the pictures' rows. Only differences within the first
    `penalised` rows and columns have a penalty. For them f is
    share · max(1 − threshold / |(p, q)|, 0), with the norm over all planes."""

    cdef float[:, :, ::1] data, x, blurred, t, p, q
    cdef float[:, ::1] f_of_p, f_of_q
    cdef const unsigned char[:, ::1] seen
    cdef float[::1] weights
    cdef Py_ssize_t planes, width, penalised_rows, penalised_cols
    cdef float trust, threshold, share, relaxation
    cdef bint gathers

    def __init__(self, data, seen, x, blurred, t, weights, penalised, trust, threshold, share):
        if not (data.shape == x.shape == blurred.shape == t.shape == weights.shape + seen.shape):
            raise ValueError("the pictures, the mask and the weights do not fit each other")
        self.data, self.seen, self.x, self.blurred = data, seen.view(np.uint8), x, blurred
        self.t, self.p, self.q = t, np.zeros_like(data), np.zeros_like(data)
        self.f_of_p, self.f_of_q = np.zeros((2, *seen.shape), np.float32)
        self.weights = weights
        self.planes, self.count, self.width = data.shape
        self.penalised_rows, self.penalised_cols = penalised
        self.trust, self.threshold, self.share = trust, threshold, share
        self.kernels = stack_of(data).kernels
        self.flops, self.scratch_bytes = 100.0 * self.planes * self.width, 8 * self.width + 64

    cdef void run(self, Py_ssize_t i, Worker worker) noexcept nogil:
        if self.gathers:
            self.gather(i)
        else:
            self.move(i, <float *>take_bytes(&worker, 8 * self.width))

    cdef void move(self, Py_ssize_t i, float *squares) noexcept nogil:
        cdef Py_ssize_t c, j, n = self.width, below = (i + 1) % self.count
        cdef Py_ssize_t ps = min(self.penalised_cols, n) if i + 1 < self.penalised_rows else 0
        cdef Py_ssize_t qs = min(self.penalised_cols - 1, n) if i < self.penalised_rows else 0
        cdef Py_ssize_t inner = min(qs, n - 1)
        cdef float *unused = squares + n
        cdef float *fp = &self.f_of_p[i, 0]
        cdef float *fq = &self.f_of_q[i, 0]
        cdef float *x
        cdef float *under
        cdef float *p
        cdef float *q
        cdef float threshold = self.threshold, share = self.share, step = self.relaxation, size, w
        for j in range(2 * n):
            squares[j] = 0
        for c in range(self.planes):
            x, under, w = &self.x[c, i, 0], &self.x[c, below, 0], self.weights[c]
            p, q = &self.p[c, i, 0], &self.q[c, i, 0]
            fit_row(&self.t[c, i, 0], &self.blurred[c, i, 0], &self.data[c, i, 0],
                    &self.seen[i, 0], self.trust, step, n)
            advance_row(p, under, x, fp, squares, w, step, 0, ps)
            advance_row(p, under, x, fp, unused, w, step, ps, n)
            advance_row(q, x + 1, x, fq, squares, w, step, 0, inner)
            advance_row(q, x + 1, x, fq, unused, w, step, inner, n - 1)
            advance_row(q + n - 1, x, x + n - 1, fq + n - 1, squares + n - 1 if qs == n else unused,
                        w, step, 0, 1)
        for j in range(n):
            size = sqrtf(squares[j]) + <float>1e-30
            fp[j] = fq[j] = share * (size - threshold + fabsf(size - threshold)) / (size + size)
        for j in range(ps, n):
            fp[j] = 1
        for j in range(qs, n):
            fq[j] = 1

    cdef void gather(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t c, j, n = self.width, above = (i + self.count - 1) % self.count
        cdef const float *fp = &self.f_of_p[i, 0]
        cdef const float *f_above = &self.f_of_p[above, 0]
        cdef const float *fq = &self.f_of_q[i, 0]
        cdef const float *p
        cdef const float *p_above
        cdef const float *q
        cdef row x
        cdef float half = 0.5, weight
        for c in range(self.planes):
            x, p, q = &self.x[c, i, 0], &self.p[c, i, 0], &self.q[c, i, 0]
            p_above, weight = &self.p[c, above, 0], 2 * self.weights[c]
            for j in range(n):
                x[j] = weight * ((f_above[j] - half) * p_above[j] - (fp[j] - half) * p[j]
                                 - (fq[j] - half) * q[j])
            for j in range(n - 1):
                x[j + 1] += weight * (fq[j] - half) * q[j]
            x[0] += weight * (fq[n - 1] - half) * q[n - 1]

    def advance(self, float relaxation):
        """Move the targets by `relaxation` times K x − u and w∇x − z. Then `blurred` becomes
        2u − t, and x becomes w∇ᵀ(2z − (p, q))."""
        self.relaxation = relaxation
        for self.gathers in False, True:
            self.execute()


cdef class _Solve(Job):
    cdef float[:, ::1] u, z
    cdef const float[:, ::1] response
    cdef const float[::1] down, across
    cdef float gain, weight

    cdef void run(self, Py_ssize_t i, Worker worker) noexcept nogil:
        cdef row u = &self.u[i, 0], z = &self.z[i, 0]
        cdef const float *k = &self.response[i, 0]
        cdef const float *across = &self.across[0]
        cdef float a, b, re, im, scale, gain = self.gain, weight = self.weight, down = self.down[i]
        cdef Py_ssize_t j
        for j in range(self.across.shape[0]):
            a, b = gain * k[2 * j], gain * k[2 * j + 1]
            scale = <float>1 / (a * a + b * b + down + across[j])
            re = scale * (a * u[2 * j] + b * u[2 * j + 1] + weight * z[2 * j])
            im = scale * (a * u[2 * j + 1] - b * u[2 * j] + weight * z[2 * j + 1])
            z[2 * j], z[2 * j + 1] = re, im
            u[2 * j], u[2 * j + 1] = a * re - b * im, a * im + b * re


def solve(u, z, response, float gain, float weight, down, across):
    """Solve the step's linear system on spectra, in place. With k = gain · response, z becomes
    (k̄ u + weight · z) / (|k|² + down + across), and u becomes k times that."""
    if not (u.shape == z.shape == response.shape == down.shape + across.shape):
        raise ValueError("the spectra do not fit each other")
    cdef _Solve job = _Solve()
    job.u, job.z, job.response = (each.view(np.float32) for each in (u, z, response))
    job.down, job.across, job.gain, job.weight = down, across, gain, weight
    job.kernels, job.count, job.flops = stack_of(u).kernels, len(u), 100.0 * len(across)
    job.execute()
