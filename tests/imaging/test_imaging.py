import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx.imaging import Blur, deblur, restore
from tests.reference import assert_close, product

PADDING = {"reflect": "symmetric", "zero": "constant", "periodic": "wrap"}
KERNELS = [[0.2, 0.6, 0.2], [0.1, 0.7, 0.15], [0.2, 0.7], [0.01] * 15 + [0.7] + [0.01] * 15]
blurs = st.builds(
    Blur, st.sampled_from(KERNELS), st.sampled_from(KERNELS), boundary=st.sampled_from([*PADDING])
)
shapes = st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 4))


def mixed(blur, channels):
    mixing = [0.75, 0.3, 0.1, -0.2][:channels]
    return Blur(blur.vertical, blur.horizontal, mixing=mixing, boundary=blur.boundary)


@given(blurs, shapes)
def test_apply_is_convolution_and_a_tensor_product(blur, shape):
    expected = image = np.random.default_rng(shape).random(shape)
    blur = mixed(blur, shape[2])
    for axis, kernel in enumerate([blur.vertical, blur.horizontal]):
        widths = (len(kernel) - 1) // 2, len(kernel) // 2
        padded = np.apply_along_axis(np.pad, axis, expected, widths, PADDING[blur.boundary])
        expected = np.apply_along_axis(np.convolve, axis, padded, kernel, "valid")
    expected = sum(weight * np.roll(expected, k, 2) for k, weight in enumerate(blur.mixing))
    A, B = blur.tensors(shape)
    assert_close(blur.apply(image), expected)
    assert_close(product(A, image, B), expected)


@given(blurs, shapes, st.booleans())
def test_agreement_with_the_tensor_solvers(blur, shape, mixes):
    image = np.random.default_rng(shape).random(shape)
    blur = mixed(blur, shape[2]) if mixes else blur
    A, B = blur.tensors(shape)
    two_step = deblur(image, blur, method="two-step", lam=0.02, mu=0.05)
    assert_close(two_step, mx.tikhonov(A, B, image, 0.02, 0.05), 1000)
    assert_close(deblur(image, blur, lam=0), mx.solve(A, B, image), 1000)


def test_the_smoothing_method_penalises_the_gradient(rng):
    image, blur = rng.random((7, 6)), Blur.gaussian(1.0)
    A, B = blur.tensors(image.shape)
    K = np.kron(A, B.T)
    D = np.vstack(
        [np.kron(np.diff(np.eye(7)).T, np.eye(6)), np.kron(np.eye(7), np.diff(np.eye(6)).T)]
    )
    expected = np.linalg.solve(K.T @ K + 0.1 * D.T @ D, K.T @ image.ravel())
    assert_close(deblur(image, blur, lam=0.1).ravel(), expected)


@pytest.mark.parametrize("method", ["smooth", "two-step"])
@pytest.mark.parametrize("boundary", PADDING)
def test_automatic_parameters_are_nearly_the_best(rng, method, boundary):
    sharp = np.kron(rng.random((42, 10, 3)), np.ones((9, 9, 1))).astype(np.float32)
    blur = Blur.gaussian(2.0, boundary=boundary)
    seen = blur.apply(sharp) + rng.normal(0, 0.02, sharp.shape).astype(np.float32)

    def error(lam):
        return np.linalg.norm(deblur(seen, blur, method=method, lam=lam) - sharp)

    assert error(None) < 1.1 * min(map(error, np.logspace(-4, 0, 13)))
    assert restore(seen * 2**20, blur, method=method).lam == restore(seen, blur, method=method).lam


def test_a_picture_that_was_never_blurred_is_not_ruined():
    photo = pytest.importorskip("skimage.data").astronaut() / 255
    assert np.linalg.norm(deblur(photo, Blur.gaussian(2.0)) - photo) < 0.3 * np.linalg.norm(photo)


def test_a_pure_red_image_stays_red(rng):
    image, blur = rng.random((20, 20, 3)) * [1, 0, 0], Blur.gaussian(1.5)
    for result in blur.apply(image), deblur(image, blur):
        assert result[..., 0].any()
        assert not result[..., 1:].any()


@pytest.mark.parametrize("value", [np.uint8(200), np.uint16(50000), np.int64(-7), np.uint8(0)])
@pytest.mark.parametrize("shape", [(45, 45), (45, 45, 3), (3, 5, 1), (1, 1)])
def test_a_flat_image_keeps_its_values(value, shape):
    image, blur = np.full(shape, value), Blur.gaussian(4.0)
    for result in blur.apply(image), deblur(image, blur):
        assert_array_equal(result, image, strict=True)


def test_integers_are_clipped_and_floats_are_not():
    edge, blur = np.kron([[0, 255]], np.ones((8, 8))), Blur.gaussian(1.0)
    floats = deblur(edge, blur, lam=0.01)
    assert floats.min() < -1 < 256 < floats.max()
    assert_allclose(deblur(edge.astype(np.uint8), blur, lam=0.01), floats.clip(0, 255), atol=0.51)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Blur.gaussian(0), "sigma is 0"),
        (lambda: Blur([0], [1]), "vertical has"),
        (lambda: Blur([1], [1], boundary="mirror"), "boundary is"),
        (lambda: deblur(np.ones(4), Blur([1], [1])), "image has shape"),
        (lambda: deblur([[np.nan]], Blur([1], [1])), "image has nan"),
        (lambda: deblur([[1]], Blur([1], [1], mixing=[1, 0, 0])), "mixing has 3"),
        (lambda: deblur([[1]], Blur([1], [1]), lam=-1), "lam is -1"),
        (lambda: deblur([[1]], Blur([1], [1]), lam=1, mu=1), "mu is given"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("photo", ["astronaut", "coffee", "chelsea"])
@pytest.mark.parametrize(("sigma", "noise"), [(2, 0.01), (4, 0.03)])
def test_better_than_the_best_wiener_filter(photo, sigma, noise):
    pytest.importorskip("skimage")
    from bench.applications import deblurring as bench

    blur = Blur.gaussian(sigma)
    truth, seen = bench.observe(photo, blur, noise)
    ours, theirs = deblur(seen, blur), bench.best_wiener(truth, seen, blur)
    assert bench.psnr(truth, ours) > bench.psnr(truth, theirs)


@pytest.mark.parametrize(
    ("photo", "expected"),
    [("astronaut", [16.1, 19.9]), ("coffee", [16.2, 21.7]), ("chelsea", [19.2, 23.8])],
)
def test_the_papers_experiment(photo, expected):
    pytest.importorskip("skimage")
    pytest.importorskip("matplotlib")
    from examples.paper_deblurring import experiment

    true, *images = experiment(photo, 256).values()
    decibels = [-10 * np.log10(np.mean((image - true) ** 2)) for image in images]
    assert_allclose(decibels, expected, atol=0.4)  # the figures depend on how a photo is resized


def test_masked_pixels_are_refused():
    image, blur = np.ma.masked_greater(np.eye(6), 0.5), Blur.gaussian(1.0)
    for function in blur.apply, lambda image: deblur(image, blur):
        with pytest.raises(ValueError, match="image has masked entries"):
            function(image)
