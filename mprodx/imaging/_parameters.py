"""Choosing the regularisation from a sample of an image's spectrum."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.dense import stacks
from .._types import Array, DType, Shape
from ._bases import Basis, Colours
from ._grid import Grid
from ._least_lambda import LeastLambda

_SAMPLES_PER_AXIS = 320
_PLAUSIBLE = 0.7
_BANDS_PER_DECADE = 12
_MOST_HIDDEN_NOISE = 200  # in variance, over what cross-validation sees
# These two were fitted on photographs.
_TV_FACTOR = 1.3
_WIDEST_TV_RATIO = 4


def penalty(vertical: Array, horizontal: Array) -> Array:
    """The squared gradient's weight on each coefficient, from its roughness along each axis."""
    return np.asarray(vertical[:, np.newaxis] + horizontal)


def _nodes(basis: Basis) -> tuple[Array, Array]:
    """A sample of basis vectors by index, and how many each stands for.

    Smooth ones differ most, so all of those are taken.
    """
    size = len(basis.gains)
    edges = np.arange(size + 1)
    if size > _SAMPLES_PER_AXIS:
        edges = np.unique(np.rint(size * np.linspace(0, 1, _SAMPLES_PER_AXIS) ** 1.5).astype(int))
    order = np.argsort(basis.roughness, kind="stable")
    return order[(edges[:-1] + edges[1:]) // 2], np.diff(edges).astype(float)


class Sample(NamedTuple):
    """A sample of the spectrum of one transformed colour slice."""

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


def _rounding(squares: Any, grain: float, dtype: DType) -> float:
    """The variance to allow for rounding in each coefficient.

    It is noise too, but not white enough for cross-validation to see.
    """
    return grain**2 / 2 + float(np.finfo(dtype).eps) ** 2 * float(np.max(squares))


def sample(
    planes: list[Array], gain: float, vertical: Basis, horizontal: Basis, grain: float
) -> Sample:
    """A sample of one colour slice's spectrum, under a separable blur.

    `grain` is the spacing of the pixels' values.
    """
    (rows, row_counts), (cols, col_counts) = _nodes(vertical), _nodes(horizontal)
    counts = np.outer(row_counts, col_counts)
    squares = sum(np.abs(plane[np.ix_(rows, cols)]).astype(float) ** 2 for plane in planes)
    rounding = _rounding(squares, grain, planes[0].dtype)
    return Sample(
        counts * len(planes),
        counts * (squares + len(planes) * rounding),
        np.abs(gain * vertical.gains[rows, np.newaxis]) ** 2,
        np.abs(horizontal.gains[cols]) ** 2,
        penalty(vertical.roughness[rows], horizontal.roughness[cols]),
    )


def window_for(frame: Shape) -> Array:
    """A window that fades the picture's edges, whose jump would fill the spectrum."""
    edges = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in frame)
    down, across = (np.sin(np.pi / 2 * np.minimum(8 * x / len(x), 1)) ** 2 for x in edges)
    return np.outer(down.astype(np.float32), across.astype(np.float32))


