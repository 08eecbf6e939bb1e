"""Kernels that are not separable, unknown borders, total variation, and noise that is not white."""

import io
from itertools import product

import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mprodx import _tuning
from mprodx.imaging import Blur, deblur, restore

MODES = {"reflect": "reflect", "zero": "constant", "periodic": "wrap", "unknown": "reflect"}
KERNEL = np.array([[0.05, 0.2, 0.0], [0.1, 0.55, 0.1]])


def blocks(rng, *shape):
    return np.kron(rng.random(shape), np.ones((9, 9, 1)[: len(shape)]))


def psnr(truth, image):
    return -10 * np.log10(np.mean((image - truth) ** 2))


@pytest.fixture
def to_the_end(monkeypatch):
    monkeypatch.setattr(_tuning, "DEBLURRING_RTOL", 0)


@given(st.integers(1, 6), st.integers(1, 6), st.sampled_from([*MODES]))
def test_apply_is_scipys_convolution(rows, cols, boundary):
    rng = np.random.default_rng([rows, cols])
    kernel, image = rng.random((rows, cols)), rng.random((7, 6, 2))
    expected = scipy.ndimage.convolve(image, kernel[..., np.newaxis], mode=MODES[boundary])
    assert_allclose(Blur.from_psf(kernel, boundary=boundary).apply(image), expected)


@pytest.mark.parametrize("angle", [0, 20, 45, 70, 90, 135, 200, -60])
def test_motion_has_its_length_and_direction(angle):
    kernel = Blur.motion(31, angle).kernel
    down, right = (x - x.mean() for x in np.indices(kernel.shape))
    along = right * np.cos(np.radians(angle)) - down * np.sin(np.radians(angle))
    assert kernel.sum() == pytest.approx(1) and kernel.min() >= 0
    assert np.sum(kernel * along**2) == pytest.approx(31**2 / 12, rel=0.01)
    assert np.sum(kernel * (down**2 + right**2 - along**2)) < 0.2


def test_a_disk_covers_its_area():
    kernel = Blur.disk(6.3).kernel
    assert kernel.max() == pytest.approx(1 / (np.pi * 6.3**2), rel=1e-3)
    assert_allclose([kernel.T, kernel[::-1]], [kernel, kernel])
    assert Blur.disk(0.01).kernel.tolist() == Blur.motion(0.5, 33).kernel.tolist() == [[1]]


@pytest.mark.usefixtures("to_the_end")
@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero"])
def test_smoothing_solves_its_normal_equations(rng, boundary):
    image, blur = rng.random((7, 6)), Blur.from_psf(3 * KERNEL, boundary=boundary)
    basis = np.eye(42).reshape(7, 6, 42)
    K = scipy.ndimage.convolve(basis, 3 * KERNEL[..., None], mode=MODES[boundary]).reshape(42, 42)
    differences = [np.diff(basis, axis=axis) for axis in (0, 1)]
    if boundary == "periodic":
        differences = [np.roll(basis, 1, axis) - basis for axis in (0, 1)]
    D = np.vstack([each.reshape(-1, 42) for each in differences])
    expected = np.linalg.solve(K.T @ K + 0.3 * D.T @ D, K.T @ image.ravel())
    assert_allclose(deblur(image, blur, lam=0.3).ravel(), expected, atol=2e-4)


@pytest.mark.usefixtures("to_the_end")
def test_total_variation_minimises_its_objective(rng, threads):
    image, blur = (
        5 * rng.random((6, 5, 3)),
        Blur.from_psf(KERNEL, mixing=[0.8, 0.3, 0], boundary="periodic"),
    )

    def objective(x):
        x = x.reshape(image.shape)
        squares = sum((np.roll(x, -1, axis) - x) ** 2 for axis in (0, 1)).sum(axis=2)
        return np.sum((blur.apply(x) - image) ** 2) / 2 + 0.1 * np.sqrt(squares + 1e-12).sum()

    found = deblur(image, blur, method="tv", lam=0.1)
    polished = scipy.optimize.minimize(objective, found.ravel(), options={"maxiter": 10})
    assert objective(found) == pytest.approx(polished.fun, rel=1e-5)


