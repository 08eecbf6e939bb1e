"""libmprodx through ctypes, inside this process. Compiled programs rely on exactly this layout."""

import ctypes
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_char_p, c_double, c_int, c_size_t, c_ssize_t, c_void_p
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import mprodx as mx
from mprodx._cli import main
from tests import native, reference
from tests.host import run_python
from tests.native import BAD_ARGUMENT, OK, TYPES, Report
from tests.reference import assert_close, product, random

if sys.platform not in ("linux", "win32"):
    pytest.skip("libmprodx is built only on Linux and Windows", allow_module_level=True)
library = ctypes.CDLL(mx.get_library())
library.mprodx_last_error.restype = c_char_p
AXB, SYLVESTER, LYAPUNOV, STEIN = range(4)
ILL_CONDITIONED = 8


class Options(ctypes.Structure):
    _fields_ = (
        *[("size", c_size_t), ("transform", c_char_p), ("matrix", c_void_p)],
        *[(name, c_char_p) for name in ("method", "preconditioner", "acceleration", "stop")],
        *[(name, c_double) for name in ("alpha", "beta", "omega", "kappa", "rtol", "atol")],
        *[("maxiter", c_ssize_t), ("steps", c_ssize_t), ("starts_from_x", c_int)],
    )


class Csr(ctypes.Structure):
    _fields_ = (("starts", c_void_p), ("columns", c_void_p), ("values", c_void_p), ("base", c_int))


def options(**fields):
    return byref(Options(**{"size": ctypes.sizeof(Options)} | fields))


def pointers(*arrays):
    return [None if array is None else c_void_p(array.ctypes.data) for array in arrays]


def form(C):
    return TYPES[C.dtype.char], int(not C.flags.c_contiguous), *map(c_ssize_t, C.shape)


def solve(A, B, C, name="solve", X=None, **fields):
    X, report = np.full_like(C, 7) if X is None else X, Report()
    function = getattr(library, f"mprodx_{name}")
    return function(*form(C), *pointers(A, B, C, X), options(**fields), byref(report)), X, report


def message():
    return library.mprodx_last_error().decode()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["dft", "dct", "real"])
def test_every_function(rng, dtype, order, kind):
    M = reference.every_kind_of_m(3)[kind][0]
    A, B = (np.array(reference.dominant(rng, n, 3, M, dtype), order=order) for n in (5, 4))
    C, S = (np.array(random(rng, 5, n, 3, dtype=dtype), order=order) for n in (4, 5))
    matrix = np.array(reference.matrix_of(M, 3).real, dtype, order=order)
    given = {"matrix": matrix.ctypes.data} if kind == "real" else {"transform": kind.encode()}
    for name, left in [
        ("solve", lambda X: product(A, X, B, M=M)),
        ("solve_sylvester", lambda X: product(A, X, M=M) + product(X, B, M=M)),
        ("solve_stein", lambda X: product(A, X, B, M=M) + X),
    ]:
        status, X, report = solve(A, B, C, name, **given)
        assert status == OK and 0 < report.residual < 1000 * np.finfo(dtype).eps
        assert_close(C, left(X), 1000)

    code, layout, m, n, p = form(C)
    X = np.empty_like(S)
    arguments = *pointers(A, S, X), options(**given), None
    assert library.mprodx_solve_lyapunov(code, layout, m, p, *arguments) == OK
    assert_close(X, mx.solve_lyapunov(A, S, M=M), 1000)
    expected = product(A, C, M=M)
    assert (
        library.mprodx_mprod(code, layout, m, m, n, p, *pointers(A, C, C), options(**given)) == OK
    )
    assert_close(C, expected, 1000)


A, B, C, TRUTH = mx.gallery.diagonally_dominant(6, 5, 4)


@pytest.mark.parametrize(
    ("fields", "keywords"),
    [
        ({"method": b"jacobi", "alpha": 0.8, "beta": -1}, {"alpha": 0.8, "beta": "auto"}),
        ({"method": b"sor"}, {"method": mx.SOR("auto")}),
        (
            {"method": b"aor", "omega": 0.9, "steps": 3},
            {"method": mx.AOR(0.9, 0), "rtol": 0, "maxiter": 3},
        ),
        ({"method": b"jacobi", "stop": b"step", "atol": 1e-3}, {"stop": "step", "atol": 1e-3}),
        ({"method": b"jacobi", "acceleration": b"krylov"}, {"acceleration": "krylov"}),
        ({"method": b"jacobi", "preconditioner": b"I+S"}, {"preconditioner": "I+S"}),
        ({"method": b"jacobi", "starts_from_x": 1, "rtol": 1e-3}, {"x0": 0 * C + 7, "rtol": 1e-3}),
    ],
)
def test_options(fields, keywords):
    status, X, report = solve(A, B, C, **fields)
    assert status == OK and report.iterations > 0
    assert_close(X, mx.solve(A, B, C, **{"method": "jacobi"} | keywords), 1e4)
    assert report.residual == pytest.approx(reference.residual(A, B, C, X), rel=1e-3, abs=1e-15)


