# The four number types, for scalar loops.

from libc.math cimport fabs

ctypedef fused number:
    float
    double
    float complex
    double complex


cdef inline double real_part(number x) noexcept nogil:
    if number is float or number is double:
        return x
    else:
        return x.real


cdef inline double imaginary_part(number x) noexcept nogil:
    if number is float or number is double:
        return 0
    else:
        return x.imag


cdef inline number conjugate_if(bint conjugates, number x) noexcept nogil:
    if number is float or number is double:
        return x
    else:
        return x.conjugate() if conjugates else x


cdef inline double rough_size(number x) noexcept nogil:
    """|Re x| + |Im x|, which is within √2 of the magnitude."""
    if number is float or number is double:
        return fabs(x)
    else:
        return fabs(x.real) + fabs(x.imag)
