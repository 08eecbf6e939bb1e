"""Reports, and the paper's convergence theorems as properties."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx._splittings import spectrum
from tests import reference
from tests.reference import aor, hat, unhat

seeds, fractions = st.integers(0, 10_000), st.floats(0.2, 0.95)


def radii(A, split, step=1.0, M="dft"):
    a = hat(A, M)
    return np.abs(1 - step * np.linalg.eigvals(np.linalg.solve(split(a), a))).max(axis=1)


def m_tensor(seed, n=6, p=3):
    """Under the DCT, each slice is an M-matrix that need not be diagonally dominant."""
    slices = np.random.default_rng(seed).random((p, n, n)) * np.geomspace(1, 30, n)
    shifts = 1.2 * np.abs(np.linalg.eigvals(slices)).max(axis=1)
    return unhat(shifts[:, None, None] * np.eye(n) - slices, "dct")


def assert_theorem(guarantee, A, splitting, fraction, M="dft"):
    """It is recognised, and a step anywhere in the reported range converges."""
    limit = mx.TwoStepSolver(A, A, M=M, splitting=splitting).check().parameter_range[0][1]
    step = fraction * limit
    solver = mx.TwoStepSolver(A, A, M=M, splitting=splitting, alpha=step, beta=step)
    report = solver.check()
    assert report.converges
    assert all(guarantee in listed for listed in report.guarantees)
    assert reference.residual(A, A, A, solver.solve(A, rtol=1e-8), M) <= 1e-8


@given(seeds, fractions, st.sampled_from(["jacobi", "gauss-seidel", mx.SOR(0.6), mx.AOR(0.9, 0.3)]))
def test_strict_dominance(seed, fraction, splitting):
    A = mx.gallery.diagonally_dominant(6, 1, 4, dominance=1.05, seed=seed).A
    assert_theorem("strictly diagonally dominant", A, splitting, fraction)


@given(seeds, fractions, st.floats(0.2, 1.9))
def test_positive_definiteness(seed, fraction, omega):
    A = mx.gallery.positive_definite(6, 1, 4, seed=seed).A
    assert_theorem("Hermitian positive definite", A, mx.SOR(omega), fraction)


@given(seeds, fractions, st.sampled_from(["jacobi", "gauss-seidel"]))
def test_regular_splittings(seed, fraction, splitting):
    assert_theorem("regular splitting", m_tensor(seed), splitting, fraction, "dct")


@given(seeds, fractions)
def test_weak_regular_and_nonnegative_splittings(seed, fraction):
    A = m_tensor(seed)
    assert_theorem("weak regular splitting", A, 2 * A, fraction, "dct")
    assert_theorem("nonnegative splitting", -A, "jacobi", fraction, "dct")
    sizes = np.abs(hat(A, "dct"))
    is_dominant = bool((2 * np.einsum("kii->ki", sizes) > sizes.sum(axis=2)).all())
    expected = ("strictly diagonally dominant",) * is_dominant + ("nonnegative splitting",)
    assert mx.TwoStepSolver(-A, None, M="dct").check().guarantees[0] == expected


@given(seeds)
def test_the_built_in_preconditioner_lowers_the_radius(seed):
    A = m_tensor(seed)
    plain = mx.TwoStepSolver(A, A, M="dct").check()
    solver = mx.TwoStepSolver(A, A, M="dct", preconditioner="I+S")
    assert np.less(solver.check().spectral_radius, plain.spectral_radius).all()
    assert reference.residual(A, A, A, solver.solve(A), "dct") <= 1e-10


def test_the_built_in_preconditioner_on_a_laplacian():
    A = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
    plain, better = (mx.TwoStepSolver(A, A, preconditioner=P).run(A) for P in (None, "I+S"))
    assert better.converged
    assert better.iterations < 0.4 * plain.iterations


def test_the_papers_radii():
    A, B, C, M, P = mx.gallery.paper_example()
    for preconditioner, expected in (None, (0.942417, 0.838516)), ((P, P), (0.879153, 0.707107)):
        options = {"alpha": 0.6, "beta": 0.6, "preconditioner": preconditioner}
        solver = mx.TwoStepSolver(A, B, M=M, splitting="jacobi", **options)
        report = solver.check()
        assert report.splitting_radius == pytest.approx(expected, abs=1e-6)
        assert report.parameter_range[0] == pytest.approx((0, 2 / (1 + expected[0])), abs=1e-6)
        assert all("weak regular splitting" in listed for listed in report.guarantees)
        assert report.predicted_steps == pytest.approx(solver.run(C).iterations, 0.1)


def test_radii_and_the_slowest_slice(dtype):
    A, B, _, _ = mx.gallery.positive_definite(7, 5, 6, dtype=dtype)
    report = mx.TwoStepSolver(A, B, splitting=mx.AOR(1.1, 0.7), alpha=0.8, beta=0.5).check()
    left, right = radii(A, aor(1.1, 0.7), 0.8), radii(B, aor(1.1, 0.7), 0.5)
    assert report.spectral_radius == pytest.approx((left.max(), right.max()), 1e-4)
    assert np.maximum(left, right)[report.slowest_slice] == pytest.approx(max(*left, *right))
    assert (report.exact, report.guarantees) == ((True, True), ((), ()))


@pytest.mark.parametrize(
    ("A", "alpha"), [([[1, 2], [2, 1]], 1), ([[1, -1], [-1, 1]], 0.7), ([[1]], 2)]
)
def test_no_convergence(A, alpha):
    report = mx.TwoStepSolver(A, None, splitting="jacobi", alpha=alpha).check()
    assert (report.converges, report.predicted_steps, report.guarantees) == (
        False,
        None,
        ((), None),
    )
    assert "does not converge" in str(report)


def test_large_slices_are_estimated():
    line = 2 * np.eye(24) - np.eye(24, k=1) - np.eye(24, k=-1)
    A = np.kron(line, np.eye(24)) + np.kron(np.eye(24), line)
    report = mx.TwoStepSolver(None, A, beta=0.5).check()
    radius = np.cos(np.pi / 25) ** 2
    assert report.exact == (None, False)
    assert report.splitting_radius[1] == pytest.approx(radius, 1e-6)
    assert report.spectral_radius[1] == pytest.approx((1 + radius) / 2, 1e-6)
    assert "estimated" in str(report)


@pytest.mark.parametrize(
    ("name", "jacobi", "gauss_seidel", "omega", "sor"),
    [
        ("jpwh_991", 0.979722, 0.959915, 1.7, 0.7169),
        ("gr_30_30", 0.992317, 0.984703, 1.8, 0.8365),
        ("orsirr_1", 0.999626, 0.999253, 1.95, 0.9501),
        ("bcsstk03", 1.895543, 0.999606, 1.95, 0.9764),
        ("494_bus", 0.999975, 0.999949, 1.95, 0.9980),
        ("young1c", 1.151896, 1.326865, 1.5, 1.8503),
    ],
)
def test_real_matrices(matrix, name, jacobi, gauss_seidel, omega, sor):
    A = matrix(name)
    cases = (
        ("jacobi", jacobi, 1e-6),
        ("gauss-seidel", gauss_seidel, 1e-6),
        (mx.SOR(omega), sor, 1e-4),
    )
    for splitting, radius, last_digit in cases:
        report = mx.TwoStepSolver(A, None, splitting=splitting).check()
        assert report.spectral_radius[0] == pytest.approx(radius, abs=last_digit)
        assert report.converges == (radius < 1)


def test_a_sparse_slice_that_arnoldi_fails_on_is_made_dense(monkeypatch, rng):
    # Jacobi's matrix is a weighted cycle, so all of its eigenvalues lie on one circle.
    order = 610
    rows, weights = np.arange(order), rng.uniform(0.3, 0.99, order)
    A = scipy.sparse.eye(order) - scipy.sparse.csr_matrix((weights, (rows, (rows + 1) % order)))
    estimate, estimates = spectrum._estimate_radius, []

    def recording(*arguments, **options):
        estimates.append(estimate(*arguments, **options))
        return estimates[-1]

    monkeypatch.setattr(spectrum, "_estimate_radius", recording)
    report = mx.TwoStepSolver(A, None, splitting="jacobi").check()
    assert estimates == [None]
    assert report.spectral_radius[0] == pytest.approx(np.exp(np.log(weights).mean()), 1e-9)
