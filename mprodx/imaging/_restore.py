"""Deblurring: the arguments, the colour transform, and the choice of solver."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from .._errors import warn
from .._iteration.progress import progress_bar
from .._kernels.transform import mode3
from .._types import Array
from .._validation import as_choice, as_real, require_shape
from . import _admm, _diagonal
from ._bases import colours_for
from ._blur import Blur
from ._light import from_light, noise_of, to_light
from ._offsets import centre, constant_gain, needs_centring
from ._parameters import Noise
from ._pixels import as_image, like

METHODS = ("smooth", "two-step", "tv")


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


def _restore(
    values: Array,
    noise: Noise,
    weights: Array,
    blur: Blur,
    method: str,
    lams: Sequence[float] | None,
    mu: float | None,
    observed: Array | None,
) -> Restoration:
    height, width, channels = values.shape
    colours = colours_for(weights, values.dtype)
    if lams is not None and len(lams) not in (1, len(colours.slices)):
        raise ValueError(
            f"lam has {len(lams)} values; it needs one, or {len(colours.slices)} for this picture"
        )
    lams = lams and [*lams] * (len(colours.slices) // len(lams))
    stack = np.empty((channels, height, width), values.dtype)
    mode3.to_slices(values, colours.forward, stack.reshape(channels, -1))
    is_centred = needs_centring(blur, method, colours)
    offsets = centre(stack, colours, lams is None) if is_centred else None
    if blur._is_tensor_product and method != "tv":
        lams, mu = _diagonal.restore_planes(stack, colours, noise, blur, method, lams, mu)
    else:
        lams = _admm.restore_planes(stack, colours, noise, blur, method == "tv", lams, observed)
    if offsets is not None:
        stack += offsets / constant_gain(blur, method)
    image = np.empty(values.shape, values.dtype)
    mode3.from_slices(stack.reshape(channels, -1), colours.inverse, image)
    return Restoration(image=image, lam=tuple(lams), mu=mu)


def _read_parameters(
    blur: Blur, method: str, lam: object, mu: float | None
) -> tuple[list[float] | None, float | None]:
    if not isinstance(blur, Blur):
        raise TypeError(f"blur is a {type(blur).__name__}; it needs to be a Blur")
    is_two_step = as_choice("method", method, METHODS) == "two-step"
    if is_two_step and not blur._is_tensor_product:
        raise ValueError(
            "method is 'two-step', which is for a separable blur with a known boundary; this one "
            "needs method='smooth' or method='tv'"
        )
    if mu is not None and (lam is None or not is_two_step):
        raise ValueError("mu is given; it needs method='two-step', and lam")
    if lam is None:
        return None, None
    listed = [*lam] if isinstance(lam, (list, tuple, np.ndarray)) and np.ndim(lam) else [lam]
    lams = [as_real("lam", each, minimum=0) for each in listed]
    if is_two_step and len({*lams}) != 1:
        raise ValueError(f"lam is {lam}; it needs to be one value for method='two-step'")
    return lams, as_real("mu", lams[0] if mu is None else mu, minimum=0) if is_two_step else None


def _filled_from_nearest(values: Array, observed: Array) -> Array:
    rows, cols = scipy.ndimage.distance_transform_edt(~observed, None, False, True)
    return np.asarray(values[rows, cols])


def _differs(plane: Array, level: float) -> bool:
    return bool((plane[::16, ::16] != level).any() or (plane != level).any())


def _warn_if_swamped(restored: Array, given: Array, strength: float) -> None:
    some = tuple(slice(None, None, size // 48 | 1) for size in given.shape[:2])
    spread = np.abs(restored[some] - restored[some].mean()).mean() * strength
    rounding = np.finfo(given.dtype).eps ** 0.5 * abs(float(given.flat[0]))
    if spread > 2 * np.ptp(given[some]) + rounding and spread > 2 * np.ptp(given):
        warn(
            "the restored picture varies far more than the given one, so noise has probably been "
            "amplified; check the blur, or try a larger lam",
            RuntimeWarning,
        )


def restore(
    image: ArrayLike,
    blur: Blur,
    *,
    method: str = "smooth",
    lam: float | Sequence[float] | None = None,
    mu: float | None = None,
    observed: ArrayLike | None = None,
    linear_light: bool = False,
    progress: bool = False,
) -> Restoration:
    """Like `deblur`, but also return the parameters that it used.

    Examples
    --------
    >>> from mprodx.imaging import Blur, restore
    >>> restore(np.ones((8, 8, 3)), Blur.gaussian(1.0), method="two-step", lam=0.02)
    Restoration(lam=(0.02, 0.02), mu=0.02)
    """
    lams, mu = _read_parameters(blur, method, lam, mu)
    given, original = as_image(image)
    weights, noise = blur._weights_for(original.shape[2]), Noise(float(given.dtype.kind != "f"))
    values, seen = original, None
    if observed is not None:
        require_shape("observed", mask := np.asarray(observed, bool), given.shape[:2], "the image")
        if not mask.any():
            raise ValueError(
                "the picture has no observed pixel; it needs some that are not transparent"
            )
        if not mask.all():
            values, seen = _filled_from_nearest(original, mask), mask

    if linear_light:
        values = to_light(values, given.dtype)
        noise = Noise(*noise_of(values, given.dtype))

    # The colour transform would leak rounding and smoothing into a channel that is flat.
    gain = constant_gain(blur, method)
    levels = values[0, 0] * bool(gain)
    used = [k for k, level in enumerate(levels) if _differs(values[..., k], level)]
    settings = blur, method, lams, mu, seen
    with progress_bar() if progress else contextlib.nullcontext():
        if blur.mixing is None and 0 < len(used) < len(weights):
            found = _restore(values[..., used], noise, weights[: len(used)], *settings)
            restored = np.full_like(values, levels / (gain or 1))
            restored[..., used] = found.image
        else:
            found = _restore(values, noise, weights, *settings)
            restored = found.image
    if lams is None:
        _warn_if_swamped(restored, values, float(np.abs(blur.kernel).sum() * np.abs(weights).sum()))
    if linear_light:
        restored = from_light(restored, given.dtype)
    if seen is not None:
        restored[~seen] = original[~seen]
    return Restoration(image=like(given, restored), lam=found.lam, mu=found.mu)


def deblur(
    image: ArrayLike,
    blur: Blur,
    *,
    method: str = "smooth",
    lam: float | Sequence[float] | None = None,
    mu: float | None = None,
    observed: ArrayLike | None = None,
    linear_light: bool = False,
    progress: bool = False,
) -> Array:
    """Undo a blur, with regularisation against noise.

    Parameters
    ----------
    image : array_like, shape (h, w) or (h, w, channels)
    blur : Blur
    method : {"smooth", "tv", "two-step"}
        With K the blur and C the image, ``"smooth"`` minimises ‖K X − C‖² + λ‖∇X‖². ``"tv"``
        minimises ½‖K X − C‖² + λ Σ|∇X|, the total variation, where each pixel's |∇X| is over all
        colours. ``"two-step"`` is ``mx.tikhonov`` on ``blur.tensors(image.shape)``.
    lam : float ≥ 0, or one for each transformed colour slice, optional
        Chosen automatically by default. `restore` says what was chosen.
    mu : float ≥ 0, optional
        For ``"two-step"``. It defaults to `lam`.
    observed : array_like of bool, shape (h, w), optional
        Pixels where it is false, such as transparent ones, affect no others, and stay as they are.
    linear_light : bool
        Undo the sRGB curve before the work, and apply it again after. A lens blurs light, so this
        is right for a photograph from a camera. Floats are then on a scale of 0 to 1.
    progress : bool
        Draw a progress bar.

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
    return restore(
        image,
        blur,
        method=method,
        lam=lam,
        mu=mu,
        observed=observed,
        linear_light=linear_light,
        progress=progress,
    ).image
