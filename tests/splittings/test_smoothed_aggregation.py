"""Multigrid for systems."""

import numpy as np
import pytest
import scipy.sparse as sp

import mprodx as mx
from mprodx._splittings.multigrid import smoothed
from tests import reference as ref
from tests.sparse_problems import relative_residual, stencil_matrix, truss


def test_rigid_body_motions_keep_the_steps_few(rng):
    for side in 20, 110:
        (K, motions), c = truss(side), rng.standard_normal(2 * side * (side - 1))
        options = mx.Multigrid(), mx.Multigrid(near_nullspace=motions)
        plain, told = (
            mx.TwoStepSolver(K, None, splitting=x, acceleration="krylov").run(c) for x in options
        )
        assert relative_residual(K, told.x, c) <= 1e-10 and plain.converged
        assert told.iterations < min(plain.iterations, 30)


def test_the_coarse_space_holds_the_vectors(rng):
    aggregates, vectors = rng.integers(-1, 20, 90), rng.standard_normal((90, 4))
    vectors[:, 2] = vectors[:, 0] - vectors[:, 1]
    T, nodes, coarse = smoothed._tentative(aggregates, vectors)
    np.testing.assert_allclose(T @ coarse, vectors * (aggregates >= 0)[:, np.newaxis], atol=1e-12)
    np.testing.assert_allclose((T.T @ T).toarray(), np.eye(len(nodes)), atol=1e-12)
    assert np.bincount(nodes).max() == 3


def test_slices_share_their_aggregates(rng, dtype, monkeypatch):
    made, make = [], smoothed._tentative
    monkeypatch.setattr(smoothed, "_tentative", lambda *x: made.append(len(x[0])) or make(*x))
    K, motions = truss(16)
    A = mx.SparseTensor(
        [x.astype(dtype) for x in (K + 0.02 * sp.identity(480), -0.01 * K, 0.02 * K)]
    )
    C = ref.random(rng, 2, 480, 3, dtype=dtype)
    mx.set_num_threads(1)
    try:
        X = mx.solve(
            None, A, C, method="gauss-seidel", acceleration="multigrid", near_nullspace=motions
        )
    finally:
        mx.set_num_threads(None)
    assert ref.residual(None, A.toarray(), C, X) < (1.1e-5 if dtype.char in "fF" else 1e-10)
    assert made.count(480) == 1


def test_auto_passes_them_on_in_any_numbering(rng, iterating):
    K, motions = truss(110)
    order = (2 * rng.permutation(len(motions) // 2)[:, np.newaxis] + (0, 1)).ravel()
    K, c = K[order][:, order], rng.standard_normal(len(order))
    solver = mx.AutoSolver(K, None, near_nullspace=(motions[order], None))
    assert relative_residual(K, solver.solve(c), c) <= 1e-10
    (choice,) = solver.choices
    assert "multigrid" in choice.method and choice.steps < 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"near_nullspace": np.ones((5, 1))}, "has 5 rows; it needs 9"),
        ({"near_nullspace": np.zeros((9, 1))}, "not all zero"),
        ({"near_nullspace": np.full((9, 1), np.nan)}, "finite"),
        ({"near_nullspace": (None, np.ones((9, 1)))}, "B is not sparse"),
        ({"near_nullspace": np.ones(9), "method": "direct"}, "cannot use it"),
        ({"near_nullspace": np.ones(9), "method": "jacobi"}, "does not get multigrid"),
        ({"method": mx.Multigrid(near_nullspace=np.ones(4))}, "has 4 rows"),
    ],
)
def test_bad_vectors(options, words):
    with pytest.raises(ValueError, match=words):
        mx.solve(stencil_matrix((3, 3)), None, np.ones(9), **options)
