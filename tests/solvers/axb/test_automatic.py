"""What method="auto" does with a sparse side."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning

import mprodx as mx
from mprodx._factorizations import superlu
from tests import reference as ref
from tests.sparse_problems import grid_matrix


@pytest.fixture
def factored(monkeypatch):
    """The orders of the matrices that went to SciPy's LU."""
    orders, factor = [], superlu.factor
    monkeypatch.setattr(
        superlu, "factor", lambda a, how: orders.append(a.shape[0]) or factor(a, how)
    )
    return orders


@pytest.mark.parametrize(
    ("matrix", "is_direct"),
    [
        (grid_matrix(2), False),
        (grid_matrix(0, (22, 22, 22)), False),  # too slow for Gauss-Seidel alone
        (grid_matrix(2, (5000,)), True),  # LU is cheap
        (grid_matrix(-3.3), True),  # indefinite: the iterations fail
        (grid_matrix(2)[::-1], True),  # zeros on the diagonal
    ],
)
@pytest.mark.parametrize("on_right", [False, True])
def test_auto_chooses_and_falls_back(rng, factored, matrix, is_direct, on_right):
    C = rng.standard_normal((matrix.shape[0], 2))
    X = mx.solve(None, matrix.T, C.T).T if on_right else mx.solve(matrix, None, C)
    assert np.linalg.norm(matrix @ X - C) <= 1e-10 * np.linalg.norm(C)
    assert bool(factored) == is_direct


def test_auto_on_many_columns(rng, threads):
    A, C = grid_matrix(2), rng.standard_normal((4096, 200))
    assert np.linalg.norm(A @ mx.solve(A, None, C) - C) <= 1e-10 * np.linalg.norm(C)
    assert np.linalg.norm(mx.solve(None, A, C.T) @ A - C.T) <= 1e-10 * np.linalg.norm(C)


def test_auto_meets_a_tolerance_or_says_so(rng):
    A, B = grid_matrix(2), ref.dominant(rng, 3, 1)[..., 0]
    C = rng.standard_normal((A.shape[0], 3))
    assert np.linalg.norm(A @ mx.solve(A, B, C, rtol=1e-14) @ B - C) <= 1e-14 * np.linalg.norm(C)
    with pytest.raises(mx.ConvergenceError, match="stagnated"):
        mx.solve(A, B, C, rtol=1e-19)


def test_auto_judges_both_sides_together_in_the_common_precision():
    K = sp.csr_array([[1, 1], [1, 1 + 1e-9]])
    with pytest.warns(LinAlgWarning):
        mx.solve(K, K, np.ones((2, 2)))
    single, C = grid_matrix(0, (2000,)).astype(np.float32), np.ones((2000, 1))
    for rule in {}, {"rtol": 1e-8}:
        assert np.linalg.norm(single @ mx.solve(single, None, C, **rule) - C) < 1e-7
