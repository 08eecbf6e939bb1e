import gc
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mprodx as mx
from tests.gradients.problems import KINDS, P, arguments, every_function
from tests.reference import assert_close, random

torch = pytest.importorskip("torch")
mxt = pytest.importorskip("mprodx.torch")
# PyTorch's compiler raises these itself.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The .grad attribute")


def leaves(arrays):
    return [torch.tensor(array, requires_grad=True) for array in arrays]


def gradients_of(function, tensors):
    X = function(*tensors)
    return torch.autograd.grad((X * X.conj() + X).real.sum(), tensors)


@every_function
@pytest.mark.parametrize("code", "dD")
@pytest.mark.parametrize("kind", KINDS)
def test_gradcheck(rng, name, kind, code):
    M, matrix = KINDS[kind]
    arrays, function = arguments(rng, name, matrix, code), partial(getattr(mxt, name), M=M)
    X = function(*leaves(arrays))
    assert_close(X.detach().numpy(), getattr(mx, name)(*arrays, M=M), 1000)
    assert torch.autograd.gradcheck(function, leaves(arrays), fast_mode=True)

    singles = leaves([array.astype(code.replace("d", "f").replace("D", "F")) for array in arrays])
    pairs = zip(
        gradients_of(function, singles), gradients_of(function, leaves(arrays)), strict=True
    )
    for single, double in pairs:
        assert_close(single.numpy(), double.numpy(), 1000)


@every_function
@pytest.mark.parametrize("code", "dD")
@pytest.mark.parametrize("kind", ["real", "complex"])
def test_m_is_learned(rng, name, kind, code):
    M = KINDS[kind][1]
    given = leaves([M, *arguments(rng, name, M, code)])
    function = getattr(mxt, name)
    assert torch.autograd.gradcheck(lambda M, *x: function(*x, M=M), given, fast_mode=True)


@pytest.mark.parametrize("tubes", [(), (2, 2)])
def test_other_orders(rng, tubes):
    given = leaves([np.eye(2 if tubes else 1) + 0.3, *random(rng, 3, 2, 2, *tubes)])
    assert torch.autograd.gradcheck(lambda M, *x: mxt.solve(*x, M=M), given, fast_mode=True)


def test_options_missing_sides_and_e(rng):
    A, B, C = leaves(arguments(rng, "solve", dtype=complex))
    E = torch.tensor(arguments(rng, "solve")[0], requires_grad=True)
    for function, tensors in [
        (lambda A, C: mxt.solve(A, None, C), (A, C)),
        (lambda B, C: mxt.solve(None, B, C, method="jacobi", rtol=1e-14), (B, C)),
        (lambda A: mxt.solve(A, B, C, method=mx.SOR(1.1), x0=C, rtol=1e-14), (A,)),
        (lambda A, E: mxt.solve_lyapunov(A, E, E=E), (A, E)),
        (lambda A: mxt.mprod(A, A), (A,)),
        (partial(mxt.solve_sylvester, method="direct"), (A, B, C)),
    ]:
        assert torch.autograd.gradcheck(function, tensors, fast_mode=True)


@every_function
def test_vmap(rng, name):
    function, problems = getattr(mxt, name), [arguments(rng, name) for _ in range(3)]
    first, rest = torch.tensor(np.array([each[0] for each in problems])), leaves(problems[0][1:])

    def loss(A):
        return function(A, *rest).square().sum()

    assert_allclose(torch.vmap(loss)(first).detach(), [loss(A).item() for A in first])
    expected = [torch.autograd.functional.jacobian(loss, A) for A in first]
    assert_allclose(torch.vmap(torch.func.grad(loss))(first).detach(), np.array(expected))


@pytest.mark.parametrize(
    ("backend", "is_whole", "method"),
    [("inductor", True, "direct"), ("aot_eager", True, "jacobi"), ("aot_eager", False, mx.SOR(1))],
)
@pytest.mark.filterwarnings("ignore:Skipping serialization")  # by PyTorch 2.6, of its own settings
def test_compile(rng, backend, is_whole, method):
    if backend == "inductor" and sys.platform == "win32" and not shutil.which("cl"):
        pytest.skip("PyTorch's inductor needs MSVC here")

    def function(M, A, B, C):
        X = mxt.solve(A, B, 2 * C, M=M, method=method, progress=False)
        return mxt.solve_lyapunov(A, mxt.mprod(A, A, M="dct"))[:, :2] + X

    M = np.eye(P) + 0.05 * random(rng, P, P)
    given = leaves([M, *arguments(rng, "solve", M)])
    torch.compiler.reset()
    compiled = torch.compile(function, backend=backend, fullgraph=is_whole)
    for found, expected in zip(
        *(gradients_of(f, given) for f in (compiled, function)), strict=True
    ):
        assert_close(found.numpy(), expected.numpy(), 1e4)


def test_the_factors_are_reused_and_then_freed(rng, monkeypatch):
    from mprodx._factorizations.lu import DenseLU
    from mprodx._gradients import in_torch

    gc.collect()
    X = mxt.solve(*leaves(arguments(rng, "solve")))
    assert len(in_torch._factors) == 1
    monkeypatch.setattr(DenseLU, "__init__", None)
    X.sum().backward()
    assert not in_torch._factors


