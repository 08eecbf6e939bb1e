import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose, assert_array_equal

from mprodx._cli import main
from mprodx.imaging import Blur, deblur, restore
from mprodx.imaging._light import from_light, to_light

BLUR = Blur.motion(13, 30)


def through_a_lens(photo, rng):
    light = np.where(photo <= 0.04045, photo / 12.92, ((photo + 0.055) / 1.055) ** 2.4)
    light = scipy.ndimage.convolve(light, BLUR.kernel[..., np.newaxis])
    encoded = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return encoded + rng.normal(0, 0.005, photo.shape)


def test_the_curve_is_that_of_the_standard():
    levels = np.arange(256.0)
    light = to_light(levels, np.dtype("uint8"))
    assert_allclose(light[[0, 10, 128, 188, 255]], [0, 0.003035, 0.215861, 0.502886, 1], atol=1e-6)
    assert_allclose(from_light(light, np.dtype("uint8")), levels, atol=1e-9)


@pytest.mark.parametrize("method", ["smooth", "tv"])
def test_a_blur_of_light_is_undone_in_light(rng, method):
    photo = pytest.importorskip("skimage").data.coffee()[:200, 200:400] / 255
    seen = through_a_lens(photo, rng)
    found = restore(seen, BLUR, method=method, linear_light=True)
    errors = [np.linalg.norm(x - photo) for x in (found.image, deblur(seen, BLUR, method=method))]
    assert errors[0] < 0.85 * errors[1]
    assert_array_equal(
        deblur(seen, BLUR, method=method, lam=found.lam, linear_light=True), found.image
    )
    even = restore(to_light(seen, seen.dtype), BLUR, method=method).lam
    assert all(np.greater(found.lam, even))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_whole_numbers_have_their_own_white(rng, dtype):
    white = np.iinfo(dtype).max
    picture, observed = (
        rng.integers(white, size=(30, 30, 3), dtype=dtype),
        rng.random((30, 30)) < 0.9,
    )
    options = {"lam": 0.1, "linear_light": True, "observed": observed}
    result, scaled = (deblur(x, BLUR, **options) for x in (picture, np.float32(picture / white)))
    assert result.dtype == dtype
    assert_allclose(result / white, scaled.clip(0, 1), atol=0.003)
    assert_array_equal(result[~observed], picture[~observed])


def test_a_picture_whose_white_is_unknown_is_refused():
    for picture, error in (
        (np.full((20, 20), 200), TypeError),
        (np.full((20, 20), 200.0), ValueError),
    ):
        with pytest.raises(error, match="linear_light needs"):
            deblur(picture, BLUR, linear_light=True)


@pytest.mark.parametrize("name", ["photo.jpg", "photo.png", "photo.tif"])
def test_the_command_mentions_it_for_a_camera(tmp_path, monkeypatch, capsys, rng, name):
    pillow = pytest.importorskip("PIL.Image")
    monkeypatch.chdir(tmp_path)
    picture, exif = pillow.fromarray(np.uint8(99 + 9 * rng.random((40, 40, 3)))), pillow.Exif()
    command = ["deblur", name, "-o", "x.png", "--motion", "5", "0", "--lam", "0.1"]
    for tags, flags in ({}, []), ({271: "Acme", 272: "Acme X1"}, []), ({}, ["--linear-light"]):
        exif.update(tags)
        picture.save(name, exif=exif)
        assert main(command + flags) == 0
        assert ("camera (Acme X1)" in capsys.readouterr().out) == bool(tags)
    expected = deblur(np.asarray(pillow.open(name)), Blur.motion(5, 0), lam=0.1, linear_light=True)
    assert_allclose(np.asarray(pillow.open("x.png")), expected, atol=1)
