"""Sparse operands: the same answers as the definitions, and nothing made dense."""

import pickle
import tracemalloc
from itertools import islice

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import LinAlgWarning

import mprodx as mx
from mprodx._cli import main
from mprodx._factorizations import sparse_lu

from . import reference as ref

SIDES = ["A", "B", "AB"]
SPLITTINGS = [(1.0, 0.0), (1.0, 1.0), (1.2, 1.2), (0.9, 0.4)]


def thinned(rng, tensor, density=0.2):
    keep = rng.random(tensor.shape) < density
    return tensor * (keep | np.eye(*tensor.shape[:2], dtype=bool)[..., np.newaxis])


def sparse(tensor):
    return mx.SparseTensor([sp.coo_matrix(face) for face in np.moveaxis(tensor, 2, 0)])


def problem(rng, m, n, p, sides, M="dft", dtype=float):
    """Dense A, B and C, and then A and B as the solver gets them."""
    A, B = (thinned(rng, ref.dominant(rng, order, p, M, dtype)) for order in (m, n))
    given = (
        sparse(side) if name in sides else side for name, side in zip("AB", (A, B), strict=True)
    )
    return A, B, ref.random(rng, m, n, p, dtype=dtype), *given


def sylvester_residual(A, B, C, X, M="dft"):
    return np.linalg.norm(ref.product(A, X, M=M) + ref.product(X, B, M=M) - C) / np.linalg.norm(C)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_any_format_and_differing_patterns(rng, form):
    dense = thinned(rng, ref.random(rng, 6, 8, 3))
    tensor = mx.SparseTensor(sp.coo_array(dense[..., k]).asformat(form) for k in range(3))
    assert (tensor.shape, tensor.ndim, tensor.nnz) == ((6, 8, 3), 3, dense.any(axis=2).sum())
    assert_array_equal(pickle.loads(pickle.dumps(tensor)).toarray(), dense)
    assert_array_equal(np.dstack([face.toarray() for face in tensor.slices()]), dense)


def test_unsorted_duplicate_and_wide_indices():
    matrix = sp.csr_array((np.uint8([1, 200, 200, 3]), [1, 0, 0, 1], [0, 3, 4]), (2, 2))
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    for form in matrix, matrix.tocoo():
        assert_array_equal(mx.SparseTensor([form]).toarray()[..., 0], [[400, 1], [0, 3]])
        for method in "direct", "jacobi":
            assert_allclose(mx.solve(form, None, [[402], [6]], method=method), [[1], [2]])
    assert matrix.indices.tolist() == [1, 0, 0, 1]


def test_later_changes_do_not_reach_a_solver():
    matrix = sp.identity(3, format="csr")
    solver = mx.TwoStepSolver(matrix, None)
    matrix.data[:] = 2
    assert_allclose(solver.solve(np.ones((3, 1))), 1)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("omega", "kappa"), SPLITTINGS)
def test_iterates(rng, instruction_set, dtype, sides, omega, kappa):
    A, B, C, a, b = problem(rng, 37, 43, 3, sides, dtype=dtype)
    split = ref.aor(omega, kappa)
    third = next(islice(ref.iterates(A, B, C, "dft", split, split, 0.9, 0.8), 2, None))
    solver = mx.TwoStepSolver(a, b, splitting=mx.AOR(omega, kappa), alpha=0.9, beta=0.8)
    for stop in "residual", "step":
        ref.assert_close(solver.solve(C, rtol=0, maxiter=3, stop=stop), third)


@given(
    st.integers(1, 70),
    st.integers(1, 70),
    st.integers(1, 4),
    st.sampled_from(SIDES),
    st.sampled_from(ref.NAMES),
    st.sampled_from(["auto", "direct", "jacobi", "gauss-seidel", mx.SOR("auto")]),
)
def test_any_size_is_solved(m, n, p, sides, M, method):
    A, B, C, a, b = problem(np.random.default_rng(m), m, n, p, sides, M)
    X = mx.solve(a, b, C, M=M, method=method)
    assert ref.residual(A, B, C, X, M) <= 1e-10
    assert mx.residual(a, b, C, X + 1, M=M) == pytest.approx(ref.residual(A, B, C, X + 1, M))


