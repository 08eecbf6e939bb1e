"""The C interface: its answers, its status codes, and the examples that use it."""

import ctypes
import os
import shutil
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import native
from tests import reference as ref
from tests.host import compile_library, run_python
from tests.native import address, api

GAUSS_SEIDEL = 1, 1, 1


def slices(rng, m, n, p, dtype=float):
    tensors = [ref.dominant(rng, order, p, "identity", dtype) for order in (m, n)]
    tensors.append(ref.random(rng, m, n, p, dtype=dtype))
    return [np.moveaxis(tensor, 2, 0).copy() for tensor in tensors]


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 3, 4), (40, 70, 33), (0, 2, 3)])
def test_transforms_and_products(rng, dtype, threads, shape):
    (m, n, p), kind, workspace = shape, native.TYPES[dtype.char], api.workspace_create()
    tensor, M = ref.random(rng, *shape, dtype=dtype), ref.random(rng, p, p, dtype=dtype)
    stack, back = np.empty((p, m, n), dtype), np.empty(shape, dtype)
    for matrix, expected in (None, np.eye(p)), (M, M):
        assert not api.to_slices(workspace, kind, *shape, *map(address, (matrix, tensor, stack)))
        ref.assert_close(stack, ref.hat(tensor, expected))
        assert not api.from_slices(workspace, kind, *shape, *map(address, (matrix, stack, back)))
        ref.assert_close(back, tensor @ expected.T @ expected.T)
    api.workspace_free(workspace)
    other, out = ref.random(rng, p, n, 9, dtype=dtype), np.empty((p, m, 9), dtype)
    assert not api.multiply(kind, m, n, 9, p, *map(address, (stack, other, out)))
    ref.assert_close(out, stack @ other)


@given(
    st.tuples(st.integers(1, 70), st.integers(1, 70), st.integers(1, 5)),
    st.sampled_from("fFdD"),
    st.sampled_from([None, (1, 1, 0), (0.9, 1.1, 1.1)]),
    st.sampled_from(["A", "B", "AB"]),
    st.booleans(),
)
def test_solvers(shape, code, splitting, sides, has_guess):
    a, b, c = slices(np.random.default_rng(0), *shape, np.dtype(code))
    a, b = a if "A" in sides else None, b if "B" in sides else None
    rtol = 1e-5 if code in "fF" else 1e-12
    status, report, x = native.solve(a, b, c, splitting, c / 1000 if has_guess else None, rtol)
    assert (status, report.slice) == (native.OK, -1)
    product = x.astype(complex) if a is None else a @ x.astype(complex)
    residuals = np.linalg.norm(c - (product if b is None else product @ b), axis=(1, 2))
    worst = (residuals / np.linalg.norm(c, axis=(1, 2))).max()
    assert worst <= 1.02 * rtol  # its own residual is rounded in its own precision
    if splitting:
        assert report.residual == pytest.approx(worst, abs=0.05 * rtol)


def test_an_exact_iterate_from_a_guess(rng):
    a, b, c = slices(rng, 9, 7, 3)
    A, B, C = (np.moveaxis(stack, 0, 2) for stack in (a, b, c))
    split, x0 = ref.aor(1.1, 0.5), C / 512  # of the size of X
    third = next(islice(ref.iterates(A, B, C, "identity", split, split, 0.9, 0.9, x0), 2, None))
    status, report, x = native.solve(a, b, c, (0.9, 1.1, 0.5), c / 512, rtol=0, maxiter=3)
    assert (status, report.iterations) == (native.OK, 3)
    ref.assert_close(x, np.moveaxis(third, 2, 0))


@pytest.mark.parametrize(
    ("which", "value", "options", "expected"),
    [
        (0, np.nan, {}, native.NOT_FINITE),
        (2, np.inf, {}, native.NOT_FINITE),
        (2, np.nan, {"splitting": None}, native.NOT_FINITE),
        (1, 1 - np.eye(4), {}, native.SINGULAR),
        (1, np.arange(16).reshape(4, 4) / 3, {"splitting": None}, native.SINGULAR),
        (0, 2 - np.eye(4), {}, native.DIVERGED),
        (0, 1 + 1e-3 * np.eye(4), {}, native.MAXITER),
    ],
)
def test_a_failure_names_its_slice(rng, which, value, options, expected):
    stacks = slices(rng, 4, 4, 3)
    stacks[which][1] = value
    status, report, _ = native.solve(*stacks, **({"splitting": GAUSS_SEIDEL} | options))
    assert (status, report.slice) == (expected, 1)


def test_other_statuses(rng):
    a, b, c = slices(rng, 4, 4, 3)
    assert native.solve(a, b, c, GAUSS_SEIDEL, rtol=1e-19)[0] == native.STAGNATED
    assert not native.solve(a, b, 0 * c, GAUSS_SEIDEL, guess=c)[2].any()
    assert native.solve(a, b, 0 * c, (0.5, 1, 1), guess=c, rtol=0, maxiter=1)[2].all()
    for arguments in (None, None, c), (a, b, c, (0, 1, 1)), (a, b, c, (1, 1, np.nan)):
        assert native.solve(*arguments)[0] == native.BAD_ARGUMENT
    assert native.solve(a, b, c, GAUSS_SEIDEL, rtol=-1)[0] == native.BAD_ARGUMENT
    assert api.solver_run(None, None, None, None, 0, 0, None, None) == native.BAD_ARGUMENT
    for kind, size in (4, 4), (2, -1), (2, 2**40):
        assert api.multiply(kind, size, size, 4, 3, *map(address, (a, b, c))) == native.BAD_ARGUMENT
    huge = ctypes.c_void_p(), 2, 2**24, 1, 4, address(a), None, None, None, None
    assert api.solver_create(*huge) == native.NO_MEMORY
    assert len({api.describe(status) for status in range(9)}) == 9


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    pytest.importorskip("Cython")
    folder = tmp_path_factory.mktemp("built") / "embedding"
    shutil.copytree(Path(__file__).parents[2] / "examples" / "embedding", folder)
    run_python("setup.py", "-q", "build_ext", "--inplace", cwd=folder, CFLAGS="-O0")
    return folder


def test_the_examples(examples):
    assert "agree with NumPy" in run_python("check.py", cwd=examples)


COUNTER = """
#include <stddef.h>
__thread long allocations __attribute__((tls_model("initial-exec")));
long count(void) { return allocations; }
#define COUNTED(name, parameters, arguments) \\
    void *__libc_##name parameters; \\
    void *name parameters { allocations++; return __libc_##name arguments; }
COUNTED(malloc, (size_t n), (n))
COUNTED(calloc, (size_t n, size_t size), (n, size))
COUNTED(realloc, (void *old, size_t n), (old, n))
COUNTED(memalign, (size_t alignment, size_t n), (alignment, n))
"""
STEPS = """
import ctypes, os, c_example, numpy as np, mprodx as mx
count = ctypes.CDLL(os.environ["LD_PRELOAD"]).count
A, B, C, _ = mx.gallery.diagonally_dominant(40, 30, 6, M="identity")
def allocations(steps):
    arguments = C.shape, A / 30, B / 30, np.eye(6), np.eye(6), C.copy(), steps
    before = count()
    c_example.advance(*arguments)
    return count() - before
print(*map(allocations, (1, 1, 50)))
"""


@pytest.mark.skipif(sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="wraps glibc")
def test_a_repeated_solve_allocates_nothing(examples):
    counter = compile_library(COUNTER, examples / "counter.so")
    _, one, fifty = map(int, run_python("-c", STEPS, cwd=examples, LD_PRELOAD=counter).split())
    assert one == fifty > 0
