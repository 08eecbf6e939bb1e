"""Changes to a sparse side that make every method faster, and that a right-hand side can follow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.sparse.csr import csr_array
from ..._operands import Operand
from ..._types import Array


class Prepared(NamedTuple):
    """A X = C becomes A′ X′ = C′, where C′ and X′ have their rows in the given `order`.

    A row with only a diagonal entry, as a boundary condition leaves it, gives its unknown at once.
    The `coupling` entries in that column then go to the right-hand side. All of this is transposed
    for a side on the right.
    """

    operand: Operand
    on_right: bool
    order: Array | None = None
    coupling: Callable[[int, Array], Array] | None = None

    def forward(self, c: Array) -> Array:
        """It may overwrite c."""
        for s, rows in enumerate(c.swapaxes(1, 2) if self.on_right else c):
            if self.order is not None:
                rows[...] = rows.take(self.order, axis=0)
            if self.coupling is not None:
                rows -= self.coupling(s, rows)
        return c

    def back(self, x: Array) -> Array:
        for rows in () if self.order is None else x.swapaxes(1, 2) if self.on_right else x:
            rows[self.order] = rows.copy()
        return x


def _without_coupling(side: Prepared) -> Prepared:
    """Where that restores the symmetry that the boundary rows hid."""
    operand = side.operand
    if not operand.smallest_diagonals.all() or any(operand.sparse_slice(0).mirror_tests[:2]):
        return side
    stack, pattern = operand.sparse_slices(), operand.sparse_slices().pattern
    lengths = np.bincount(pattern.indices) if side.on_right else np.diff(pattern.indptr)
    if (is_used := stack.is_used()).all() and lengths.min() > 1:
        return side
    ends = pattern.rows(), pattern.indices
    own, other = ends[::-1] if side.on_right else ends
    is_beside = own != other
    is_fixed = np.bincount(own[is_beside & is_used], minlength=operand.shape[0]) == 0
    moves = np.flatnonzero(is_fixed.take(other) & is_beside)
    if not moves.size:
        return side

    def cleared(values: Array) -> Array:
        values = values.copy()
        values[:, moves] = 0
        return values

    def coupling(s: int, c: Array) -> Array:
        values = stack.row(s)
        ratios = values[moves] / values[pattern.diagonal_at[other[moves]]]
        return np.asarray(csr_array((ratios, (own[moves], other[moves])), pattern.shape) @ c)

    reduced = operand.mapped(pattern, cleared)
    return (
        side._replace(operand=reduced, coupling=coupling)
        if any(reduced.sparse_slice(0).mirror_tests[:2])
        else side
    )


def prepare(operand: Operand, on_right: bool) -> Prepared:
    side, pattern = Prepared(operand, on_right), operand.sparse_slices().pattern
    if pattern.gains_by_reordering:
        banded, sources = pattern.banded
        operand = operand.mapped(banded, lambda values: values.take(sources, axis=1))
        side = Prepared(operand, on_right, pattern.band_order)
    return _without_coupling(side)
