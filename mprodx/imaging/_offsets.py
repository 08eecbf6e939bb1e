"""A picture's mean, which is restored apart from its detail.

No penalty on the gradient sees a constant. Left in, a large one would take up the solvers' digits,
and leak into the picture at its border.
"""

import numpy as np

from .._types import Array
from ._bases import Colours, has_constant_vector
from ._blur import Blur

_SIGNIFICANT = 4  # standard errors


def constant_gain(blur: Blur, method: str) -> float:
    """What the blur multiplies a constant by; or 0 if the method cannot set one aside."""
    total = float(blur.kernel.sum())
    is_separate = blur.boundary != "zero" and method != "two-step"
    return total if is_separate and abs(total) > 1e-6 * np.abs(blur.kernel).sum() else 0.0


def needs_centring(blur: Blur, method: str, colours: Colours) -> bool:
    """Whether each plane's mean has to be taken out before deblurring.

    A basis that has the constant among its vectors sets that aside by itself.
    """
    if not constant_gain(blur, method):
        return False
    if method == "tv" or not blur._is_tensor_product or colours.is_faint.any():
        return True
    return not all(has_constant_vector(x, blur.boundary) for x in (blur.vertical, blur.horizontal))


def centre(stack: Array, colours: Colours, is_automatic: bool) -> Array:
    """Take each plane's mean out. Returns what those were before the channels were mixed."""
    corners = stack[:, :1, :1].copy()
    stack -= corners  # so that a flat plane becomes exactly zero
    means = stack.mean(axis=(1, 2), keepdims=True, dtype=float).astype(stack.dtype)
    stack -= means
    means, epsilon = (means + corners).ravel(), np.finfo(stack.dtype).eps
    offsets = np.zeros(len(stack))
    for ks, gain, is_faint in zip(colours.slices, colours.gains, colours.is_faint, strict=True):
        is_above_rounding = gain > 4 * epsilon * colours.gains.max()
        if not is_above_rounding:
            continue
        for k in ks:
            if is_automatic and is_faint:  # dividing noise by a tiny gain would swamp the picture
                noise = np.abs(stack[k]).mean() * 1.25 / stack[k].size ** 0.5
                if abs(means[k]) <= _SIGNIFICANT * (noise + epsilon * np.abs(means).max()):
                    continue
            offsets[k] = means[k] / gain
    return offsets[:, np.newaxis, np.newaxis]
