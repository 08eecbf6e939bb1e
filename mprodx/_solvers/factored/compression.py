"""Cutting the factors of X down to the fewest columns whose true residual is small enough."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._types import Array
from .adi import Side

_ROWS = 8192  # at a time, so that no copy of a factor is needed


def _row_ranges(side: Side) -> list[slice]:
    return [slice(top, top + _ROWS) for top in range(0, len(side.given), _ROWS)]


def _rows_of_factor(side: Side, rows: slice) -> Array:
    return np.hstack([block[rows] for block in side.blocks])


def _triangle(parts: Iterable[Array]) -> Array:
    """R of the QR factorization of the parts, one above another."""
    r = None
    for part in parts:
        stacked = part if r is None else np.vstack([r, part])
        (geqrt,) = get_lapack_funcs(("geqrt",), (stacked,))
        r = np.triu(geqrt(min(32, *stacked.shape), stacked)[0][: stacked.shape[1]])
    assert r is not None
    return np.asarray(r)


def _rotated(side: Side, rotation: Array) -> Array:
    """The side's factor times a matrix. It uses the blocks up."""
    factor = np.empty((len(side.given), rotation.shape[1]), side.given.dtype)
    for rows in _row_ranges(side):
        factor[rows] = _rows_of_factor(side, rows) @ rotation
    side.blocks.clear()
    return factor


def singular_factors(left: Side, right: Side) -> tuple[Array, Array]:
    """U and V with orthogonal columns, in falling order; without those that are only rounding."""
    if not left.blocks:
        return left.given[:, :0], right.given[:, :0]
    epsilon = np.finfo(left.given.dtype).eps
    first = _triangle(_rows_of_factor(left, rows) for rows in _row_ranges(left))
    if right is left:
        _, values, vh = np.linalg.svd(first, full_matrices=False)
        z = _rotated(left, vh[values > 0.01 * epsilon**0.5 * values[0]].conj().T)
        return z, z
    second = _triangle(_rows_of_factor(right, rows) for rows in _row_ranges(right))
    p, values, qh = np.linalg.svd(first @ second.conj().T, full_matrices=False)
    roots = np.sqrt(values[values > epsilon * values[0]])
    u = _rotated(left, second.conj().T @ qh[: len(roots)].conj().T / roots)
    return u, _rotated(right, first.conj().T @ p[:, : len(roots)] / roots)


class Residuals:
    """‖F Gᴴ − A U Vᴴ Dᴴ − E U Vᴴ Bᴴ‖ for any number of leading columns, from the triangular factors
    of [F, A U, E U] and [G, B V, D V]."""

    def __init__(self, left: Side, u: Array, right: Side, v: Array) -> None:
        self.count, self._left = u.shape[1], self._coordinates(left, u)
        self._right = self._left if right is left else self._coordinates(right, v)

    def _coordinates(self, side: Side, u: Array) -> list[Array]:
        a, e, width = side.pencil.a, side.pencil.e, side.given.shape[1]
        parts = (np.hstack([side.given[i], a[i] @ u, e[i] @ u]) for i in _row_ranges(side))
        r = _triangle(parts)
        return np.hsplit(r.astype(np.promote_types(r.dtype, float)), [width, width + u.shape[1]])

    def at(self, k: int) -> float:
        (f, au, eu), (g, bv, dv) = self._left, (x.conj().T for x in self._right)
        return float(np.linalg.norm(f @ g - au[:, :k] @ dv[:k] - eu[:, :k] @ bv[:k]))

    def fewest_columns(self, allowed: float) -> int:
        """All of them have to be enough."""
        return bisect_left(range(self.count), True, key=lambda k: self.at(k) <= allowed)
