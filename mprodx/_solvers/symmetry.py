"""Solutions that are Hermitian in exact arithmetic, such as Gramians, come out Hermitian.

An ill-conditioned equation magnifies rounding errors until `eigh` and `cholesky` would refuse X.
The Hermitian part of X has no larger a residual.
"""

import numpy as np

from .._algebra.slices import is_adjoint_of
from .._equations import Equation
from .._iteration.options import RunOptions
from .._operands import make_operand
from .._transform import Domain
from .._types import Array


def _is_own_adjoint(equation: Equation) -> bool:
    """Whether the left-hand side of Xᴴ is the adjoint of that of X."""
    if all(map(equation.is_adjoint, equation.names_by_side()[1])):
        return True
    left, right = equation.sides(equation.operands)
    if left.shape != right.shape or not abs(left.norms[0] - right.norms[0]) <= left.norms[0] / 100:
        return False
    left, right = left.densified(), right.densified()
    return any(is_adjoint_of(left, right, sign) for sign in equation.adjoint_signs)


def has_hermitian_solution(equation: Equation, C: Array, options: RunOptions) -> bool:
    """Whether the X that the caller asks for is Hermitian in exact arithmetic."""
    wants_iterate = options.counts_steps or options.by_step or options.callback is not None
    if wants_iterate or not C.size or not _is_own_adjoint(equation):
        return False
    for part in C[:2, :2], C:  # the first is cheap
        operand = make_operand(equation.right_hand_side, part, equation.domain)
        if not is_adjoint_of(operand, operand):
            return False
    return True


def hermitian_part(domain: Domain, X: Array) -> Array:
    """(X + Xᴴ) / 2."""
    half = X / 2
    return np.asarray(np.add(half, domain.adjoint(half), out=half))
