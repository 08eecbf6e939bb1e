"""The compiled Krylov methods and multigrid, through `acceleration`."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx._iteration.krylov import Krylov
from tests import reference as ref
from tests.sparse_problems import relative_residual, rough_matrix, stencil_matrix

ACCELERATIONS = ["krylov", "multigrid"]
SPLITTINGS = ["jacobi", "gauss-seidel", mx.SOR(1.2), mx.SOR("auto"), mx.AOR(1, 0.6), mx.SSOR(1.1)]


def of_kind(kind, sides=(30, 28)):
    grid = stencil_matrix(sides, shift=0.02)
    skew = stencil_matrix(sides, (-0.2, 0, 0.2))
    return {
        "symmetric": grid,
        "negative": -grid,
        "general": grid + skew,
        "Hermitian": grid + 0.05j * skew,
        "complex symmetric": grid + 0.05j * sp.identity(grid.shape[0]),
        "complex general": (grid + skew) * (1 + 0.5j),
    }[kind]


KINDS = ["symmetric", "negative", "general", "Hermitian", "complex symmetric", "complex general"]


def steps(A, C, acceleration="multigrid", **options):
    result = mx.TwoStepSolver(A, None, acceleration=acceleration, **options).run(C)
    assert result.converged and relative_residual(A, result.x, C) <= 1e-10
    return result.iterations


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_slice(rng, instruction_set, dtype, kind, acceleration):
    A = of_kind(kind)
    A = A.astype(np.promote_types(dtype, np.complex64) if A.dtype.kind == "c" else dtype)
    rtol = 1e-5 if np.finfo(dtype).bits == 32 else 1e-10
    options = {"method": "gauss-seidel", "acceleration": acceleration, "maxiter": 90}
    for columns in 1, 19:
        C = ref.random(rng, A.shape[0], columns, dtype=dtype)
        X, Y = mx.solve(A, None, C, **options), mx.solve(None, A, C.T, **options)
        assert X.dtype == Y.dtype == A.dtype
        assert max(relative_residual(A, X, C), relative_residual(A.T, Y.T, C)) <= 1.05 * rtol


def test_the_steps_are_those_of_ssor_preconditioned_cg(rng):
    A, omega = rough_matrix(rng, 12, 1).toarray(), 1.3
    F, c = ref.ssor(omega)(A[np.newaxis])[0], rng.standard_normal(144)
    expected = scipy.sparse.linalg.cg(A, c, M=np.linalg.inv(F), maxiter=5, atol=0)[0]
    solver = mx.TwoStepSolver(
        sp.csr_array(A), None, splitting=mx.SSOR(omega), acceleration="krylov"
    )
    ref.assert_close(solver.run(c[:, np.newaxis], rtol=0, maxiter=5).x[:, 0], expected, 1000)


@pytest.mark.parametrize("splitting", SPLITTINGS, ids=str)
@pytest.mark.parametrize("kind", ["symmetric", "general"])
def test_any_splitting_smooths(rng, splitting, kind):
    A = of_kind(kind, (70, 70))
    assert steps(A, ref.random(rng, 4900, 2), splitting=splitting) < 40


def test_the_splitting_is_the_smoother(rng):
    A, C = stencil_matrix((70, 70)), ref.random(rng, 4900, 1)
    assert steps(A, C, splitting="gauss-seidel") < steps(A, C, splitting="jacobi")


@pytest.mark.parametrize("sides", [(40, 40), (300, 300), (12, 12, 12), (45, 45, 45)])
def test_multigrid_steps_do_not_grow_with_the_grid(rng, threads, sides):
    A = stencil_matrix(sides)
    assert steps(A, ref.random(rng, A.shape[0], 1)) <= 20


@pytest.mark.parametrize("kind", ["symmetric", "complex symmetric", "general"])
@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_threads_share_a_slice_and_repeat_their_bits(rng, threads, kind, acceleration, spy):
    set_ups = spy(Krylov, "_blocks")
    A, C = of_kind(kind, (30, 30, 28)), ref.random(rng, 25200, 1)
    first, again = (
        mx.solve(A, None, C, method="gauss-seidel", acceleration=acceleration) for _ in "12"
    )
    assert relative_residual(A, first, C) <= 1e-10 and np.array_equal(first, again)
    assert set_ups[0][0].a.parts == mx.get_num_threads()


@pytest.mark.parametrize("change", ["rough", "shuffled", "rows", "columns", "both", "Neumann"])
def test_multigrid_on_less_regular_slices(rng, threads, change):
    A, C = stencil_matrix((150, 150)), ref.random(rng, 22500, 1)
    units, order = sp.diags(10 ** rng.uniform(-1, 1, 22500)), rng.permutation(22500)
    A = {
        "rough": lambda: rough_matrix(rng, 150),
        "shuffled": lambda: A[order][:, order],
        "rows": lambda: units @ A,
        "columns": lambda: A @ units,
        "both": lambda: units @ A @ units,
        "Neumann": lambda: A - sp.diags(A @ np.ones(22500)),  # singular
    }[change]()
    assert steps(A, A @ C) <= 35


def test_multigrid_on_both_sides_under_every_m(rng, transform):
    M, matrix = transform
    A, B = (mx.gallery.laplacian(grid, 4, M=M) for grid in [(12, 11), (9, 8)])
    C = ref.random(rng, 132, 72, 4)
    X = mx.solve(A, B, C, M=M, method="gauss-seidel", acceleration="multigrid")
    assert ref.residual(A.toarray(), B.toarray(), C, X, matrix) <= 1e-10


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_columns_that_are_zero_sparse_or_tiny(acceleration):
    """A single source breaks plain BiCGSTAB down under upwinding."""
    A, C = stencil_matrix((20, 20), (-1, 1.01, 0)), np.zeros((400, 5))
    C[0, 1], C[399, 2], C[:, 3], C[7, 4] = 1, 1, 1e-200, 1
    X = mx.solve(A, None, C, method="jacobi", acceleration=acceleration)
    assert relative_residual(A, X, C) <= 1e-10 and not X[:, 0].any()


@pytest.mark.parametrize("acceleration", ACCELERATIONS)
def test_how_a_run_ends(rng, acceleration):
    A, C = stencil_matrix((30, 30)), ref.random(rng, 900, 3)
    solver = mx.TwoStepSolver(A, None, acceleration=acceleration)
    result = solver.run(C, maxiter=3)
    assert (result.status, result.iterations, len(result.history)) == ("maxiter", 3, 3)
    assert result.residual == pytest.approx(relative_residual(A, result.x, C))
    assert solver.run(C, rtol=1e-20).status == "stagnated"
    assert solver.run(C * 2.0**-600).iterations == solver.run(C).iterations
    inconsistent = A - sp.diags(A @ np.ones(900))
    with pytest.raises(mx.ConvergenceError):
        mx.solve(inconsistent, None, C, method="jacobi", acceleration=acceleration, maxiter=300)


def test_what_multigrid_refuses():
    A = stencil_matrix((5, 5))
    with pytest.raises(ValueError, match="sparse"):
        mx.TwoStepSolver(A.toarray(), None, acceleration="multigrid")
    with pytest.raises(ValueError, match="preconditioner"):
        mx.TwoStepSolver(A, None, acceleration="multigrid", preconditioner="I+S")


@given(
    order=st.integers(1, 300),
    columns=st.integers(1, 9),
    seed=st.integers(0, 2**16),
    dtype=st.sampled_from([float, complex]),
    mirror=st.sampled_from([None, np.conj, np.positive]),
    acceleration=st.sampled_from(ACCELERATIONS),
)
def test_any_dominant_pattern(order, columns, seed, dtype, mirror, acceleration):
    rng = np.random.default_rng(seed)
    A = (ref.random(rng, order, order, dtype=dtype) - 1) * (rng.random((order, order)) < 3 / order)
    A = A if mirror is None else A + mirror(A.T)
    np.fill_diagonal(A, 1.05 * np.abs(A).sum(1) + 0.1)
    C = ref.random(rng, order, columns, dtype=dtype)
    X = mx.solve(sp.csr_array(A), None, C, method="gauss-seidel", acceleration=acceleration)
    assert np.linalg.norm(X - np.linalg.solve(A, C)) <= 1e-7 * np.linalg.norm(X)


def nearly_real(side):
    A = stencil_matrix((side, side)).astype(complex)
    A[0, 0] += 1j
    return A


def test_auto_with_one_complex_entry(
    iterating,
):
    A, solver = nearly_real(200), mx.AutoSolver(nearly_real(200), None)
    np.testing.assert_allclose(solver.solve(A @ np.ones(40_000)), 1, rtol=1e-7)
    assert "multigrid" in solver.explain() and "LU" not in solver.explain()


@pytest.mark.parametrize("smoother", ["gauss-seidel", "jacobi", mx.SSOR(1.0), mx.ILU()], ids=str)
@pytest.mark.parametrize("acceleration", ["krylov", "multigrid"])
def test_a_complex_slice_whose_coarse_levels_are_real(smoother, acceleration):
    A, options = nearly_real(40), {"method": mx.Multigrid(smoother), "acceleration": acceleration}
    C = A @ np.ones(1600)
    np.testing.assert_allclose(mx.solve(A, None, C, **options), 1, rtol=1e-7)
    np.testing.assert_allclose(mx.solve(None, A, C, **options), 1, rtol=1e-7)
