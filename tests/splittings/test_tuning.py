"""Automatic parameters and acceleration."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse

import mprodx as mx

PROBLEMS = {
    "dominant": mx.gallery.diagonally_dominant,
    "barely dominant": partial(mx.gallery.diagonally_dominant, dominance=1.01),
    "definite": mx.gallery.positive_definite,
    "definite, condition 100": partial(mx.gallery.positive_definite, condition=100),
}


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("splitting", ["jacobi", "gauss-seidel", "sor"])
@pytest.mark.parametrize("seed", [0, 1])
def test_within_15_percent_of_a_grid_search(problem, kind, splitting, seed):
    A, B, C, _ = PROBLEMS[problem](30, 30, 3, dtype=kind, seed=seed)

    def run(value, maxiter=None):
        options = {"splitting": splitting, "alpha": value, "beta": value}
        options = {"splitting": mx.SOR(value)} if splitting == "sor" else options
        return mx.TwoStepSolver(A, B, **options).run(C, maxiter=maxiter)

    automatic = run("auto")
    assert automatic.converged
    too_few = int(np.ceil(automatic.iterations / 1.15)) - 1
    assert not any(run(value, too_few).converged for value in np.arange(0.04, 2, 0.04))


def test_a_step_of_exactly_one_is_found():
    A = np.eye(5) + np.tri(5)
    assert mx.TwoStepSolver(A, A, alpha="auto", beta="auto").run(A).iterations == 1


def test_each_slice_gets_its_own_value(dtype):
    line = np.eye(15, k=1) + np.eye(15, k=-1)
    couplings = np.array([0.5, 0.45, 0.3])
    A = np.dstack([np.eye(15) - coupling * line for coupling in couplings]).astype(dtype)
    result = mx.TwoStepSolver(A, None, M="identity", splitting=mx.SOR("auto")).run(A)
    young = 2 / (1 + np.sqrt(1 - (2 * couplings * np.cos(np.pi / 16)) ** 2))
    assert result.converged
    assert result.omega[0] == pytest.approx(young, abs=0.06)
    assert result.omega[1] is None


@pytest.mark.parametrize("preconditioner", [None, "I+S"])
def test_other_splittings(preconditioner):
    A, B, C, _ = mx.gallery.diagonally_dominant(8, 6, 5)
    splitting = 1e3 * A, mx.AOR("auto", 0.5)
    options = {"alpha": "auto", "beta": "auto", "preconditioner": preconditioner}
    result = mx.TwoStepSolver(A, B, splitting=splitting, **options).run(C)
    assert result.converged
    assert result.iterations < 30
    assert result.alpha.shape == (5,)


@pytest.mark.parametrize(
    "options", [{"splitting": "jacobi", "alpha": "auto"}, {"splitting": mx.SOR()}]
)
def test_no_value_converges(options):
    A = np.dstack([np.eye(2), [[1, 2], [2, 1]]])
    with pytest.raises(mx.ConvergenceError, match=r"no value of (alpha|omega).*slice 1"):
        mx.TwoStepSolver(A, None, M="identity", **options)


def test_a_sparse_side_on_the_right_is_tuned_as_its_transpose():
    B = scipy.sparse.diags([-1.5, 2.1, -0.5], [-1, 0, 1], (30, 30))
    right = mx.TwoStepSolver(None, B, splitting="jacobi", beta="auto").run(np.ones((2, 30)))
    left = mx.TwoStepSolver(B.T, None, splitting="jacobi", alpha="auto").run(np.ones((30, 2)))
    assert (right.beta, right.iterations) == (left.alpha, left.iterations)
    assert mx.TwoStepSolver(None, B, beta="auto").run(np.ones((2, 30)), maxiter=50).converged
