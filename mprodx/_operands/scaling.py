"""Powers of two that undo a bad choice of units, in a row for each slice."""

from typing import NamedTuple

import numpy as np

from .._kernels.operands import equilibration
from .._kernels.operands.equilibration import Start
from .._tuning import HARMLESS_SPREAD
from .._types import Array
from .operand import Operand, scaled_lines


class Scales(NamedTuple):
    """Factors on each slice's rows and columns: A becomes diag(rows) A diag(columns)."""

    rows: Array
    columns: Array

    def entries(self) -> Array:
        return np.asarray(self.rows[:, :, np.newaxis] * self.columns[:, np.newaxis])


def reciprocal_powers(sizes: Array) -> Array:
    """The powers of two that bring sizes to between ½ and 1; and 1 for a zero."""
    return np.asarray(np.ldexp(1.0, -np.frexp(sizes)[1].clip(-1020, 1020)))


def equilibrate(operand: Operand, start: Start = Start.ROWS_FIRST) -> Scales | None:
    """The scales that equilibrate square slices. None if all are well scaled."""
    chosen = operand.spreads() > HARMLESS_SPREAD
    if not chosen.any():
        return None
    return Scales(*equilibration.equilibrate(operand.slices, chosen, start))


def equation_weights(operand: Operand, on_right: bool) -> Array | None:
    """What equilibration multiplies each of a side's equations by: its rows, or its columns."""
    scales = equilibrate(operand, Start.COLUMNS_FIRST if on_right else Start.ROWS_FIRST)
    return None if scales is None else scales.columns if on_right else scales.rows


def balance(operand: Operand) -> Scales:
    """A similarity, by LAPACK's gebal, that evens out each row of dense slices with its column."""
    from scipy.linalg.lapack import dgebal

    columns = np.ones((operand.domain.count, operand.shape[0]))
    for s in np.flatnonzero(operand.spreads() > HARMLESS_SPREAD):
        sizes = np.abs(operand.entries[s]).astype(float)
        columns[s] = dgebal(sizes * reciprocal_powers(np.sqrt(sizes.max())), scale=1, permute=0)[3]
    return Scales(1 / columns, columns)


def _transversal_sizes(slices: Array) -> Array:
    """About the geometric mean of each slice's largest transversal. Units change that by the same
    factor in both matrices of a pencil, as they do not the largest entry."""
    rows, columns = equilibration.equilibrate(slices, np.ones(len(slices), bool))
    return np.asarray(np.exp2(-(np.log2(rows) + np.log2(columns)).mean(axis=1).clip(-1000, 1000)))


def equilibrate_pencil(first: Operand, second: Operand) -> Scales:
    """The scales that equilibrate two dense operands together, whatever the size of each."""
    pair = np.abs([first.entries, second.entries]).astype(float)
    scales = Scales(*np.ones((2, *pair.shape[1:3])))
    sizes = np.array([_transversal_sizes(each) for each in pair])
    for _ in range(3):  # their sizes are known well only once they are equilibrated
        pair *= reciprocal_powers(sizes)[:, :, np.newaxis, np.newaxis]
        together = pair.sum(axis=0)
        chosen = equilibration.spreads(together) > HARMLESS_SPREAD
        more = Scales(*equilibration.equilibrate(together, chosen))
        pair = scaled_lines(pair, *more)
        scales = Scales(scales.rows * more.rows, scales.columns * more.columns)
        sizes = pair.max(axis=(2, 3))
    return scales


def equilibrate_short_side(operand: Operand) -> Scales | None:
    """For dense slices of any shape: the scaling that a full rank lets a pseudoinverse undo."""
    rows, cols = operand.shape[:2]
    if rows == cols:
        return equilibrate(operand)
    chosen = operand.spreads()[:, np.newaxis] > HARMLESS_SPREAD
    if not chosen.any():
        return None
    largest = np.abs(operand.entries).max(axis=1 if rows > cols else 2)
    short = np.where(chosen, reciprocal_powers(largest), 1)
    long = np.ones((len(short), max(rows, cols)))
    return Scales(long, short) if rows > cols else Scales(short, long)