@pytest.mark.parametrize("method", ["smooth", "tv"])
@pytest.mark.parametrize(
    "blur", [Blur.motion(9, 30), Blur.disk(3), Blur.gaussian(1.5, boundary="unknown")], ids=repr
)
def test_a_cropped_scene(rng, method, blur):
    scene = blocks(rng, 12, 14, 3)
    truth, seen = (x[10:-10, 10:-10] for x in (scene, blur.apply(scene)))
    seen = seen + rng.normal(0, 0.005, seen.shape)
    found = restore(seen, blur, method=method)
    assert psnr(truth, found.image) > psnr(truth, seen) + (8 if method == "tv" else 2)
    assert_array_equal(deblur(seen, blur, method=method, lam=found.lam), found.image)
    assert psnr(found.image, deblur(1e30 * seen, blur, method=method) / 1e30) > 55


@pytest.mark.parametrize(
    ("boundary", "shape"),
    [
        *product(["reflect", "periodic", "unknown"], [(20, 31), (2, 3, 3), (37, 3, 2)]),
        ("zero", (20, 31)),  # which darkens the border, and so all of a narrow picture
    ],
)
@pytest.mark.parametrize("value", [np.uint8(200), np.float32(0)])
def test_a_flat_picture(boundary, shape, value):
    image, blur = np.full(shape, value), Blur.from_psf(KERNEL, boundary=boundary)
    restored = deblur(blur.apply(image), blur, method="tv")
    assert (restored.shape, restored.dtype) == (image.shape, image.dtype)
    assert_allclose(restored, image, atol=3)


@pytest.mark.parametrize("method", ["smooth", "tv", "two-step"])
def test_unobserved_pixels_leak_nothing(rng, method):
    blur, y, x = Blur.gaussian(2), *np.ogrid[:60, :60]
    observed, image = np.hypot(x - 30, y - 30) < 20, np.full((60, 60, 3), 180, np.uint8)
    image[~observed] = rng.integers(256, size=(np.sum(~observed), 3))
    found = deblur(image, blur, method=method, observed=observed)
    assert_array_equal(found[~observed], image[~observed])
    assert_array_equal(found[observed], deblur(0 * image + 180, blur, method=method)[observed])


@pytest.mark.parametrize("photo", ["astronaut", "coffee", "chelsea"])
@pytest.mark.parametrize("quality", [60, 75, 95, None])
def test_jpegs_and_clean_pictures_get_better(photo, quality):
    truth = getattr(pytest.importorskip("skimage.data"), photo)()[40:300, 100:400]
    pillow = pytest.importorskip("PIL.Image")
    for blur in *map(Blur.gaussian, (1, 2, 3)), Blur.motion(9, 20):
        seen = blur.apply(truth)
        if quality:
            pillow.fromarray(seen).save(file := io.BytesIO(), "JPEG", quality=quality)
            seen = np.asarray(pillow.open(file))
        for method in "smooth", "tv":
            restored = deblur(seen[3:, 5:], blur, method=method) / 1.0
            assert psnr(truth[3:, 5:], restored) > psnr(truth[3:, 5:], seen[3:, 5:] / 1.0)


@pytest.mark.parametrize("sigma", [2, 6])
@pytest.mark.parametrize("method", ["smooth", "tv", "two-step"])
def test_a_clean_crop_gets_better_though_its_border_is_no_mirror(sigma, method):
    scene = pytest.importorskip("skimage.data").astronaut() / 1.0
    blurred = scipy.ndimage.gaussian_filter(scene, (sigma, sigma, 0))
    truth, exact = scene[40:260, 60:400], blurred[40:260, 60:400]
    for seen in exact, exact.round().astype("u1"):
        restored = deblur(seen, Blur.gaussian(sigma), method=method)
        assert psnr(truth, restored) > psnr(truth, seen) + 1


