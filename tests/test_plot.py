import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx import plot

Figure = pytest.importorskip("matplotlib.figure").Figure
A, B, C, _ = mx.gallery.diagonally_dominant(5, 4, 3)


def test_convergence():
    ax, result = Figure().subplots(), mx.TwoStepSolver(A, B).run(C)
    assert plot.convergence({"run": result}, ax=ax) is ax
    assert_array_equal(ax.lines[0].get_ydata(), result.history)


@pytest.mark.parametrize("by_steps", [True, False])
def test_parameter_map(by_steps):
    grid = {"alphas": [0.5, 0.9, 3], "betas": [0.7, 1]}
    ax = plot.parameter_map(A, B, C if by_steps else None, ax=Figure().subplots(), **grid)
    values, solver = ax.collections[0].get_array(), mx.TwoStepSolver(A, B, alpha=0.9, beta=0.7)
    expected = solver.run(C).iterations if by_steps else max(solver.check().spectral_radius)
    assert_allclose(values[0, 1], expected)
    assert_array_equal(values.mask, [[False, False, True]] * 2)


def test_compare():
    images = {"true": np.zeros((4, 4, 3)), "grey": np.full((4, 4, 3), 51, np.uint8)}
    axes = plot.compare(images, reference=images["true"], axes=Figure().subplots(1, 2))
    assert [ax.get_title() for ax in axes] == ["true", "grey, 14.0 dB"]


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install ".\[plot\]"'):
        plot.compare({"black": np.zeros((2, 2))})


def test_lists_a_missing_side_and_nothing_converged():
    runs = [mx.TwoStepSolver(A, B).run(C, maxiter=k) for k in (1, 2)]
    ax = plot.convergence(runs, ax=Figure().subplots())
    assert (ax.get_title(), ax.lines[1].get_label()) == ("nothing converged", "run 2 (maxiter)")
    assert plot.compare([[[0.5]]], axes=[Figure().subplots()])[0].get_title() == "image 1"

    ax = plot.parameter_map(None, B.tolist(), alphas=[0.5, 1], ax=Figure().subplots())
    expected = mx.TwoStepSolver(None, B, beta=0.5).check().spectral_radius[1]
    assert (ax.get_xlabel(), ax.lines[0].get_ydata()[0]) == ("β", pytest.approx(expected))
    with pytest.warns(RuntimeWarning, match="nothing converged"):
        plot.parameter_map(A, None, C, alphas=[5, 6], ax=Figure().subplots())
