/* What mprodx.h and libmprodx.h have in common. Include one of those. */
#ifndef MPRODX_TYPES_H
#define MPRODX_TYPES_H

#include <stddef.h>

enum { MPRODX_FLOAT32, MPRODX_COMPLEX64, MPRODX_FLOAT64, MPRODX_COMPLEX128 };

enum {
    MPRODX_OK,
    MPRODX_BAD_ARGUMENT, /* a null pointer, a negative size, an unknown type, a bad parameter */
    MPRODX_NO_MEMORY,
    MPRODX_NOT_FINITE, /* NaN or infinity in the input, or an overflow */
    MPRODX_SINGULAR,   /* to working precision; or a zero on a splitting's diagonal */
    MPRODX_MAXITER,
    MPRODX_DIVERGED,
    MPRODX_STAGNATED, /* rounding allows no smaller residual */
    /* Only libmprodx gives the rest. */
    MPRODX_ILL_CONDITIONED, /* the result is written, but may be worthless */
    MPRODX_NO_PYTHON,       /* the interpreter cannot be started, or has ended */
    MPRODX_INTERRUPTED,     /* by a signal handler of a Python host */
    MPRODX_FAILED           /* for another reason */
};

typedef struct {
    ptrdiff_t slice;      /* the first transformed slice that failed, from 0; or -1 */
    ptrdiff_t iterations; /* the most that any slice took */
    double residual;      /* the true relative one, as each header defines it */
} mprodx_report;

#endif
