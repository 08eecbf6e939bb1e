"""Sparse solves in uneven units, where the default has to be as accurate as "direct"."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse import diags
from scipy.sparse.csgraph import structural_rank

import mprodx as mx


def grid(*sizes):
    first, *rest = (diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n)) for n in sizes)
    for line in rest:
        first = scipy.sparse.kronsum(first, line)
    return first.tocsr()


def units(seed, decades, shape):
    return 10 ** np.random.default_rng(seed).uniform(-decades, decades, shape)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize(("code", "decades", "rtol"), [("d", 40, 1e-9), ("f", 15, 1e-3)])
def test_rows_and_columns_in_wild_units(method, code, decades, rtol):
    rows, columns = units(5, decades, (2, 1600))
    A = diags(rows) @ grid(40, 40) @ diags(columns)
    found = mx.solve(A.astype(code), None, (A @ (1 / columns)).astype(code), method=method)
    assert_allclose(found, 1 / columns, rtol=rtol)


def test_unknowns_in_mixed_units():
    A = grid(110, 110) @ diags(units(0, 3, 12100))
    assert_allclose(mx.solve(A, None, A @ np.ones(12100)), 1, rtol=1e-6)


def test_units_that_change_smoothly():
    x = np.geomspace(1e-9, 1e9, 27000)
    A = diags(x) @ grid(30, 30, 30) @ diags(1 / x)
    assert_allclose(mx.solve(A, None, A @ x), x, rtol=1e-6)


@pytest.mark.parametrize("on_right", [False, True])
def test_factors_are_refined_in_units_that_change_smoothly(on_right):
    scales = np.logspace(-9, 9, 24**3)
    A = diags(scales) @ (grid(24, 24, 24) + 0.1 * scipy.sparse.identity(24**3)) @ diags(1 / scales)
    x = np.random.default_rng(1).uniform(1, 2, 24**3) * scales
    sides = (None, A.T) if on_right else (A, None)
    assert_allclose(mx.solve(*sides, A @ x, method="direct"), x, rtol=1e-12)


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([(0, 1), (1, 0), (1, 1), (1, -1)]),
    st.sampled_from([2, 5, 9]),
    st.booleans(),
    st.booleans(),
)
def test_an_iterated_side_is_accurate_in_any_units(seed, powers, decades, is_smooth, on_right):
    n = 24**3
    scales = np.logspace(-decades, decades, n) if is_smooth else units(seed, decades, n)
    rows, columns = (scales**power for power in powers)
    A = diags(rows) @ (grid(24, 24, 24) + 0.1 * scipy.sparse.identity(n)) @ diags(columns)
    x = np.random.default_rng(seed).uniform(1, 2, n) / columns
    solver = mx.AutoSolver(None, A.T) if on_right else mx.AutoSolver(A, None)
    assert "LU" not in solver.explain()
    assert_allclose(solver.solve(A @ x), x, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "direct"])
def test_a_floating_grid_is_singular(method):
    A = grid(150, 150)
    A -= diags(A @ np.ones(22500))
    with pytest.raises(mx.SingularTensorError):
        mx.solve(A, None, np.ones(22500), method=method)


def test_patterns_without_a_full_matching_are_singular(rng, capfd):
    count = 0
    while count < 20:
        a = rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.05)
        A = scipy.sparse.csr_matrix(a)
        if a.any(axis=0).all() and a.any(axis=1).all() and structural_rank(A) < 60:
            count += 1
            with pytest.raises(mx.SingularTensorError):
                mx.solve(A, None, np.ones(60), method="direct")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("decades", [0, 8])
def test_a_diagonal_that_dies_away(method, decades):
    diagonal, scales = np.exp(-(np.linspace(-6, 6, 200) ** 2)), units(1, decades, 200)
    A = diags([np.ones(199), diagonal, np.ones(199)], [-1, 0, 1])
    found = mx.solve(
        diags(scales) @ A @ diags(scales), None, scales * (A @ np.ones(200)), method=method
    )
    assert_allclose(scales * found, 1, rtol=1e-13)


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("tiny", [1e-32, 1e-16, 1e-9, 1e-5])
def test_a_tiny_regularisation_beside_a_constraint(method, tiny):
    A = scipy.sparse.block_diag(50 * [np.array([[tiny, 2, 0], [2, 0, 2], [0, 2, 1]])])
    X = np.tile([0.1, 0.2, 0.3], 50)
    assert_allclose(mx.solve(A, None, A @ X, method=method), X, rtol=1e-14)
    assert_allclose(mx.solve(None, A, A @ X, method=method), X, rtol=1e-14)


def test_a_matrix_that_is_symmetric_only_to_within_its_units():
    A, X = diags([1e-20, 1, 3e-20], [-1, 0, 1], (2, 2)), np.array([[1e20, 1]])
    A = scipy.sparse.block_diag([A, 1e10 * A])
    X = np.hstack([X, X])
    assert_allclose(mx.DirectSolver(None, A).solve(X @ A), X, rtol=1e-14)


def test_an_optimal_control_problem_in_single_precision(data):
    A = scipy.sparse.load_npz(data / "matrices/kkt_CONT-101.npz").astype("f")
    C = A @ np.ones(A.shape[0], "f")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)  # its condition is about 1/ε
        X = mx.solve(A, None, C)
    assert np.linalg.norm(A @ X - C) < 1e-5 * np.linalg.norm(C)
