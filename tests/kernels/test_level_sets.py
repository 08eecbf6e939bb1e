"""Threads that share a sweep over few columns give the iterates of one thread."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import stencil_matrix


def triangular_solve(triangle, c):
    return splu(triangle.tocsc(), "NATURAL", 0).solve(c)


@pytest.mark.parametrize("sides", [(41, 40, 60), (500, 200)])
@pytest.mark.parametrize("strays", [0, 3, 3000])
def test_sor_and_ssor_iterates(rng, threads, sides, strays):
    A, omega = stencil_matrix(sides, (-1.2, 2.5, -0.8)), 1.2
    places = rng.integers(A.shape[0], size=(2, strays))
    A = sp.csr_array(A + sp.coo_array((np.full(strays, 0.1), tuple(places)), A.shape))
    C, pivots = ref.random(rng, A.shape[0], 1), sp.diags(A.diagonal() / omega)
    lower, upper = pivots + sp.tril(A, -1), pivots + sp.triu(A, 1)
    side = mx.TwoStepSolver(A, None)._setups.serving().system.left
    assert side.is_shared_by_level_sets == (mx.get_num_threads() > 1 and strays < 3000)
    first = triangular_solve(lower, C)
    counted = {"rtol": 0, "maxiter": 2}
    sor = first + triangular_solve(lower, C - A @ first)
    ref.assert_close(mx.solve(A, None, C, method=mx.SOR(omega), **counted), sor)
    ssor, counted["maxiter"] = first + triangular_solve(upper, C - A @ first), 1
    ref.assert_close(mx.solve(A, None, C, method=mx.SSOR(omega), **counted), ssor)
    on_right = mx.solve(None, A.T, C.T, method=mx.SOR(omega), **counted)
    ref.assert_close(on_right.T, triangular_solve(upper, C))
