"""The kernels of straight motion and of defocus."""

import math

import numpy as np

from .._types import Array

_WIDEST = 10_000
_SAMPLES = 64  # for each pixel's width


def _reach(name: str, size: float, extent: float) -> int:
    if extent > _WIDEST / 2:
        raise ValueError(
            f"{name} is {size:g}; it needs a kernel of at most {_WIDEST} pixels across"
        )
    return math.ceil(round(extent, 9))


def line(length: float, angle: float) -> Array:
    """The kernel of even motion along a line, at `angle` degrees.

    Each point of the line falls in one pixel along it, and is shared by two across it.
    """
    down, across = -math.sin(math.radians(angle)), math.cos(math.radians(angle))
    if abs(down) > abs(across):
        return line(length, 90 - angle).T[::-1, ::-1].copy()
    half, slope = length * abs(across) / 2, round(down / across, 12)
    reach = _reach("length", length, half - 0.5)
    columns = np.arange(-reach, reach + 1)
    shares = np.minimum(columns + 0.5, half) - np.maximum(columns - 0.5, -half)
    rise = math.ceil(abs(slope) * reach)
    rows = np.arange(-rise, rise + 1)[:, np.newaxis]
    kernel = shares * np.maximum(1 - np.abs(rows - slope * columns), 0)
    return np.asarray(kernel / kernel.sum())


def disk(radius: float) -> Array:
    """The kernel of defocus over a disk.

    Each pixel gets the area that the disk covers, summed over thin strips.
    """
    reach = _reach("radius", radius, radius - 0.5)
    places = np.arange(-reach, reach + 1)
    kernel = np.zeros((len(places), len(places)))
    for offset in (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5:
        heights = np.sqrt(np.maximum(radius**2 - (places + offset * min(2 * radius, 1)) ** 2, 0))
        kernel += np.clip(
            heights[:, np.newaxis] + 0.5 - np.abs(places),
            0,
            np.minimum(2 * heights, 1)[:, np.newaxis],
        )
    kernel += kernel.T
    return np.asarray(kernel / kernel.sum())