@pytest.mark.parametrize("shape", [(700, 45), (45, 700), (300, 300)])
def test_threads_share_one_slice(rng, threads, shape):
    A, B, C, a, b = problem(rng, *shape, 1, "AB")
    split = ref.aor(1, 1)
    second = next(islice(ref.iterates(A, B, C, "dft", split, split), 1, None))
    ref.assert_close(mx.solve(a, b, C, method="gauss-seidel", rtol=0, maxiter=2), second)


def test_products(rng, instruction_set, dtype):
    A, X, B = (
        thinned(rng, ref.random(rng, *s, 4, dtype=dtype)) for s in [(9, 7), (7, 40), (40, 5)]
    )
    a, x, b = map(sparse, (A, X, B))
    for factors in (a, X, B), (A, x, B), (A, X, b), (a, x, B), (a, X, b), (A, x, b):
        ref.assert_close(mx.mprod(*factors), ref.product(A, X, B))
    ref.assert_close(mx.mprod(a, x, b).toarray(), ref.product(A, X, B))
    left, right = sp.csr_matrix(A[..., 0]), sp.csc_array(X[..., 0])
    ref.assert_close(mx.mprod(left, right).toarray(), A[..., 0] @ X[..., 0])


@pytest.mark.parametrize("kind", [mx.TwoStepSolver, mx.DirectSolver, mx.SylvesterSolver])
def test_a_wider_right_hand_side_after_pickling(rng, kind):
    A, B, C, a, b = problem(rng, 9, 8, 4, "AB", dtype=np.float32)
    solver = pickle.loads(pickle.dumps(kind(a, b)))
    for c in 1j * C, C.astype(float), 1j * C.astype(float):
        residual = sylvester_residual if kind is mx.SylvesterSolver else ref.residual
        assert residual(A, B, c, solver.solve(c)) < (1e-5 if c.dtype == np.complex64 else 1e-10)


def test_preconditioners(rng):
    A, B, C, a, b = problem(rng, 12, 10, 3, "AB")
    P1, P2 = (thinned(rng, ref.dominant(rng, order, 3)) for order in (12, 10))
    split = ref.aor(1, 1)
    second = next(islice(ref.iterates(A, B, C, "dft", split, split, P1=P1, P2=P2), 1, None))
    rule = {"method": "gauss-seidel", "rtol": 0, "maxiter": 2}
    for sides in (a, b), (A, B):
        X = mx.solve(*sides, C, preconditioner=(sparse(P1), sparse(P2)), **rule)
        ref.assert_close(X, second)
    built_in = (mx.solve(*sides, C, preconditioner="I+S", **rule) for sides in [(a, b), (A, B)])
    ref.assert_close(*built_in)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("is_hermitian", [False, True])
def test_acceleration_and_automatic_steps_match_the_dense_path(rng, sides, is_hermitian):
    A, B, C, a, b = problem(rng, 30, 20, 3, sides)
    if is_hermitian:
        A, B = A + mx.adjoint(A), B + mx.adjoint(B)
        a, b = sparse(A) if "A" in sides else A, sparse(B) if "B" in sides else B
    for options in {"acceleration": "krylov"}, {"alpha": "auto", "beta": "auto"}:
        ours, dense = (mx.TwoStepSolver(*pair, **options).run(C) for pair in [(a, b), (A, B)])
        assert ref.residual(A, B, C, ours.x) <= 1e-10
        assert abs(ours.iterations - dense.iterations) <= 1


@pytest.mark.parametrize("grid", [(6, 7), (25, 24), (60, 50)])
@pytest.mark.parametrize("splitting", ["jacobi", "gauss-seidel"])
def test_check_on_a_grid(grid, splitting):
    A = mx.gallery.laplacian(grid, 2, shift=0.5)
    report = mx.TwoStepSolver(A, A, splitting=splitting).check()
    jacobi = sum(2 * np.cos(np.pi / (size + 1)) for size in grid) / 4.5
    assert report.spectral_radius == pytest.approx(
        2 * [jacobi ** (1 + (splitting != "jacobi"))], 1e-4
    )
    expected = {"regular splitting", "weak regular splitting", "nonnegative splitting"}
    expected |= {"strictly diagonally dominant"}
    expected |= {"Hermitian positive definite"} if splitting != "jacobi" else set()
    assert set(report.guarantees[0]) == set(report.guarantees[1]) == expected
    assert mx.is_diagonally_dominant(A)


