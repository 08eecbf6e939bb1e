"""Every equation's left-hand side, adjoint and residual, against its Kronecker form."""

import numpy as np
import pytest

from mprodx import _equations
from mprodx._solvers.plan import make_operands
from tests import reference as ref
from tests.sparse_problems import sparse

H, I = ref.hermitian, np.broadcast_to(np.eye(5), (4, 5, 5))  # noqa: E741
TERMS = {
    _equations.Product: lambda A, B: [(A, B)],
    _equations.Sylvester: lambda A, B: [(A, I), (I, B)],
    _equations.Lyapunov: lambda A: [(A, I), (I, H(A))],
    _equations.Stein: lambda A, B: [(A, B), (I, I)],
    _equations.GeneralizedSylvester: lambda A, B, C, D: [(A, B), (C, D)],
    _equations.GeneralizedLyapunov: lambda A, E: [(A, H(E)), (E, H(A))],
}


@pytest.mark.parametrize("kind", TERMS)
@pytest.mark.parametrize("store", [np.asarray, sparse])
def test_the_contract(rng, kind, store):
    tensors = {name: ref.random(rng, 5, 5, 4, dtype=complex) for name in kind.names}
    K = ref.kronecker(*TERMS[kind](**{name: ref.hat(x, "dct") for name, x in tensors.items()}))
    equation = kind(make_operands({name: store(x) for name, x in tensors.items()}, "dct"))
    X, C = ref.random(rng, 2, 5, 5, 4, dtype=complex)
    x = ref.hat(X, "dct").copy()
    image = (K @ x.reshape(4, 25, 1)).reshape(x.shape)
    ref.assert_close(equation.apply(x), image)
    ref.assert_close(equation.apply_adjoint(x), (H(K) @ x.reshape(4, 25, 1)).reshape(x.shape))
    R, size = equation.residual(C, X)
    ref.assert_close(R, C - ref.unhat(image, "dct"))
    assert size == pytest.approx(np.linalg.norm(R))
    assert np.linalg.norm(K, 2, axis=(1, 2)).max() <= equation.norm_bound
