"""From an array with NaN in its gaps to the race, and from the race's outcome to words."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .gaps import Gaps, Kind
from .race import Race
from .trials import Blend


class Filled(NamedTuple):
    values: Array
    error: float
    choice: str


class Settings(NamedTuple):
    rng: np.random.Generator
    report: Callable[[float], None]


def _kind_in_words(kind: Kind, names: Sequence[str]) -> str:
    text = "scattered gaps" if kind.is_scattered else "runs of gaps"
    spans = " and ".join(names[axis] for axis in kind.spans)
    return f"{text} across all of {spans}" if spans else text


def _blend_in_words(blend: Blend, names: Sequence[str]) -> str:
    ordered = sorted(blend, key=blend.__getitem__, reverse=True)
    if len(ordered) == 1:
        return ordered[0].model.described(names)
    return "; ".join(f"{blend[each]:.0%} {each.model.described(names)}" for each in ordered)


def fill_array(
    values: Array, names: Sequence[str], settings: Settings, wanted: Array | None = None
) -> Filled:
    """The array with its NaNs filled in, the estimated error, and the models in words.

    `names` are those of the axes. Gaps outside `wanted` count in neither choice nor error.
    """
    missing = np.isnan(values)
    wanted = missing if wanted is None else wanted & missing
    if not wanted.any():
        return Filled(values, 0.0, "nothing is missing")
    if missing.all():
        raise ValueError(f"T, of shape {values.shape}, has no observed entry; it needs some")
    if values.dtype.kind == "c":
        parts = np.where(missing, np.nan, np.stack([values.real, values.imag]))
        x, error, choice = fill_array(
            np.moveaxis(parts, 0, -1), [*names, "the two parts"], settings, wanted[..., np.newaxis]
        )
        return Filled((x[..., 0] + 1j * x[..., 1]).astype(values.dtype), 2**0.5 * error, choice)

    long = [axis for axis, size in enumerate(values.shape) if size > 1]
    extra = max(3 - len(long), 0)
    shape = (*(values.shape[axis] for axis in long), *extra * [1])
    names = [*(names[axis] for axis in long), *extra * [""]]
    data = np.where(missing, 0, values).astype(float, order="C").reshape(shape)
    exponent = math.frexp(np.abs(data).max())[1]
    gaps = Gaps(*(np.ascontiguousarray(x).reshape(shape) for x in (missing, wanted)))
    filled, blends, error = Race(np.ldexp(data, -exponent), gaps, settings.rng).run(settings.report)
    lines = [
        f"{_kind_in_words(gaps.kinds[k], names)} ({gaps.shares[k]:.1%}): "
        f"{_blend_in_words(blends[k], names)}"
        for k in np.argsort(-gaps.shares)
        if gaps.shares[k]
    ]
    x = np.where(missing, np.ldexp(filled, exponent).reshape(values.shape), values)
    return Filled(x.astype(values.dtype), float(np.ldexp(error, exponent)), "\n".join(lines))
