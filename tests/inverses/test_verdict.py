"""One verdict, whatever the size and whichever method finds X."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import LinAlgWarning

import mprodx as mx
from mprodx._inverses.guarded import Guarded
from tests import reference as ref
from tests.sparse_problems import stencil_matrix, tri

METHODS = ["auto", "direct"]


def neumann(*sides):
    grid = stencil_matrix(sides)
    return sp.csr_array(grid - sp.diags(grid @ np.ones(grid.shape[0])))


def graph_laplacian(rng, nodes=5000):
    ends = tuple(rng.integers(nodes, size=(2, 5 * nodes)))
    ring = sp.eye(nodes, k=1)
    weights = sp.coo_array((np.ones(5 * nodes), ends), (nodes, nodes)) + ring
    weights = weights + weights.T
    return sp.csr_array(sp.diags(weights @ np.ones(nodes)) - weights)


def error_of(found, X):
    return np.linalg.norm(found - X) / np.linalg.norm(X)


def iterated(A, C):
    solver = mx.AutoSolver(A, None)
    X = solver.solve(C)
    assert "LU" not in solver.explain()
    return X


@pytest.mark.parametrize("is_normalised", [False, True])
def test_an_iteration_finds_a_weak_direction(rng, is_normalised, spy):
    A, X, probes = (
        graph_laplacian(rng),
        1 + np.cos(np.arange(5000)),
        spy(Guarded, "_estimate_conditions"),
    )
    roots = sp.diags(A.diagonal() ** (-0.5 * is_normalised))
    A = sp.csr_array(roots @ A @ roots + 1e-10 * sp.identity(5000))
    assert error_of(iterated(A, A @ X), X) < 1e-5
    assert len(probes) == is_normalised  # otherwise the row sums show it


def test_an_iteration_finds_a_cluster_that_is_all_but_afloat(rng):
    island = neumann(3, 3) + 1e-11 * sp.identity(9)
    A, X = sp.block_diag([stencil_matrix((22, 22, 22)), island], "csr"), rng.random(22**3 + 9)
    assert_allclose(iterated(sp.csr_array(A), A @ X)[-9:], X[-9:], rtol=1e-3)


@pytest.mark.parametrize("shift", [0, 1])
def test_a_plain_grid_needs_no_probe(rng, shift, spy):
    A, probes = stencil_matrix((25, 25, 25), shift=shift), spy(Guarded, "_estimate_conditions")
    iterated(A, rng.standard_normal(25**3))
    assert not probes


@pytest.mark.parametrize("method", METHODS)
def test_both_methods_warn_alike(rng, method):
    A = graph_laplacian(rng, 3000) + 1e-13 * sp.identity(3000)
    with pytest.warns(LinAlgWarning, match=r"slice 0 of A is ill-conditioned.*e\+14"):
        mx.solve(A, None, A @ rng.random(3000), method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sides", [(5, 5), (20, 20), (100, 100), (16, 16, 16), (22, 22, 22)])
@pytest.mark.parametrize("units", ["none", "rows", "columns", "both"])
def test_a_neumann_problem_is_singular(rng, method, sides, units):
    A = neumann(*sides)
    scales = sp.diags(rng.uniform(1, 3, A.shape[0]))
    A = scales @ A if units in ("rows", "both") else A
    A = sp.csr_array(A @ scales if units in ("columns", "both") else A)
    with pytest.raises(mx.SingularTensorError, match=r"A is singular.*lstsq"):
        mx.solve(A, None, A @ rng.standard_normal(A.shape[0]), method=method)


def test_a_floating_part_needs_no_factors(rng, monkeypatch):
    monkeypatch.delattr("mprodx._factorizations.sparse.slices.SliceLU")
    A = sp.csr_array(sp.block_diag([stencil_matrix((25, 25, 25)), neumann(3, 3)]))
    for sides in (A, None), (None, A):
        with pytest.raises(mx.SingularTensorError):
            mx.solve(*sides, A @ rng.random(A.shape[0]))


def test_the_singular_slice_is_named(rng):
    """Backward Euler over a period, with no heat lost: the mean is not determined."""
    step, zero = 3.3 * sp.identity(8000), sp.csr_array((8000, 8000))
    A = mx.SparseTensor([neumann(20, 20, 20) + step, -step, zero, zero, zero])
    with pytest.raises(mx.SingularTensorError) as caught:
        mx.solve(A, None, mx.mprod(A, rng.random((8000, 1, 5))))
    assert caught.value.slice == 0


@pytest.mark.parametrize("method", METHODS)
def test_a_singular_sylvester_equation_with_solutions(rng, method):
    A, B, X = neumann(20, 20, 20), neumann(3).toarray(), rng.standard_normal((8000, 3))
    with pytest.raises(mx.SingularTensorError, match="an eigenvalue of A plus one of B"):
        mx.solve_sylvester(A, B, A @ X + X @ B, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_single_precision_leaves_no_gap_beside_the_null_vector(rng, method):
    A = (0.1 * neumann(400, 400)).astype(np.float32)
    with pytest.raises(mx.SingularTensorError):
        mx.solve(A, None, ref.random(rng, 160_000, dtype=np.float32), method=method)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("method", METHODS)
def test_dense_and_sparse_agree_on_singular_and_ill_conditioned(form, method):
    with pytest.raises(mx.SingularTensorError):
        mx.solve(form(np.arange(1.0, 10).reshape(3, 3)), None, [1.0, 0, 0], method=method)
    with pytest.warns(LinAlgWarning):
        mx.solve(form(scipy.linalg.hilbert(13)), None, np.ones(13), method=method)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(3, 40), st.sampled_from("fdD"), st.booleans())
def test_a_product_of_lower_rank_is_never_passed(seed, order, dtype, is_sparse):
    rng = np.random.default_rng(seed)
    A = ref.random(rng, order, order - 1, dtype=dtype) @ ref.random(
        rng, order - 1, order, dtype=dtype
    )
    with warnings.catch_warnings(), pytest.raises((mx.SingularTensorError, LinAlgWarning)):
        warnings.simplefilter("error")
        mx.solve(sp.csr_array(A) if is_sparse else A, None, A[:, 0], method="direct")


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("method", METHODS)
def test_units_that_hide_the_error_in_x(form, method):
    T = scipy.linalg.toeplitz(np.r_[1, 100, 3, np.zeros(17)], np.zeros(20))
    C = T @ np.ones((20, 2))
    with pytest.warns(LinAlgWarning, match="of A is"):
        mx.solve(form(T), np.eye(2), C, method=method)
    with pytest.warns(LinAlgWarning, match="of B is"):
        mx.solve(None, form(T.T), C.T, method=method)
    with pytest.warns(LinAlgWarning):
        mx.DirectSolver(form(T.T), None).solve(C, adjoint=True)


def test_an_x_that_rounding_does_not_move_gets_no_warning(rng):
    """No equilibration finds the units of so long a chain."""
    rows, columns = np.exp2(rng.integers(-60, 60, (2, 3000)))
    A = sp.diags(rows) @ tri(3000, -1, 4, -1) @ sp.diags(1 / columns)
    assert_allclose(mx.solve(A, None, A @ columns, method="direct"), columns, rtol=1e-12)


SMALL_ROWS = np.array([[4e12, 0, 0], [0, 2, 1.9], [0, 1.9, 2]])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("options", [{}, {"acceleration": "krylov"}, {"x0": [1.0, 0, 0]}])
def test_a_named_splitting_solves_small_rows(form, options):
    X = mx.solve(form(SMALL_ROWS), None, SMALL_ROWS.sum(1), method="gauss-seidel", **options)
    assert_allclose(X, 1, rtol=1e-8)


def test_small_rows_on_two_sides_and_in_a_sylvester_equation():
    A, X = SMALL_ROWS, np.ones((3, 3))
    assert_allclose(mx.solve(A, A, A @ X @ A, method="gauss-seidel"), X, rtol=1e-7)
    B = np.eye(3) / 100
    assert_allclose(mx.solve_sylvester(A, B, A @ X + X @ B, method="gauss-seidel"), X, rtol=1e-7)


def test_the_steps_for_small_rows_are_seen_and_counted():
    solver, C, seen = mx.TwoStepSolver(SMALL_ROWS, None), SMALL_ROWS.sum(1), []
    result = solver.run(C, callback=lambda state: seen.append(state.iteration))
    assert result.converged and seen == [*range(1, result.iterations + 1)] and len(seen) > 100
    assert solver.run(C, maxiter=20).status == "maxiter"
    assert solver.run(C, rtol=1e-10).iterations == 1  # the textbook's rule


def opposed_equation(rng, contrast):
    a, b = (np.fft.rfft(ref.dominant(rng, 3, 3)) for _ in "ab")
    A, B = np.fft.irfft(a * [contrast, 1], 3), np.fft.irfft(b / [contrast, 1], 3)
    return A, B, rng.standard_normal((3, 3, 3))


def exact_residual(A, B, C, X):
    def product(left, right):
        faces = (sum(left[..., j].dot(right[..., k - j]) for j in range(3)) for k in range(3))
        return np.stack([*faces], axis=2)

    A, B, C, X = map(np.vectorize(Fraction, [object]), (A, B, C, X))
    R = C - product(product(A, X), B)
    return np.linalg.norm(R.astype(float)) / np.linalg.norm(C.astype(float))


@pytest.mark.parametrize("method", ["auto", "gauss-seidel"])
@pytest.mark.parametrize("contrast", [1e5, 1e8, 1e10, 1e12])
def test_opposed_sides_pass_only_by_their_true_residual(rng, method, contrast):
    A, B, C = opposed_equation(rng, contrast)
    try:
        X = mx.solve(A, B, C, method=method, rtol=1e-10)
    except mx.ConvergenceError as error:
        assert error.result.status == "stagnated" and contrast * np.finfo(np.longdouble).eps > 1e-10
    else:
        assert exact_residual(A, B, C, X) <= 2e-10


def test_the_residual_of_opposed_sides(rng):
    A, B, C = opposed_equation(rng, 1e10)
    a, b, c = (np.moveaxis(scipy.fft.rfft(each), 2, 0) for each in (A, B, C))
    X = scipy.fft.irfft(np.moveaxis(np.linalg.solve(a, c) @ np.linalg.inv(b), 0, 2), 3)
    assert 1e-9 < exact_residual(A, B, C, X) < 3 * mx.residual(A, B, C, X) < 30e-6


@pytest.mark.parametrize("acceleration", [None, "krylov"])
@pytest.mark.parametrize("has_b", [False, True])
def test_a_splitting_that_changes_from_call_to_call(rng, acceleration, has_b):
    def kaczmarz(a):
        def sweep(r):
            x = np.zeros_like(r)
            for i in rng.integers(len(a), size=2 * len(a)):
                x += np.outer(a[i], (r[i] - a[i] @ x) / (a[i] @ a[i]))
            return x

        return sweep

    A, B = (3 * np.eye(order) + rng.random((order, order)) / 5 for order in (30, 4))
    B, C = (B, A @ np.ones((30, 4)) @ B) if has_b else (None, A @ np.ones((30, 4)))
    options = {"acceleration": acceleration} if acceleration else {}
    assert_allclose(
        mx.solve(A, B, C, method=mx.ApproximateInverse(kaczmarz), **options), 1, rtol=1e-7
    )


@pytest.mark.parametrize("M", ["dft", [[1, 0.5], [0, 1]]])
def test_a_dense_side_beside_an_iteration_warns_once(rng, M):
    A, C = mx.gallery.laplacian((22, 22, 22), 2), rng.standard_normal((22**3, 11, 2))
    B = scipy.linalg.hilbert(11)[..., np.newaxis] * [1, 0.1]
    with pytest.warns(LinAlgWarning, match="of B is") as caught:
        solver = mx.AutoSolver(A, B, M=M)
        for adjoint in False, True:
            solver.solve(C, adjoint=adjoint)
    assert len(caught) == 1 and solver.choices[0].steps
    with pytest.warns(LinAlgWarning, match="of B is"):
        mx.solve(A, B, C, M=M)


def hidden_weaknesses():
    """Matrices whose row sums look like those of a well-held diffusion operator."""
    grid, order = stencil_matrix((18, 18, 18)), 18**3
    phases = sp.diags(np.exp(0.1j * (np.arange(order) % 18)))
    yield "phases", phases @ neumann(18, 18, 18) @ phases.conj()
    well = grid - sp.coo_array(([4.5], ([3000], [3000])), grid.shape)
    least = scipy.sparse.linalg.eigsh(well, 1, which="SA", tol=0, v0=np.ones(order))[0][0]
    yield "a well", well - least * sp.identity(order)
    for block in [[1, 1], [1, 1]], [[1, -2], [-0.5, 1]]:
        yield f"the block {block}", sp.block_diag([grid + sp.identity(order), np.array(block)])
    tie = sp.coo_array(([1.0, 1], ([100, 3000], [0, 0])), (order, 1))
    yield "a penalty", grid + 1e17 * tie @ tie.T


@pytest.mark.parametrize(("name", "A"), [*hidden_weaknesses()], ids=lambda x: str(x)[:20])
def test_a_weakness_that_the_row_sums_hide(name, A, iterating):
    C = A @ (1 + np.cos(np.arange(A.shape[0])))
    with warnings.catch_warnings(), pytest.raises((mx.SingularTensorError, LinAlgWarning)):
        warnings.simplefilter("error")
        mx.solve(sp.csr_array(A), None, C)


def in_layers(conductivities):
    """Diffusion in a cube of layers, which is held only at the first."""
    order = len(conductivities)
    differences = sp.diags([1.0, -1], [0, 1], shape=(order - 1, order))
    between = 2 / (1 / conductivities[1:] + 1 / conductivities[:-1])
    across = differences.T @ sp.diags(between) @ differences + sp.diags(np.eye(order)[0])
    within = sp.kron(sp.diags(conductivities), neumann(order, order))
    return sp.csr_array(sp.kron(across, sp.identity(order**2)) + within)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("ratio", [3, 30, 1e3])
@pytest.mark.parametrize("shape", ["steps", "ramp", "ridge", "valley", "barrier"])
def test_a_weakness_that_builds_up_over_layers(rng, shape, ratio, dtype, iterating):
    i = np.arange(16)
    powers = {
        "steps": i // 3,
        "ramp": i / 2,
        "ridge": np.maximum(5 - abs(i - 8), 0),
        "valley": np.minimum(abs(i - 8) - 5, 0),
        "barrier": -1.0 * (i == 8),
    }
    A = in_layers(float(ratio) ** powers[shape]).astype(dtype)
    X = rng.uniform(1, 2, 16**3).astype(dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            assert error_of(mx.solve(A, None, A @ X), X) < 0.01
        except (mx.SingularTensorError, LinAlgWarning) as verdict:
            with pytest.raises(type(verdict)):
                mx.solve(A, None, A @ X, method="direct")


def test_a_stiff_core_in_ever_softer_shells(iterating):
    """Each shell is held well by the next, and yet the core is all but afloat."""
    radii = np.linalg.norm(np.indices((18, 18, 18)) - 9, axis=0).ravel()
    conductivities = 1e7 ** np.maximum(3 - radii, 0)
    edges = sp.coo_array(sp.triu(stencil_matrix((18, 18, 18)), 1))
    conductances = np.minimum(conductivities[edges.row], conductivities[edges.col])
    upper = sp.coo_array((conductances, (edges.row, edges.col)), edges.shape)
    A = sp.csr_array(sp.diags((upper + upper.T).sum(axis=1) + 0.01) - upper - upper.T)
    with warnings.catch_warnings(), pytest.raises((mx.SingularTensorError, LinAlgWarning)):
        warnings.simplefilter("error")
        mx.solve(A, None, A @ (1 + np.cos(np.arange(18**3))))


def test_no_single_probe_calls_a_warning_off(iterating):
    A, B = stencil_matrix((20, 20, 20)), 2 * np.eye(14, k=-1)
    X = np.random.default_rng(1).uniform(1, 2, (8000, 14))  # the first probe falls 50 times short
    with pytest.warns(LinAlgWarning):
        mx.solve_sylvester(A, B, A @ X + X @ B)


def test_a_flow_that_piles_up(iterating):
    along = sp.lil_array(tri(18, -1.6, 2, -0.4))
    along[0, 0] = 0.4  # nothing holds it where the flow comes in
    A, X = sp.csr_array(sp.kronsum(neumann(18, 18), along)), 1 + np.cos(np.arange(18**3))
    assert error_of(mx.solve(A, None, A @ X), X) < 1e-3


@pytest.mark.parametrize("has_b", [False, True])
def test_a_start_gets_the_same_verdict(rng, has_b, iterating):
    B, X = (2 * np.eye(1) if has_b else None), rng.uniform(1, 2, (18**3, 1))
    penalty, start = sp.coo_array(([1e20], ([0], [0])), (18**3,) * 2), X * np.eye(18**3, 1)
    A = sp.csr_array(stencil_matrix((18, 18, 18)) + penalty)
    assert error_of(mx.solve(A, B, mx.mprod(A, X) * (1 + has_b), x0=start), X) < 1e-8
    A = sp.csr_array(neumann(18, 18, 18) + 1e-10 * sp.identity(18**3))
    assert error_of(mx.solve(A, B, mx.mprod(A, X) * (1 + has_b), x0=X + 0.5), X) < 1e-4


@pytest.mark.parametrize("is_sylvester", [False, True])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_a_good_start_saves_steps(rng, is_sylvester, is_scattered, iterating, spy):
    order = rng.permutation(28**3) if is_scattered else np.arange(28**3)
    A, B = stencil_matrix((28, 28, 28))[order][:, order], np.array([[0.1, 0.02], [-0.03, 0.1]])
    solve, X = mx.solve_sylvester if is_sylvester else mx.solve, rng.random((28**3, 2))
    C, solves = A @ X + X @ B if is_sylvester else A @ X @ B, spy(Guarded, "solve")
    for options in {}, {"x0": X * (1 + 1e-8)}:
        assert error_of(solve(A, B, C, **options), X) < 1e-7
    assert len(solves[-1].squares) < 0.6 * len(solves[0].squares)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_small_side_that_is_far_from_normal(method, is_sparse):
    A, B, X = stencil_matrix((25, 25)), 2 * np.eye(16, k=1), np.full((625, 16), 0.7)
    with pytest.warns(LinAlgWarning, match="the equation in transformed slice 0"):
        mx.solve_sylvester(A if is_sparse else A.toarray(), B, A @ X + X @ B, method=method)


def test_small_rows_that_do_not_converge_are_named():
    A = scipy.linalg.block_diag(4e12, [[1, 1], [-1, 1]])
    with pytest.raises(mx.ConvergenceError, match="small rows are not solved"):
        mx.solve(A, None, A.sum(1), method="jacobi")