def test_a_jpeg_with_hardly_any_blur():
    truth, blur = pytest.importorskip("skimage.data").chelsea(), Blur.gaussian(0.5)
    pillow = pytest.importorskip("PIL.Image")
    pillow.fromarray(blur.apply(truth)).save(file := io.BytesIO(), "JPEG", quality=75)
    seen = np.asarray(pillow.open(file))
    assert psnr(truth / 1.0, deblur(seen, blur)) > psnr(truth / 1.0, seen)


@pytest.mark.parametrize("boundary", ["reflect", "unknown"])
@pytest.mark.parametrize("lam", [0.02, 0.8])
def test_iterating_stops_near_the_direct_solution(rng, boundary, lam):
    direct = Blur.gaussian(0.5)
    seen = direct.apply(blocks(rng, 8, 9)) + rng.normal(0, 0.02, (72, 81))
    found = deblur(seen, Blur.from_psf(direct.kernel, boundary=boundary), lam=lam)
    assert_allclose(found[6:-6, 6:-6], deblur(seen, direct, lam=lam)[6:-6, 6:-6], atol=0.005)


def test_a_mixing_that_removes_the_colour(rng):
    truth, blur = blocks(rng, 8, 9, 1).repeat(3, 2), Blur.gaussian(1.5, mixing=[1 / 3] * 3)
    seen = blur.apply(truth) + rng.normal(0, 0.01, truth.shape)
    assert psnr(truth, deblur(seen, blur, method="tv")) > psnr(truth, seen) + 3


@pytest.mark.parametrize("tint", [0, 1e-3])
def test_a_grey_picture_in_three_channels(rng, tint):
    truth, blur = blocks(rng, 8, 9), Blur.motion(7, 30)
    seen = blur.apply(truth) + rng.normal(0, 0.01, truth.shape)
    found = deblur(seen[..., np.newaxis] * [1, 1 + tint, 1], blur, method="tv")[..., 0]
    assert psnr(truth, found) > psnr(truth, deblur(seen, blur, method="tv")) - 0.5


def test_camera_shake_beats_the_best_wiener_filter(data):
    pytest.importorskip("skimage")
    from bench.applications import deblurring as bench

    gains = []
    for photo, blur in zip(bench.PHOTOS, bench.camera_shakes()[1::3], strict=True):
        truth, seen = bench.observe(photo, blur, 0.01)
        ours, theirs = deblur(seen, blur, method="tv"), bench.best_wiener(truth, seen, blur)
        gains.append(bench.psnr(truth, ours) - bench.psnr(truth, theirs))
    assert np.mean(gains) > 3.5


def test_progress(rng, capsys):
    deblur(blocks(rng, 4, 4), Blur.disk(2), method="tv", progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Blur.from_psf([[1, np.nan]]), "kernel has nan"),
        (lambda: Blur.from_psf([[1, -1]]), "sums to zero"),
        (lambda: Blur.from_psf([1, 2]), "2-D"),
        (lambda: Blur.motion(0, 0), "length is 0"),
        (lambda: Blur.disk(1e9), "radius is 1e"),
        (lambda: deblur(np.ones((9, 4)), Blur.disk(3)), "fit in the picture"),
        (lambda: Blur.disk(3).apply(np.ones((9, 4))), "fit in the picture"),
        (lambda: Blur.disk(1).tensors((9, 9)), "not A∗X∗B"),
        (lambda: deblur(np.ones((9, 9)), Blur.disk(1), method="two-step"), "separable"),
        (lambda: deblur(np.ones((9, 9, 3)), Blur.disk(1), lam=[1, 2, 3]), "lam has 3 values"),
        (lambda: deblur(np.ones((9, 9)), Blur.disk(1), lam=[]), "lam has 0 values"),
        (lambda: deblur(np.ones((9, 9)), Blur.disk(1), observed=[True]), "observed has shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
