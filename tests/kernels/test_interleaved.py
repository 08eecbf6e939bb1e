"""Whole calls on many tiny slices, which stay in batches from the DFT to its inverse."""

import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import mprodx as mx
from mprodx._transform import domain_for
from tests import reference
from tests.reference import assert_close, random

pytestmark = pytest.mark.usefixtures("instruction_set")
# Even, odd and prime ones, and twice a prime. Each is long enough for the widest batches.
LENGTHS = [256, 258, 260, 262, 315, 331, 1024]
ORDERS = st.integers(1, 12)
LAYOUTS = st.sampled_from([np.asarray, np.asfortranarray, lambda x: np.repeat(x, 2, 2)[..., ::2]])


def path_for(tensor):
    return domain_for("dft", tensor.shape[2:], tensor.dtype).short_path


def spectrum(tensor):
    return np.moveaxis(np.fft.fft(tensor.astype(complex)), 2, 0)


def tensor_of(slices, dtype):
    tensor = np.fft.ifft(np.moveaxis(slices, 0, 2))
    return tensor if np.dtype(dtype).kind == "c" else tensor.real


def solution(A, B, C):
    return tensor_of(np.linalg.inv(spectrum(A)) @ spectrum(C) @ np.linalg.inv(spectrum(B)), C.dtype)


def well_conditioned(m, n, p, code):
    """Unlike the gallery's, whose slices of order 1 differ much in size."""
    rng = np.random.default_rng([m, n, p])
    A, B = (reference.dominant(rng, order, p, dtype=code) for order in (m, n))
    return A, B, random(rng, m, n, p, dtype=code)


def with_slice(tensor, k, change):
    """A real tensor whose transformed slice k is changed."""
    slices = np.fft.rfft(tensor)
    slices[..., k] = change(slices[..., k])
    return np.fft.irfft(slices, tensor.shape[2])


@given(
    st.tuples(ORDERS, ORDERS, ORDERS), st.sampled_from(LENGTHS), st.sampled_from("fdFD"), LAYOUTS
)
def test_products(sizes, p, code, layout):
    rng, (m, k, n) = np.random.default_rng(p), sizes
    A, B = random(rng, m, k, p, dtype=code), random(rng, k, n, p, dtype=code)
    out = layout(np.zeros((m, n, p), code))
    assert path_for(A).product(layout(A), layout(B), out) is out
    assert_close(out, tensor_of(spectrum(A) @ spectrum(B), code), 20)


@given(ORDERS, ORDERS, st.sampled_from(LENGTHS[:-1]), st.sampled_from("fdFD"), LAYOUTS)
def test_direct_solves(m, n, p, code, layout):
    A, B, C = well_conditioned(m, n, p, code)
    out = layout(np.zeros_like(C))
    assert path_for(C).solve(*map(layout, (A, B, C)), out) is out
    assert_close(out, solution(A, B, C), 30)


@given(ORDERS, ORDERS, st.sampled_from(LENGTHS), st.sampled_from("dD"), st.sampled_from([0.0, 1.0]))
def test_iterations(m, n, p, code, kappa):
    A, B, C, _ = mx.gallery.diagonally_dominant(m, n, p, dtype=code)
    out = np.zeros_like(C)
    assert path_for(C).iterate(A, B, C, kappa, 0.8, 0.8, 1e-9, 1e3, out) is out
    assert reference.residual(A, B, C, out) <= 1e-9


@pytest.mark.parametrize("k", [0, 1, 63, 64, 65, 128])
def test_one_frequency_that_outweighs_the_rest(k):
    A, B, C, _ = mx.gallery.diagonally_dominant(4, 3, 256)
    C = with_slice(C, k, lambda c: 1e6 * c)
    assert reference.residual(A, B, C, path_for(C).iterate(A, B, C, 1, 1, 1, 1e-10, 1e3)) <= 1e-10


def test_lanes_that_need_care_are_solved_one_by_one(rng):
    """Among so many random slices, some are too ill-conditioned for a batch."""
    A, B, C = random(rng, 3, 6, 6, 4096)
    A[:, :, 0] += np.diag([1e5, 0, 0, 0, 0, 0])
    assert (np.linalg.cond(spectrum(A), "fro") > 64 * 6).any()
    X = path_for(C).solve(A, B, C)
    assert np.linalg.norm(X - solution(A, B, C)) < 1e-11 * np.linalg.norm(X)


@pytest.mark.parametrize("method", ["direct", "gauss-seidel"])
@pytest.mark.parametrize("k", [0, 5, 64, 100, 128])
@pytest.mark.parametrize("side", [0, 1])
def test_a_vanishing_slice_is_named(method, k, side):
    tensors = list(mx.gallery.diagonally_dominant(3, 3, 256)[:3])
    for changed in side, 2:  # C's vanishes too, so that the residual is no help
        tensors[changed] = with_slice(tensors[changed], k, lambda x: 1e-15 * x)
    with pytest.raises(mx.SingularTensorError, match=f"^{'AB'[side]} ") as error:
        mx.solve(*tensors, method=method, out=(out := np.ones((3, 3, 256))))
    assert error.value.slice == k and (out == 1).all()


@pytest.mark.parametrize("method", ["direct", "jacobi"])
@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_what_is_not_finite_is_refused(method, place, value):
    tensors = mx.gallery.diagonally_dominant(3, 3, 256)[:3]
    tensors[place][1, 2, 3] = value
    with pytest.raises(ValueError, match=f"^{'ABC'[place]} .*{value}"):
        mx.solve(*tensors, method=method)


def test_doubts_go_to_the_general_path():
    A, B, C, _ = mx.gallery.diagonally_dominant(2, 2, 256)
    nearly_singular = np.multiply.outer([[1, 1], [1, 1 + 1e-8]], np.eye(1, 256)[0])
    with pytest.warns(scipy.linalg.LinAlgWarning):
        mx.solve(nearly_singular, nearly_singular, C)
    with pytest.raises(mx.ConvergenceError):
        mx.solve(with_slice(A, 77, lambda a: np.array([[1, 3], [3, 1]])), B, C, method="jacobi")
    with pytest.raises(ValueError, match="overflows"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mx.solve(1e-160 * A, 1e-160 * B, C)


@pytest.mark.parametrize("method", ["direct", "gauss-seidel"])
@pytest.mark.parametrize("scales", [(1e-170, 1, 1), (1, 1e170, 1), (1, 1, 1e-170), (1, 1, 1e170)])
def test_any_units(method, scales):
    A, B, C, X = mx.gallery.diagonally_dominant(3, 4, 256)
    a, b, c = scales
    found = mx.solve(a * A, b * B, c * C, method=method) * (a * b / c)
    assert np.linalg.norm(found - X) < 1e-9 * np.linalg.norm(X)


def test_out_may_be_an_input_and_takes_no_copy():
    A, B, C, X = mx.gallery.diagonally_dominant(8, 8, 2048)
    tracemalloc.start()
    mx.solve(A, B, C, out=C)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.9 * C.nbytes and np.allclose(C, X)
