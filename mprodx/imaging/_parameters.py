"""Choosing the regularisation from a sample of an image's spectrum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array
from ._bases import Basis

_SAMPLES_PER_AXIS = 320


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


def sample(planes: list[Array], gain: float, vertical: Basis, horizontal: Basis) -> Sample:
    (rows, row_counts), (cols, col_counts) = _nodes(vertical), _nodes(horizontal)
    counts = np.outer(row_counts, col_counts)
    squares = sum(np.abs(plane[np.ix_(rows, cols)]).astype(float) ** 2 for plane in planes)
    return Sample(
        counts * len(planes),
        counts * squares,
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
    scale = float(each.vertical.max() * each.horizontal.max()) or 1.0

    def score(level: float) -> float:
        misfit = each.smooth_misfit(scale * level)
        return math.sqrt(each.residual(misfit)) / each.freedom(misfit)

    return scale * _minimise(score, epsilon)


def by_discrepancy(samples: list[Sample], epsilon: float) -> tuple[float, float]:
    """The two-step λ and μ whose residual matches the noise that the smoothing method finds."""
    noise = 0.0
    for each in samples:
        misfit = each.smooth_misfit(by_gcv(each, epsilon))
        noise += each.residual(misfit) / each.freedom(misfit) * float(each.counts.sum())
    left = max(float(each.vertical.max()) for each in samples) or 1.0
    right = float(samples[0].horizontal.max()) or 1.0

    def score(level: float) -> float:
        total = sum(s.residual(s.two_step_misfit(left * level, right * level)) for s in samples)
        return abs(total - noise) + 1e-9 * noise / (1 + level)  # of equals, the larger

    level = _minimise(score, epsilon**0.5)
    return left * level, right * level
