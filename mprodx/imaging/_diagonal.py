"""Deblurring in one pass: into a basis where a separable blur is diagonal, a filter, and back."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._types import Array
from ._bases import Basis, Colours, basis_for
from ._blur import Blur
from ._least_lambda import least_lambdas
from ._parameters import Noise, by_gcv, by_imitation, for_smoothing, penalty, rounded, sample

_BLOCK_ITEMS = 1 << 16


def _damped_inverse(gains: Array, damping: Array | float, negligible: float) -> Array:
    """conj(g) / (|g|² + damping), and 0 where only rounding keeps that from being 0 / 0."""
    divisors = (gains * gains.conj()).real + damping
    return np.asarray(gains.conj() / np.where(divisors > negligible**2, divisors, np.inf))


def _filter(
    gain: float, largest: float, bases: list[Basis], lam: float, mu: float | None, plane: Array
) -> Callable[[slice], Array]:
    """The function that gives the filter's factors on a block of rows of a slice's spectrum."""
    dtype, real = plane.dtype, plane.real.dtype
    left, right = (gain * bases[0].gains).astype(dtype), bases[1].gains.astype(dtype)
    epsilon = 4 * float(np.finfo(real).eps)
    tops = largest * float(np.abs(bases[0].gains).max()), float(np.abs(right).max())
    ceiling = float(np.finfo(real).max) / 16
    lam = min(lam, ceiling)
    if mu is not None:
        left = _damped_inverse(left, lam, epsilon * tops[0])
        right = _damped_inverse(right, min(mu, ceiling), epsilon * tops[1])
        return lambda rows: left[rows, np.newaxis] * right
    # Far below the rounding level, the products of gains would be subnormal, and slow.
    left[np.abs(left) < 0.01 * epsilon * tops[0]] = 0
    right[np.abs(right) < 0.01 * epsilon * tops[1]] = 0
    vertical, horizontal = (basis.roughness.astype(real) for basis in bases)
    return lambda rows: _damped_inverse(
        left[rows, np.newaxis] * right,
        lam * penalty(vertical[rows], horizontal),
        epsilon * tops[0] * tops[1],
    )


def _multiply(planes: list[Array], factors: Callable[[slice], Array]) -> None:
    height, width = planes[0].shape
    size = max(1, _BLOCK_ITEMS // width)

    def run(b: int) -> None:
        rows = slice(b * size, (b + 1) * size)
        block = factors(rows)
        for plane in planes:
            plane[rows] *= block

    runtime.for_each(run, -(-height // size), 100.0 * size * width)


def restore_planes(
    stack: Array,
    colours: Colours,
    noise: Noise,
    blur: Blur,
    method: str,
    lams: Sequence[float] | None,
    mu: float | None,
) -> tuple[Sequence[float], float | None]:
    """Deblur the planes in place, and return the λ of each transformed colour slice, and μ."""
    dtype, epsilon, grain = stack.dtype, float(np.finfo(stack.dtype).eps), noise.grain
    bases = [
        basis_for(kernel, blur.boundary, stack.shape[1 + axis], axis, dtype)
        for axis, kernel in enumerate((blur.vertical, blur.horizontal))
    ]
    # The parameters do not depend on the picture's scale, but their search squares its values.
    exponent = math.frexp(stacks.frobenius_norm(stack))[1]
    if is_extreme := abs(exponent) > np.finfo(dtype).maxexp // 4:
        np.ldexp(stack, -exponent, out=stack)
        grain = math.ldexp(grain, -exponent)
    bounds = least_lambdas(stack, colours.slices, blur) if lams is None else []
    spectra = [bases[0].analyse(bases[1].analyse(plane)) for plane in stack]
    slices = [
        ([spectra[k] for k in ks], float(gain)) for ks, gain in zip(*colours[2:], strict=True)
    ]
    samples = (sample(*each, bases[0], bases[1], grain) for each in slices)
    if lams is None and method == "smooth":
        estimates = [
            by_gcv(x, epsilon, least, noise) for x, least in zip(samples, bounds, strict=True)
        ]
        lams = [*map(rounded, for_smoothing(estimates, colours))]
    elif lams is None:
        lam, mu = map(rounded, by_imitation([*samples], epsilon, bounds, noise))
        lams = [lam] * len(slices)
    for (planes, gain), each in zip(slices, lams, strict=True):
        _multiply(planes, _filter(gain, float(colours.gains.max()), bases, each, mu, planes[0]))

    for plane, spectrum in zip(stack, spectra, strict=True):
        restored = bases[1].synthesise(bases[0].synthesise(spectrum))
        if not np.may_share_memory(restored, plane):
            plane[...] = restored.real
    if is_extreme:
        np.ldexp(stack, exponent, out=stack)
    return lams, mu
