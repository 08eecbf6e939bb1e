/* The C interface of mprodx, for Python extension modules. Its folder is mprodx.get_include();
 * there is nothing to link. Other programs use libmprodx.h.
 *
 * Call mprodx_import() once in each source file that uses it, with the GIL held. No other
 * function needs the GIL, touches Python or aborts. Later versions only add functions.
 *
 * Arrays are contiguous, in C order, and aligned for their type. A complex number is two reals.
 * A tensor is (m, n, p); its slices are (p, m, n). */
#ifndef MPRODX_H
#define MPRODX_H

#include <Python.h>

#include "mprodx_types.h"

#define MPRODX_API_VERSION 1

/* Scratch memory. It grows when a call needs more, so a repeated call allocates nothing.
 * One call may use it at a time. */
typedef struct mprodx_workspace mprodx_workspace;

/* It never changes once made, so threads may share it, each with a workspace of its own. */
typedef struct mprodx_solver mprodx_solver;

/* F = (D + kappa L) / omega, and the weight alpha or beta. Jacobi is {1, 1, 0}, Gauss-Seidel is
 * {1, 1, 1}, and SOR is {1, omega, omega}. */
typedef struct {
    double step, omega, kappa;
} mprodx_splitting;

typedef struct {
    int version;

    const char *(*describe)(int status);

    /* NULL if there is no memory. */
    mprodx_workspace *(*workspace_create)(void);
    void (*workspace_free)(mprodx_workspace *workspace);

    /* slices[:, i, j] = matrix @ tensor[i, j, :], with a p x p matrix, or NULL for the identity.
     * from_slices is the reverse, and so takes the inverse matrix. The arrays may not overlap. */
    int (*to_slices)(mprodx_workspace *workspace, int type, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p,
                     const void *matrix, const void *tensor, void *slices);
    int (*from_slices)(mprodx_workspace *workspace, int type, ptrdiff_t m, ptrdiff_t n,
                       ptrdiff_t p, const void *matrix, const void *slices, void *tensor);

    /* out[s] = a[s] @ b[s], for slices (p, m, k) and (p, k, n). out overlaps neither. */
    int (*multiply)(int type, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n, ptrdiff_t p, const void *a,
                    const void *b, void *out);

    /* A solver for a[s] x[s] b[s] = c[s], from slices (p, m, m) and (p, n, n), which it copies.
     * Either may be NULL. It iterates with the splittings of the sides that are there, or is
     * direct if both splittings are NULL. On failure *solver is NULL. report may be NULL. */
    int (*solver_create)(mprodx_solver **solver, int type, ptrdiff_t m, ptrdiff_t n, ptrdiff_t p,
                         const void *a, const void *b, const mprodx_splitting *a_splitting,
                         const mprodx_splitting *b_splitting, mprodx_report *report);

    /* Writes x, which may be c. An iteration starts from guess, which may be x, or from zero if
     * that is NULL; it ends when |c - a x b| <= rtol |c| in every slice. With rtol = 0 it gives
     * iterate number maxiter. A direct solver has no use for those three. The report has the largest
     * |c - a x b| / |c| of a slice, or 0 if the solver is direct. */
    int (*solver_run)(const mprodx_solver *solver, mprodx_workspace *workspace, const void *c,
                      const void *guess, double rtol, ptrdiff_t maxiter, void *x,
                      mprodx_report *report);

    void (*solver_free)(mprodx_solver *solver);
} mprodx_api;

static const mprodx_api *mprodx_table;

#define mprodx_describe (mprodx_table->describe)
#define mprodx_workspace_create (mprodx_table->workspace_create)
#define mprodx_workspace_free (mprodx_table->workspace_free)
#define mprodx_to_slices (mprodx_table->to_slices)
#define mprodx_from_slices (mprodx_table->from_slices)
#define mprodx_multiply (mprodx_table->multiply)
#define mprodx_solver_create (mprodx_table->solver_create)
#define mprodx_solver_run (mprodx_table->solver_run)
#define mprodx_solver_free (mprodx_table->solver_free)

/* Returns 0, or -1 with a Python exception set. */
static inline int mprodx_import(void)
{
    const mprodx_api *table = (const mprodx_api *)PyCapsule_Import("mprodx._C_API", 0);
    if (table == NULL)
        return -1;
    if (table->version < MPRODX_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this module was built for version %d of mprodx's C interface, but the "
                     "installed mprodx has version %d; it needs upgrading",
                     MPRODX_API_VERSION, table->version);
        return -1;
    }
    mprodx_table = table;
    return 0;
}

#endif
