"""Checks of arguments. Every message names the argument, what it got and what it needs."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._types import Array, DType, Shape

_FLOAT64 = np.dtype(np.float64)
_NATIVE = {code: np.dtype(code) for code in "fdFD"} | {"e": np.dtype(np.float32)}


class NotFiniteError(ValueError):
    """A NaN or an infinity in the input, or an overflow."""


def refuse_masked(name: str, value: object) -> None:
    parts = value if isinstance(value, (list, tuple)) else [value]
    if any(hasattr(part, "mask") and np.ma.is_masked(part) for part in parts):
        raise ValueError(f"{name} has masked entries; it needs a value for each: use .filled()")


def as_numbers(name: str, value: object) -> Array:
    """An aligned float32, float64, complex64 or complex128 array, copied only if need be."""
    if type(value) is np.ndarray:
        if value.dtype is _NATIVE.get(value.dtype.char) and value.flags.aligned:
            return value
    else:
        if hasattr(value, "toarray"):
            raise TypeError(f"{name} is sparse; here it needs to be dense: use .toarray()")
        refuse_masked(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    dtype = _FLOAT64 if array.dtype.kind in "biu" else _NATIVE.get(array.dtype.char)
    if dtype is None:
        got = f"dtype {array.dtype}" if array.ndim else f"type {type(value).__name__}"
        raise TypeError(
            f"{name} has {got}; it needs to be an array of integers, or of real or complex "
            "numbers in single or double precision"
        )
    return array if array.dtype == dtype and array.flags.aligned else array.astype(dtype)


def as_tensor(name: str, value: object) -> Array:
    array = as_numbers(name, value)
    if array.ndim < 2 or (array.size == 0 and 0 in array.shape[2:]):
        raise ValueError(
            f"{name} has shape {array.shape}; it needs (m, n, p) with p ≥ 1, or (m, n) for a matrix"
        )
    return array


def common_form(tensors: Mapping[str, Any]) -> tuple[Shape, DType]:
    """The trailing axes that all the tensors must share, and their common number type."""
    (first_name, first), *others = tensors.items()
    tube_shape, dtype = first.shape[2:], first.dtype
    for name, tensor in others:
        if tensor.shape[2:] != tube_shape:
            need = "the same trailing size" if tensor.ndim == first.ndim else "as many axes"
            raise ValueError(
                f"{name} has shape {tensor.shape}; it needs {need} as {first_name}, "
                f"which has shape {first.shape}"
            )
        if tensor.dtype is not dtype:
            dtype = np.promote_types(dtype, tensor.dtype)
    return tube_shape, dtype


def require_shape(name: str, tensor: Any, shape: Shape, reason: str) -> None:
    if tensor.shape != shape:
        raise ValueError(f"{name} has shape {tensor.shape}; it needs {shape} to match {reason}")


def require_square(name: str, tensor: Any) -> None:
    if tensor.shape[0] != tensor.shape[1]:
        raise ValueError(f"{name} has shape {tensor.shape}; it needs square slices")


def require_finite(name: str, array: Array, corner: ArrayLike = 0) -> None:
    """Refuse an array with a NaN or an infinity, and name the first one's index.

    `corner` is where the array starts in the caller's tensor.
    """
    finite = np.isfinite(array)
    if not finite.all():
        place = np.unravel_index(np.argmin(finite), array.shape)
        index = tuple(map(int, np.add(place, corner)))
        raise NotFiniteError(f"{name} has {array[place]} at index {index}; it needs finite values")


def overflow_error(name: str, array: Array, corner: ArrayLike = 0) -> ValueError:
    """The error for an array whose norm, or whose transform's, is not finite."""
    require_finite(name, array, corner)
    return NotFiniteError(f"{name} is so large that it overflows {array.dtype}; it needs rescaling")


def as_real(name: str, value: object, *, minimum: float = -math.inf, strict: bool = False) -> float:
    """A finite number, at least `minimum`, or above it if `strict`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, (float, int, numbers.Real)) or isinstance(value, bool):
        kind = ValueError if isinstance(value, (str, complex)) else TypeError
        raise kind(f"{name} is {value!r}; it needs to be a real number")
    number = float(value)
    if not math.isfinite(number) or number < minimum or (strict and number == minimum):
        bound = "" if minimum == -math.inf else f" and {'>' if strict else '≥'} {minimum:g}"
        raise ValueError(f"{name} is {number}; it needs to be finite{bound}")
    return number


def as_integer(name: str, value: object, *, minimum: float = -math.inf) -> int:
    if not isinstance(value, (int, numbers.Integral)) or isinstance(value, bool):
        number = as_real(name, value)
        if not number.is_integer():
            raise ValueError(f"{name} is {number}; it needs to be a whole number")
        value = int(number)
    if int(value) < minimum:
        raise ValueError(f"{name} is {value}; it needs to be ≥ {minimum:g}")
    return int(value)


def as_choice(name: str, value: object, choices: Collection[str], *, also: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices)) + (f", or {also}" if also else "")
        raise ValueError(f"{name} is {value!r}; it needs to be one of {listed}")
    return value
