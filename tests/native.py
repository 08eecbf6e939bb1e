"""Version 1 of the C interface, through ctypes. Compiled programs rely on exactly this layout."""

import ctypes
from ctypes import CFUNCTYPE, POINTER, c_double, c_int, c_ssize_t, c_void_p

import mprodx as mx

TYPES = {"f": 0, "F": 1, "d": 2, "D": 3}
OK, BAD_ARGUMENT, NO_MEMORY, NOT_FINITE, SINGULAR, MAXITER, DIVERGED, STAGNATED = range(8)


class Splitting(ctypes.Structure):
    _fields_ = (("step", c_double), ("omega", c_double), ("kappa", c_double))


class Report(ctypes.Structure):
    _fields_ = (("slice", c_ssize_t), ("iterations", c_ssize_t), ("residual", c_double))


_SIZES, _ARRAY = [c_ssize_t] * 3, c_void_p
_TRANSFORM = CFUNCTYPE(c_int, c_void_p, c_int, *_SIZES, *[_ARRAY] * 3)
_CREATE = (POINTER(c_void_p), c_int, *_SIZES, _ARRAY, _ARRAY, *[POINTER(Splitting)] * 2)
_RUN = (c_void_p, c_void_p, _ARRAY, _ARRAY, c_double, c_ssize_t, _ARRAY)


class _Table(ctypes.Structure):
    _fields_ = (
        ("version", c_int),
        ("describe", CFUNCTYPE(ctypes.c_char_p, c_int)),
        ("workspace_create", CFUNCTYPE(c_void_p)),
        ("workspace_free", CFUNCTYPE(None, c_void_p)),
        ("to_slices", _TRANSFORM),
        ("from_slices", _TRANSFORM),
        ("multiply", CFUNCTYPE(c_int, c_int, *_SIZES, c_ssize_t, *[_ARRAY] * 3)),
        ("solver_create", CFUNCTYPE(c_int, *_CREATE, POINTER(Report))),
        ("solver_run", CFUNCTYPE(c_int, *_RUN, POINTER(Report))),
        ("solver_free", CFUNCTYPE(None, c_void_p)),
    )


_open = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)
api = _Table.from_address(
    _open(("PyCapsule_GetPointer", ctypes.pythonapi))(mx._C_API, b"mprodx._C_API")
)


def address(array):
    assert array is None or array.flags.c_contiguous
    return None if array is None else array.ctypes.data


def solve(a, b, c, splitting=None, guess=None, rtol=1e-10, maxiter=1000):
    """The status, the report and x."""
    solver, report, x = c_void_p(), Report(), c.copy()
    splittings = [
        None if side is None or not splitting else Splitting(*splitting) for side in (a, b)
    ]
    sizes = *c.shape[1:], len(c)
    kind = TYPES[c.dtype.char]
    status = api.solver_create(solver, kind, *sizes, address(a), address(b), *splittings, report)
    assert (solver.value is None) == (status != OK)
    if status == OK:
        workspace = api.workspace_create()
        arrays = address(c), address(guess)
        status = api.solver_run(solver, workspace, *arrays, rtol, maxiter, address(x), report)
        api.workspace_free(workspace)
    api.solver_free(solver)
    return status, report, x
