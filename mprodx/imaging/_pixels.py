"""Between an image of any type and floating-point numbers on the same scale."""

import numpy as np

from .._kernels.dense import stacks
from .._types import Array
from .._validation import overflow_error, refuse_masked


def as_image(image: object) -> tuple[Array, Array]:
    """The image as given, and its values with shape (h, w, channels)."""
    refuse_masked("image", image)
    given = np.asarray(image)
    if given.dtype.kind not in "iuf" or given.dtype.itemsize > 8:
        raise TypeError(f"image has dtype {given.dtype}; it needs integers or real numbers")
    if given.ndim not in (2, 3) or given.size == 0:
        raise ValueError(f"image has shape {given.shape}; it needs (h, w) or (h, w, channels)")
    dtype = np.promote_types(given.dtype, np.float32)
    values = np.require(given, dtype, "A").reshape(*given.shape[:2], -1)
    if given.dtype.kind == "f" and not np.isfinite(stacks.frobenius_norm(values)):
        raise overflow_error("image", given)
    return given, values


def like(given: Array, values: Array) -> Array:
    """`values`, which may be overwritten, in the shape and type of the given image."""
    if given.dtype.kind != "f":
        limits = np.iinfo(given.dtype)
        # The largest 64-bit integers round up as floats.
        top = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        np.clip(np.rint(values, out=values), limits.min, top, out=values)
    return values.astype(given.dtype, copy=False).reshape(given.shape)