def test_check_where_eigenvalues_crowd_the_radius():
    """Past its best ω, all of SOR's eigenvalues have the modulus ω − 1."""
    report = mx.TwoStepSolver(
        mx.gallery.laplacian((50, 50), 1), None, splitting=mx.SOR(1.95)
    ).check()
    assert report.spectral_radius[0] == pytest.approx(0.95, abs=2e-3)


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


@pytest.fixture
def factored(monkeypatch):
    """The orders of the matrices that went to SciPy's LU."""
    orders, factor = [], sparse_lu.factor
    monkeypatch.setattr(sparse_lu, "factor", lambda a: orders.append(a.shape[0]) or factor(a))
    return orders


def grid_matrix(shift, grid=(16, 16, 16)):
    return mx.gallery.laplacian(grid, 1, shift=shift).slices()[0]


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


def test_nothing_is_made_dense(rng):
    A, C = mx.gallery.laplacian((100, 100), 2, shift=4), rng.standard_normal((10**4, 2, 2))
    B = mx.eye(2, 2)
    tracemalloc.start()
    for options in {"alpha": "auto"}, {"acceleration": "krylov"}, {"preconditioner": "I+S"}:
        assert mx.residual(A, B, C, mx.solve(A, B, C, method="gauss-seidel", **options)) <= 1e-10
    mx.solve(None, A, C.swapaxes(0, 1), method="direct")
    mx.solve_sylvester(A, B, C, method="gauss-seidel")
    assert mx.TwoStepSolver(A, B).check().converges
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8 / 4  # two bits for each entry


def test_a_missing_diagonal_entry_is_named():
    A = sp.csr_array([[1.0, 1, 0], [1, 0, 1], [0, 1, 2]])
    with pytest.raises(mx.SingularTensorError, match="B has no entry on its diagonal in row 1"):
        mx.TwoStepSolver(None, A)
    assert_allclose(mx.solve(A, None, [[2], [2], [3]]), 1)
    hidden = sparse(np.dstack([[[1, 1], [1, 4]], [[1, 0], [0, 0]]]))
    with pytest.raises(mx.SingularTensorError, match="slice 1, row 0"):
        mx.TwoStepSolver(hidden, None)


def test_singular_and_nearly_singular_slices(rng):
    face = sp.csr_array(thinned(rng, ref.dominant(rng, 9, 1))[..., 0])
    for p in 2, 7:  # equal slices leave exact zeros, or rounding errors
        with pytest.raises(mx.SingularTensorError, match="A is singular: transformed slice 1"):
            mx.DirectSolver(mx.SparseTensor([face] * p), None)
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(sp.diags([1.0, 2]), np.diag([-1.0, 3]), np.ones((2, 2)))
    with pytest.warns(LinAlgWarning):
        mx.DirectSolver(sp.csr_array([[1, 1], [1, 1 + 1e-15]]), None)
    assert mx.DirectSolver(sp.identity(10**5), None).condition == pytest.approx(1)


def test_a_sylvester_slice_of_rounding_errors():
    tube = np.array([0.1, 0.2, -0.3])
    A, B = (np.eye(order)[..., np.newaxis] * tube for order in (3, 2))
    with pytest.raises(mx.SingularTensorError, match="slice 0"):
        mx.solve_sylvester(sparse(A), B, np.ones((3, 2, 3)), method="direct")


def test_auto_judges_both_sides_together_in_the_common_precision():
    K = sp.csr_array([[1, 1], [1, 1 + 1e-9]])
    with pytest.warns(LinAlgWarning):
        mx.solve(K, K, np.ones((2, 2)))
    single, C = grid_matrix(0, (2000,)).astype(np.float32), np.ones((2000, 1))
    for rule in {}, {"rtol": 1e-8}:
        assert np.linalg.norm(single @ mx.solve(single, None, C, **rule) - C) < 1e-7


def test_a_race_to_a_cached_array_has_one_winner():
    pattern = mx.gallery.laplacian((3, 3), 1)._pattern
    first = pattern.middles
    assert vars(type(pattern))["middles"].__get__(pattern) is first  # as a late thread would


def damaged():
    matrix = sp.csc_array(np.eye(2))
    matrix.indices[1] = 7
    return matrix


