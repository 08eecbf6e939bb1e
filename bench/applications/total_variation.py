"""Deblurring camera shake, against the ADMM of Almeida and Figueiredo in single-precision SciPy."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice, product
from unittest import mock

import numpy as np
import scipy.fft
import scipy.ndimage

from mprodx import get_num_threads
from mprodx.imaging import Blur, _admm, deblur

from ..dense.jobs import Case
from .deblurring import observe, psnr

MOST_STEPS = 50


def _shake() -> Blur:
    """A wandering path, about 20 pixels across."""
    path = np.cumsum(np.cumsum(np.random.default_rng(3).standard_normal((2, 400)), 1), 1)
    path -= path.mean(axis=1, keepdims=True)
    kernel = np.histogram2d(*path, 23, 2 * [1.2 * np.abs(path).max() * np.array([-1, 1])])[0]
    kernel = scipy.ndimage.gaussian_filter(kernel, 0.6)
    return Blur.from_psf(kernel / kernel.sum())


def admm(image: np.ndarray, kernel: np.ndarray, lam: float, tie: float) -> Iterator[np.ndarray]:
    """With unknown borders, and the colours coupled. It yields each step's picture."""
    (h, w, _), reach, workers = image.shape, len(kernel) // 2, get_num_threads()
    shape = [scipy.fft.next_fast_len(n + 2 * reach, real=True) for n in (h, w)]
    forward = partial(scipy.fft.rfft2, workers=workers)
    inverse = partial(scipy.fft.irfft2, s=shape, workers=workers, overwrite_x=True)
    centred = np.roll(
        np.pad(kernel, [(0, n - len(kernel)) for n in shape]), (-reach, -reach), (0, 1)
    )
    response, mu = forward(centred.astype(np.float32)), 20 * lam
    down, across = (4 * np.sin(np.pi * np.arange(n) / n) ** 2 for n in shape)
    divisor = tie * np.abs(response) ** 2 + mu * (down[:, None] + across[: response.shape[1]])
    of_u, of_z = (tie * response.conj() / divisor).astype("F"), (mu / divisor).astype("f")
    widths, frame = (
        [(0, 0), *((reach, n - k - reach) for n, k in zip(shape, (h, w), strict=True))],
        np.s_[..., reach : reach + h, reach : reach + w],
    )
    y = np.pad(image.transpose(2, 0, 1), widths, "edge")
    u, d, z, e = y.copy(), np.zeros_like(y), *np.zeros((2, 2, *y.shape), "f")
    while True:
        z -= e
        spectrum = of_u * forward(u - d)
        spectrum += of_z * forward(np.roll(z[0], 1, 1) - z[0] + np.roll(z[1], 1, 2) - z[1])
        d += inverse(response * spectrum)
        x = inverse(spectrum)
        yield x[frame].transpose(1, 2, 0)
        u[...] = d
        u[frame] = (y[frame] + tie * d[frame]) / (1 + tie)
        d -= u
        for axis in 0, 1:
            e[axis] += np.roll(x, -1, axis + 1) - x
        sizes = np.sqrt(np.einsum("dcij,dcij->ij", e, e))
        np.multiply(e, 1 - (lam / mu) / np.maximum(sizes, lam / mu), out=z)
        e -= z


def _in_steps(steps: int, image: np.ndarray, blur: Blur) -> np.ndarray:
    with mock.patch.object(_admm, "MOST_STEPS", steps), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # that it has not settled
        return deblur(image, blur, method="tv")


def total_variation(size: tuple[int, int, int], kind: str) -> Case:
    """The peer gets its best parameters, and stops 0.1 dB short of our PSNR or of its own best.
    If `kind` is "same-PSNR", mprodx stops there too, and otherwise by its own rule."""
    blur = _shake()
    truth, seen = (x[: size[0], : size[1]].astype("f") for x in observe("astronaut", blur, 0.01))
    curves = {
        pair: np.array([psnr(truth, x) for x in islice(admm(seen, blur.kernel, *pair), MOST_STEPS)])
        for pair in product((5e-4, 8e-4, 1.3e-3, 2e-3), (0.03, 0.1))
    }
    ours = partial(deblur, seen, blur, method="tv")
    goal = min(psnr(truth, ours()), max(map(max, curves.values()))) - 0.1
    steps, pair = min((np.argmax(x >= goal), pair) for pair, x in curves.items() if x.max() >= goal)
    if kind == "same-PSNR":
        runs = (partial(_in_steps, count, seen, blur) for count in range(1, MOST_STEPS))
        ours = next(run for run in runs if psnr(truth, run()) >= goal)
    contenders = {
        "mprodx": ours,
        "ADMM": lambda: next(islice(admm(seen, blur.kernel, *pair), steps, None)),
    }
    return Case(contenders, 0.1)
