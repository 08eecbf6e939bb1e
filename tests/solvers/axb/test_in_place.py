"""`out=`, and the short path of small calls."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mprodx as mx
from mprodx._solvers.axb import solve as solve_module
from mprodx._transform import domain_for
from tests.reference import assert_close, every_kind_of_m, hat, random, unhat

LAYOUTS = {
    "C": lambda shape, dtype: np.zeros(shape, dtype),
    "F": lambda shape, dtype: np.zeros(shape, dtype, "F"),
    "strided": lambda shape, dtype: np.zeros([2 * n for n in shape], dtype)[::2, ::-2, 1::2],
    "unaligned": lambda shape, dtype: np.ndarray(shape, dtype, bytearray(10**6), 1),
}
CALLS = {
    "product": lambda A, B, C, M, **out: mx.mprod(A, C, B, M=M, **out),
    "small product": lambda A, B, C, M, **out: mx.mprod(A, C, M=M, **out),
    "direct": lambda A, B, C, M, **out: mx.solve(A, B, C, M=M, **out),
    "one side": lambda A, B, C, M, **out: mx.solve(A, None, C, M=M, **out),
    "refined": lambda A, B, C, M, **out: mx.solve(A, B, C, M=M, rtol=1e-4, **out),
    "iteration": lambda A, B, C, M, **out: mx.solve(A, B, C, M=M, method=mx.SOR(1.0), **out),
    "DirectSolver": lambda A, B, C, M, **out: mx.DirectSolver(A, B, M=M).solve(C, **out),
    "AutoSolver": lambda A, B, C, M, **out: mx.AutoSolver(A, B, M=M).solve(C, **out),
    "TwoStepSolver": lambda A, B, C, M, **out: mx.TwoStepSolver(A, B, M=M).solve(C, **out),
    "SylvesterSolver": lambda A, B, C, M, **out: mx.SylvesterSolver(A, B, M=M).solve(C, **out),
    "TikhonovSolver": lambda A, B, C, M, **out: mx.TikhonovSolver(A, B, M=M).solve(C, 0.1, **out),
}


@pytest.mark.parametrize("name", CALLS)
@given(
    n=st.integers(1, 9),
    p=st.sampled_from([1, 2, 5, 64, 67]),
    kind=st.sampled_from(list(every_kind_of_m(2))),
    code=st.sampled_from("dDF"),
    target=st.sampled_from([*LAYOUTS, 0, 1, 2]),
)
def test_out_is_filled_and_returned(name, n, p, kind, code, target):
    M = every_kind_of_m(p)[kind][0] if p < 9 and code != "F" else "dct" if n % 3 == 0 else "dft"
    inputs = mx.gallery.diagonally_dominant(n, n, p, M=M, dtype=code)[:3]
    expected = CALLS[name](*inputs, M)
    inputs = [x.astype(expected.dtype) for x in inputs]
    out = LAYOUTS[target](expected.shape, expected.dtype) if target in LAYOUTS else inputs[target]
    assert CALLS[name](*inputs, M, out=out) is out
    assert_close(out, expected, 100)


def test_vectors_sparse_sides_and_four_axes(rng):
    A, c = mx.gallery.laplacian((30, 30), 1).slices()[0], rng.random(900)
    for call in (
        lambda **out: mx.solve(A, None, c, **out),
        lambda **out: mx.AutoSolver(A, None).solve(c, **out),
    ):
        assert call(out=(x := np.zeros(900))) is x and np.allclose(A @ x, c)
    T = random(rng, 3, 3, 2, 4)
    assert_array_equal(mx.mprod(T, T, out=np.zeros(T.shape, order="F")), mx.mprod(T, T))
    with pytest.raises(ValueError, match="sparse factors alone"):
        mx.mprod(A, A, out=np.zeros(A.shape))


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("n", [3, 70])
def test_a_refused_call_leaves_out_untouched(name, n):
    A, B, C, _ = mx.gallery.diagonally_dominant(n, n, 4)
    frozen = np.ones(C.shape)
    frozen.flags.writeable = False
    for out, error, message in [
        (np.ones((n, n, 5)), ValueError, "out has shape"),
        (np.ones(C.shape, "f"), ValueError, "out has dtype float32"),
        (frozen, ValueError, "read-only"),
        (np.ones(C.shape).tolist(), TypeError, "out is a list"),
    ]:
        with pytest.raises(error, match=message):
            CALLS[name](A, B, C, "dft", out=out)
        assert np.all(np.equal(out, 1))
    if "product" not in name:
        C[-1, -1, -1], out = np.nan, np.ones(C.shape)
        with pytest.raises(ValueError, match="nan"):
            CALLS[name](A, B, C, "dft", out=out)
        assert (out == 1).all()


def test_a_failure_leaves_out_untouched():
    A, B, C, _ = mx.gallery.diagonally_dominant(50, 50, 4)
    for side, options in (0 * A, {}), (A, {"method": "jacobi", "maxiter": 2}), (A, {"rtol": 1e-30}):
        with pytest.raises(np.linalg.LinAlgError):
            mx.solve(side, B, C, out=(out := np.ones(C.shape)), **options)
        assert (out == 1).all()


@pytest.mark.parametrize("kind", [mx.DirectSolver, mx.AutoSolver, mx.TwoStepSolver])
@pytest.mark.parametrize("order", "CF")
def test_a_loop_allocates_no_tensor(kind, order):
    A, B, C, X = mx.gallery.diagonally_dominant(40, 40, 256)
    solver, out = kind(A, B), np.empty(C.shape, order=order)
    solver.solve(C, out=out)
    tracemalloc.start()
    solver.solve(C, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < C.nbytes / 3 and np.allclose(out, X)
    assert len(pickle.dumps(solver)) < 2.5 * C.nbytes


def test_threads_share_a_solver_but_not_its_scratch():
    A, B, C, X = mx.gallery.diagonally_dominant(30, 30, 40)
    solver = mx.DirectSolver(A, B)
    with ThreadPoolExecutor(4) as pool:
        found = [*pool.map(lambda k: solver.solve(k * C, out=np.empty(C.shape)), range(60))]
    assert np.allclose(found, np.multiply.outer(range(60), X))


@given(
    sizes=st.tuples(st.integers(1, 20), st.integers(1, 20), st.integers(1, 6)),
    M=st.sampled_from(["dft", "dct", "identity"]),
    code=st.sampled_from("fdFD"),
    order=st.sampled_from("CF"),
)
def test_the_short_path_against_the_formula(instruction_set, sizes, M, code, order):
    A, B, C = (x.copy(order) for x in mx.gallery.diagonally_dominant(*sizes, M=M, dtype=code)[:3])
    path, rtol = domain_for(M, C.shape[2:], C.dtype).short_path, 1e-4 if code in "fF" else 1e-10
    a, b, c = (hat(x.astype(complex), M) for x in (A, B, C))
    X = unhat(np.linalg.solve(a, c) @ np.linalg.inv(b), M)
    for found, expected in (path.product(A, C), unhat(a @ c, M)), (path.solve(A, B, C), X):
        assert found is not None or max(sizes) > 12
        if found is not None:
            assert found.dtype == code
            assert np.linalg.norm(found - expected) <= 20 * rtol * np.linalg.norm(expected)
    # An iteration promises a residual. X's error is larger if one slice is far below the rest.
    found = path.iterate(A, B, C, 1, 0.95, 0.95, rtol, 1e3)
    assert found is not None or max(sizes) > 12
    if found is not None:
        assert found.dtype == code
        assert np.linalg.norm(unhat(a @ hat(found, M) @ b, M) - C) <= rtol * np.linalg.norm(C)


@pytest.mark.parametrize("p", [3, 5, 9, 17, 33])
@pytest.mark.parametrize("code", "df")
def test_the_short_path_takes_a_solvers_steps(instruction_set, p, code):
    """With whole batches of every width, whose slices step together."""
    A, B, C, _ = mx.gallery.diagonally_dominant(4, 3, p, M="dct", dtype=code)
    X = domain_for("dct", (p,), C.dtype).short_path.iterate(A, B, C, 0, 0.8, 0.9, 1e-4, 1e3)
    solver = mx.TwoStepSolver(A, B, M="dct", splitting="jacobi", alpha=0.8, beta=0.9)
    assert_close(X, solver.solve(C, rtol=1e-4), 10)


def test_small_calls_take_the_short_path_unless_in_doubt(monkeypatch):
    A, B, C, _ = mx.gallery.diagonally_dominant(4, 3, 2)
    with pytest.warns(scipy.linalg.LinAlgWarning):
        mx.solve(scipy.linalg.hilbert(12), np.eye(2), np.ones((12, 2)))
    with pytest.raises(mx.SingularTensorError):
        mx.solve(np.ones((4, 4, 2)), B, C)
    with pytest.raises(mx.ConvergenceError):
        mx.solve(A, B, C, method="jacobi", alpha=1.99)
    monkeypatch.setattr(solve_module, "read_call", None)
    for options in {}, {"method": "jacobi", "alpha": 0.8, "beta": 0.8}, {"method": "gauss-seidel"}:
        assert mx.residual(A, B, C, mx.solve(A, B, C, **options)) <= 1e-10