EYE = sp.identity(2)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: mx.SparseTensor([]), ValueError, "slices is empty"),
        (lambda: mx.SparseTensor(EYE), TypeError, "needs to be a sequence"),
        (lambda: mx.SparseTensor([np.eye(2)]), TypeError, r"slices\[0\] has type ndarray"),
        (lambda: mx.SparseTensor([EYE, sp.identity(3)]), ValueError, r"slices\[1\] has shape"),
        (lambda: mx.SparseTensor([damaged()]), ValueError, "not a valid sparse matrix"),
        (lambda: np.asarray(mx.SparseTensor([EYE])), TypeError, "toarray"),
        (lambda: mx.solve([EYE, EYE], None, np.ones((2, 2, 2))), TypeError, r"SparseTensor\(A\)"),
        (lambda: mx.solve(EYE, None, EYE), TypeError, "C is sparse"),
        (lambda: mx.solve(EYE, None, np.ones((2, 2, 1))), ValueError, "C has shape"),
        (lambda: mx.lstsq(mx.SparseTensor([EYE]), None, [[[1]]]), TypeError, "A is sparse"),
        (lambda: mx.TwoStepSolver(EYE, None, splitting=EYE), ValueError, "for a sparse A"),
        (
            lambda: mx.TwoStepSolver(EYE, None, preconditioner=(np.eye(2), None)),
            ValueError,
            "dense",
        ),
        (
            lambda: mx.DirectSolver(mx.SparseTensor([EYE, sp.diags([1, np.nan])]), None),
            ValueError,
            r"A has nan at index \(1, 1, 1\)",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("method", ["auto", "direct", "gauss-seidel"])
def test_empty_equations(method):
    empty = sp.csr_array((0, 0))
    for solve in mx.solve, mx.solve_sylvester:
        assert solve(empty, EYE, np.ones((0, 2)), method=method).shape == (0, 2)


@pytest.mark.parametrize("name", ["a.mtx", "a.mat"])
def test_files_stay_sparse(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    A = sp.identity(300_000, format="csc") * 2  # 720 GB if dense
    scipy.io.mmwrite(name, A) if name == "a.mtx" else scipy.io.savemat(name, {"A": A})
    np.save("c.npy", np.ones((300_000, 1)))
    assert main(f"solve {name} none c.npy -o x.npy --method jacobi".split()) == 0
    assert_allclose(np.load("x.npy"), 0.5)
    assert main(f"solve {name} none c.npy -o x.npy --equation lstsq".split()) == 2
    assert "A needs to be dense here" in capsys.readouterr().err


def test_public_matrices(data, rng):
    def read(name):
        return scipy.io.mmread(str(data / "matrices" / f"{name}.mtx"))

    A, B = read("jpwh_991"), read("gr_30_30")
    solver = mx.TwoStepSolver(A, B, splitting=(mx.SOR(1.7), mx.SOR(1.8)))
    assert solver.check().spectral_radius == pytest.approx((0.7169, 0.8365), abs=2e-4)
    C = rng.standard_normal((991, 900))
    assert np.linalg.norm(A @ solver.solve(C) @ B - C) <= 1e-10 * np.linalg.norm(C)
    for name in "orsirr_1", "bcsstk03", "494_bus", "young1c", "west0067":
        A = read(name)
        C = A @ np.ones((A.shape[0], 2))
        assert np.linalg.norm(A @ mx.solve(A, None, C) - C) <= 1e-10 * np.linalg.norm(C)


def test_the_spline_example(rng):
    from scipy.interpolate import BSpline, make_lsq_spline

    from examples.spline_surface import fit, knots

    photo = expected = rng.random((40, 30, 3))
    for axis, size in enumerate(photo.shape[:2]):
        points = np.arange(size, dtype=float)
        expected = make_lsq_spline(points, expected, knots(size, 4), axis=axis)(points)
    assert_allclose(fit(photo, 4, (0, 0, 0)), expected, atol=1e-10)

    def smoother(size, lam):
        U = BSpline.design_matrix(np.arange(size), knots(size, 4), 3).toarray()
        D = np.diff(np.eye(U.shape[1]), 2, axis=0)
        return U @ np.linalg.solve(U.T @ U + lam * D.T @ D, U.T)

    lams = 0.01, 1, 10
    left, right = (np.array([smoother(size, lam) for lam in lams]) for size in photo.shape[:2])
    expected = ref.unhat(left @ ref.hat(photo, "dct") @ right, "dct")
    assert_allclose(fit(photo, 4, lams), expected, atol=1e-10)
