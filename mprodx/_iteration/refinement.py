"""Iterative refinement, for a direct solution that has to meet a tolerance."""

import math
from collections.abc import Callable

import numpy as np

from .._algebra.products import finite_norm, relative
from .._equations import Equation
from .._kernels.iteration.stopping import Status
from .._result import Result
from .._types import Array
from .._validation import overflow_error
from .options import RunOptions
from .statuses import NAMES


def refine(
    equation: Equation,
    solve: Callable[[Array], Array],
    C: Array,
    options: RunOptions,
    first: Array | None = None,
) -> Result:
    """A direct solution, corrected from its residual until that meets the tolerance."""
    X = solve(C) if first is None else first
    c_norm = finite_norm(equation.right_hand_side, C)
    rule = options.rule(equation.domain, C.shape, c_norm, start=0.0)
    sizes, best = [math.inf], X
    while True:
        R, size = equation.residual(C, X)
        if not size < math.inf:
            raise overflow_error("the residual", R)
        status = rule.judge_correction(sizes[-1], size, len(sizes) - 1)
        best = X if size < min(sizes) else best
        sizes.append(size)
        if status != Status.RUNNING:
            break
        X = X + solve(R)
    history = np.array([relative(size, c_norm) for size in sizes[1:]])
    residual = float(history.min())
    if status == Status.CONVERGED:  # a direct solve counts no iterations
        history = history[:0]
    return Result(
        x=best, status=NAMES[status], iterations=len(history), residual=residual, history=history
    )
