"""Where results go, and the memory that a solver keeps for a loop that writes in place."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._tuning import FRESH_PAGES_BYTES
from .._types import Array, DType, Shape

_LINE = 64  # bytes
_MOST_BLOCKS = 4  # an iteration holds a stack, X and its residual at once


def require_out(out: object, shape: Shape, dtype: DType) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out is a {type(out).__name__}; it needs to be an ndarray")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}; it needs the result's, {shape}")
    if out.dtype != dtype:
        raise ValueError(f"out has dtype {out.dtype}; it needs the result's, {dtype}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; it needs to be writeable")


def deliver(X: Array, out: Array | None) -> Array:
    """X, in `out` if there is one. It may be there already."""
    if out is None or X is out:
        return X
    require_out(out, X.shape, X.dtype)
    out[...] = X
    return out


def _on_cache_line(block: Array, shape: Shape, dtype: DType) -> Array:
    """An array in the block's memory that starts on a cache line. Threads that write neighbouring
    lines of a stack then share none."""
    return np.ndarray(shape, dtype, block, -block.__array_interface__["data"][0] % _LINE)


def aligned_zeros(shape: Shape, dtype: DType) -> Array:
    size = math.prod(shape) * dtype.itemsize
    return _on_cache_line(np.zeros(size + _LINE, np.uint8), shape, dtype)


def _new_array(shape: Shape, dtype: DType) -> Array:
    size = math.prod(shape) * dtype.itemsize
    if size <= FRESH_PAGES_BYTES:
        return np.empty(shape, dtype)
    return _on_cache_line(np.empty(size + _LINE, np.uint8), shape, dtype)


def _count_references(blocks: list[Array]) -> Iterator[tuple[Array, int]]:
    return ((block, sys.getrefcount(block)) for block in blocks)


_UNUSED = next(_count_references([np.empty(0)]))[1]


class Workspace:
    """Blocks that are handed out again once no array views them. Threads may share it."""

    def __init__(self) -> None:
        self._blocks: list[Array] = []

    def __reduce__(self) -> tuple[type["Workspace"], tuple[()]]:
        return Workspace, ()

    def empty(self, shape: Shape, dtype: DType) -> Array:
        size = math.prod(shape) * dtype.itemsize + _LINE
        for pair in _count_references(self._blocks):
            if pair[1] == _UNUSED and pair[0].nbytes == size:
                return _on_cache_line(pair[0], shape, dtype)
        self._blocks = [block := np.empty(size, np.uint8), *self._blocks[: _MOST_BLOCKS - 1]]
        return _on_cache_line(block, shape, dtype)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = allocator.set(self.empty)
        try:
            yield
        finally:
            allocator.reset(token)


allocator: ContextVar[Callable[[Shape, DType], Array]] = ContextVar("allocator", default=_new_array)
