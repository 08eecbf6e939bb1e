/* mprodx for plain C and C++ programs. Build with `mprodx config --cflags --libs`.
 *
 * The library runs the Python interpreter that mprodx is installed in, so that has to stay in
 * place. Any thread may call any function. None aborts or prints, or changes signal handlers, the
 * locale or the floating-point mode. Each returns MPRODX_OK or another status of mprodx_types.h.
 *
 * A tensor is a contiguous (m, n, p) array of one `type`; a complex number is two reals. With p = 1
 * it is a matrix. The library keeps no pointer to your memory after a call, and an output may be
 * the same array as an input. Later versions only add functions, and fields of mprodx_options. */
#ifndef LIBMPRODX_H
#define LIBMPRODX_H

#include "mprodx_types.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Entry (i, j, k) is at (i n + j) p + k, as in C; or at i + m (j + n k), as in Fortran. */
enum { MPRODX_ROW_MAJOR, MPRODX_COLUMN_MAJOR };

/* A*X*B = C, A*X + X*B = C, A*X + X*A^H = C, and A*X*B + X = C. */
enum { MPRODX_AXB, MPRODX_SYLVESTER, MPRODX_LYAPUNOV, MPRODX_STEIN };

#define MPRODX_AUTO (-1.0) /* for alpha, beta and omega */

/* The keywords of mx.solve. Zero or NULL means the default, so start from
 *     mprodx_options options = {sizeof options};
 * An option that the method cannot use is an error. */
typedef struct {
    size_t size;
    const char *transform;      /* "dft", the default; "dct", "c-product" or "identity" */
    const void *matrix;         /* or M itself: p x p, in the tensors' type and order */
    const char *method;         /* "auto", the default; "direct", "doubling", "jacobi",
                                   "gauss-seidel", "sor", "ssor" or "aor" */
    const char *preconditioner; /* "I+S" */
    const char *acceleration;   /* "krylov" or "multigrid" */
    const char *stop;           /* "residual", the default, or "step" */
    double alpha, beta;         /* the default is 1 */
    double omega, kappa;        /* omega is automatic by default; "aor" takes kappa as it is */
    double rtol, atol;
    ptrdiff_t maxiter;
    ptrdiff_t steps;   /* take exactly this many, instead of the three above */
    int starts_from_x; /* x holds a first guess */
} mprodx_options;

/* The p frontal slices of a square tensor in compressed sparse rows, one slice below the other. For
 * order m, `starts` has p m + 1 entries. `base` is the first index: 0, or 1 as in Fortran. */
typedef struct {
    const int *starts, *columns;
    const void *values;
    int base;
} mprodx_csr;

/* An equation's coefficients, factored or split once for many right-hand sides. */
typedef struct mprodx_plan mprodx_plan;

/* Starts the interpreter, or joins the one that is running. The first call of any other function
 * does so too. If the environment variable MPRODX_PYTHON is set, it names the interpreter. */
int mprodx_start(void);

/* Why this thread's last failure happened. The text lasts until its next one. */
const char *mprodx_last_error(void);

/* For the whole process. With 0, it follows OpenMP's limit again. */
int mprodx_set_num_threads(int count);

/* out = A*B, for (m, k, p) and (k, n, p) tensors. Of the options it takes only M. */
int mprodx_mprod(int type, int order, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n, ptrdiff_t p,
                 const void *a, const void *b, void *out, const mprodx_options *options);

/* A is (m, m, p), B is (n, n, p), and C and X are (m, n, p). In mprodx_solve, a NULL a or b leaves
 * that side out. options and report may be NULL. A report's residual is that of the whole tensor,
 * relative to C, and costs a product to find. If an iteration fails, x gets its last iterate;
 * after other failures x is unchanged. */
int mprodx_solve(int type, int order, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p, const void *a,
                 const void *b, const void *c, void *x, const mprodx_options *options,
                 mprodx_report *report);
int mprodx_solve_sylvester(int type, int order, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p,
                           const void *a, const void *b, const void *c, void *x,
                           const mprodx_options *options, mprodx_report *report);
int mprodx_solve_stein(int type, int order, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p, const void *a,
                       const void *b, const void *c, void *x, const mprodx_options *options,
                       mprodx_report *report);
int mprodx_solve_lyapunov(int type, int order, ptrdiff_t n, ptrdiff_t p, const void *a,
                          const void *c, void *x, const mprodx_options *options,
                          mprodx_report *report);

/* For MPRODX_LYAPUNOV, b is NULL and m = n. After a failure *plan is NULL, unless the status is
 * MPRODX_ILL_CONDITIONED. With sparse slices, `order` is that of C, X and M. */
int mprodx_plan_create(mprodx_plan **plan, int equation, int type, int order, ptrdiff_t m,
                       ptrdiff_t n, ptrdiff_t p, const void *a, const void *b,
                       const mprodx_options *options, mprodx_report *report);
int mprodx_plan_create_csr(mprodx_plan **plan, int equation, int type, int order, ptrdiff_t m,
                           ptrdiff_t n, ptrdiff_t p, const mprodx_csr *a, const mprodx_csr *b,
                           const mprodx_options *options, mprodx_report *report);

/* Threads may share a plan. */
int mprodx_plan_solve(const mprodx_plan *plan, const void *c, void *x, mprodx_report *report);

/* plan may be NULL. */
void mprodx_plan_free(mprodx_plan *plan);

#ifdef __cplusplus
}
#endif
#endif
