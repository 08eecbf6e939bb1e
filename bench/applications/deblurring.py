"""Restoration quality, against scikit-image's Wiener filter at its best parameter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from skimage import data, metrics, restoration

from mprodx.imaging import Blur, deblur

from ..timing import DATA, Effort

PHOTOS = ("astronaut", "coffee", "chelsea")
MARGIN = 24


def observe(photo: str, blur: Blur, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Cropping after the blur keeps every border model from being true."""
    scene = getattr(data, photo)() / 255
    truth, seen = (image[MARGIN:-MARGIN, MARGIN:-MARGIN] for image in (scene, blur.apply(scene)))
    return truth, seen + np.random.default_rng(0).normal(0, noise, seen.shape)


def wiener(image: np.ndarray, blur: Blur, balance: float, pad: int = 0) -> np.ndarray:
    psf = blur.kernel.astype(image.dtype)
    planes = (
        np.pad(plane, pad, "symmetric") if pad else plane for plane in np.moveaxis(image, 2, 0)
    )
    restored = np.dstack([restoration.wiener(plane, psf, balance, clip=False) for plane in planes])
    return restored[pad : -pad or None, pad : -pad or None]


def best_wiener(truth: np.ndarray, seen: np.ndarray, blur: Blur) -> np.ndarray:
    """Mirror-padded, and given the parameter that is best for the true image."""

    def error(balance: float) -> float:
        return float(np.linalg.norm(wiener(seen, blur, balance, 64).clip(0, 1) - truth))

    rough = min(np.logspace(-3, 1, 5), key=error)
    return wiener(seen, blur, min(rough * np.logspace(-0.6, 0.6, 9), key=error), 64)


def psnr(truth: np.ndarray, image: np.ndarray) -> float:
    return metrics.peak_signal_noise_ratio(truth, image.clip(0, 1), data_range=1)


def camera_shakes() -> list[Blur]:
    """Those of Levin, Weiss, Durand and Freeman, if the public test files are there."""
    import h5py

    if not (path := DATA / "kernels/Levin09.mat").exists():
        return []
    with h5py.File(path) as file:
        return [Blur.from_psf(file[each][()].T) for each in file["kernels"][()].flat]


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    settings = {
        "eight camera shakes, 1% noise": (camera_shakes(), 0.01),
        "motion of 17 pixels, 1% noise": ([Blur.motion(17, 30)], 0.01),
        "disk of radius 5, 1% noise": ([Blur.disk(5)], 0.01),
        "Gaussian, σ = 2, 1% noise": ([Blur.gaussian(2)], 0.01),
        "Gaussian, σ = 4, 3% noise": ([Blur.gaussian(4)], 0.03),
    }
    for name, (blurs, noise) in [*settings.items()][1:2] if effort.quick else settings.items():
        scores = []
        for blur in blurs:
            for truth, seen in (
                observe(photo, blur, noise) for photo in PHOTOS[-1 if effort.quick else 0 :]
            ):
                ours = (deblur(seen, blur, method=method) for method in ("smooth", "tv"))
                scores.append(
                    [psnr(truth, x) for x in (seen, best_wiener(truth, seen, blur), *ours)]
                )
        if scores:
            means = np.mean(scores, axis=0).tolist()
            yield {
                "name": name,
                **dict(zip(("blurred", "wiener", "smooth", "tv"), means, strict=True)),
            }