def test_failures_have_a_status_and_a_message(capfd):
    for arguments, fields, expected, words in [
        ((A * np.nan, B, C), {}, native.NOT_FINITE, "A has nan"),
        ((A, B, C * np.inf), {}, native.NOT_FINITE, "C has"),
        ((A, 0 * B, C), {}, native.SINGULAR, "B is singular"),
        ((None, None, C), {}, BAD_ARGUMENT, "both None"),
        ((A, B, C), {"method": b"fast\xff"}, BAD_ARGUMENT, "method is 'fast"),
        ((A, B, C), {"method": b"SOR"}, BAD_ARGUMENT, "'ssor'"),
        ((A, B, C), {"omega": 1.2}, BAD_ARGUMENT, "omega is set"),
        ((A, B, C), {"alpha": 0.5}, BAD_ARGUMENT, "alpha is given"),
        ((A, B, C), {"size": 0}, BAD_ARGUMENT, "options.size"),
    ]:
        status, X, report = solve(*arguments, **fields)
        assert (status, words in message(), (X == 7).all()) == (expected, True, True), message()
        assert report.slice == (0 if expected == native.SINGULAR else -1)

    status, X, report = solve(A, B, C, method=b"jacobi", maxiter=2)
    assert (status, report.iterations) == (native.MAXITER, 2) and (X != 7).all()
    assert solve(A, B, C, method=b"jacobi", alpha=9.0)[0] == native.DIVERGED
    nearly = np.array([[1, 1], [1, 1 + 1e-14]]).reshape(2, 2, 1)
    status, X, _ = solve(nearly, None, np.ones((2, 1, 1)))
    assert (status, X.ravel().tolist()) == (ILL_CONDITIONED, [1, 0])
    for code, m, x in (9, 6, C), (2, -1, C), (2, 2**62, C), (2, 6, None):
        sizes = map(c_ssize_t, (m, 5, 4))
        assert (
            library.mprodx_solve(code, 0, *sizes, *pointers(A, B, C, x), None, None) == BAD_ARGUMENT
        )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shape", [(3, 2, 4), (3, 2, 512)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("method", [b"auto", b"gauss-seidel"])
def test_a_solve_with_no_report_takes_the_short_path(monkeypatch, shape, order, method):
    A, B, C, expected = (x.copy(order) for x in mx.gallery.diagonally_dominant(*shape))
    monkeypatch.setattr("mprodx._capi.requests.Problem", None)
    arguments = *form(C), *pointers(A, B, C, C), options(method=method), None
    assert library.mprodx_solve(*arguments) == 0
    assert np.allclose(C, expected)


def test_options_of_other_versions():
    assert solve(A, B, C, size=8, method=b"not seen")[0] == OK
    longer = (c_size_t * 40)(320)
    arguments = *form(C), *pointers(A, B, C, np.empty_like(C)), longer, None
    assert library.mprodx_solve(*arguments) == OK
    longer[39] = 1
    assert library.mprodx_solve(*arguments) == BAD_ARGUMENT and "newer" in message()


def test_threads_share_a_plan_that_owns_its_data():
    plan, own = c_void_p(), A.copy()
    assert (
        library.mprodx_plan_create(byref(plan), AXB, *form(C), *pointers(own, B), None, None) == OK
    )
    own[:] = np.nan

    def use(factor):
        X = C * factor
        return library.mprodx_plan_solve(plan, *pointers(X, X), None), X, message()

    with ThreadPoolExecutor(1) as failing, ThreadPoolExecutor(3) as pool:
        assert failing.submit(use, np.nan).result()[0] == native.NOT_FINITE
        for factor, (status, X, said) in enumerate(pool.map(use, range(1, 20)), 1):
            assert (status, said) == (OK, "")
            assert_close(X, factor * TRUTH)
    library.mprodx_plan_free(plan)
    library.mprodx_plan_free(None)
    assert library.mprodx_plan_solve(None, *pointers(C, C), None) == BAD_ARGUMENT


@pytest.mark.parametrize("base", [0, 1])
def test_sparse_slices(rng, base):
    tensor, plan = mx.gallery.laplacian((20, 20), 2), c_void_p()
    stacked = scipy.sparse.vstack(tensor.slices(), format="csr")
    starts, columns = ((x + base).astype(np.intc) for x in (stacked.indptr, stacked.indices))
    C = random(rng, 400, 2, 2)

    def create(equation=AXB):
        csr = byref(Csr(*pointers(starts, columns, stacked.data), base))
        return library.mprodx_plan_create_csr(
            byref(plan), equation, *form(C), csr, None, None, None
        )

    assert create() == library.mprodx_plan_solve(plan, *pointers(C, X := C.copy()), None) == OK
    assert reference.residual(tensor.toarray(), None, C, X) <= 1e-10
    library.mprodx_plan_free(plan)
    assert create(1) == BAD_ARGUMENT and "b is NULL" in message()
    assert create(3) == BAD_ARGUMENT and "needs dense slices" in message()
    columns[5] = 400 + base
    assert (create(), plan.value) == (BAD_ARGUMENT, None) and "columns" in message()
    starts[3] = 0
    assert create() == BAD_ARGUMENT and "starts" in message()


def test_config_names_files_that_exist(capsys):
    main(["config", "--json"])
    answers = json.loads(capsys.readouterr().out)
    assert Path(answers["library_dir"]) == Path(mx.get_library()).parent
    assert Path(answers["cmake_dir"], "mprodxConfig.cmake").is_file()
    assert Path(answers["fortran_source"]).is_file()
    assert ("rpath" in answers["libs"]) == (sys.platform != "win32")


def test_from_numba():
    pytest.importorskip("numba")
    assert "holds" in run_python(Path(__file__).parents[2] / "examples/from_numba.py")
