"""``progress=True`` draws a bar for every kind of solve, and changes nothing."""

import re
from functools import partial

import numpy as np
import pytest

import mprodx as mx
from mprodx._iteration import krylov, progress

A, B, C, _ = mx.gallery.diagonally_dominant(8, 8, 3)
S, R = mx.gallery.laplacian((20, 20, 20), 1), np.ones((8000, 1, 1))
CALLS = [
    partial(mx.solve, A, B, C),
    partial(mx.solve, A, B, C, method="direct"),
    partial(mx.solve, A, B, C, method="jacobi", acceleration="krylov"),
    partial(mx.solve, S, None, R),
    partial(mx.solve, S, None, R, method="gauss-seidel", acceleration="multigrid"),
    partial(mx.AutoSolver(S, None).solve, R),
    partial(mx.solve_sylvester, S, [[[0.1]]], R),
    partial(mx.SylvesterSolver(A, B).solve, C),
    partial(mx.solve_lyapunov, A, C),
    partial(mx.solve_stein, A, B, C),
    partial(mx.solve_generalized_sylvester, A, B, B, A, C),
]


@pytest.mark.parametrize("call", CALLS)
def test_one_bar_that_ends_full(capsys, call):
    quiet = call()
    assert not capsys.readouterr().err
    assert np.array_equal(call(progress=True), quiet)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and "100%" in shown.rsplit("\r")[-1]


def test_it_moves_during_one_sparse_solve(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_DRAWS", 1e-4)
    monkeypatch.setattr(krylov, "_SECONDS_BETWEEN_REPORTS", 0)
    mx.solve(S, None, R, progress=True)
    assert {*map(int, re.findall(r"(\d+)%", capsys.readouterr().err))} & {*range(10, 95)}


def test_a_failure_ends_the_line(capsys):
    with pytest.raises(mx.SingularTensorError):
        mx.solve(0 * A, B, C, progress=True)
    assert capsys.readouterr().err.rstrip(" \n").endswith("stopped")
