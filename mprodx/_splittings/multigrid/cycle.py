"""From a smoother and the levels of a coarsening to the cycle that the kernels run."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ... import _tuning
from ..._kernels.krylov.methods import Cycle, Preconditioned
from ..._kernels.stationary.factors import product
from ..._kernels.stationary.side import Side
from ..._operands.sparse_slice import SparseSlice
from ..._types import Array
from ..splitting import preconditioner_of, symmetry_of


class Transfer(NamedTuple):
    """The maps between a level A and the next, which is RAP. P and R are in CSR form."""

    P: Any
    R: Any
    coarse: SparseSlice
    weight: float = 1.0  # on the coarse correction, in a fixed cycle

    def transposed(self) -> "Transfer":
        return Transfer(self.R.T.tocsr(), self.P.T.tocsr(), self.coarse.transposed(), self.weight)


Coarsening: TypeAlias = Callable[[SparseSlice], Iterable[Transfer]]  # which never ends by itself


def useful_levels(finest: SparseSlice, coarsening: Coarsening) -> list[Transfer]:
    """The transfers to coarser levels, which end at one that can be inverted; or where smoothing is
    enough, or coarsening fails."""
    a, levels, transfers = finest, iter(coarsening(finest)), []
    while len(a.diagonal) > _tuning.LARGEST_INVERTED_LEVEL:
        coarse = (transfer := next(levels)).coarse
        is_sound = np.isfinite(coarse.diagonal).all() and coarse.diagonal.all()
        is_small = 2 * len(coarse.diagonal) <= len(a.diagonal) <= _tuning.LARGEST_DENSE_LEVEL
        if not (
            is_sound
            and len(coarse.values)
            and (is_small or len(coarse.values) < 0.8 * len(a.values))
        ):
            break
        a, coarse.statistics = coarse, finest.statistics
        transfers.append(transfer)
    return transfers


def _inverted(a: SparseSlice, threads: int) -> Preconditioned:
    """The coarsest level, with its pseudoinverse as F⁻¹. The coarsest matrix is singular if the
    slice is, as under Neumann conditions."""
    scales = np.abs(a.diagonal).astype(float) ** -0.5
    scales, matrix = np.outer(scales, scales), a.pattern.matrix(a.values).toarray()[np.newaxis]
    inverse = np.linalg.pinv(matrix * scales, 16 * np.finfo(matrix.dtype).eps) * scales
    side = Side(matrix, [product(inverse.astype(matrix.dtype, order="C"))], 1.0, False)
    return preconditioner_of(side, symmetry_of(a))(0, threads)


def smoothed_levels(finest: SparseSlice, transfers: Sequence[Transfer]) -> list[SparseSlice]:
    """The levels that need a smoother: all but a last one that is small enough to invert."""
    levels = [finest, *(each.coarse for each in transfers)]
    return levels[:-1] if len(levels[-1].diagonal) <= _tuning.LARGEST_INVERTED_LEVEL else levels


def make_cycle(
    finest: SparseSlice,
    transfers: Sequence[Transfer],
    smoothers: Sequence[Preconditioned],
    is_linear: bool,
    origins: Array | None,
    threads: int,
) -> Preconditioned:
    """A W-cycle, or unless it `is_linear` a K-cycle. `origins` is as for a `Cycle`."""
    levels, visits, total = [finest, *(each.coarse for each in transfers)], [], 1
    for level in levels[1:]:
        # A second step is taken unless a cycle would then do more work here than on the finest.
        visits.append(2 if 2 * total * len(level.values) <= len(finest.values) else 1)
        total *= visits[-1]
    cycle = None
    if len(smoothers) < len(levels):
        cycle, visits[-1:] = _inverted(levels.pop(), threads), [0]
    for k in reversed(range(len(levels))):
        coarse, cycle = cycle, Cycle(smoothers[k], None if k else origins)
        if coarse is not None:
            P, R, _, weight = transfers[k]
            cycle.connect(P, R, coarse, visits[k], weight if is_linear else None)
    assert cycle is not None
    return cycle
