/* Compiled once per instruction set (MX_VECTOR_BITS) and precision (MX_REAL_BITS). Each build
 * exports one symbol, MX_TABLES: its real and its complex table. */
#include <stdlib.h>

#include "kernels.h"
#include "simd.h"

#include "elementwise.h"
#include "layout.h"
#include "precision.h"
#include "split.h"
#include "tile.h"

#include "batch.h"
#include "block.h"
#include "fourier.h"
#include "product.h"
#include "reflectors.h"
#include "sparse.h"
#include "triangular.h"

#include "gauss.h"
#include "lu.h"
#include "tiny.h"

typedef const mx_matrix *view;

/* The kernels take is_complex as a constant; these fix it. */
#define SPECIALISE(kind, is_complex)                                                               \
    static void kind##_gemm(double alpha, view a, view b, double beta, view c, view out,           \
                            mx_lookahead *ahead)                                                   \
    {                                                                                              \
        gemm(is_complex, alpha, a, b, beta, c, out, ahead);                                        \
    }                                                                                              \
    static void kind##_forward_substitute(view t, view reciprocals, double kappa,                  \
                                          const void *kappas, view x, mx_lookahead *ahead)         \
    {                                                                                              \
        forward_substitute(is_complex, t, reciprocals, kappa, kappas, x, ahead);                   \
    }                                                                                              \
    static void kind##_lu(view a, int *pivots) { lu(is_complex, a, pivots); }                      \
    static double kind##_solve_tiny(view a, view x, double limit)                                  \
    {                                                                                              \
        return solve_tiny(is_complex, a, x, limit);                                                \
    }                                                                                              \
    static void kind##_sparse(const mx_sparse_action *action, view b, view c, view out)            \
    {                                                                                              \
        sparse(is_complex, action, b, c, out);                                                     \
    }                                                                                              \
    static void kind##_golub_kahan(const mx_golub_kahan *step) { golub_kahan(is_complex, step); }  \
    static void kind##_run_pass(const mx_pass *pass, ptrdiff_t start, ptrdiff_t stop,              \
                                mx_numbers *sums)                                                  \
    {                                                                                              \
        run_pass(is_complex, pass, start, stop, sums);                                             \
    }                                                                                              \
    static void kind##_batch_gemm(double alpha, view a, view b, view c, view out)                  \
    {                                                                                              \
        batch_gemm(is_complex, alpha, a, b, c, out);                                               \
    }                                                                                              \
    static void kind##_batch_substitute(view t, const double *kappas, view x)                      \
    {                                                                                              \
        batch_substitute(is_complex, GIVEN, *t, lane_values(kappas), *x);                          \
    }                                                                                              \
    static void kind##_batch_solve(view a, int on_right, view x, view identity,                    \
                                   mx_batch_squares *squares)                                      \
    {                                                                                              \
        batch_solve(is_complex, a, on_right, x, identity, squares);                                \
    }                                                                                              \
    static void kind##_reflect(view v, int last_first, view x)                                     \
    {                                                                                              \
        reflect(is_complex, v, last_first, x);                                                     \
    }                                                                                              \
    static void kind##_lq(view a, view l) { lq(is_complex, kind##_reflect, a, l); }                \
    static void kind##_bidiagonalise(const mx_bidiagonal *b) { bidiagonalise(is_complex, b); }     \
    static void kind##_copy(view a, view out) { copy(is_complex, a, out); }                        \
    static void kind##_combine(double alpha, view a, double beta, view b, view out)                \
    {                                                                                              \
        combine(is_complex, alpha, a, beta, b, out);                                               \
    }                                                                                              \
    static void kind##_hadamard(double alpha, view a, view b, view out)                            \
    {                                                                                              \
        hadamard(is_complex, alpha, a, b, out);                                                    \
    }                                                                                              \
    static double kind##_norm(view a) { return norm(is_complex, a); }                              \
    static void kind##_measure(view a, ptrdiff_t count, ptrdiff_t stride, double *norms,           \
                               double *diagonals)                                                  \
    {                                                                                              \
        measure(is_complex, *a, count, stride, norms, diagonals);                                  \
    }                                                                                              \
    static void kind##_invert_diagonal(view a, void *out) { invert_diagonal(is_complex, a, out); }

SPECIALISE(real, false)
SPECIALISE(complex, true)

#define TABLE(kind, is_complex)                                                                    \
    {                                                                                              \
        .type = (MX_REAL_BITS == 64 ? MX_FLOAT64 : MX_FLOAT32) + is_complex,                       \
        .isa = MX_VECTOR_BITS / 256,                                                               \
        .itemsize = sizeof(real) * (1 + is_complex),                                               \
        .lanes = LANES / (1 + is_complex),                                                         \
        .epsilon = EPSILON,                                                                        \
        .gemm = kind##_gemm,                                                                       \
        .gauss_gemm = is_complex ? gauss_gemm : NULL,                                              \
        .forward_substitute = kind##_forward_substitute,                                           \
        .lu = kind##_lu,                                                                           \
        .solve_tiny = kind##_solve_tiny,                                                           \
        .sparse = kind##_sparse,                                                                   \
        .golub_kahan = kind##_golub_kahan,                                                         \
        .run_pass = kind##_run_pass,                                                               \
        .copy = kind##_copy,                                                                       \
        .combine = kind##_combine,                                                                 \
        .hadamard = kind##_hadamard,                                                               \
        .norm = kind##_norm,                                                                       \
        .measure = kind##_measure,                                                                 \
        .invert_diagonal = kind##_invert_diagonal,                                                 \
        .shift_diagonal = shift_diagonal,                                                          \
        .to_single = to_single,                                                                    \
        .add_widened = add_widened,                                                                \
        .interleave = interleave,                                                                  \
        .deinterleave = deinterleave,                                                              \
        .batches = {kind##_batch_gemm, kind##_batch_substitute, kind##_batch_solve, batch_squares, \
                    batch_scale, batch_add_identity},                                              \
        .svd = {kind##_lq, kind##_bidiagonalise, kind##_reflect, rotate},                          \
        .fourier = fourier,                                                                        \
    }

const mx_kernels MX_TABLES[2] = {TABLE(real, false), TABLE(complex, true)};
