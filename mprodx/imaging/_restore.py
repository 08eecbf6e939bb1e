"""Deblurring: into a basis where the blur is diagonal, a filter, and back."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.core import runtime
from .._kernels.transform import mode3
from .._types import Array
from .._validation import as_choice, as_real
from ._bases import Basis, basis_for, colours_for
from ._blur import Blur
from ._parameters import by_gcv, by_imitation, penalty, sample
from ._pixels import as_image, like

METHODS = ("smooth", "two-step")
_BLOCK_ITEMS = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Restoration:
    """A restored image, with the parameters that gave it.

    Attributes
    ----------
    image : ndarray
    lam : tuple of float
        For each transformed colour slice, conjugates left out: for RGB, brightness and colour.
    mu : float or None
        For the two-step method.
    """

    image: Array = field(repr=False)
    lam: tuple[float, ...]
    mu: float | None


def _damped_inverse(gains: Array, damping: Array | float, negligible: float) -> Array:
    """conj(g) / (|g|² + damping), and 0 where only rounding keeps that from being 0 / 0."""
    divisors = (gains * gains.conj()).real + damping
    return np.asarray(gains.conj() / np.where(divisors > negligible**2, divisors, np.inf))


def _filter(
    gain: float, largest: float, bases: list[Basis], lam: float, mu: float | None, plane: Array
) -> Callable[[slice], Array]:
    """The factors on a block of rows of a slice's spectrum."""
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


def _restore(
    values: Array,
    grain: float,
    weights: Array,
    blur: Blur,
    method: str,
    lam: float | None,
    mu: float | None,
) -> Restoration:
    height, width, channels = values.shape
    dtype, epsilon = values.dtype, float(np.finfo(values.dtype).eps)
    colours = colours_for(weights, dtype)
    bases = [
        basis_for(kernel, blur.boundary, values.shape[axis], axis, dtype)
        for axis, kernel in enumerate((blur.vertical, blur.horizontal))
    ]
    stack = np.empty((channels, height, width), dtype)
    mode3.to_slices(values, colours.forward, stack.reshape(channels, -1))
    spectra = [bases[0].analyse(bases[1].analyse(plane)) for plane in stack]
    slices = [
        ([spectra[k] for k in ks], float(gain)) for ks, gain in zip(*colours[2:], strict=True)
    ]

    if lam is not None:
        lams = [lam] * len(slices)
    elif method == "smooth":
        lams = [by_gcv(sample(*each, bases[0], bases[1], grain), epsilon) for each in slices]
    else:
        lam, mu = by_imitation(
            [sample(*each, bases[0], bases[1], grain) for each in slices], epsilon
        )
        lams = [lam] * len(slices)
    for (planes, gain), each in zip(slices, lams, strict=True):
        _multiply(planes, _filter(gain, float(colours.gains.max()), bases, each, mu, planes[0]))

    for plane, spectrum in zip(stack, spectra, strict=True):
        restored = bases[1].synthesise(bases[0].synthesise(spectrum))
        if not np.may_share_memory(restored, plane):
            plane[...] = restored.real
    image = np.empty(values.shape, dtype)
    mode3.from_slices(stack.reshape(channels, -1), colours.inverse, image)
    return Restoration(image=image, lam=tuple(lams), mu=mu)


def restore(
    image: ArrayLike,
    blur: Blur,
    *,
    method: str = "smooth",
    lam: float | None = None,
    mu: float | None = None,
) -> Restoration:
    """Like `deblur`, but also return the parameters that it used.

    Examples
    --------
    >>> from mprodx.imaging import Blur, restore
    >>> restore(np.ones((8, 8, 3)), Blur.gaussian(1.0), method="two-step", lam=0.02)
    Restoration(lam=(0.02, 0.02), mu=0.02)
    """
    if not isinstance(blur, Blur):
        raise TypeError(f"blur is a {type(blur).__name__}; it needs to be a Blur")
    is_two_step = as_choice("method", method, METHODS) == "two-step"
    if mu is not None and (lam is None or not is_two_step):
        raise ValueError("mu is given; it needs method='two-step', and lam")
    if lam is not None:
        lam = as_real("lam", lam, minimum=0)
        mu = as_real("mu", lam if mu is None else mu, minimum=0) if is_two_step else None
    given, values = as_image(image)
    weights, grain = blur._weights_for(values.shape[2]), float(given.dtype.kind != "f")

    # The colour transform would leak rounding and smoothing into a channel that is empty.
    used = [k for k in range(len(weights)) if values[::16, ::16, k].any() or values[..., k].any()]
    if blur.mixing is None and 0 < len(used) < len(weights):
        found = _restore(values[..., used], grain, weights[: len(used)], blur, method, lam, mu)
        restored = np.zeros_like(values)
        restored[..., used] = found.image
    else:
        found = _restore(values, grain, weights, blur, method, lam, mu)
        restored = found.image
    return Restoration(image=like(given, restored), lam=found.lam, mu=found.mu)


def deblur(
    image: ArrayLike,
    blur: Blur,
    *,
    method: str = "smooth",
    lam: float | None = None,
    mu: float | None = None,
) -> Array:
    """Undo a blur, with regularisation against noise.

    Parameters
    ----------
    image : array_like, shape (h, w) or (h, w, channels)
    blur : Blur
    method : {"smooth", "two-step"}
        ``"smooth"`` minimises ‖A∗X∗B − C‖² + λ‖∇X‖². ``"two-step"`` is ``mx.tikhonov`` on
        ``blur.tensors(image.shape)``.
    lam, mu : float ≥ 0, optional
        Chosen automatically by default. `mu` is for ``"two-step"``, and defaults to `lam`.

    Returns
    -------
    ndarray
        With the image's shape, type and scale. Integers are rounded and clipped; floats are not.

    Examples
    --------
    >>> from mprodx.imaging import Blur, deblur
    >>> sharp, blur = np.kron(np.eye(4), np.ones((8, 8))), Blur.gaussian(1.0)
    >>> np.allclose(deblur(blur.apply(sharp), blur, lam=1e-16), sharp, atol=1e-3)
    True
    """
    return restore(image, blur, method=method, lam=lam, mu=mu).image
