"""What method="auto" does with a sparse side."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgWarning

import mprodx as mx
from mprodx._factorizations.sparse import slice_lu
from mprodx._splittings.multigrid import splitting as multigrid
from tests import reference as ref
from tests.sparse_problems import grid_matrix, relative_residual, stencil_matrix


@pytest.fixture
def factored(monkeypatch):
    """The orders of the matrices that were factored."""
    orders, factor = [], slice_lu.multifrontal
    monkeypatch.setattr(
        slice_lu, "multifrontal", lambda *x: orders.append(len(x[1].rows)) or factor(*x)
    )
    return orders


@pytest.mark.parametrize(
    ("matrix", "is_direct"),
    [
        (grid_matrix(2), False),
        (grid_matrix(0, (22, 22, 22)), False),  # too slow for Gauss-Seidel alone
        (grid_matrix(2, (5000,)), True),  # LU is cheap
        (grid_matrix(-3.3), True),  # indefinite: the iterations fail
        (grid_matrix(2)[::-1], True),  # zeros on the diagonal
    ],
)
@pytest.mark.parametrize("on_right", [False, True])
def test_auto_chooses_and_falls_back(rng, factored, matrix, is_direct, on_right):
    C = rng.standard_normal((matrix.shape[0], 2))
    X = mx.solve(None, matrix.T, C.T).T if on_right else mx.solve(matrix, None, C)
    assert np.linalg.norm(matrix @ X - C) <= 1e-10 * np.linalg.norm(C)
    assert bool(factored) == is_direct


def test_auto_on_many_columns(rng, threads):
    A, C = grid_matrix(2), rng.standard_normal((4096, 200))
    assert np.linalg.norm(A @ mx.solve(A, None, C) - C) <= 1e-10 * np.linalg.norm(C)
    assert np.linalg.norm(mx.solve(None, A, C.T) @ A - C.T) <= 1e-10 * np.linalg.norm(C)


def test_auto_meets_a_tolerance_or_says_so(rng):
    A, B = grid_matrix(2), ref.dominant(rng, 3, 1)[..., 0]
    C = rng.standard_normal((A.shape[0], 3))
    assert np.linalg.norm(A @ mx.solve(A, B, C, rtol=1e-14) @ B - C) <= 1e-14 * np.linalg.norm(C)
    with pytest.raises(mx.ConvergenceError, match="stagnated"):
        mx.solve(A, B, C, rtol=1e-19)


def test_auto_judges_both_sides_together_in_the_common_precision():
    K = sp.csr_array([[1, 1], [1, 1 + 1e-9]])
    with pytest.warns(LinAlgWarning):
        mx.solve(K, K, np.ones((2, 2)))
    single, C = grid_matrix(0, (2000,)).astype(np.float32), np.ones((2000, 1))
    for rule in {}, {"rtol": 1e-8}:
        assert np.linalg.norm(single @ mx.solve(single, None, C, **rule) - C) < 1e-7


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (stencil_matrix((20, 20, 20), shift=1), "A: conjugate gradients with SSOR, since"),
        (stencil_matrix((200, 200)), "A: conjugate gradients with multigrid"),
        (stencil_matrix((20, 20, 20), shift=1j), "complex symmetric conjugate gradients"),
        (stencil_matrix((20, 20, 20), (-1.3, 2, -0.7)), "BiCGSTAB with SSOR"),
        (stencil_matrix((200, 200), (-1.01, 2, -0.99)), "sparse LU, since it fills in little"),
        (stencil_matrix((100, 100), shift=-0.7), "sparse LU, since iterating was too slow"),
        (stencil_matrix((100, 100))[::-1], "sparse LU, since there is a zero on the diagonal"),
        (stencil_matrix((20, 20)), "sparse LU, since it is small"),
        (stencil_matrix((9, 9)), "dense LU"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_says_what_it_chose(rng, matrix, words):
    solver, C = mx.AutoSolver(matrix, None), rng.standard_normal((matrix.shape[0], 1))
    assert relative_residual(matrix, solver.solve(C), C) <= 1e-10
    assert words in solver.explain()


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (stencil_matrix((200, 200), (-1.01, 2, -0.99)), "GCR with multigrid"),
        (sp.diags(1.0 + np.arange(40_000) % 3) @ stencil_matrix((200, 200)), "since it is like a"),
    ],
    ids=["convection", "rows"],
)
def test_what_it_chooses_where_lu_is_too_dear(rng, iterating, matrix, words):
    test_it_says_what_it_chose(rng, matrix, words)


def test_a_power_grid_is_factored_at_once(rng):
    """A tree with a few more lines. The levels of a search are as wide as a 3-D mesh's."""
    nodes = np.arange(1, 8000)
    parents = np.maximum(nodes - 1 - rng.integers(0, 1 + nodes // 3), 0)
    ends = np.r_[nodes, nodes[::9]], np.r_[parents, np.maximum(nodes[::9] - 2, 0)]
    lines = sp.coo_array((np.ones(len(ends[0])), ends), (8000, 8000))
    A = sp.csr_array(sp.diags((lines + lines.T) @ np.ones(8000) + 1e-4) - lines - lines.T)
    solver, c = mx.AutoSolver(A, None), rng.standard_normal(8000)
    assert relative_residual(A, solver.solve(c), c) < 1e-10
    assert solver._last_used._policy._pattern.is_branching
    assert solver.choices[0].method == "sparse LU" and "too slow" not in solver.explain()


def test_a_solver_that_is_used_often_ends_up_factoring(rng, factored):
    A, methods = stencil_matrix((200, 200)), []
    solver = mx.AutoSolver(A, None)
    for c in rng.standard_normal((8, 40_000)):
        assert relative_residual(A, solver.solve(c), c) <= 1e-10
        methods.append(solver.choices[0].method)
    assert "multigrid" in methods[0] and methods[-1] == "sparse LU" and factored == [40_000]
    assert "used often" in solver.explain()


def test_it_does_not_factor_what_would_not_fit(rng, factored, monkeypatch):
    monkeypatch.setattr("mprodx._solvers.auto.policy.memory_size", lambda: 1e7)
    solver = mx.AutoSolver(stencil_matrix((200, 200)), None)
    for c in rng.standard_normal((8, 40_000)):
        solver.solve(c)
    assert not factored


def test_the_set_up_is_kept(rng, monkeypatch):
    made, make = [], multigrid.make_cycle
    monkeypatch.setattr(multigrid, "make_cycle", lambda *a: made.append(1) or make(*a))
    A = stencil_matrix((200, 200))
    solver = mx.AutoSolver(A, None)
    with ThreadPoolExecutor(2) as pool:
        solver.solve(np.ones((40_000, 1)))
        Cs = [rng.standard_normal((40_000, columns)) for columns in (1, 2, 5)]
        for C, X in zip(Cs, pool.map(solver.solve, Cs), strict=True):
            assert relative_residual(A, X, C) <= 1e-10
    assert made == [1]
    assert relative_residual(A, pickle.loads(pickle.dumps(solver)).solve(C * 1j), C * 1j) <= 1e-10


def test_a_solver_does_not_see_later_changes(rng):
    A, C = stencil_matrix((20, 20, 20)), rng.standard_normal((8000, 1))
    solver, before = mx.AutoSolver(A, None), A.copy()
    A.data[:] = 1
    assert relative_residual(before, solver.solve(C), C) <= 1e-10


def test_each_slice_gets_its_own_method(rng):
    slices = [stencil_matrix((150, 150), shift=shift) for shift in (0, 3)]
    solver, C = (
        mx.AutoSolver(mx.SparseTensor(slices), None, M="identity"),
        ref.random(rng, 22500, 1, 2),
    )
    X = solver.solve(C)
    assert all(relative_residual(slices[k], X[..., k], C[..., k]) <= 1e-10 for k in (0, 1))
    assert "multigrid" in solver.explain() and "SSOR" in solver.explain()


def test_a_hard_slice_goes_to_lu_alone(rng, factored):
    slices = [stencil_matrix((100, 100), shift=shift) for shift in (3, -0.7, 2)]
    solver = mx.AutoSolver(mx.SparseTensor(slices), None, M="identity")
    X = solver.solve(C := ref.random(rng, 10_000, 1, 3))
    assert all(relative_residual(slices[k], X[..., k], C[..., k]) <= 1e-10 for k in range(3))
    assert {each.slices: "LU" in each.method for each in solver.choices} == {
        (0, 2): False,
        (1,): True,
    }
    assert solver.explain().splitlines() == [*map(str, solver.choices)]


def test_a_run_and_its_start(rng):
    A, C = mx.gallery.laplacian((20, 20, 20), 4), rng.standard_normal((8000, 2, 4))
    solver = mx.AutoSolver(A, None)
    cold, rough = solver.run(C), solver.solve(C, rtol=1e-6)
    assert cold.residual == pytest.approx(mx.residual(A, None, C, cold.x)) == cold.history[-1]
    assert sorted(s for each in solver.choices for s in each.slices) == [0, 1, 2, 3]
    assert max(each.steps for each in solver.choices) == cold.iterations
    warm = solver.run(C, rough)
    assert warm.converged and warm.residual <= 1e-10 and 0 < warm.iterations < 0.7 * cold.iterations
    assert np.array_equal(mx.solve(A, None, C, x0=rough), warm.x)
    assert solver.run(C, rtol=1e-19).status == "stagnated"
    with pytest.raises(ValueError, match="x0 has shape"):
        solver.solve(C, x0=rough[1:])


@pytest.mark.parametrize("on_right", [False, True])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_boundary_rows_hide_no_symmetry(rng, on_right, is_scattered):
    is_free = rng.random(28**3) > 0.01
    A = sp.csr_array(
        sp.diags(1.0 * is_free) @ stencil_matrix((28, 28, 28), shift=0.5) + sp.diags(3.0 * ~is_free)
    )
    order = rng.permutation(28**3) if is_scattered else np.arange(28**3)
    A, c = A[order][:, order], rng.standard_normal(28**3)
    solver = mx.AutoSolver(*((None, A.T) if on_right else (A, None)))
    assert relative_residual(A, solver.solve(c), c) <= 1e-10
    assert solver.choices[0].method == "conjugate gradients with SSOR"


def test_a_network_gets_jacobi(rng):
    W = sp.coo_array(
        (np.ones(120_000), tuple(rng.integers(30_000, size=(2, 120_000)))), (30_000,) * 2
    )
    A, c = sp.csr_array(sp.diags((W + W.T).sum(axis=1) + 1) - W - W.T), rng.standard_normal(30_000)
    assert relative_residual(A, (solver := mx.AutoSolver(A, None)).solve(c), c) <= 1e-10
    assert solver.choices[0].method == "conjugate gradients with Jacobi"


@pytest.mark.parametrize("M", ["dft", "dct", np.eye(4) + 1, np.eye(4) + 1j])
@pytest.mark.parametrize("shift", [3, -0.7])
def test_a_tensor_with_few_slices_that_are_not_zero(rng, M, dtype, shift):
    K = stencil_matrix((17, 16, 19), shift=shift).astype(dtype)
    A = mx.SparseTensor([K, 0 * K, 0.1 * sp.eye(5168, k=1, dtype=dtype), 0 * K])
    assert A._stored.shape[2] == 2 and np.array_equal(A.slices()[0].data, K.data)
    C = ref.random(rng, 5168, 2, 4, dtype=dtype)
    x, c, weights = ref.hat(mx.solve(A, None, C, M=M), M), ref.hat(C, M), ref.matrix_of(M, 4)
    for k in range(4):
        a = weights[k, 0] * K + weights[k, 2] * A.slices()[2]
        assert relative_residual(a, x[k], c[k]) < (1e-3 if dtype.char in "fF" else 1e-9)


@pytest.mark.parametrize(
    "name",
    [
        "494_bus",
        "bcsstk03",
        "gr_30_30",
        "jpwh_991",
        "orsirr_1",
        "reorientation_1",
        "west0067",
        "young1c",
    ],
)
def test_auto_on_public_matrices(rng, matrix, name):
    A = sp.csr_array(matrix(name))
    C = A @ rng.standard_normal((A.shape[0], 1))
    assert relative_residual(A, mx.solve(A, None, C), C) <= 1e-10


def test_the_periodic_heat_example():
    from examples.periodic_heat import temperatures

    U, heating = temperatures(side=14, steps=8)
    step = np.eye(196) + 0.02 / 8 * 15**2 * stencil_matrix((14, 14)).toarray()
    state = np.zeros(196)
    for k in range(8 * 120):  # the transient dies away
        state = np.linalg.solve(step, state + heating[..., k % 8].ravel() / 8)
    np.testing.assert_allclose(U[..., -1].ravel(), state, atol=1e-9 * state.max())


def test_the_periodic_vibration_example():
    pytest.importorskip("skfem")
    from examples import periodic_vibration as example

    (_, K, M, free), (_, U, F) = example.assemble(3), example.displacements(3, 10)
    before, now, after = (np.roll(U[free], shift, axis=1) for shift in (1, 0, -1))
    step = example.PERIOD / 10
    inertia, speeds = M @ (before - 2 * now + after) / step**2, (after - before) / (2 * step)
    np.testing.assert_allclose(
        inertia + (0.02 * M + 0.1 * K) @ speeds + K @ now, F[free], atol=1e-10
    )
