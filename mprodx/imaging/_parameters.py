"""Choosing the regularisation from a sample of an image's spectrum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._bases import Basis

_SAMPLES_PER_AXIS = 320
_PLAUSIBLE = 0.7


def penalty(vertical: Array, horizontal: Array) -> Array:
    """On each coefficient, from its roughness along each axis: the squared gradient."""
    return np.asarray(vertical[:, np.newaxis] + horizontal)


def _nodes(basis: Basis) -> tuple[Array, Array]:
    """Basis vectors, and how many each stands for. Smooth ones differ most, so all are taken."""
    size = len(basis.gains)
    edges = np.arange(size + 1)
    if size > _SAMPLES_PER_AXIS:
        edges = np.unique(np.rint(size * np.linspace(0, 1, _SAMPLES_PER_AXIS) ** 1.5).astype(int))
    order = np.argsort(basis.roughness, kind="stable")
    return order[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(float)


class Sample(NamedTuple):
    """Of one transformed colour slice."""

    counts: Array
    energies: Array  # already multiplied by the counts
    vertical: Array  # the squared gains, as a column
    horizontal: Array
    penalties: Array

    def smooth_misfit(self, lam: float) -> Array:
        """The share of each coefficient that is left in the residual."""
        damping = lam * self.penalties + np.finfo(float).tiny
        return np.asarray(damping / (self.vertical * self.horizontal + damping))

    def two_step_misfit(self, lam: float, mu: float) -> Array:
        passed = self.vertical / (self.vertical + lam) * (self.horizontal / (self.horizontal + mu))
        return np.asarray(1 - passed)

    def residual(self, misfit: Array) -> float:
        return float(np.sum(self.energies * misfit * misfit))

    def freedom(self, misfit: Array) -> float:
        return max(float(np.sum(self.counts * misfit)), 1e-100)


def sample(
    planes: list[Array], gain: float, vertical: Basis, horizontal: Basis, grain: float
) -> Sample:
    """`grain` is the spacing of the pixels' values."""
    (rows, row_counts), (cols, col_counts) = _nodes(vertical), _nodes(horizontal)
    counts = np.outer(row_counts, col_counts)
    squares = sum(np.abs(plane[np.ix_(rows, cols)]).astype(float) ** 2 for plane in planes)
    # Rounding and compression are noise too, but not white enough for cross-validation to see.
    rounding = grain**2 / 2 + float(np.finfo(planes[0].dtype).eps) ** 2 * np.max(squares)
    return Sample(
        counts * len(planes),
        counts * (squares + len(planes) * rounding),
        np.abs(gain * vertical.gains[rows, np.newaxis]) ** 2,
        np.abs(horizontal.gains[cols]) ** 2,
        penalty(vertical.roughness[rows], horizontal.roughness[cols]),
    )


def _minimise(score: Callable[[float], float], epsilon: float) -> float:
    """Over ε² to 10⁴: by decades, and then by tenths of one."""
    decades = 10.0 ** np.arange(np.ceil(2 * np.log10(epsilon)), 5)
    return float(min(min(decades, key=score) * np.logspace(-0.7, 0.7, 15), key=score))


def by_gcv(each: Sample, epsilon: float) -> float:
    """The λ of the smoothing method, by generalised cross-validation."""
    gains = each.vertical * each.horizontal
    scale = float(gains.max()) or 1.0
    # The best λ is near the variance of the noise over that of the gradient. The latter shows
    # where the blur lets most through.
    clear = (gains > 0.1 * scale) & (each.penalties > 0)
    gradient = np.sum((each.energies * each.penalties)[clear] / gains[clear])
    gradient = gradient / np.sum(each.counts[clear]) if clear.any() else math.inf

    def score(level: float) -> float:
        misfit = each.smooth_misfit(scale * level)
        residual, freedom = each.residual(misfit), each.freedom(misfit)
        # Detail that this blur cannot have let through would drive λ to 0, and be amplified.
        if level < 1 and scale * level * gradient < _PLAUSIBLE * residual / freedom:
            return math.inf
        return math.sqrt(residual) / freedom

    return scale * _minimise(score, epsilon)


def by_imitation(samples: list[Sample], epsilon: float) -> tuple[float, float]:
    """The two-step λ and μ whose result is nearest that of the smoothing method."""
    left = max(float(each.vertical.max()) for each in samples) or 1.0
    right = float(samples[0].horizontal.max()) or 1.0
    targets = [each.smooth_misfit(by_gcv(each, epsilon)) for each in samples]

    def score(level: float) -> float:
        total = 0.0
        for each, target in zip(samples, targets, strict=True):
            gains = np.sqrt(each.vertical * each.horizontal) + epsilon * math.sqrt(left * right)
            total += each.residual(
                (each.two_step_misfit(left * level, right * level) - target) / gains
            )
        return total

    level = _minimise(score, epsilon**0.5)
    return left * level, right * level
