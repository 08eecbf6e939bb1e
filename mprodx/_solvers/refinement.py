"""Iterative refinement, for a direct solution that has to meet a tolerance."""

from collections.abc import Callable

import numpy as np

from .._algebra.products import relative
from .._errors import ConvergenceError
from .._types import Array
from .base import finite_norm
from .iterative import make_rule
from .result import Result, explain_failure


def refine(
    solve: Callable[[Array], Array],
    apply: Callable[[Array], Array],
    C: Array,
    rtol: float | None = None,
    atol: float = 0.0,
) -> Array:
    """A direct solution, corrected from its residual until that meets the tolerance."""
    X, c_norm = solve(C), finite_norm("C", C)
    tolerance = make_rule(float(np.finfo(X.dtype).eps), rtol, atol, None).tolerance(c_norm)
    sizes: list[float] = []
    best = X
    while len(sizes) < 2 or sizes[-1] < 0.5 * sizes[-2]:
        R = C - apply(X)
        sizes.append(finite_norm("the residual", R))
        if sizes[-1] <= tolerance:
            return X
        best = X if sizes[-1] == min(sizes) else best
        X = X + solve(R)
    history = np.array([relative(size, c_norm) for size in sizes])
    result = Result(
        x=best, status="stagnated", iterations=len(sizes), residual=history.min(), history=history
    )
    raise ConvergenceError(explain_failure(result), result)
