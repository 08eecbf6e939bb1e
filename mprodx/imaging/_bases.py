"""Bases in which a blur is diagonal: down the columns, along the rows, and across the channels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._kernels.core import team
from .._kernels.dense import stacks
from .._types import Array, DType
from ._blur import convolve


class Basis(NamedTuple):
    """A basis in which the blur along one axis of a plane is diagonal.

    That blur is synthesise⁻¹, then `gains`, then analyse⁻¹.
    """

    gains: Array
    roughness: Array  # the squared norm of each basis vector's differences
    analyse: Callable[[Array], Array]
    synthesise: Callable[[Array], Array]


def _frequency_response(kernel: Array, period: int) -> Array:
    offsets = (np.arange(len(kernel)) - len(kernel) // 2) % period
    return np.asarray(scipy.fft.fft(np.bincount(offsets, kernel, period)))


def _is_symmetric(kernel: Array) -> bool:
    centred = kernel if len(kernel) % 2 else np.append(kernel, 0)
    return bool(np.abs(centred - centred[::-1]).max() <= 1e-15 * np.abs(kernel).max())


def has_constant_vector(kernel: Array, boundary: str) -> bool:
    """Whether the basis is that of the DFT or the DCT."""
    return boundary == "periodic" or (boundary == "reflect" and _is_symmetric(kernel))


def _dense_basis(kernel: Array, boundary: str, size: int, axis: int, dtype: DType) -> Basis:
    matrix = convolve(np.eye(size), kernel, 0, boundary)
    if _is_symmetric(kernel):
        gains, left = np.linalg.eigh(matrix)
        right = left.T
    else:
        left, gains, right = np.linalg.svd(matrix)

    def multiply_by(factor: Array) -> Callable[[Array], Array]:
        if axis == 0:
            return partial(stacks.multiply, np.ascontiguousarray(factor, dtype))
        transposed = np.ascontiguousarray(factor.T, dtype)
        return lambda plane: stacks.multiply(plane, transposed)

    roughness = np.sum(np.diff(right) ** 2, axis=1)
    return Basis(gains, roughness, multiply_by(left.T), multiply_by(right.T))


def basis_for(kernel: Array, boundary: str, size: int, axis: int, dtype: DType) -> Basis:
    if not has_constant_vector(kernel, boundary):
        return _dense_basis(kernel, boundary, size, axis, dtype)
    if boundary == "periodic":
        period, pair = size, (scipy.fft.fft, scipy.fft.ifft)
        gains = _frequency_response(kernel, period)
    else:
        period, pair = 2 * size, (scipy.fft.dct, scipy.fft.idct)
        gains = _frequency_response(kernel, period)[:size].real
    roughness = 4 * np.sin(np.pi * np.arange(size) / period) ** 2
    workers = team.get_thread_count()
    analyse, synthesise = (
        partial(function, axis=axis, norm="ortho", overwrite_x=True, workers=workers)
        for function in pair
    )
    return Basis(gains, roughness, analyse, synthesise)


class Colours(NamedTuple):
    """The DFT across the channels, in real planes: one for a real slice, two for a conjugate pair.

    `forward` also undoes the phase of the mixing, which leaves each slice a real gain.
    """

    forward: Array
    inverse: Array
    slices: list[range]  # the planes of each transformed slice
    gains: Array

    @property
    def is_faint(self) -> Array:
        """The slices of which the mixing leaves so little that they may hold only noise."""
        return np.asarray(self.gains < 0.1 * self.gains.max())


def colours_for(weights: Array, dtype: DType) -> Colours:
    count, gains = len(weights), scipy.fft.rfft(weights)
    rows = scipy.fft.rfft(np.eye(count), axis=0, norm="ortho")
    turned = rows * np.exp(-1j * np.angle(gains))[:, np.newaxis]
    is_pair = 2 * np.arange(len(gains)) % count != 0

    def planes(matrix: Array) -> Array:
        scaled = matrix * np.sqrt(1 + is_pair)[:, np.newaxis]
        parts = np.stack([scaled.real, scaled.imag], axis=1)
        return np.asarray(parts[np.column_stack([np.ones_like(is_pair), is_pair])], dtype)

    slices = [range(max(2 * s - 1, 0), min(2 * s + 1, count)) for s in range(len(gains))]
    return Colours(planes(turned), planes(rows).T, slices, np.abs(gains))
