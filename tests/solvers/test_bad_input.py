"""One table of bad input, over every method."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mprodx as mx

A, B, C, X = mx.gallery.diagonally_dominant(4, 3, 5)
ITERATIONS = ["jacobi", "gauss-seidel", mx.SOR(1.1), mx.AOR(1.0, 0.5), mx.SSOR(1.1)]


def spoiled(tensor, value):
    tensor = tensor.copy()
    tensor[1, 2, 3] = value
    return tensor


@pytest.mark.parametrize("method", ["auto", "direct", *ITERATIONS])
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": A[:3]}, ValueError, r"A has shape \(3, 4, 5\).*square"),
        ({"B": B[..., :4]}, ValueError, r"B has shape \(3, 3, 4\)"),
        ({"B": B[..., 0]}, ValueError, "B has shape.*as many axes"),
        ({"C": C[:2]}, ValueError, r"C has shape \(2, 3, 5\).*\(4, 3, 5\)"),
        ({"C": C[..., :1]}, ValueError, "C has shape"),
        ({"A": None, "B": None}, ValueError, "both None"),
        ({"A": spoiled(A, np.nan)}, ValueError, r"A has nan at index \(1, 2, 3\)"),
        ({"B": spoiled(B, np.inf)}, ValueError, "B has inf"),
        ({"C": spoiled(C, -np.inf)}, ValueError, "C has -inf"),
        ({"C": spoiled(C, np.nan)}, ValueError, "C has nan"),
        ({"A": np.full_like(A, 1e308)}, ValueError, "A is so large"),
        ({"C": np.ma.masked_greater(C, 0)}, ValueError, "C has masked"),
        ({"A": A.astype(str)}, TypeError, "A has dtype"),
        ({"C": None}, TypeError, "C has type NoneType"),
        ({"tol": 1e-3}, TypeError, "'tol' is not an option"),
        ({"B": 0 * B}, mx.SingularTensorError, "^B .*slice 0"),
    ],
)
def test_bad_operands(method, change, error, message):
    with pytest.raises(error, match=message):
        mx.solve(**({"A": A, "B": B, "C": C} | change), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method is 'newton'"),
        ({"method": "direct", "rtol": 1e-3}, "rtol is given"),
        ({"method": "auto", "alpha": 0.9}, "alpha is given"),
        ({"method": ("jacobi",) * 3}, "3 items"),
        ({"method": A}, "B's splitting has shape"),
        ({"alpha": 0}, "alpha is 0"),
        ({"beta": np.nan}, "beta is nan"),
        ({"alpha": "best"}, "alpha is 'best'"),
        ({"rtol": -1}, "rtol is -1"),
        ({"maxiter": 2.5}, "maxiter is 2.5"),
        ({"stop": "never"}, "stop is 'never'"),
        ({"x0": X[:2]}, "x0 has shape"),
        ({"x0": spoiled(X, np.nan)}, "x0 has nan"),
        ({"preconditioner": A}, "needs to be a pair"),
        ({"preconditioner": (B, None)}, "A's preconditioner has shape"),
        ({"preconditioner": "ilu"}, "preconditioner is 'ilu'"),
        ({"acceleration": "warp"}, "acceleration is 'warp'"),
        ({"acceleration": "krylov", "alpha": 0.5}, "alpha or beta is given"),
        ({"acceleration": "krylov", "callback": print}, "callback is given"),
        ({"B": None, "beta": 0.5}, "beta is given, but B is None"),
        ({"B": None, "preconditioner": (None, B)}, "B is None"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        mx.solve(**({"A": A, "B": B, "C": C, "method": "jacobi"} | options))


def test_a_singular_preconditioner():
    with pytest.raises(mx.SingularTensorError, match="A's preconditioner is singular"):
        mx.TwoStepSolver(A, B, preconditioner=(0 * A, None))


@pytest.mark.parametrize("omega", [0, 2, -1, np.inf, "fast"])
def test_bad_omega(omega):
    with pytest.raises(ValueError, match="omega is"):
        mx.SOR(omega)


@pytest.mark.parametrize("method", ITERATIONS)
def test_a_zero_diagonal_needs_the_direct_method(method):
    swap, c = [[0, 1], [1, 0]], [[1], [2]]
    with pytest.raises(mx.SingularTensorError, match="A has a zero on its diagonal"):
        mx.solve(swap, None, c, method=method)
    assert_allclose(mx.solve(swap, None, c), [[2], [1]])


def test_a_zero_that_only_the_transform_shows():
    tensor = np.dstack([[[1, 1], [1, 4]], [[1, 0], [0, 0]]])
    with pytest.raises(mx.SingularTensorError, match="slice 1, row 0") as caught:
        mx.TwoStepSolver(None, tensor)
    assert pickle.loads(pickle.dumps(caught.value)).slice == 1
    assert mx.residual(None, tensor, tensor, mx.solve(None, tensor, tensor)) < 1e-15


@pytest.mark.parametrize("method", ["direct", "jacobi"])
def test_empty_equations(method):
    empty = np.ones((0, 0, 5))
    assert mx.solve(empty, B, C[:0], method=method).shape == (0, 3, 5)
    assert mx.solve(A, None, C[:, :0], method=method).shape == (4, 0, 5)
