"""Deblurring commutes with adding a constant and with scaling, and does not swamp a picture."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mprodx.imaging import Blur, deblur

BLURS = [
    Blur.gaussian(1.5),
    Blur.gaussian(1.5, boundary="periodic"),
    Blur.gaussian(1.5, boundary="unknown"),
    Blur([0.6, 0.3, 0.1], [0.2, 0.5, 0.3]),
    Blur.motion(9, 30),
]


def photographed(rng, blur, shape):
    smooth = scipy.ndimage.gaussian_filter(rng.normal(size=shape), (4, 4, 1)[: len(shape)])
    sharp = 0.3 + 0.4 * (smooth > 0) + smooth
    return sharp, blur.apply(sharp) + 0.01 * rng.normal(size=shape)


@pytest.mark.parametrize("method", ["smooth", "tv"])
@pytest.mark.parametrize("blur", BLURS)
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_flat_picture_stays_flat(blur, method, channels):
    assert_allclose(deblur(np.full((96, 128, *channels), 0.8), blur, method=method), 0.8, 1e-12)


@given(
    st.integers(0, 2**32),
    st.sampled_from(BLURS),
    st.sampled_from(["smooth", "tv"]),
    st.sampled_from([(), (3,)]),
    st.sampled_from([-3, 1e5]),
    st.sampled_from([1, 1e-200, 1e200]),
)
def test_offsets_and_scales_pass_through(seed, blur, method, channels, offset, scale):
    _, seen = photographed(np.random.default_rng(seed), blur, (40, 48, *channels))
    moved = deblur(scale * (seen + offset), blur, method=method) / scale - offset
    assert_allclose(moved, deblur(seen, blur, method=method), atol=1e-3)


@pytest.mark.parametrize("method", ["smooth", "tv"])
@pytest.mark.parametrize("boundary", ["reflect", "unknown", "zero"])
@pytest.mark.parametrize(("channels", "sigma"), [(24, 2), (8, 1.5), (16, 4)])
def test_channels_that_are_mixed_away(rng, method, boundary, channels, sigma):
    apart = np.minimum(np.arange(channels), channels - np.arange(channels))
    mixing = np.exp(-(apart**2) / (2 * sigma**2))
    blur = Blur.gaussian(1.5, mixing=mixing / mixing.sum(), boundary=boundary)
    sharp, seen = photographed(rng, blur, (48, 56, channels))
    restored = deblur(seen, blur, method=method)
    assert np.linalg.norm(restored - sharp) < np.linalg.norm(seen - sharp)


def test_a_swamped_picture_warns(rng, monkeypatch):
    monkeypatch.setattr("mprodx.imaging._diagonal.for_smoothing", lambda *_: [1e-14])
    blur = Blur.gaussian(3)
    with pytest.warns(RuntimeWarning, match="noise has probably been amplified"):
        deblur(photographed(rng, blur, (64, 64))[1], blur)
