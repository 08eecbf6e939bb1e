"""ILU, multigrid, a sparse F and the caller's own function, wherever a splitting can go."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st

import mprodx as mx
from tests import reference as ref
from tests.sparse_problems import problem, relative_residual, sparse, stencil_matrix


def incomplete(slices):
    """L U by the definition: Gaussian elimination that drops all fill."""
    products, keep = [], (np.asarray(slices) != 0).any(axis=0)  # the tensor's pattern
    for a in slices:
        lu = a.copy()
        for k in range(len(a)):
            lu[k + 1 :, k] /= lu[k, k]
            lu[k + 1 :, k + 1 :] -= (
                np.outer(lu[k + 1 :, k], lu[k, k + 1 :]) * keep[k + 1 :, k + 1 :]
            )
        products.append((np.tril(lu, -1) + np.eye(len(a))) @ np.triu(lu))
    return np.array(products)


def band(slices):
    return np.triu(np.tril(slices, 1), -2)


def with_band_of(a):
    """A B side hands over its transpose, so the band is turned with it."""
    f = band(a.toarray() if sp.issparse(a) else a)
    return lambda r: np.linalg.solve(f, r)


def turned_band(slices):
    return band(slices.swapaxes(1, 2)).swapaxes(1, 2)


def sparse_f(A, B, split):
    return tuple(sparse(np.moveaxis(split(np.moveaxis(x, 2, 0)), 0, 2)) for x in (A, B))


KINDS = {
    "ILU": (lambda A, B: mx.ILU(), incomplete, incomplete),
    "function": (lambda A, B: mx.ApproximateInverse(with_band_of), band, turned_band),
    "banded F": (lambda A, B: sparse_f(A, B, band), band, band),
    "lower F": (lambda A, B: sparse_f(A, B, np.tril), np.tril, np.tril),
    "upper F": (lambda A, B: sparse_f(A, B, np.triu), np.triu, np.triu),
}


@given(
    st.sampled_from(list(KINDS)),
    st.integers(1, 20),
    st.integers(1, 20),
    st.integers(1, 4),
    st.sampled_from(["", "A", "B", "AB"]),
    st.sampled_from(ref.NAMES[:2]),
    st.sampled_from([float, complex]),
)
@example("ILU", 1, 8, 3, "", "dct", float)
def test_the_iterates_are_the_papers(kind, m, n, p, sides, M, dtype):
    A, B, C, a, b = problem(np.random.default_rng(m), m, n, p, sides, M, dtype)
    option, split_a, split_b = KINDS[kind]
    second = next(islice(ref.iterates(A, B, C, M, split_a, split_b, 0.9, 0.8), 1, None))
    solver = mx.TwoStepSolver(a, b, M=M, splitting=option(A, B), alpha=0.9, beta=0.8)
    for more in {}, {"callback": lambda state: None}:
        ref.assert_close(solver.solve(C, rtol=0, maxiter=2, **more), second, 1000)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sides", ["", "AB"])
def test_acceleration_checks_and_preconditioners(rng, threads, kind, sides):
    A, B, C, a, b = problem(rng, 30, 25, 4, sides)
    option, split_a, split_b = KINDS[kind]
    for more in {"acceleration": "krylov"}, {"alpha": "auto", "beta": "auto"}:
        assert ref.residual(A, B, C, mx.solve(a, b, C, method=option(A, B), **more)) <= 1e-10
    solver = mx.TwoStepSolver(a, b, splitting=option(A, B))
    left, right = np.linalg.inv(split_a(ref.hat(A))), np.linalg.inv(split_b(ref.hat(B)))
    radii = [
        np.abs(1 - np.linalg.eigvals(x)).max() for x in (left @ ref.hat(A), right @ ref.hat(B))
    ]
    assert solver.check().spectral_radius == pytest.approx(radii)
    applied = solver.as_preconditioner() @ C.ravel()
    ref.assert_close(applied.reshape(C.shape), ref.unhat(left @ ref.hat(C) @ right))


@pytest.mark.parametrize("stencil", [(-1, 2, -1), (-1.2, 2, -0.8)])
@pytest.mark.parametrize("smoother", ["gauss-seidel", "jacobi", mx.SSOR(1.2), "ilu"])
def test_multigrid_is_one_linear_map_everywhere(rng, stencil, smoother):
    A, option = stencil_matrix((18, 17), stencil), mx.Multigrid(smoother)
    solver, identity = mx.TwoStepSolver(A, None, splitting=option), np.eye(306)
    assert len(str(solver).splitlines()) > 5  # it has coarse levels
    N, c = solver.as_preconditioner() @ identity, rng.standard_normal(306)
    ref.assert_close(solver.as_preconditioner().H @ identity, N.T, 1000)
    T = identity - N @ A
    ref.assert_close(solver.solve(c, rtol=0, maxiter=3), (identity + T + T @ T) @ N @ c, 1000)
    assert solver.check().spectral_radius[0] == pytest.approx(np.abs(np.linalg.eigvals(T)).max())
    accelerated = mx.TwoStepSolver(A, None, splitting=smoother, acceleration="multigrid")
    ref.assert_close(accelerated.as_preconditioner() @ c, N @ c)
    on_right = mx.solve(None, A.T, c, method=option, rtol=0, maxiter=1)
    ref.assert_close(on_right, N @ c, 1000)


@pytest.mark.parametrize("acceleration", [None, "krylov", "multigrid"])
def test_multigrid_on_both_sides(rng, threads, dtype, acceleration):
    A, B = (mx.gallery.laplacian(grid, 4).toarray().astype(dtype) for grid in ((12, 12), (9, 8)))
    C = ref.product(A, ref.random(rng, 144, 72, 4, dtype=dtype), B)
    C = (C if dtype.kind == "c" else C.real).astype(dtype)
    solver = mx.TwoStepSolver(
        sparse(A), sparse(B), splitting="multigrid", acceleration=acceleration
    )
    result = solver.run(C)
    assert result.converged and result.x.dtype == dtype and result.iterations < 50
    assert ref.residual(A, B, C, result.x) <= (1.1e-5 if dtype.char in "fF" else 1e-10)


def test_multigrid_needs_about_as_many_steps_on_any_grid():
    solvers = (
        mx.TwoStepSolver(stencil_matrix((n, n)), None, splitting="multigrid") for n in (40, 200)
    )
    few, more = (
        solver.run(np.ones(n * n)).iterations for solver, n in zip(solvers, (40, 200), strict=True)
    )
    assert more < 1.3 * few < 55


def test_ilu_of_a_hermitian_matrix_is_hermitian():
    A = stencil_matrix((6, 7)).astype(complex)
    A = A + 0.2j * (sp.triu(A, 1) - sp.tril(A, -1))
    N = mx.TwoStepSolver(A, None, splitting="ilu").as_preconditioner() @ np.eye(42)
    ref.assert_close(N, N.conj().T)


@pytest.mark.parametrize("A", [[[1, 1, 0], [1, 1, 1], [0, 1, 1]], [[0, 1], [1, 1]]])
@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_ilu_names_its_zero_pivot(A, store):
    with pytest.raises(mx.SingularTensorError, match="incomplete factorization of A meets a zero"):
        mx.TwoStepSolver(store(np.array(A, float)), None, splitting=mx.ILU())


def test_build_sees_a_copy_of_each_slice_once(rng):
    A, B, C, a, b = problem(rng, 6, 5, 4, "A")
    seen = []

    def build(matrix):
        seen.append(matrix.copy())
        inverse = np.linalg.inv(matrix.toarray() if sp.issparse(matrix) else matrix)
        matrix *= 0
        return lambda r: inverse @ r

    solver = mx.TwoStepSolver(a, b, splitting=mx.ApproximateInverse(build))
    assert solver.run(C).iterations == 1 and solver.check().converges
    assert [x.dtype.kind for x in seen] == [*"fcffcf"]
    ref.assert_close(np.array([x.toarray() for x in seen[:3]]), ref.hat(A)[:3])
    ref.assert_close(np.array(seen[3:]), ref.hat(B)[:3].swapaxes(1, 2))


@pytest.mark.parametrize("acceleration", [None, "krylov"])
@pytest.mark.parametrize(
    ("fault", "error", "words"),
    [
        (lambda r: 1 / 0, ZeroDivisionError, "division"),
        (lambda r: r[1:], ValueError, r"of A in transformed slice \d returned shape"),
        (lambda r: None, ValueError, "returned shape"),
        (lambda r: r * np.nan, ValueError, "returned NaN"),
        (lambda r: r * 1j, ValueError, "returned dtype complex128"),
    ],
)
def test_a_faulty_function(rng, threads, acceleration, fault, error, words):
    A, _, C, a, _ = problem(rng, 300, 9, 5, "A", "dct")
    faults = [fault]
    option = mx.ApproximateInverse(
        lambda a: lambda r: faults[0](r) if faults else r / a.diagonal()[:, np.newaxis]
    )
    solver = mx.TwoStepSolver(a, None, M="dct", splitting=option, acceleration=acceleration)
    with pytest.raises(error, match=words):
        solver.solve(C)
    faults.clear()
    assert ref.residual(A, None, C, solver.solve(C), "dct") <= 1e-10


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: mx.ApproximateInverse(3), TypeError, "needs to be callable"),
        (lambda: mx.Multigrid("multigrid"), ValueError, "multigrid itself"),
        (lambda: mx.Multigrid(np.eye(2)), ValueError, "smoother is"),
        (
            lambda: mx.TwoStepSolver([[1]], None, splitting=mx.ApproximateInverse(np.copy)),
            TypeError,
            "build returned",
        ),
        (
            lambda: mx.solve_sylvester([[1]], [[1]], [[1]], method="ilu", stop="step"),
            ValueError,
            "one column",
        ),
        (
            lambda: mx.TwoStepSolver(sp.identity(2), None, splitting=sp.csr_array(np.ones((2, 2)))),
            mx.SingularTensorError,
            "A's splitting",
        ),
    ],
)
def test_bad_splittings(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_pyamg_as_the_splitting(rng):
    pyamg = pytest.importorskip("pyamg")
    A, C = stencil_matrix((60, 60)), rng.standard_normal((3600, 3))
    cycle = mx.ApproximateInverse(lambda a: pyamg.ruge_stuben_solver(a).aspreconditioner())
    result = mx.TwoStepSolver(A, None, splitting=cycle, acceleration="krylov").run(C)
    assert result.iterations < 10 and relative_residual(A, result.x, C) <= 1e-10


@pytest.mark.parametrize("family", [mx.SOR, mx.SSOR, lambda omega: mx.AOR(omega, 0.5)])
def test_the_parameters_of_a_result_can_be_passed_back(family):
    A, _, C, _ = mx.gallery.positive_definite(20, 3, 6)
    first = mx.TwoStepSolver(A, None, splitting=family("auto"), alpha="auto").run(C)
    again = {"splitting": family(first.omega[0]), "alpha": first.alpha, "beta": first.beta}
    second = mx.TwoStepSolver(A, None, **again).run(C)
    assert first.alpha.shape == (6,) and np.array_equal(second.x, first.x)
    for alpha, words in (np.ones(4), "each of the 6"), (np.arange(1, 7), "conjugate slices"):
        with pytest.raises(ValueError, match=words):
            mx.TwoStepSolver(A, None, alpha=alpha)
