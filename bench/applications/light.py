"""Deblurring photographs whose light, and not whose sRGB values, was blurred."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skimage import data

from mprodx.imaging import Blur, deblur

from ..timing import Effort
from .deblurring import MARGIN, PHOTOS, psnr

BLUR = Blur.motion(13, 30)


def through_a_lens(scene: np.ndarray) -> np.ndarray:
    """With 0.5% noise, in eight bits."""
    light = np.where(scene <= 0.04045, scene / 12.92, ((scene + 0.055) / 1.055) ** 2.4)
    light = BLUR.apply(light).clip(0)
    seen = np.where(light <= 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    seen += np.random.default_rng(0).normal(0, 0.005, seen.shape)
    return np.rint(255 * seen).clip(0, 255).astype(np.uint8)


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for name in PHOTOS[-1 if effort.quick else 0 :]:
        scene = getattr(data, name)() / 255
        truth, seen = (x[MARGIN:-MARGIN, MARGIN:-MARGIN] for x in (scene, through_a_lens(scene)))
        images = {"blurred": seen} | {
            f"{method}{' in light' * flag}": deblur(seen, BLUR, method=method, linear_light=flag)
            for method in ("smooth", "tv")
            for flag in (False, True)
        }
        yield {"name": name} | {key: psnr(truth, x / 255) for key, x in images.items()}
