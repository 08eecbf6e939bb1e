"""Sparse sides mean what dense ones do, by LSMR and by the augmented system."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx import _tuning
from mprodx._solvers.least_squares import sparse
from tests import reference as ref

KINDS = ref.every_kind_of_m(4)


def thin(rng, rows, cols, code="d"):
    values = ref.random(rng, rows, cols, 4, dtype=code) * (rng.random((rows, cols, 1)) < 0.3)
    return mx.SparseTensor([sp.csr_array(values[..., k]) for k in range(4)])


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@given(
    st.integers(0, 2**32),
    st.sampled_from([*KINDS]),
    st.sampled_from("fdFD"),
    st.sampled_from(["A", "B", "AB"]),
    st.booleans(),
    st.sampled_from([0, 0.3]),
    st.booleans(),
)
def test_against_the_formula(seed, kind, code, sides, is_tall, lam, factors):
    rng, (M, matrix) = np.random.default_rng(seed), KINDS[kind]
    shape = (50, 13) if is_tall else (13, 50)
    A, B = (thin(rng, *shape, code) if name in sides else None for name in "AB")
    C = ref.random(rng, shape[0], shape[1], 4, dtype=code)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tuning, "LARGEST_SPARSE_SVD", 0)
        if factors:
            patch.setattr(sparse, "_WILD_UNITS", 0)
        patch.delattr(*((sparse, "lsmr_steps") if factors else (sparse._Side, "_by_factoring")))
        X = mx.tikhonov(A, B, C, lam, M=M) if lam else mx.lstsq(A, B, C, M=M)

    def inverse(side):
        u, s, vh = np.linalg.svd(ref.hat(side.toarray().astype(complex), matrix), False)
        return ref.hermitian(u * (s / (s * s + lam))[:, np.newaxis] @ vh)

    x = ref.hat(C, matrix)
    x = x if A is None else inverse(A) @ x
    x = x if B is None else x @ inverse(B)
    assert relative(X, ref.unhat(x, matrix)) < (1e-11 if code in "dD" else 1e-3)


def differences(n):
    return sp.diags([-1.0, 1.0], [0, 1], (n - 1, n))


def test_the_least_norm_of_a_rank_deficient_side(rng):
    d, one = differences(20), sp.identity(20)
    A, C = sp.vstack([sp.kron(d, one), sp.kron(one, d)]), rng.normal(size=(760, 11))
    C[:, 3] = 0
    assert relative(mx.lstsq(A, None, C), np.linalg.pinv(A.toarray(), 1e-10) @ C) < 1e-10


def test_slow_iterations_turn_to_a_factorization(rng, monkeypatch):
    calls, factor = [], sparse._Side._by_factoring
    monkeypatch.setattr(sparse._Side, "_by_factoring", lambda *x: calls.append(1) or factor(*x))
    A, C = (differences(799) @ differences(800)).T, rng.normal(size=(800, 2))
    assert relative(mx.lstsq(A, None, C), np.linalg.pinv(A.toarray()) @ C) < 1e-8 and calls == [1]


def test_a_full_rank_is_kept_in_any_units(rng):
    A = sp.vstack([sp.identity(400), sp.random(200, 400, 0.02, random_state=0)])
    units, C = 10 ** rng.uniform(-15, 15, 400), rng.normal(size=(600, 2))
    found = mx.lstsq(A @ sp.diags(units), None, C) * units[:, np.newaxis]
    assert relative(found, np.linalg.pinv(A.toarray()) @ C) < 1e-10


@pytest.mark.parametrize("has_b", [False, True])
def test_the_discrepancy_principle(rng, has_b):
    A, B = sp.diags([1.0, 2, 1], [-1, 0, 1], (400, 400)), np.eye(3) + 0.2 if has_b else None
    C = A @ rng.normal(size=(400, 3)).cumsum(0) + 0.1 * rng.normal(size=(400, 3))
    found, dense = (mx.TikhonovSolver(x, B).run(C, noise=0.1) for x in (A, A.toarray()))
    assert np.isclose(found.lam, dense.lam, 0.03) and relative(found.x, dense.x) < 1e-3
    assert np.isclose(found.residual * np.linalg.norm(C), 0.1 * 1200**0.5)
    with pytest.raises(ValueError, match="GCV"):
        mx.TikhonovSolver(A, B).solve(C)


def test_bad_input():
    A, C = sp.identity(400).tocsr(), np.ones((400, 1))
    with pytest.raises(ValueError, match="rcond is given"):
        mx.lstsq(A, None, C, 1e-3)
    C[7] = np.nan
    with pytest.raises(ValueError, match="C has nan"):
        mx.tikhonov(A, None, C, 1.0)
