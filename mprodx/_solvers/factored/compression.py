"""Cutting the factors of X down to the fewest columns whose true residual is small enough."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..._algebra.slices import widened
from ..._types import Array
from .side import BalancedPencil, residual_norms

_ROWS = 8192  # at a time, so that no copy of a factor is needed


def _row_ranges(order: int) -> list[slice]:
    return [slice(top, top + _ROWS) for top in range(0, order, _ROWS)]


def _by_rows(blocks: Sequence[Array]) -> Iterable[Array]:
    return (np.hstack([block[rows] for block in blocks]) for rows in _row_ranges(len(blocks[0])))


def _triangle(parts: Iterable[Array]) -> Array:
    """R of the QR factorization of the parts, one above another."""
    r = None
    for part in parts:
        stacked = part if r is None else np.vstack([r, part])
        (geqrt,) = get_lapack_funcs(("geqrt",), (stacked,))
        r = np.triu(geqrt(min(32, *stacked.shape), stacked)[0][: stacked.shape[1]])
    assert r is not None
    return np.asarray(r)


def _combined(blocks: Sequence[Array], matrix: Array) -> Array:
    product = np.empty((len(blocks[0]), matrix.shape[1]), blocks[0].dtype)
    for rows, part in zip(_row_ranges(len(product)), _by_rows(blocks), strict=True):
        product[rows] = part @ matrix
    return product


def _orthogonalised(blocks: Sequence[Array]) -> Array:
    """A Z with orthogonal columns, in falling order, and the same Z Zᴴ. It is the blocks times a
    unitary matrix, which keeps each row accurate next to its own norm."""
    vh = np.linalg.svd(_triangle(_by_rows(blocks)), full_matrices=False)[2]
    return _combined(blocks, vh.conj().T)


def _singular_factors(left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, Array]:
    """U and V with orthogonal columns, in falling order, and the same U Vᴴ to within rounding next
    to its norm."""
    first, second = _triangle(_by_rows(left)), _triangle(_by_rows(right))
    p, values, qh = np.linalg.svd(first @ second.conj().T, full_matrices=False)
    roots = np.sqrt(values[values > np.finfo(values.dtype).eps * values[0]])
    u = _combined(left, second.conj().T @ qh[: len(roots)].conj().T / roots)
    return u, _combined(right, first.conj().T @ p[:, : len(roots)] / roots)


def _terms(side: BalancedPencil, u: Array, in_callers_units: bool) -> Iterator[Array]:
    """[F, A U, E U], some rows at a time."""
    for rows in _row_ranges(len(u)):
        terms = np.hstack([side.given[rows], side.pencil.a[rows] @ u, side.pencil.e[rows] @ u])
        yield side.in_callers_units(terms, rows) if in_callers_units else terms


def _split(terms: Array, side: BalancedPencil) -> list[Array]:
    """The three parts of `_terms`, or of anything that has a column for each of theirs."""
    width = side.given.shape[1]
    return np.hsplit(terms, [width, (width + terms.shape[-1]) // 2])


def _columns_that_count(
    side: BalancedPencil, z: Array, tolerance: float, in_callers_units: bool
) -> int:
    """How many leading columns of Z leave the others a negligible part of the residual. It is a
    bound, and spares `_Residuals` much of its work."""
    parts = map(widened, _terms(side, z, in_callers_units))
    squares = sum(np.einsum("ij,ij->j", x, x.conj()).real for x in parts)
    _, az, ez = _split(np.sqrt(squares), side)
    return int(np.count_nonzero(~(2 * np.cumsum((az * ez)[::-1]) <= tolerance / 100)))


class _Residuals:
    """‖F Gᴴ − A U Vᴴ Dᴴ − E U Vᴴ Bᴴ‖ for any number of leading columns, from the triangular factors
    of [F, A U, E U] and [G, B V, D V]. It is in balanced units, or in the caller's."""

    def __init__(
        self,
        left: BalancedPencil,
        u: Array,
        right: BalancedPencil,
        v: Array,
        in_callers_units: bool,
    ) -> None:
        def coordinates(side: BalancedPencil, factor: Array) -> list[Array]:
            return _split(widened(_triangle(_terms(side, factor, in_callers_units))), side)

        self._sides, self._left = ((left, u), (right, v)), coordinates(left, u)
        self._right = self._left if right is left else coordinates(right, v)
        self._given = self._left[0] @ self._right[0].conj().T
        self.least = self.with_first(u.shape[1])

    def _image(self, columns: slice) -> Array:
        (_, au, eu), (_, bv, dv) = self._left, self._right
        first = au[:, columns] @ dv[:, columns].conj().T
        if self._right is self._left:
            return np.asarray(first + first.conj().T)
        return np.asarray(first + eu[:, columns] @ bv[:, columns].conj().T)

    def with_first(self, k: int) -> float:
        return float(np.linalg.norm(self._given - self._image(slice(k))))

    def rounding_level(self) -> float:
        """The residual that an error of one ulp in each row of U and V can leave, if this one is
        in the caller's units."""
        level = 0.0
        for (side, factor), other in zip(self._sides, (self._right, self._left), strict=True):
            errors = np.finfo(factor.dtype).eps * np.linalg.norm(factor, axis=1, keepdims=True)
            for matrix, partner in (side.pencil.a, other[2]), (side.pencil.e, other[1]):
                images = side.in_callers_units(abs(matrix) @ errors.astype(float))
                level += float(np.linalg.norm(images) * np.linalg.norm(partner))
        return level

    def allows(self, k: int, tolerance: float) -> bool:
        """Whether k columns are enough. Rounding may keep the residual above the tolerance with all
        of them; it then excuses no column whose own part of the residual exceeds the tolerance."""
        if self.least <= tolerance:
            return self.with_first(k) <= tolerance
        return bool(np.linalg.norm(self._image(slice(k, None))) <= tolerance)


