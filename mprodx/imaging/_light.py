"""Between a picture's sRGB values and the light that they stand for: IEC 61966-2-1."""

import numpy as np

from .._types import Array, DType

_KNEE, _TOE, _OFFSET, _GAMMA = 0.04045, 12.92, 0.055, 2.4
_BRIGHTEST_FLOAT = 2  # noise may pass 1, but not by this much


def _white(dtype: DType) -> int:
    return 1 if dtype.kind == "f" else int(np.iinfo(dtype).max)


def to_light(values: Array, dtype: DType) -> Array:
    """The light that sRGB values stand for, on a scale of 0 to 1. `dtype` is the picture's own."""
    if dtype.kind != "f" and (dtype.kind != "u" or dtype.itemsize > 2):
        raise TypeError(
            f"image has dtype {dtype}, whose white is unknown; linear_light needs uint8, uint16, "
            "or floats from 0 to 1"
        )
    encoded = values / _white(dtype)
    if (brightest := encoded.max()) > _BRIGHTEST_FLOAT:
        raise ValueError(f"image reaches {brightest:g}; linear_light needs floats from 0 to 1")
    curved = ((np.maximum(encoded, _KNEE) + _OFFSET) / (1 + _OFFSET)) ** _GAMMA
    return np.where(encoded <= _KNEE, encoded / _TOE, curved)


def from_light(light: Array, dtype: DType) -> Array:
    """The sRGB values of this light, on the scale of `dtype`. Negative light counts as none."""
    light = np.maximum(light, 0)
    curved = (1 + _OFFSET) * light ** (1 / _GAMMA) - _OFFSET
    return np.asarray(_white(dtype) * np.where(light <= _KNEE / _TOE, _TOE * light, curved))


def noise_of(light: Array, dtype: DType) -> tuple[float, float]:
    """The typical spacing of the picture's values as light, and the factor that λ needs.

    Undoing the curve stretches bright values, and their noise. The colour transform then spreads
    that noise to the same pixel's dark channels, where applying the curve magnifies it.
    """
    sample = light[:: len(light) // 128 | 1, :: light.shape[1] // 128 | 1].clip(_KNEE / _TOE)
    slopes = _GAMMA / (1 + _OFFSET) * sample ** (1 - 1 / _GAMMA)
    unevenness = np.mean(np.mean(slopes**2, axis=2) * np.mean(slopes**-2, axis=2))
    grain = 0.5 * float(slopes.mean()) / _white(dtype) * (dtype.kind != "f")
    return grain, float(unevenness) ** 0.5  # both constants were fitted on photographs
