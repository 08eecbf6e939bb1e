import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mprodx as mx
from tests.gradients.problems import KINDS, arguments, every_function
from tests.reference import assert_close, random

jax = pytest.importorskip("jax")
mxj = pytest.importorskip("mprodx.jax")
check_grads = pytest.importorskip("jax.test_util").check_grads


@pytest.fixture(autouse=True, scope="module")
def double_precision():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


@every_function
@pytest.mark.parametrize("kind", KINDS)
def test_check_grads(rng, name, kind, dtype):
    M, matrix = KINDS[kind]
    arrays, function = arguments(rng, name, matrix, dtype), partial(getattr(mxj, name), M=M)
    assert_close(np.asarray(function(*arrays)), getattr(mx, name)(*arrays, M=M), 1000)
    check_grads(function, arrays, 1, eps=1e-3 if np.finfo(dtype).bits == 32 else 1e-6)


@every_function
@pytest.mark.parametrize(("kind", "code"), [("real", "d"), ("real", "D"), ("complex", "d")])
def test_m_is_learned(rng, name, kind, code):
    M, function = KINDS[kind][1], getattr(mxj, name)
    given = M, *arguments(rng, name, M, code)
    check_grads(lambda M, *x: function(*x, M=jax.numpy.asarray(M)), given, 1, eps=1e-6)


@every_function
def test_second_derivatives(rng, name):
    check_grads(getattr(mxj, name), arguments(rng, name, dtype=complex), 2, eps=1e-6)


@pytest.mark.parametrize("tubes", [(), (2, 2)])
def test_other_orders(rng, tubes):
    given = np.eye(2 if tubes else 1) + 0.3, *random(rng, 3, 2, 2, *tubes)
    check_grads(lambda M, *x: mxj.solve(*x, M=jax.numpy.asarray(M)), given, 1, eps=1e-7)


def test_options_missing_sides_and_e(rng):
    A, B, C = arguments(rng, "solve")
    for function, tensors in [
        (lambda B, C: mxj.solve(None, B, C, method="jacobi", rtol=1e-14), (B, C)),
        (lambda A, C: mxj.solve(A, B, C, method=mx.SOR(1.1), x0=C, rtol=1e-14), (A, C)),
        (lambda A, E: mxj.solve_lyapunov(A, E, E=E), (A, arguments(rng, "solve")[0])),
        (partial(mxj.solve_sylvester, method="direct"), (A, B, C)),
    ]:
        check_grads(jax.jit(function), tensors, 1, eps=1e-6)


@every_function
def test_jit_and_vmap(rng, name):
    function, problems = getattr(mxj, name), [arguments(rng, name) for _ in range(6)]
    first = np.array([each[0] for each in problems])
    gradient = jax.grad(lambda A: (function(A, *problems[0][1:]) ** 2).sum())
    assert_allclose(jax.jit(jax.vmap(gradient))(first), [gradient(A) for A in first])


def test_the_factors_are_reused(rng, monkeypatch):
    from mprodx._factorizations.lu import DenseLU

    X, pull_back = jax.vjp(mxj.solve, *(arrays := arguments(rng, "solve")))
    monkeypatch.setattr(DenseLU, "__init__", None)
    assert np.vdot(pull_back(X)[2], arrays[2]) == pytest.approx(np.vdot(X, X))


def test_errors(rng):
    A, B, C = arguments(rng, "solve")
    with pytest.raises(mx.SingularTensorError):
        mxj.solve(0 * A, B, C)
    with pytest.raises(ValueError, match="C has shape"):
        jax.jit(mxj.solve)(A, B, A)
    with pytest.raises(TypeError, match="being learned"):
        jax.grad(lambda M: mxj.solve(A, B, C, M=[M]).sum())(np.eye(A.shape[2]))
    with pytest.raises(Exception, match="singular"):
        jax.jit(mxj.solve)(0 * A, B, C).block_until_ready()


@every_function
@pytest.mark.parametrize("code", "dD")
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_linear_transpose(rng, name, code, wrap):
    *fixed, C = arguments(rng, name, dtype=code)
    X = getattr(mx, name)(*fixed, C)
    G = random(rng, *X.shape, dtype=code)
    (found,) = jax.linear_transpose(wrap(lambda C: getattr(mxj, name)(*fixed, C)), C)(G)
    assert np.isclose(np.sum(found * C), np.sum(G * X), rtol=1e-11)


def test_what_is_not_linear_is_not_transposed(rng):
    A, B, C = arguments(rng, "solve")
    with pytest.raises(TypeError, match="can be transposed"):
        jax.linear_transpose(lambda A: mxj.solve(A, B, C), A)(C)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs to choose its cores")
def test_one_core_dispatches_in_turn():
    program = """import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, mprodx as mx, mprodx.jax as mxj
A, B, C, _ = mx.gallery.diagonally_dominant(200, 200, 4, dtype="float32")
assert not jax.config.read("jax_cpu_enable_async_dispatch")
gradient = jax.jit(jax.grad(lambda A: mxj.solve(A, B, C).sum()))
for _ in range(20):  # the hang is a race
    gradient(A).block_until_ready()"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=200)
