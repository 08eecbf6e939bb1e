"""A splitting's weights and relaxation factors, as the caller gives them."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from .._kernels.stationary.factors import PerSlice
from .._transform import Domain
from .._types import Array
from .._validation import as_choice, as_real

Auto: TypeAlias = Literal["auto"]
Given: TypeAlias = float | tuple[float, ...]  # one value, or one for each transformed slice


def as_values(name: str, value: Any, **bounds: Any) -> Given:
    if isinstance(value, (list, tuple)) or getattr(value, "shape", None):
        return tuple(as_real(name, each, **bounds) for each in np.ravel(value).tolist())
    return as_real(name, value, **bounds)


def as_step(name: str, value: object) -> Given | Auto:
    if type(value) is float and 0 < value < math.inf:  # at once, for the sake of tiny problems
        return value
    if isinstance(value, str):
        as_choice(name, value, ["auto"], also="a positive number")
        return "auto"
    return as_values(name, value, minimum=0, strict=True)


def per_slice(name: str, value: Given | Array, domain: Domain) -> PerSlice:
    return domain.fold(name, value) if isinstance(value, tuple) else value