def test_errors(rng):
    A, B, C = leaves(arguments(rng, "solve"))
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        torch.autograd.functional.hessian(lambda A: mxt.solve(A, B, C).sum(), A)
    with pytest.raises(ValueError, match="on meta; it needs to be on the CPU"):
        mxt.solve(A.to("meta"), B, C)
    with pytest.raises(mx.SingularTensorError):
        mxt.solve(0 * A, B, C)
    with pytest.raises(ValueError, match="C has shape"):
        mxt.solve(A, B, A)
    with pytest.raises(TypeError, match="being learned"):
        mxt.solve(A, B, C, M=[torch.eye(P, requires_grad=True)])
    with pytest.raises(ValueError, match="rtol is nan"):
        mxt.solve(A, B, C, rtol=np.nan)
    assert torch.autograd.grad(mxt.solve(A, B, C).sum() * np.inf, A)[0].isnan().all()


def test_compiled_code_follows_its_arguments(rng):
    torch.compiler.reset()
    compiled = torch.compile(mxt.solve, backend="aot_eager")
    for n, rtol, M in (
        (3, 1e-2, "dft"),
        (4, 1e-6, "dct"),
        (5, 1e-9, KINDS["real"][0]),
        (6, 1e-4, "dft"),
    ):
        arrays = mx.gallery.diagonally_dominant(n, 2, P, M=M)[:3]
        options = {"M": M, "method": "jacobi", "rtol": rtol}
        X = compiled(*leaves(arrays), **options)
        X.sum().backward()
        assert_close(X.detach().numpy(), mx.solve(*arrays, **options))


def test_the_example_learns_a_transform(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/learn_transform.py"))
    assert "under the learned M" in capsys.readouterr().out


def compiled(function, **options):
    torch.compiler.reset()
    return torch.compile(function, backend="aot_eager", fullgraph=True, **options)


@every_function
@pytest.mark.parametrize("mode", ["no_grad", "inference_mode", "enable_grad"])
def test_compiling_in_every_mode(rng, name, mode):
    arrays, function = arguments(rng, name), getattr(mxt, name)
    expected = getattr(mx, name)(*arrays)
    with getattr(torch, mode)():
        tensors = [*map(torch.tensor, arrays)]
        assert_close(compiled(function)(*tensors).numpy(), expected)
        batch = [torch.stack([x, x]) for x in tensors]
        assert_close(compiled(torch.vmap(function))(*batch)[1].numpy(), expected)


@every_function
def test_gradients_of_a_compiled_vmap(rng, name):
    function = torch.vmap(getattr(mxt, name))
    batch = leaves([np.stack([x, 1.1 * x]) for x in arguments(rng, name)])
    torch.testing.assert_close(
        gradients_of(compiled(function), batch), gradients_of(function, batch)
    )


@pytest.mark.parametrize("dynamic", [None, True])
def test_a_whole_graph_with_tolerances_that_change(rng, dynamic):
    arrays, solve = arguments(rng, "solve"), compiled(mxt.solve, dynamic=dynamic)
    for rtol in 1e-2, 1e-5, 1e-9:
        X = solve(*map(torch.tensor, arrays), method="jacobi", rtol=rtol)
        assert_close(X.numpy(), mx.solve(*arrays, method="jacobi", rtol=rtol))


def test_a_product_may_be_changed_in_place(rng):
    M, *factors = given = leaves([KINDS["real"][1], *random(rng, 5, 2, 2, P)])
    expected = gradients_of(lambda *_: mxt.mprod(*factors, M=M) + 1, given)
    found = gradients_of(lambda *_: mxt.mprod(*factors, M=M).add_(1), given)
    torch.testing.assert_close(found, expected)
    assert torch.autograd.gradcheck(lambda M, *x: mxt.mprod(*x, M=M), given, fast_mode=True)


@every_function
@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_vectorized_jacobians(rng, name):
    tensors, function = tuple(leaves(arguments(rng, name))), getattr(mxt, name)
    expected = torch.autograd.functional.jacobian(function, tensors)
    found = torch.autograd.functional.jacobian(function, tensors, vectorize=True)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(torch.func.jacrev(function)(*tensors), expected[0])


@every_function
def test_autocast_changes_no_gradient(rng, name):
    M = KINDS["real"][1]
    given = leaves([x.astype("f") for x in (M, *arguments(rng, name, M))])

    def function(M, *tensors):
        return getattr(mxt, name)(*tensors, M=M)

    expected = gradients_of(function, given)
    with torch.autocast("cpu", torch.bfloat16):
        torch.testing.assert_close(gradients_of(function, given), expected)


@every_function
def test_opcheck(rng, monkeypatch, name):
    monkeypatch.setattr("os.urandom", bytes)  # opcheck compares the tickets of two calls
    a, *b, c = leaves(arguments(rng, name))
    given = repr((name, "dft", "auto", {})), False, None, a, b[0] if b else None, c
    assert {*torch.library.opcheck(torch.ops.mprodx.evaluate, given).values()} == {"SUCCESS"}