class LowRankPair(NamedTuple):
    """X = U Vᴴ in balanced units, with the norm of its residual in the caller's."""

    u: Array
    v: Array
    residual: float
    rounding_level: float  # of that residual


def _cut(
    left: BalancedPencil, u: Array, right: BalancedPencil, v: Array, tolerances: Array
) -> LowRankPair:
    measures = [_Residuals(left, u, right, v, True)]
    if left.units is not None or right.units is not None:
        measures.append(_Residuals(left, u, right, v, False))

    def is_enough(k: int) -> bool:
        return all(each.allows(k, limit) for each, limit in zip(measures, tolerances, strict=False))

    k = bisect_left(range(u.shape[1]), True, key=is_enough)
    return LowRankPair(u[:, :k], v[:, :k], measures[0].with_first(k), measures[0].rounding_level())


def compressed(left: BalancedPencil, right: BalancedPencil, tolerances: Array) -> LowRankPair:
    """The sides' blocks as factors of X, cut to the columns that are needed. The `tolerances` are
    on the two `residual_norms`."""
    if not left.blocks:
        return LowRankPair(
            left.given[:, :0], right.given[:, :0], residual_norms(left, right)[0], 0.0
        )
    if right is not left:
        u, v = _singular_factors(left.blocks, right.blocks)
        found = _cut(left, u, right, v, tolerances)
        if found.residual <= max(tolerances[0], found.rounding_level):
            return found
        # A stiff row's part of X may be below rounding next to the whole, and yet count.
        whole = _cut(left, np.hstack(left.blocks), right, np.hstack(right.blocks), tolerances)
        return whole if whole.residual < found.residual / 2 else found
    z = _orthogonalised(left.blocks)
    left.blocks.clear()
    count = _columns_that_count(left, z, tolerances[0], True)
    if left.units is not None:
        count = max(count, _columns_that_count(left, z, tolerances[1], False))
    z = np.ascontiguousarray(z[:, :count])
    if left.units is None:
        return _cut(left, z, left, z, tolerances)
    # Columns are cut in balanced units, and then made orthogonal in the caller's.
    z, units = _cut(left, z, left, z, tolerances / 2).u, left.units.columns[:, np.newaxis]
    z = (_orthogonalised([z * units]) / units).astype(z.dtype) if z.size else z
    residuals = _Residuals(left, z, left, z, True)
    return LowRankPair(z, z, residuals.least, residuals.rounding_level())
