/* Implicit time steps in C: X becomes the solution of A * X * B = X, again and again.
 * It stays in the transformed domain, and no step after the first allocates. */
#define PY_SSIZE_T_CLEAN
#include <mprodx.h>

typedef struct {
    Py_ssize_t m, n, p;
    const double *A, *B, *M, *inverse_M;
    double *X;
} problem;

static int take_steps(problem given, int steps)
{
    const int type = MPRODX_FLOAT64;
    const Py_ssize_t m = given.m, n = given.n, p = given.p;
    const mprodx_splitting gauss_seidel = {.step = 1, .omega = 1, .kappa = 1};
    mprodx_solver *solver = NULL;
    mprodx_workspace *workspace = mprodx_workspace_create();
    double *a = malloc((m * m + n * n + m * n) * p * sizeof *a);
    if (workspace == NULL || a == NULL) {
        mprodx_workspace_free(workspace);
        free(a);
        return MPRODX_NO_MEMORY;
    }
    double *b = a + m * m * p, *x = b + n * n * p;

    int status = mprodx_to_slices(workspace, type, m, m, p, given.M, given.A, a);
    if (status == MPRODX_OK)
        status = mprodx_to_slices(workspace, type, n, n, p, given.M, given.B, b);
    if (status == MPRODX_OK)
        status = mprodx_to_slices(workspace, type, m, n, p, given.M, given.X, x);
    if (status == MPRODX_OK)
        status = mprodx_solver_create(&solver, type, m, n, p, a, b, &gauss_seidel, &gauss_seidel,
                                      NULL);
    for (int step = 0; step < steps && status == MPRODX_OK; step++)
        status = mprodx_solver_run(solver, workspace, x, NULL, 1e-12, 1000, x, NULL);
    if (status == MPRODX_OK)
        status = mprodx_from_slices(workspace, type, m, n, p, given.inverse_M, x, given.X);

    mprodx_solver_free(solver);
    mprodx_workspace_free(workspace);
    free(a);
    return status;
}

static PyObject *advance(PyObject *module, PyObject *arguments)
{
    Py_buffer views[5];
    problem given;
    int steps, status = MPRODX_OK;
    if (!PyArg_ParseTuple(arguments, "(nnn)y*y*y*y*w*i", &given.m, &given.n, &given.p, &views[0],
                          &views[1], &views[2], &views[3], &views[4], &steps))
        return NULL;
    const double m = given.m, n = given.n, p = given.p;
    const double sizes[5] = {m * m * p, n * n * p, p * p, p * p, m * n * p};
    for (int i = 0; i < 5; i++)
        if (views[i].len != sizes[i] * sizeof(double))
            status = MPRODX_BAD_ARGUMENT;
    given.A = views[0].buf, given.B = views[1].buf, given.X = views[4].buf;
    given.M = views[2].buf, given.inverse_M = views[3].buf;

    if (status == MPRODX_OK) {
        Py_BEGIN_ALLOW_THREADS
        status = take_steps(given, steps);
        Py_END_ALLOW_THREADS
    }
    for (int i = 0; i < 5; i++)
        PyBuffer_Release(&views[i]);
    if (status != MPRODX_OK)
        return PyErr_Format(PyExc_RuntimeError, "%s", mprodx_describe(status));
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"advance", advance, METH_VARARGS,
     "advance(X.shape, A, B, M, inverse_M, X, steps), on contiguous float64 arrays."},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "c_example", NULL, -1, methods};

PyMODINIT_FUNC PyInit_c_example(void)
{
    return mprodx_import() < 0 ? NULL : PyModule_Create(&definition);
}
