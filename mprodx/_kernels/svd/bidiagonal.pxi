# The SVD of a real bidiagonal matrix, by the QR iteration of Golub and Kahan, with the zero shift
# of Demmel and Kahan where a shift would be lost in rounding.

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport fabs, hypot, sqrt

from ..core.matrix cimport Kernels, Matrix, Rotation, Worker, take_bytes

cdef double NEGLIGIBLE = 1e-130  # in a matrix of norm 1; squares of more do not underflow
cdef Py_ssize_t LOGGED_SWEEPS = 32  # are applied together, to one strip of columns at a time


# Rotations that wait to be applied to the rows of a matrix, if there is one.
cdef struct Log:
    const Kernels *kernels
    Matrix rows
    Rotation *rotations
    Py_ssize_t count, room


# An unreduced block, seen from one of its ends. Its entry i is entry `first + i step` of the whole.
# A sweep's first rotation goes to `leading`, and the one that follows it to `trailing`.
cdef struct Block:
    double *d
    double *e
    Py_ssize_t first, step, size
    Log *leading
    Log *trailing


cdef Py_ssize_t diagonalise_bytes(Py_ssize_t order) noexcept nogil:
    return 2 * (LOGGED_SWEEPS * order * sizeof(Rotation) + 64)


cdef Log take_log(Worker *worker, Matrix rows, Py_ssize_t order) noexcept nogil:
    cdef Py_ssize_t room = LOGGED_SWEEPS * order
    return Log(worker.kernels, rows, <Rotation *>take_bytes(worker, room * sizeof(Rotation)), 0,
               room)


cdef void flush(Log *log) noexcept nogil:
    if log.rows.data != NULL:
        log.kernels.svd.rotate(log.rotations, log.count, &log.rows)
    log.count = 0


cdef inline double zero_second(double f, double g, Rotation *rotation) noexcept nogil:
    """Find the rotation that takes (f, g) to (r, 0), and return r."""
    cdef double square = f * f + g * g
    cdef double r = sqrt(square) if square > DBL_MIN / DBL_EPSILON else hypot(f, g)
    if r < DBL_MIN / DBL_EPSILON:
        rotation.cosine, rotation.sine = 1, 0
        return f
    rotation.cosine, rotation.sine = f / r, g / r
    return r


cdef Rotation *reserve(Log *log, Block block) noexcept nogil:
    """Reserve places in the log for one sweep's rotations."""
    cdef Py_ssize_t i
    if log.count + block.size > log.room:
        flush(log)
    cdef Rotation *rotations = log.rotations + log.count
    for i in range(block.size - 1):
        rotations[i].first = <int>(block.first + i * block.step)
        rotations[i].second = <int>(block.first + (i + 1) * block.step)
    log.count += block.size - 1
    return rotations


cdef void sweep_with_shift(Block block) noexcept nogil:
    """Take one shifted QR sweep over a bidiagonal block. The shift is the lesser singular value of
    the last 2×2 block."""
    cdef Rotation *leading = reserve(block.leading, block)
    cdef Rotation *trailing = reserve(block.trailing, block)
    cdef double *d = block.d
    cdef double *e = block.e
    cdef Py_ssize_t i, step = block.step, last = (block.size - 1) * step
    cdef double f = fabs(d[last - step]), g = e[last - step], h = fabs(d[last]), c, s, r
    cdef double shift = 2 * f * h / (sqrt((f + h) * (f + h) + g * g)
                                     + sqrt((f - h) * (f - h) + g * g))
    f, g = (d[0] - shift) * (1 + shift / d[0]), e[0]
    for i in range(block.size - 1):
        r = zero_second(f, g, leading + i)
        c, s = leading[i].cosine, leading[i].sine
        if i:
            e[-step] = r
        f, h = c * d[0] + s * e[0], c * e[0] - s * d[0]
        g, r = s * d[step], c * d[step]
        d[0] = zero_second(f, g, trailing + i)
        c, s = trailing[i].cosine, trailing[i].sine
        f, d[step] = c * h + s * r, c * r - s * h
        if i + 2 < block.size:
            g, e[step] = s * e[step], c * e[step]
        d, e = d + step, e + step
    e[-step] = f


cdef void sweep_without_shift(Block block) noexcept nogil:
    """Take one QR sweep with a zero shift over a bidiagonal block. It subtracts nothing, and moves
    a zero on the diagonal to the end."""
    cdef Rotation *leading = reserve(block.leading, block)
    cdef Rotation *trailing = reserve(block.trailing, block)
    cdef double *d = block.d
    cdef double *e = block.e
    cdef Py_ssize_t i, step = block.step
    cdef double lead = 1, c = 1, s = 0, r
    for i in range(block.size - 1):
        r = zero_second(lead * d[0], e[0], leading + i)
        lead = leading[i].cosine
        if i:
            e[-step] = s * r
        d[0] = zero_second(c * r, leading[i].sine * d[step], trailing + i)
        c, s = trailing[i].cosine, trailing[i].sine
        d, e = d + step, e + step
    e[-step], d[0] = s * lead * d[0], c * lead * d[0]


cdef void diagonalise(Worker worker, double *d, double *e, Matrix left,
                      Matrix right) noexcept nogil:
    """Diagonalise a bidiagonal matrix B by the QR iteration. B, of norm about 1, has the diagonal
    d, and e below it. Then B = X diag(d) Yᵀ, where d has any signs and order. `left` is multiplied
    by Xᵀ, and `right`, which may be absent, by Yᵀ."""
    cdef Py_ssize_t order = left.rows, low, high = order - 1, last_low = order, tries = 0
    cdef Log left_log = take_log(&worker, left, order), right_log = take_log(&worker, right, order)
    cdef double tolerance, least, greatest
    cdef bint goes_down = True
    cdef Block block
    while high > 0:
        # Among equal singular values, rounding can hold an entry of e at a few ulps. A tolerance
        # that rises with each fruitless sweep ends that.
        tolerance = worker.kernels.epsilon * (1 + tries)
        low, least, greatest = high, fabs(d[high]), fabs(d[high])
        while low > 0 and fabs(e[low - 1]) > max(
            tolerance * max(fabs(d[low - 1]), fabs(d[low])), NEGLIGIBLE
        ):
            low -= 1
            least, greatest = min(least, fabs(d[low])), max(greatest, fabs(d[low]), fabs(e[low]))
        if low > 0:
            e[low - 1] = 0
        if low == high:
            high, tries = high - 1, 0
            continue
        if high < last_low:  # a new block: its small end converges first
            goes_down = fabs(d[low]) >= fabs(d[high])
        if low != last_low:
            last_low, tries = low, 0
        if goes_down:
            block = Block(d + low, e + low, low, 1, high - low + 1, &left_log, &right_log)
        else:
            block = Block(d + high, e + high - 1, high, -1, high - low + 1, &right_log, &left_log)
        if least <= DBL_EPSILON * greatest:
            sweep_without_shift(block)
        else:
            sweep_with_shift(block)
            tries += 1
    flush(&left_log)
    flush(&right_log)
