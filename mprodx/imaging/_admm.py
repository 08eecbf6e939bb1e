"""Deblurring with any kernel, by the ADMM of Almeida and Figueiredo.

It minimises ½‖K x − y‖² over the seen pixels, plus a penalty on the gradient, for a scene x that
fills a periodic grid. Each step's linear system is then diagonal under the 2-D DFT.
"""

import math
import sys
from collections.abc import Sequence

import numpy as np

from .. import _tuning
from .._errors import warn
from .._iteration.progress import whole_run
from .._kernels.admm import deconvolution
from .._kernels.dense import stacks
from .._types import Array
from ._bases import Colours
from ._blur import Blur
from ._grid import Grid
from ._least_lambda import gradient_power, least_lambdas
from ._parameters import (
    Noise,
    by_gcv,
    for_smoothing,
    for_total_variation,
    rounded,
    sample_on_grid,
    window_for,
)

MOST_STEPS = 500
_ROUNDING = 5e-6  # what single precision leaves in a step
_LOST_GAIN = 0.01
_TINY = 1e-12  # a damping that single precision can still divide by


def _minimise(
    grid: Grid,
    planes: Array,
    observed: Array | None,
    gains: Array,
    lams: Sequence[float],
    boundary: str,
    is_tv: bool,
) -> Array:
    """The deblurred planes, found by the ADMM.

    Each plane has its own gain and λ. The penalty is ½ Σ λ |∇x|², or else √(Σ λ² |∇x|²) at each
    pixel. The planes, the kernel and the gains are about 1 in size.
    """
    (height, width), seen = grid.frame, np.zeros(grid.shape, bool)
    seen[:height, :width] = True if observed is None else observed
    top = max(*lams, _TINY)
    weights = (np.divide(lams, top) ** (1 if is_tv else 0.5)).astype(np.float32)
    slope = math.sqrt(
        sum(w * w * gradient_power(x[np.newaxis]) for w, x in zip(weights, planes, strict=True))
    )
    threshold = max(_tuning.TV_THRESHOLD * slope, 1e-6) if is_tv else 0.0
    # The ADMM's own parameters: how firmly x is tied to each of its targets.
    on_gradient = top / threshold if is_tv else top
    on_data = min(
        max(_tuning.DATA_PENALTY * math.sqrt(on_gradient), _tuning.LEAST_DATA_PENALTY), 1.0
    )
    on_data = 1.0 if seen.all() and not is_tv else on_data
    is_bound = boundary in ("reflect", "zero")
    on_border = _tuning.BORDER_PENALTY * math.sqrt(on_gradient / on_data) if is_bound else 0.0
    penalised = (height, width) if is_bound else (sys.maxsize, sys.maxsize)

    is_mirrored = boundary == "reflect" and grid.is_symmetric  # and so is the blurred scene
    data = grid.mirrored(planes) if is_mirrored else grid.extended(planes)
    x, blurred = np.zeros_like(data), data.copy()
    pictures = [*blurred, *x]
    spectra = [*np.empty((len(pictures), *grid.response.shape), np.complex64)]

    def solve(ratio: float, damping: float) -> None:
        grid.each(grid.forward, pictures, spectra)
        for c, weight in enumerate(weights):
            down, across = (ratio * float(weight) ** 2 * each for each in grid.roughness)
            own = spectra[c], spectra[len(weights) + c], grid.response
            # Where the mixing leaves next to nothing, the mean is held like the smoothest wave.
            least = _TINY + float(down[1:2].sum() + across[1:2].sum()) * (gains[c] < _LOST_GAIN)
            deconvolution.solve(*own, gains[c], ratio, down + float(damping + least), across)
        grid.each(grid.inverse, spectra, pictures)

    # Away from the border, this start already solves the smoothing problem.
    solve(on_gradient, 0)
    t = blurred - data
    t *= seen / np.float32(on_data)
    t += blurred
    trust, share = 1 / (1 + on_data), 1.0 if is_tv else 0.5
    passes = deconvolution.Passes(
        data, seen, x, blurred, t, weights, penalised, trust, threshold, share
    )
    target = bounded = grid.nearest_with(boundary, x) if is_bound else x
    ratio, first, change = on_gradient / on_data, math.nan, math.inf
    # The root of a good λ, times the gradient, is about the noise. A large λ converges slowly.
    noise_share = min(math.sqrt(on_gradient), 0.1)
    tolerance = max(_tuning.DEBLURRING_RTOL * slope * noise_share, _ROUNDING)
    watched = x[:, : height : height // 128 | 1, :width]
    before = np.zeros_like(watched)
    with whole_run(False) as report:
        for step in range(MOST_STEPS):
            before[...] = watched
            if is_bound:
                target = target + _tuning.DEBLURRING_RELAXATION * (x - bounded)
                bounded = grid.nearest_with(boundary, target)
            passes.advance(_tuning.DEBLURRING_RELAXATION)
            if is_bound:
                x += on_border / ratio * (2 * bounded - target)
            solve(ratio, on_border)
            change = stacks.frobenius_norm(watched - before) / math.sqrt(watched.size)
            if change <= tolerance and step >= 2:
                break
            first = max(change, 2 * tolerance) if step < 1 else first
            report(math.log(max(change, tolerance) / first, tolerance / first))
    if change > tolerance:
        warn(
            f"deblurring has not settled after {MOST_STEPS} steps; try a larger lam", RuntimeWarning
        )
    return x[:, :height, :width]


def restore_planes(
    stack: Array,
    colours: Colours,
    noise: Noise,
    blur: Blur,
    is_tv: bool,
    lams: Sequence[float] | None,
    observed: Array | None,
) -> Sequence[float]:
    """Deblur the planes in place, and return the λ of each transformed colour slice."""
    blur._require_fit(stack.shape[1:])
    kernel, unit = blur.kernel, float(max(stack.max(), -stack.min())) or 1.0
    strength, loudest = float(np.abs(kernel).sum()), float(colours.gains.max())
    grid = Grid(stack.shape[1:], kernel / strength, blur.boundary == "periodic")
    stack /= unit
    planes, gains = stack.astype(np.float32, copy=False), colours.gains / loudest
    strength *= loudest
    lam_unit = strength * (unit if is_tv else strength)
    if lams is None:
        window, epsilon = window_for(grid.frame), float(np.finfo(np.float32).eps)
        bounds = least_lambdas(planes, colours.slices, blur)
        estimates = [
            by_gcv(
                sample_on_grid(planes[ks.start : ks.stop], gain, grid, window, noise.grain / unit),
                epsilon,
                least,
                noise,
            )
            for ks, gain, least in zip(colours.slices, gains, bounds, strict=True)
        ]
        found = (
            for_total_variation(estimates, gains) if is_tv else for_smoothing(estimates, colours)
        )
        lams = [rounded(lam * lam_unit) for lam in found]
    by_plane = [s for s, ks in enumerate(colours.slices) for _ in ks]
    own = [min(lams[s] / lam_unit, 1 / _TINY) for s in by_plane]
    stack[...] = _minimise(grid, planes, observed, gains[by_plane], own, blur.boundary, is_tv)
    stack *= unit / strength
    return lams
