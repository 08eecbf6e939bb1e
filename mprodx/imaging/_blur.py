"""A blur: separable, or with any 2-D kernel."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.ndimage
from numpy.typing import ArrayLike

from .._transform import mode3
from .._types import Array, Shape
from .._validation import as_choice, as_integer, as_numbers, as_real, require_finite
from . import _kernels
from ._pixels import as_image, like

BOUNDARIES = {"reflect": "reflect", "zero": "constant", "periodic": "wrap", "unknown": "reflect"}
_WIDEST_BANDWIDTH = 10**6


def _as_weights(name: str, value: object) -> Array:
    weights = as_numbers(name, value)
    require_finite(name, weights)
    if weights.ndim != 1 or weights.dtype.kind == "c" or not weights.any():
        raise ValueError(
            f"{name} has shape {weights.shape} and dtype {weights.dtype}; it needs to be a 1-D "
            "list of real weights that are not all zero"
        )
    weights = weights.astype(float)
    weights.flags.writeable = False
    return weights


def convolve(array: Array, kernel: Array, axis: int, boundary: str) -> Array:
    return np.asarray(scipy.ndimage.convolve1d(array, kernel, axis, mode=BOUNDARIES[boundary]))


class Blur:
    """Convolution down the columns and along the rows, and optionally across the channels.

    Parameters
    ----------
    vertical, horizontal : array_like, 1-D
        The kernels, used as they are. Entry ``len(kernel) // 2`` is the centre.
    mixing : array_like, optional
        One weight δₖ for each channel: channel c becomes Σₖ δₖ × channel (c − k), cyclically.
    boundary : {"reflect", "zero", "periodic", "unknown"}
        What lies beyond the border. ``"reflect"`` mirrors the picture. With ``"unknown"`` the scene
        goes on, as in a photograph, and deblurring estimates it too; `apply` then mirrors.

    Examples
    --------
    >>> from mprodx.imaging import Blur
    >>> Blur([1], [0.25, 0.5, 0.25]).apply([[0.0, 4.0, 0.0]])
    array([[1., 2., 1.]])
    """

    def __init__(
        self,
        vertical: ArrayLike,
        horizontal: ArrayLike,
        *,
        mixing: ArrayLike | None = None,
        boundary: str = "reflect",
    ) -> None:
        self.vertical = _as_weights("vertical", vertical)
        self.horizontal = _as_weights("horizontal", horizontal)
        self.mixing = None if mixing is None else _as_weights("mixing", mixing)
        self.boundary = as_choice("boundary", boundary, BOUNDARIES)

    @classmethod
    def gaussian(
        cls,
        sigma: float,
        *,
        bandwidth: int | None = None,
        mixing: ArrayLike | None = None,
        boundary: str = "reflect",
    ) -> "Blur":
        """Kernels proportional to exp(−k² / 2σ²) for |k| ≤ `bandwidth`, which is 4σ by default.

        They sum to 1, so they keep brightness. `mixing` is used as it is.

        Examples
        --------
        >>> from mprodx.imaging import Blur
        >>> Blur.gaussian(1.0, bandwidth=1).vertical.round(3)
        array([0.274, 0.452, 0.274])
        """
        width = as_real("sigma", sigma, minimum=0, strict=True)
        reach = math.ceil(4 * width) if bandwidth is None else bandwidth
        # Beyond 9σ the tails are below rounding, and would soon be subnormal.
        reach = min(as_integer("bandwidth", reach, minimum=0), int(9 * width))
        if reach > _WIDEST_BANDWIDTH:
            raise ValueError(f"sigma is {width:g}; it needs a bandwidth ≤ {_WIDEST_BANDWIDTH}")
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        return cls(kernel / kernel.sum(), kernel / kernel.sum(), mixing=mixing, boundary=boundary)

    @classmethod
    def from_psf(
        cls, kernel: ArrayLike, *, mixing: ArrayLike | None = None, boundary: str = "unknown"
    ) -> "Blur":
        """Convolution with any 2-D kernel, the point-spread function.

        It is used as it is, and centred as in ``scipy.ndimage.convolve``. Such a blur has no
        `vertical`, `horizontal` or `tensors`.

        Examples
        --------
        >>> from mprodx.imaging import Blur
        >>> Blur.from_psf([[0.5, 0], [0, 0.5]], boundary="zero").apply([[4, 0], [0, 8]])
        array([[6, 0],
               [0, 4]])
        """
        return _Inseparable(kernel, mixing, boundary)

    @classmethod
    def motion(
        cls,
        length: float,
        angle: float = 0.0,
        *,
        mixing: ArrayLike | None = None,
        boundary: str = "unknown",
    ) -> "Blur":
        """Even motion along a line of `length` pixels, at `angle` degrees anticlockwise from level.

        Examples
        --------
        >>> from mprodx.imaging import Blur
        >>> Blur.motion(2, 0).kernel
        array([[0.25, 0.5 , 0.25]])
        """
        size = as_real("length", length, minimum=0, strict=True)
        return _Inseparable(_kernels.line(size, as_real("angle", angle)), mixing, boundary)

    @classmethod
    def disk(
        cls, radius: float, *, mixing: ArrayLike | None = None, boundary: str = "unknown"
    ) -> "Blur":
        """Defocus, which spreads a point evenly over a disk of `radius` pixels.

        Examples
        --------
        >>> from mprodx.imaging import Blur
        >>> Blur.disk(3).kernel.shape
        (7, 7)
        """
        size = as_real("radius", radius, minimum=0, strict=True)
        return _Inseparable(_kernels.disk(size), mixing, boundary)

    @property
    def kernel(self) -> Array:
        """What a single bright pixel becomes."""
        return np.outer(self.vertical, self.horizontal)

    @property
    def _profiles(self) -> tuple[Array, Array]:
        """What the blur does down a column and along a row, up to a factor."""
        return self.vertical, self.horizontal

    @property
    def _kernel_shape(self) -> Shape:
        return tuple(map(len, self._profiles))

    @property
    def _is_tensor_product(self) -> bool:
        return self.boundary != "unknown"

    def _require_fit(self, shape: Shape) -> None:
        if self._kernel_shape[0] > shape[0] or self._kernel_shape[1] > shape[1]:
            raise ValueError(
                f"the kernel has shape {self._kernel_shape}; it needs to fit in the picture, which "
                f"has shape {shape[:2]}"
            )

    def _convolve(self, values: Array) -> Array:
        values = convolve(values, self.vertical, 0, self.boundary)
        return convolve(values, self.horizontal, 1, self.boundary)

    def _weights_for(self, channels: int) -> Array:
        if self.mixing is None:
            return np.eye(1, channels).ravel()
        if len(self.mixing) != channels:
            raise ValueError(
                f"mixing has {len(self.mixing)} weights; it needs {channels}, one for each channel"
            )
        return self.mixing

    def apply(self, image: ArrayLike) -> Array:
        """The blurred image, A∗X∗B, in the shape and type of the given one."""
        given, values = as_image(image)
        weights = self._weights_for(values.shape[2])
        if self.mixing is not None:
            values = mode3(values, scipy.linalg.circulant(weights).astype(values.dtype))
        return like(given, self._convolve(values))

    def tensors(self, shape: Shape) -> tuple[Array, Array]:
        """A and B for images of this shape, so that ``mx.mprod(A, image, B)`` is `apply`.

        Slice k of A is δₖ times the vertical blur. B's first slice is the horizontal one, and its
        others are zero.
        """
        if not self._is_tensor_product:
            raise ValueError(
                "this blur is not A∗X∗B; that needs two 1-D kernels, and a boundary that is known"
            )
        sizes = [as_integer("shape", size, minimum=1) for size in shape]
        if len(sizes) not in (2, 3):
            raise ValueError(f"shape is {shape}; it needs (h, w) or (h, w, channels)")
        weights = self._weights_for(math.prod(sizes[2:]))
        a = convolve(np.eye(sizes[0]), self.vertical, 0, self.boundary)
        b = convolve(np.eye(sizes[1]), self.horizontal, 1, self.boundary)
        if len(sizes) == 2:
            return weights[0] * a, b
        return np.multiply.outer(a, weights), np.multiply.outer(b, np.eye(1, sizes[2])[0])

    def __repr__(self) -> str:
        mixing = "" if self.mixing is None else f", mixing {self.mixing.tolist()}"
        return f"<Blur {'×'.join(map(str, self._kernel_shape))}, {self.boundary}{mixing}>"


class _Inseparable(Blur):
    def __init__(self, kernel: ArrayLike, mixing: ArrayLike | None, boundary: str) -> None:
        weights = as_numbers("kernel", kernel)
        if weights.ndim != 2 or weights.dtype.kind == "c":
            raise ValueError(
                f"kernel has shape {weights.shape} and dtype {weights.dtype}; it needs to be a "
                "real 2-D array"
            )
        require_finite("kernel", weights)
        self._kernel = weights.astype(float)
        self._kernel.flags.writeable = False
        if abs(self._kernel.sum()) <= 1e-6 * np.abs(self._kernel).sum():
            raise ValueError(
                "kernel sums to zero, which loses all brightness; it needs another sum"
            )
        self.mixing = None if mixing is None else _as_weights("mixing", mixing)
        self.boundary = as_choice("boundary", boundary, BOUNDARIES)

    @property
    def kernel(self) -> Array:
        return self._kernel

    @property
    def _profiles(self) -> tuple[Array, Array]:
        return self._kernel.sum(axis=1), self._kernel.sum(axis=0)

    @property
    def _is_tensor_product(self) -> bool:
        return False

    def _convolve(self, values: Array) -> Array:
        from scipy.signal import fftconvolve  # slow to import

        self._require_fit(values.shape)
        widths = [*(((size - 1) // 2, size // 2) for size in self._kernel_shape), (0, 0)]
        mode: Any = BOUNDARIES[self.boundary].replace("reflect", "symmetric")
        kernel = self._kernel[..., np.newaxis].astype(values.dtype)
        return np.array(
            fftconvolve(np.pad(values, widths, mode), kernel, "valid", axes=(0, 1)), order="C"
        )
