"""Errors that cross-validation takes for detail, and the least λ that does not amplify them."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from ._blur import Blur

_LAM_PER_JUMP = 0.017  # fitted on photographs
_LEVELS = np.logspace(-12, 0, 61)[:, np.newaxis]


class LeastLambda(NamedTuple):
    """The least λ against JPEG's blocks, and against kinks at the border.

    They are for one colour slice, under a blur whose largest gain is 1.
    """

    blocks: float
    border: float


def _some_lines(planes: Array) -> list[Array]:
    """A sample of the planes' rows, and one of their columns as rows.

    An odd stride meets every place in a block.
    """
    return [x[:, :: x.shape[1] // 100 | 1].astype(float) for x in (planes, planes.swapaxes(1, 2))]


def gradient_power(planes: Array) -> float:
    """The mean of |∇x|² at a pixel, summed over the planes."""
    return sum(float(np.sum(np.diff(x) ** 2)) / max(x[0].size, 1) for x in _some_lines(planes))


def _block_jumps(brightness: Array) -> float:
    """The extra power of the jumps between blocks of 8 pixels.

    JPEG's errors lie at middle frequencies, but their size shows there.
    """
    jumps = 0.0
    for (lines,) in _some_lines(brightness):
        if (length := (lines.shape[1] - 3) // 8 * 8) > 0:
            by_place = np.mean(np.diff(lines[:, : length + 3], 3).reshape(-1, 8) ** 2, axis=0)
            jumps += float(by_place.max() - np.median(by_place)) / 2
    return jumps


def _kink_power(planes: Array, spread: float) -> float:
    """The mean squared slope into the top and the bottom, beyond what a mirrored scene would have.

    Means over blocks damp the noise, and fourth differences then leave little but the kink.
    """
    size, (count, height, width) = max(1, round(spread / 2)), planes.shape
    if height < 8 * size or width < size:
        return 0.0
    edges = np.stack([x[:, : 8 * size, : width // size * size] for x in (planes, planes[:, ::-1])])
    means = edges.reshape(2 * count, 8, size, -1, size).mean(axis=(2, 4), dtype=float)
    mirrored = np.concatenate([means[:, 1::-1], means], axis=1)
    by_row = np.mean(np.diff(mirrored, 4, axis=1) ** 2, axis=(0, 2))
    return max(float(by_row[:2].mean() - 4 * by_row[2:].mean()), 0.0) / size**2


def _against_kinks(planes: Array, kernel: Array) -> float:
    """The λ with the least expected error down a column, if a crop is taken to be mirrored."""
    weights, places = np.abs(kernel) / np.abs(kernel).sum(), np.arange(len(kernel))
    spread = float(np.sqrt(weights @ (places - weights @ places) ** 2))
    if not (kink := _kink_power(planes, spread)):
        return 0.0
    length = max(512, len(kernel))
    gains = np.abs(np.fft.rfft(kernel, 2 * length))
    gains = gains[1:] / gains.max()
    roughness = 4 * np.sin(np.pi * np.arange(1, length + 1) / (2 * length)) ** 2
    gradient = np.mean(np.diff(_some_lines(planes)[1]) ** 2) / np.mean(gains**2)
    inverse = gains / (gains**2 + _LEVELS * roughness)
    lost = gradient / roughness * (1 - inverse * gains) ** 2
    rings = 4 * kink / planes.shape[1] * (inverse * (1 - gains) / roughness) ** 2
    return float(_LEVELS[np.argmin(np.sum(lost + rings, axis=1)), 0])


def least_lambdas(stack: Array, slices: list[range], blur: Blur) -> list[LeastLambda]:
    jumps, bounds = _block_jumps(stack[:1]), []
    for ks in slices:
        planes = stack[ks.start : ks.stop]
        power, border = gradient_power(planes) / len(ks), 0.0
        if blur.boundary == "reflect":
            border = max(map(_against_kinks, (planes, planes.swapaxes(1, 2)), blur._profiles))
        bounds.append(
            LeastLambda(min(_LAM_PER_JUMP * jumps / power, 1.0) if power else 0.0, border)
        )
    return bounds
