"""Smith's doubling, by name and under "auto"; and coefficients that need no Schur form."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx._factorizations.dense import schur
from tests import reference
from tests.reference import assert_close, hat, hermitian, random, unhat


def stable(rng, n, count, margin=0.1, dtype=float):
    """Slices whose eigenvalues have real parts of `margin` or more."""
    a = random(rng, count, n, n, dtype=dtype) / n**0.5
    shifts = margin - np.linalg.eigvals(a).real.min(axis=1)
    return (a + shifts[:, None, None] * np.eye(n)).astype(dtype)


def contractive(rng, n, count, radius, dtype=float):
    a = random(rng, count, n, n, dtype=dtype)
    return (a * radius / np.abs(np.linalg.eigvals(a)).max(axis=1)[:, None, None]).astype(dtype)


def on_slices(solve, *stacks, **options):
    tensors = (np.moveaxis(stack, 0, 2) for stack in stacks)
    return np.moveaxis(solve(*tensors, M="identity", **options), 2, 0)


def backward_errors(a, b, c, x, is_stein=False):
    """In units of ε, next to the typical size of the terms."""
    epsilon = np.finfo(x.dtype).eps
    a, b, c, x = (each.astype(complex) for each in (a, b, c, x))
    sizes = [np.linalg.norm(each, axis=(1, 2)) for each in (a, b, c, x)]
    left, right = sizes[0] / a.shape[1] ** 0.5, sizes[1] / b.shape[1] ** 0.5
    rest, terms = (
        (c - a @ x @ b - x, 1 + left * right) if is_stein else (c - a @ x - x @ b, left + right)
    )
    return np.linalg.norm(rest, axis=(1, 2)) / (terms * sizes[3] + sizes[2]) / epsilon


@pytest.fixture
def schur_forms(monkeypatch):
    """The number of slices in each batch that is given a Schur form."""
    counts, decompose = [], schur._decompose
    monkeypatch.setattr(schur, "_decompose", lambda a: counts.append(len(a)) or decompose(a))
    return counts


@pytest.mark.parametrize("method", ["doubling", "auto"])
@pytest.mark.parametrize("sign", [1, -1])
def test_three_equations(rng, dtype, instruction_set, schur_forms, method, sign):
    a, b = sign * stable(rng, 30, 3, 0.3, dtype), sign * stable(rng, 17, 3, 0.3, dtype)
    c, square = random(rng, 3, 30, 17, dtype=dtype), random(rng, 3, 30, 30, dtype=dtype)
    x = on_slices(mx.solve_sylvester, a, b, c, method=method)
    assert x.dtype == dtype
    assert backward_errors(a, b, c, x).max() < 4
    x = on_slices(mx.solve_lyapunov, a, square, method=method)
    assert backward_errors(a, hermitian(a), square, x).max() < 4
    a, b = contractive(rng, 30, 3, 0.08, dtype), sign * contractive(rng, 17, 3, 10, dtype)
    x = on_slices(mx.solve_stein, a, b, c, method=method)
    assert backward_errors(a, b, c, x, is_stein=True).max() < 4
    assert not schur_forms


def test_under_every_transform(rng, transform):
    M, matrix = transform
    A, B = (reference.dominant(rng, n, 4, matrix) for n in (34, 33))
    C = random(rng, 34, 33, 4)
    expected = map(scipy.linalg.solve_sylvester, *(hat(T, matrix) for T in (A, B, C)))
    X = mx.solve_sylvester(A, B, C, M=M, method="doubling")
    assert_close(X, unhat(np.array(list(expected)), matrix), 300)


@given(
    seed=st.integers(0, 999),
    m=st.integers(1, 40),
    n=st.integers(1, 40),
    margin=st.sampled_from([1e-4, 0.01, 1, 30]),
    ratio=st.sampled_from([1e-3, 1, 50]),
    unit=st.sampled_from([1e-150, 1, 1e140]),
    dtype=st.sampled_from([float, complex]),
    method=st.sampled_from(["auto", "doubling"]),
)
def test_the_backward_error_is_that_of_schur_forms(seed, m, n, margin, ratio, unit, dtype, method):
    rng = np.random.default_rng(seed)
    a, b = stable(rng, m, 2, margin, dtype), ratio * stable(rng, n, 2, margin, dtype)
    c = random(rng, 2, m, n, dtype=dtype)
    x = on_slices(mx.solve_sylvester, unit * a, unit * b, unit * c, method=method)
    direct = on_slices(mx.solve_sylvester, unit * a, unit * b, unit * c, method="direct")
    assert backward_errors(a, b, c, x).max() <= max(4, 2 * backward_errors(a, b, c, direct).max())


def test_any_vertical_line_may_separate_the_spectra(rng):
    a, b = stable(rng, 20, 2, 6), stable(rng, 15, 2, -4)
    c = random(rng, 2, 20, 15)
    x = on_slices(mx.solve_sylvester, a, b, c, method="doubling")
    assert backward_errors(a, b, c, x).max() < 4


def test_only_the_unstable_slices_get_schur_forms(rng, schur_forms):
    a, b, c = stable(rng, 20, 6), stable(rng, 20, 6), random(rng, 6, 20, 20)
    a[4] -= 2 * np.eye(20)
    x = on_slices(mx.solve_sylvester, a, b, c)
    assert sum(schur_forms) == 2
    assert_close(x, np.array(list(map(scipy.linalg.solve_sylvester, a, b, c))), 1e4)
    with pytest.raises(mx.ConvergenceError, match=r"slice 4.*real parts of one sign"):
        on_slices(mx.solve_sylvester, a, b, c, method="doubling")


@pytest.mark.parametrize("method", ["auto", "doubling"])
def test_a_singular_slice_is_never_solved(rng, method):
    a, c = stable(rng, 20, 5), random(rng, 5, 20, 20)
    a[3] = stable(rng, 20, 1, margin=0)
    with pytest.raises((mx.SingularTensorError, mx.ConvergenceError), match="slice 3"):
        on_slices(mx.solve_lyapunov, a, c, method=method)


@pytest.mark.parametrize("method", ["auto", "doubling"])
def test_badly_scaled_states(rng, method):
    (a,), c, units = stable(rng, 16, 1), random(rng, 16, 16), np.logspace(-6, 6, 16)[:, None]
    X = mx.solve_lyapunov(units * a / units.T, units * c * units.T, method=method)
    assert_close(X / units / units.T, scipy.linalg.solve_continuous_lyapunov(a, c), 1e4)


def test_a_kept_solver_and_bad_input(rng):
    (a,), c = stable(rng, 14, 1), random(rng, 14, 14)
    solver = mx.SylvesterSolver(a, a, method="doubling")
    for given_c in c, 1j * c.T, 0 * c:
        assert_close(solver.solve(given_c), scipy.linalg.solve_sylvester(a + 0j, a + 0j, given_c))
    with pytest.raises(ValueError, match="rtol is given"):
        mx.solve_sylvester(a, a, c, method="doubling", rtol=1e-3)
    with pytest.raises(ValueError, match="only for Sylvester"):
        mx.solve(a, a, c, method="doubling")
    with pytest.raises(ValueError, match="only for Sylvester"):
        mx.solve_lyapunov(a, c, E=a, method="doubling")
    c[2, 3] = np.nan
    for method in "auto", "doubling":
        with pytest.raises(ValueError, match=r"C.*nan"):
            mx.solve_sylvester(a, a, c, method=method)


@pytest.mark.parametrize("left", [np.triu, np.tril, lambda a: a * np.eye(len(a[0]), dtype=a.dtype)])
@pytest.mark.parametrize("right", [np.triu, np.tril])
def test_triangular_coefficients_need_no_schur_form(rng, dtype, schur_forms, left, right):
    a, b = (
        part(random(rng, 2, n, n, dtype=dtype) + n * np.eye(n, dtype=dtype))
        for part, n in ((left, 70), (right, 9))
    )
    c, square = random(rng, 2, 70, 9, dtype=dtype), random(rng, 2, 70, 70, dtype=dtype)
    assert backward_errors(a, b, c, on_slices(mx.solve_sylvester, a, b, c)).max() < 4
    assert backward_errors(a, b, c, on_slices(mx.solve_stein, a, b, c), is_stein=True).max() < 4
    assert (
        backward_errors(a, hermitian(a), square, on_slices(mx.solve_lyapunov, a, square)).max() < 4
    )
    assert not schur_forms


def test_one_entry_beyond_the_triangle_counts(rng):
    for i, j in (0, 1), (0, 129), (128, 129), (63, 64), (70, 100):
        a, c = np.tril(random(rng, 2, 130, 130)) + 20 * np.eye(130), random(rng, 2, 130, 1)
        a[1, i, j], b = 5, np.ones((2, 1, 1))
        assert backward_errors(a, b, c, on_slices(mx.solve_sylvester, a, b, c)).max() < 30
