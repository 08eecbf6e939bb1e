"""Iterative refinement in the caller's domain, for a solution that has to meet a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from .._algebra.products import finite_norm, relative
from .._correction import Correction, correct
from .._equations import Equation
from .._kernels.core.stopping import Status
from .._result import Result
from .._types import Array
from .._validation import overflow_error
from .options import RunOptions
from .statuses import NAMES


def refine(
    equation: Equation, solve: Callable[[Array], Array], C: Array, options: RunOptions
) -> Result:
    """`solve` for the residual, until that meets the tolerance."""
    c_norm = finite_norm(equation.right_hand_side, C)
    rule, history = options.rule(equation.domain, C.shape, c_norm, start=0.0), []

    def find_residual(X: Array) -> tuple[Array, float]:
        R, size = equation.residual(C, X)
        if not size < math.inf:
            raise overflow_error("the residual", R)
        history.append(relative(size, c_norm))
        return R, size

    X, R, size = options.start(C, c_norm, equation.domain), C, math.inf
    if X is not None:
        R, size = find_residual(X)
    if (status := rule.judge(size, 0)) != Status.CONVERGED:
        X, size, status = correct(
            X, R, size, lambda R, _: Correction(solve(R), steps=len(history)), find_residual, rule
        )
    assert X is not None
    steps = 0 if status == Status.CONVERGED else len(history)  # a direct solve counts none
    return Result(
        x=X,
        status=NAMES[status],
        iterations=steps,
        residual=relative(size, c_norm),
        history=np.array(history[:steps]),
    )
