"""The units in which an iteration's residual says something about its X."""

from typing import NamedTuple

import numpy as np

from .._equations import Equation, Product
from .._kernels.dense import stacks
from .._kernels.operands.equilibration import Start
from .._operands import Operand
from .._operands.scaling import equation_weights, equilibrate, reciprocal_powers
from .._tuning import HARMLESS_SPREAD
from .._types import Array


class Units(NamedTuple):
    """Arrays that go with a stack of residuals. Each is None where the caller's units are even.

    Attributes
    ----------
    weights : the factors that equilibrate the residuals.
    diagonals : the sizes of the equation's own diagonal D, so that D⁻¹r is in the units of x.
    axis : along which a stack's independent systems run, if it has such.
    is_symmetric : whether the equation's own matrix is.
    """

    weights: Array | None
    diagonals: Array | None = None
    axis: int | None = None
    is_symmetric: bool = False


def outer_sum(left: Array, right: Array) -> Array:
    """leftᵢ + rightⱼ, for each slice."""
    return np.asarray(left[:, :, np.newaxis] + right[:, np.newaxis])


def _weights_of_side(name: str, operand: Operand) -> Array | None:
    weights = equation_weights(operand, on_right=name == "B")
    return None if weights is None else np.expand_dims(weights, 1 if name == "B" else 2)


def units_of_side(equation: Equation, is_symmetric: bool) -> Units:
    """The units of A X = C, or of X B = C."""
    ((name, operand),) = equation.operands.items()
    axis, sizes = (2 if name == "B" else 1), np.abs(operand.diagonals()).astype(float)
    diagonals = np.expand_dims(np.where(sizes > 0, sizes, np.inf), 3 - axis)
    if not is_symmetric:
        return Units(_weights_of_side(name, operand), diagonals, axis)
    # A symmetric slice's diagonal shows all its units, and at no cost.
    if (sizes.max(axis=1) <= HARMLESS_SPREAD * sizes.min(axis=1)).all():
        return Units(None, None, axis, True)
    return Units(reciprocal_powers(diagonals), diagonals, axis, True)


def units_of_sum(equation: Equation) -> Units:
    """The units of A X + X B = C, whose matrix is balanced, and then divided by its diagonal."""
    a, b = equation.left_and_right()
    left, right = equilibrate(a), equilibrate(b, Start.COLUMNS_FIRST)
    if left is None and right is None:
        return Units(None)
    diagonals = np.abs(outer_sum(a.diagonals(), b.diagonals())).astype(float)
    weights = reciprocal_powers(diagonals)
    if left is not None:
        weights /= left.columns[:, :, np.newaxis]
    if right is not None:
        weights /= right.rows[:, np.newaxis]
    return Units(weights, diagonals)


def units_of_rows(equation: Equation) -> Units:
    """Units with only weights, for any equation that a splitting can iterate on."""
    if not isinstance(equation, Product):
        return Units(units_of_sum(equation).weights)
    weights = None
    for name, operand in equation.operands.items():
        if (own := _weights_of_side(name, operand)) is not None:
            weights = own if weights is None else weights * own
    return Units(weights)


def may_hide_rows(equation: Equation) -> bool:
    """Whether some rows or slices may be so small that the residual's norm overlooks them.

    It needs no pass over the entries, since no row is smaller than its diagonal entry.
    """
    for operand in equation.operands.values():
        least = stacks.extremes(operand.smallest_diagonals)[0]
        if operand.largest_norm > HARMLESS_SPREAD * operand.shape[0] ** 0.5 * least:
            return True
    return False