def sample_on_grid(planes: Array, gain: float, grid: Grid, window: Array, grain: float) -> Sample:
    """A sample of one colour slice's spectrum, under any kernel.

    Its gains all count as vertical ones.
    """
    rows, cols = (slice(None, None, -(-n // _SAMPLES_PER_AXIS)) for n in grid.response.shape)
    faded, squares = np.zeros(grid.shape, np.float32), np.zeros(())
    for plane in planes:
        faded[: len(plane), : plane.shape[1]] = (plane - plane.mean()) * window
        squares = squares + np.abs(grid.forward(faded)[rows, cols]).astype(float) ** 2
    squares /= stacks.frobenius_norm(window) ** 2
    count = window.size / squares.size
    return Sample(
        np.full(squares.shape, count * len(planes)),
        count * (squares + len(planes) * _rounding(squares, grain, faded.dtype)),
        (gain * np.abs(grid.response[rows, cols]).astype(float)) ** 2,
        np.ones(1),
        penalty(grid.roughness[0][rows], grid.roughness[1][cols]).astype(float),
    )


def rounded(lam: float) -> float:
    """λ to three digits, so that it can be printed and passed back."""
    return float(f"{lam:.3g}")


def _minimise(score: Callable[[float], float], epsilon: float) -> float:
    """The level from ε² to 10⁴ with the least score.

    The search goes by decades, and then by tenths of one.
    """
    decades = 10.0 ** np.arange(np.ceil(2 * np.log10(epsilon)), 5)
    return float(min(min(decades, key=score) * np.logspace(-0.7, 0.7, 15), key=score))


class _Bands(NamedTuple):
    """Coefficients, pooled by their squared gain over their penalty, rising. The smoothing method
    sees only that ratio."""

    counts: Array
    energies: Array
    ratios: Array

    @classmethod
    def of(cls, each: Sample, scale: float) -> "_Bands":
        is_rough = each.penalties > 0
        ratios = (each.vertical * each.horizontal)[is_rough] / each.penalties[is_rough]
        logs, counts = np.log10(np.maximum(ratios / scale, 1e-40)), each.counts[is_rough]
        numbers = (_BANDS_PER_DECADE * (logs + 40)).astype(int)
        sums = [np.bincount(numbers, x) for x in (counts, each.energies[is_rough], counts * logs)]
        counts, energies, logs = (x[sums[0] > 0] for x in sums)
        return cls(counts, energies, 10 ** (logs / counts))


class Noise(NamedTuple):
    """What is known of a picture's noise beforehand."""

    grain: float  # the spacing of the pixels' values
    unevenness: float = 1.0  # a factor on the λ that even noise would need


class Estimate(NamedTuple):
    lam: float  # of the smoothing method
    noise: float  # its standard deviation


def by_gcv(each: Sample, epsilon: float, least: LeastLambda, noise: Noise) -> Estimate:
    """A slice's λ and noise, estimated by generalised cross-validation.

    That takes the noise to be white, so `least` bounds λ from below.
    """
    gains = each.vertical * each.horizontal
    scale = float(gains.max()) or 1.0
    # The best λ is near the variance of the noise over that of the gradient. The latter shows
    # where the blur lets most through.
    clear = (gains > 0.1 * scale) & (each.penalties > 0)
    gradient = np.sum((each.energies * each.penalties)[clear] / gains[clear])
    gradient = gradient / np.sum(each.counts[clear]) if clear.any() else math.inf
    bands = _Bands.of(each, scale)

    def fit(level: float) -> tuple[float, float]:
        misfit = level / (bands.ratios + level)
        return float(bands.energies @ misfit**2), max(float(bands.counts @ misfit), 1e-100)

    def score(level: float) -> float:
        residual, freedom = fit(level)
        # Detail that this blur cannot have let through would drive λ to 0, and be amplified.
        if level < 1 and scale * level * gradient < _PLAUSIBLE * residual / freedom:
            return math.inf
        return math.sqrt(residual) / freedom

    residual, freedom = fit(level := _minimise(score, epsilon))
    # Blocks with no noise to show for them belong to the scene. A mild blur leaves no band to
    # noise alone, so there the quietest bands have to stand for it.
    shares = (level / (bands.ratios + level)) ** 2
    quiet = residual / max(float(bands.counts @ shares), 1e-100) / (scale * gradient or math.inf)
    raised = max(level, min(least.blocks, _MOST_HIDDEN_NOISE * max(level, quiet)), least.border)
    lam = scale * max(raised, noise.unevenness * level)
    return Estimate(lam, math.sqrt(raised / level * residual / freedom))


def for_smoothing(estimates: list[Estimate], colours: Colours) -> list[float]:
    """Each colour slice's λ for the smoothing method.

    Cross-validation takes some of a faint slice's noise for detail. That slice has as much noise as
    the strongest one, and is taken to have no more detail.
    """
    lams = np.array([each.lam for each in estimates])
    return [*map(float, np.maximum(lams, colours.is_faint * lams[colours.gains.argmax()]))]


def for_total_variation(estimates: list[Estimate], gains: Array) -> list[float]:
    """Each colour slice's λ for total variation.

    For a gradient with exponential tails, λ is the noise's variance over the gradient's scale. The
    slices share their edges, so their λs may not differ too much.
    """
    smooth, noises = np.transpose(estimates)
    # A slice says nothing about λ if the mixing all but removes it, or if it is all but flat, like
    # the colour of a grey picture.
    lams = np.where(gains > 0.01, _TV_FACTOR * noises * np.sqrt(smooth), np.inf)
    gradients = np.where(gains > 0.01, noises / np.sqrt(smooth), 0)
    least = lams[gradients >= 0.01 * gradients.max()].min()
    return [*map(float, lams.clip(least / _WIDEST_TV_RATIO, least * _WIDEST_TV_RATIO))]


def by_imitation(
    samples: list[Sample], epsilon: float, bounds: list[LeastLambda], noise: Noise
) -> tuple[float, float]:
    """The two-step λ and μ whose result is nearest that of the smoothing method."""
    left = max(float(each.vertical.max()) for each in samples) or 1.0
    right = float(samples[0].horizontal.max()) or 1.0
    targets = [
        each.smooth_misfit(by_gcv(each, epsilon, least, noise).lam)
        for each, least in zip(samples, bounds, strict=True)
    ]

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
