"""Restoration quality against scikit-image's Wiener filter: ``python -m bench.deblurring``."""

import itertools

import numpy as np
from skimage import data, metrics, restoration

from mprodx.imaging import Blur, deblur

PHOTOS = ("astronaut", "coffee", "chelsea")
SETTINGS = ((2, 0.01), (4, 0.03))  # σ, and the standard deviation of the noise
MARGIN = 24


def observe(photo: str, sigma: float, noise: float) -> tuple[np.ndarray, np.ndarray, Blur]:
    """Cropping after the blur keeps every border model from being true."""
    scene, blur = getattr(data, photo)() / 255, Blur.gaussian(sigma)
    truth, seen = (image[MARGIN:-MARGIN, MARGIN:-MARGIN] for image in (scene, blur.apply(scene)))
    return truth, seen + np.random.default_rng(0).normal(0, noise, seen.shape), blur


def wiener(image: np.ndarray, blur: Blur, balance: float, pad: int = 0) -> np.ndarray:
    psf = np.outer(blur.vertical, blur.horizontal).astype(image.dtype)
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


def scores(truth: np.ndarray, image: np.ndarray) -> tuple[float, float]:
    """PSNR in dB, and SSIM."""
    shown = image.clip(0, 1)
    similarity = metrics.structural_similarity(truth, shown, data_range=1, channel_axis=2)
    return metrics.peak_signal_noise_ratio(truth, shown, data_range=1), similarity


def main() -> None:
    print("| photo | σ | blurred | `wiener` | mprodx |\n|---|---|---|---|---|")
    for photo, (sigma, noise) in itertools.product(PHOTOS, SETTINGS):
        truth, seen, blur = observe(photo, sigma, noise)
        images = seen, best_wiener(truth, seen, blur), deblur(seen, blur)
        cells = ("{:.2f} / {:.3f}".format(*scores(truth, image)) for image in images)
        print(f"| {photo} | {sigma} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
