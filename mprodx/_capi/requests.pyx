"""The receiving end of libmprodx: from a request's pointers to arrays, and from errors to codes."""

from cpython.buffer cimport PyBUF_READ, PyBUF_WRITE
from cpython.exc cimport PyErr_SetInterrupt
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.pycapsule cimport PyCapsule_New
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.stddef cimport ptrdiff_t
from libc.string cimport strcpy

from ..capi cimport (
    MPRODX_BAD_ARGUMENT, MPRODX_DIVERGED, MPRODX_MAXITER, MPRODX_NO_MEMORY, MPRODX_NOT_FINITE,
    MPRODX_OK, MPRODX_SINGULAR, MPRODX_STAGNATED, mprodx_report,
)

import math
import sys

import numpy as np

from .._algebra.products import mprod
from .._config import set_num_threads
from .._errors import ConvergenceError, SingularTensorError, warning_handler
from .._kernels.short.path import are_plain
from .._solvers.axb.solve import take_short_path
from .._transform import transform_for
from .._validation import NotFiniteError
from .problems import Problem, read_options, sparse_tensor


cdef extern from "library/request.h":
    enum:
        MPRODX_AXB, MPRODX_ILL_CONDITIONED, MPRODX_INTERRUPTED, MPRODX_FAILED, MX_MESSAGE_BYTES

    enum:
        MX_SET_THREADS, MX_MULTIPLY, MX_SOLVE, MX_CREATE_PLAN, MX_USE_PLAN, MX_FREE_PLAN

    const char *MX_SERVER_CAPSULE

    ctypedef struct mprodx_options:
        const void *matrix
        const char *transform
        const char *method
        const char *preconditioner
        const char *acceleration
        const char *stop
        double alpha, beta, omega, kappa, rtol, atol
        ptrdiff_t maxiter, steps
        int starts_from_x

    ctypedef struct mprodx_csr:
        const int *starts
        const int *columns
        const void *values
        int base

    ctypedef struct mx_request:
        int job, equation, type, order, is_sparse, threads
        ptrdiff_t m, k, n, p
        const void *a
        const void *b
        const void *c
        void *x
        void *plan
        mprodx_options options
        mprodx_report *report
        char *message


_DTYPES = [np.dtype(code) for code in "fFdD"]
_ENDINGS = {"maxiter": MPRODX_MAXITER, "stagnated": MPRODX_STAGNATED, "diverged": MPRODX_DIVERGED}
_FAILURES = {  # the first that fits
    SingularTensorError: MPRODX_SINGULAR,
    NotFiniteError: MPRODX_NOT_FINITE,
    MemoryError: MPRODX_NO_MEMORY,
    np.linalg.LinAlgError: MPRODX_FAILED,
    (ValueError, TypeError): MPRODX_BAD_ARGUMENT,
    KeyboardInterrupt: MPRODX_INTERRUPTED,
    BaseException: MPRODX_FAILED,
}


cdef view(name, const void *data, shape, dtype, order="C", int access=PyBUF_READ):
    size = math.prod(shape) * dtype.itemsize
    if min(shape) < 0 or size > sys.maxsize:
        raise ValueError(f"{name} has the shape {shape}, which no array can have")
    if size == 0:
        return np.empty(shape, dtype)
    if data == NULL:
        raise ValueError(f"{name} is NULL; it needs an array of shape {shape}")
    memory = PyMemoryView_FromMemory(<char *>data, size, access)
    return np.ndarray(shape, dtype, memory, order=order)


cdef layout_of(const mx_request *r):
    if not (0 <= r.type < len(_DTYPES) and r.order in (0, 1)):
        raise ValueError(f"type is {r.type} and order is {r.order}; they need to be like "
                         "MPRODX_FLOAT64 and MPRODX_ROW_MAJOR")
    if min(r.m, r.k, r.n, r.p - 1) < 0:
        raise ValueError(f"m, n and p are {r.m}, {r.n} and {r.p}; no size can be negative, nor p 0")
    return _DTYPES[r.type], "CF"[r.order]


cdef text(const char *characters):
    return None if characters == NULL else characters.decode("utf-8", "replace")


cdef options_of(const mx_request *r):
    cdef const mprodx_options *o = &r.options
    dtype, order = layout_of(r)
    matrix = None if o.matrix == NULL else view("M", o.matrix, (r.p, r.p), dtype, order)
    return read_options(
        matrix, transform=text(o.transform), method=text(o.method), stop=text(o.stop),
        preconditioner=text(o.preconditioner), acceleration=text(o.acceleration), alpha=o.alpha,
        beta=o.beta, omega=o.omega, kappa=o.kappa, rtol=o.rtol, atol=o.atol, maxiter=o.maxiter,
        steps=o.steps, starts_from_x=o.starts_from_x)


