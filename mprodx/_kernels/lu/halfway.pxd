# If A is huge and B tiny, or the reverse, A⁻¹C may be out of range though C and X are not.

from libc.math cimport INFINITY, frexp, ldexp

from ..core.matrix cimport Kernels, is_single


cdef inline bint are_opposed(const Kernels *kernels, double a_norm, double b_norm) noexcept nogil:
    """Whether one of the two norms is far above 1, and the other far below. If not, A⁻¹C is at most
    a few digits larger, or smaller, than both C and X."""
    cdef double limit = 1e2 if is_single(kernels) else 1e6
    return max(a_norm, b_norm) > limit and min(a_norm, b_norm) * limit < 1


cdef inline double halfway_scale(const Kernels *kernels, double a_norm,
                                 double c_norm) noexcept nogil:
    """The power of two for C, nearest to 1, that leaves A⁻¹C well within range."""
    cdef int a, c, most = 126 if is_single(kernels) else 1022  # the exponents of normal numbers
    if not (0 < a_norm < INFINITY and 0 < c_norm < INFINITY):
        return 1
    frexp(a_norm, &a)
    frexp(c_norm, &c)
    cdef int safe = 2 * most // 3, shift = min(max(c - a, -safe), safe) - (c - a)
    return ldexp(1, min(max(shift, -most), most))
