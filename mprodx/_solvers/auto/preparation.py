"""Changes to a sparse side that make every method faster, and that a right-hand side can follow."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._equations import Equation
from ..._inverses.inverse import Goal, Inverse, Solution, Wrapper
from ..._kernels.sparse.csr import csr_array
from ..._operands import Operand
from ..._types import Array


class Changes(NamedTuple):
    """A X = C becomes A′ X′ = C′, where A′ is the `operand`, and C′ and X′ have rows in this
    `order`.

    A row with only a diagonal entry, as a boundary condition leaves it, gives its unknown at once.
    The entries in that column then go to the right-hand side, which loses the `coupling` matrix of
    its slice times itself. All of this is transposed for a side on the right.
    """

    operand: Operand
    on_right: bool
    order: Array | None = None
    coupling: Callable[[int], Any] | None = None

    @property
    def are_any(self) -> bool:
        return self.order is not None or self.coupling is not None


class Prepared(Wrapper):
    """The inverse of a side, from that of the side after its `changes`."""

    def __init__(
        self, inner: Inverse, equation: Equation, changes: Changes, is_adjoint: bool = False
    ) -> None:
        super().__init__(inner, equation)
        self._changes, self._is_adjoint = changes, is_adjoint

    def solve(self, c: Array, goal: Goal) -> Solution:
        _, on_right, order, coupling = self._changes
        c = c if goal.may_overwrite else c.copy()
        for s, rows in enumerate(c.swapaxes(1, 2) if on_right else c):
            if order is not None:
                rows[...] = rows.take(order, axis=0)
            if coupling is not None and not self._is_adjoint:
                rows -= coupling(s) @ rows
        start = None if coupling is not None and self._is_adjoint else goal.start
        if start is not None and order is not None:
            start = start.take(order, axis=2 if on_right else 1)
        found = self.inner.solve(c, goal._replace(may_overwrite=True, start=start))
        for s, rows in enumerate(found.x.swapaxes(1, 2) if on_right else found.x):
            if coupling is not None and self._is_adjoint:
                rows -= coupling(s).T.conj() @ rows
            if order is not None:
                rows[order] = rows.copy()
        return found

    def _adjoint(self) -> Inverse:
        inner, equation = self.inner.adjoint, self.equation.adjoint
        return Prepared(inner, equation, self._changes, not self._is_adjoint)


def _without_coupling(side: Changes) -> Changes:
    """The side without the columns of its boundary rows, if that restores its symmetry."""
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
    moves = np.flatnonzero(does_move := is_fixed.take(other) & is_beside)
    if not moves.size:
        return side

    def coupling(s: int) -> Any:
        values = stack.row(s)
        ratios = values[moves] / values[pattern.diagonal_at[other[moves]]]
        return csr_array((ratios, (own[moves], other[moves])), pattern.shape)

    reduced = operand.mapped(pattern, partial(np.multiply, ~does_move))
    if not any(reduced.sparse_slice(0).mirror_tests[:2]):
        return side
    return side._replace(operand=reduced, coupling=coupling)


def prepare(operand: Operand, on_right: bool) -> Changes:
    """The changes that this side gains by."""
    side, pattern = Changes(operand, on_right), operand.sparse_slices().pattern
    if pattern.gains_by_reordering:
        banded, sources = pattern.banded
        operand = operand.mapped(banded, partial(np.take, indices=sources, axis=1))
        side = Changes(operand, on_right, pattern.band_order)
    return _without_coupling(side)
