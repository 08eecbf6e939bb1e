"""A splitting needs only what docs/architecture.md says it does."""

from itertools import islice

import numpy as np
import pytest

import mprodx as mx
from mprodx._kernels.stationary.factors import product, scaling, triangular_solve
from mprodx._splittings.splitting import Splitting, SplittingOption
from tests import reference as ref
from tests.sparse_problems import problem, sylvester_residual


class Backward(Splitting):
    def inverse(self):
        return 1.0, [triangular_solve(self.operand.slices, 1.0, lower=False)]

    def matrix(self, a):
        return a.scaled(np.tri(a.values.shape[1]).T)


class Squared(Backward):
    """F⁻¹ = D⁻¹ A D⁻¹, which has a product between other factors."""

    def inverse(self):
        reciprocals = scaling(1 / self.operand.diagonals())
        return 1.0, [reciprocals, product(self.operand.slices), reciprocals]


class Option(SplittingOption):
    def __init__(self, kind):
        self.kind = kind

    def _split(self, operand, operands):
        return self.kind(operand)


def squared(a):
    d = a * np.eye(a.shape[1])
    return d @ np.linalg.inv(a) @ d


@pytest.mark.parametrize("sides", ["", "AB"])
@pytest.mark.parametrize(("kind", "split"), [(Backward, np.triu), (Squared, squared)])
def test_a_new_splitting(rng, sides, kind, split):
    A, B, C, a, b = problem(rng, 40, 35, 3, sides)
    third = next(islice(ref.iterates(A, B, C, "dft", split, split), 2, None))
    ref.assert_close(mx.solve(a, b, C, method=Option(kind), rtol=0, maxiter=3), third)
    for options in {"alpha": "auto"}, {"acceleration": "krylov"}:
        assert ref.residual(A, B, C, mx.solve(a, b, C, method=Option(kind), **options)) <= 1e-10
    values = np.linalg.eigvals(np.linalg.solve(split(ref.hat(A)), ref.hat(A)))
    report = mx.TwoStepSolver(a, b, splitting=Option(kind)).check()
    assert report.spectral_radius[0] == pytest.approx(np.abs(1 - values).max())
    X = mx.solve_sylvester(a, b, C, method=Option(kind))
    assert sylvester_residual(A, B, C, X) <= 1e-10
