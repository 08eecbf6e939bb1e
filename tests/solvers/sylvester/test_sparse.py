"""Sylvester equations with sparse sides."""

import numpy as np
import pytest

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import SIDES, SPLITTINGS, problem, sparse, sylvester_residual, thinned


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("omega", "kappa"), SPLITTINGS)
def test_sylvester_iterates(rng, dtype, sides, omega, kappa):
    A, B, C, a, b = problem(rng, 19, 13, 3, sides, dtype=dtype)
    options = {"method": mx.AOR(omega, kappa), "alpha": 0.9, "beta": 0.8}
    X = mx.solve_sylvester(a, b, C, rtol=0, maxiter=3, **options)
    ref.assert_close(X, mx.solve_sylvester(A, B, C, rtol=0, maxiter=3, **options))
    assert sylvester_residual(A, B, C, mx.solve_sylvester(a, b, C, rtol=1e-5, **options)) <= 1e-5


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("M", ["dft", "dct"])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_sylvester_without_dominance(rng, sides, M, method):
    A, B = (thinned(rng, ref.random(rng, order, order, 4)) for order in (9, 14))
    a, b = sparse(A) if "A" in sides else A, sparse(B) if "B" in sides else B
    C = ref.random(rng, 9, 14, 4)
    assert sylvester_residual(A, B, C, mx.solve_sylvester(a, b, C, M=M, method=method), M) < 1e-11


def test_a_sylvester_slice_of_rounding_errors():
    tube = np.array([0.1, 0.2, -0.3])
    A, B = (np.eye(order)[..., np.newaxis] * tube for order in (3, 2))
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(sparse(A), B, np.ones((3, 2, 3)), method="direct")
