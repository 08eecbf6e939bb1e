"""Solutions that are Hermitian in exact arithmetic, such as Gramians, come out Hermitian.

An ill-conditioned equation magnifies rounding errors until `eigh` and `cholesky` would refuse X.
The Hermitian part of X has no larger a residual.
"""

from collections.abc import Callable

import numpy as np

from .._algebra.slices import is_adjoint_of
from .._equations import Equation
from .._iteration.options import RunOptions
from .._operands import make_operand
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


def keeping_hermitian(
    equation: Equation, C: Array, options: RunOptions, solve: Callable[[], Array]
) -> Array:
    """What `solve` returns, or its Hermitian part if that is due. It may use the operands up."""
    domain = equation.domain
    wants_iterate = options.counts_steps or options.by_step or options.callback is not None
    if wants_iterate or not C.size or not _is_own_adjoint(equation):
        return solve()
    parts = (make_operand("C", part, domain) for part in (C[:2, :2], C))  # the first is cheap
    if not all(is_adjoint_of(part, part) for part in parts):
        return solve()
    X = solve() / 2
    return np.asarray(np.add(X, domain.adjoint(X), out=X))