cdef coefficient(name, const void *data, size, const mx_request *r):
    cdef const mprodx_csr *csr = <const mprodx_csr *>data
    dtype, order = layout_of(r)
    if data == NULL:
        return None
    if not r.is_sparse:
        return view(name, data, (size, size, r.p), dtype, order)
    starts = view(f"{name}.starts", csr.starts, (size * r.p + 1,), np.dtype(np.intc))
    if csr.base not in (0, 1) or starts[0] != csr.base or (starts[1:] < starts[:size * r.p]).any():
        raise ValueError(f"{name}.starts needs to begin with base, which is 0 or 1, and never fall")
    count = (int(starts.max()) - csr.base,)
    columns = view(f"{name}.columns", csr.columns, count, starts.dtype)
    values = view(f"{name}.values", csr.values, count, dtype)
    return sparse_tensor(name, starts - csr.base, columns - csr.base, values, r.p)


cdef sides_of(const mx_request *r):
    return coefficient("A", r.a, r.m, r), coefficient("B", r.b, r.n, r)


cdef int solve(problem, mx_request *r) except -1:
    dtype, order = problem.layout
    C = view("c", r.c, problem.shape, dtype, order)
    X = view("x", r.x, problem.shape, dtype, order, PyBUF_WRITE)
    try:
        steps, residual = problem.solve(C, X, wants_residual=r.report != NULL)
    except ConvergenceError as error:
        if error.result is not None:
            X[...] = error.result.x
            if r.report != NULL:
                r.report.iterations = error.result.iterations
                r.report.residual = error.result.residual
        raise
    if r.report != NULL:
        r.report.iterations, r.report.residual = steps, residual
    return 0


cdef int solve_once(mx_request *r) except -1:
    sides, shape, (dtype, order) = sides_of(r), (r.m, r.n, r.p), layout_of(r)
    M, method, options = options_of(r)
    if r.equation == MPRODX_AXB and r.report == NULL and are_plain(*sides):
        C, X = view("c", r.c, shape, dtype, order), view("x", r.x, shape, dtype, order, PyBUF_WRITE)
        M = transform_for(M, shape[2:])
        if are_plain(C) and take_short_path((*sides, C), M, method, options, X) is not None:
            return 0
    return solve(Problem(r.equation, sides, shape, (dtype, order), M, method, options,
                         single_use=True), r)


cdef int multiply(const mx_request *r) except -1:
    dtype, order = layout_of(r)
    M, method, options = options_of(r)
    if options or method != "auto":
        raise ValueError("an option of the solvers is set; a product takes only M")
    A = view("a", r.a, (r.m, r.k, r.p), dtype, order)
    B = view("b", r.b, (r.k, r.n, r.p), dtype, order)
    mprod(A, B, M=M, out=view("out", r.x, (r.m, r.n, r.p), dtype, order, PyBUF_WRITE))
    return 0


cdef int perform(mx_request *r) except -1:
    if r.job == MX_SET_THREADS:
        set_num_threads(r.threads or None)
    elif r.job == MX_MULTIPLY:
        multiply(r)
    elif r.job == MX_SOLVE:
        solve_once(r)
    elif r.job == MX_CREATE_PLAN:
        problem = Problem(r.equation, sides_of(r), (r.m, r.n, r.p), layout_of(r), *options_of(r),
                          single_use=False)
        Py_INCREF(problem)
        r.plan = <void *>problem
    elif r.job == MX_USE_PLAN:
        if r.plan == NULL:
            raise ValueError("plan is NULL; it needs one from mprodx_plan_create")
        solve(<object>r.plan, r)
    elif r.job == MX_FREE_PLAN:
        Py_DECREF(<object>r.plan)
    return 0


cdef int status_of(error, mx_request *r) except -1:
    if isinstance(error, ConvergenceError):
        return MPRODX_DIVERGED if error.result is None else _ENDINGS[error.result.status]
    if isinstance(error, SingularTensorError) and r.report != NULL:
        r.report.slice = error.slice
    for kind, status in _FAILURES.items():
        if isinstance(error, kind):
            return status


class _Warnings(list):
    def __call__(self, message, *category, **options):
        self.append(message)


cdef int perform_quietly(mx_request *r) except -1:
    cdef int status
    warnings = _Warnings()
    token = warning_handler.set(warnings)
    try:
        with np.errstate(all="ignore"):
            perform(r)
        if not warnings:
            return MPRODX_OK
        status, message = MPRODX_ILL_CONDITIONED, warnings[0]
    except BaseException as error:
        status, message = status_of(error, r), str(error) or type(error).__name__
    finally:
        warning_handler.reset(token)
    cut = message.encode("utf-8", "replace")[:MX_MESSAGE_BYTES - 1]
    strcpy(r.message, cut.decode("utf-8", "ignore").encode("utf-8"))
    return status


cdef int serve(mx_request *r) noexcept with gil:
    cdef int status
    try:
        status = perform_quietly(r)
    except BaseException:  # memory ran out, or a signal came, while an error was being described
        status = MPRODX_FAILED
        strcpy(r.message, b"the call failed, and so did describing why")
    if status == MPRODX_INTERRUPTED:
        PyErr_SetInterrupt()  # for the Python code further out
    return status


server = PyCapsule_New(<void *>serve, MX_SERVER_CAPSULE, NULL)
