"""Right-hand sides with one axis, as SciPy takes them: A x = c, or x B = c."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._equations import Equation
from .._errors import ConvergenceError
from .._iteration.options import RunOptions
from .._result import Result, State
from .._types import Array
from .._validation import as_tensor, require_shape

Answer = TypeVar("Answer", Array, Result)


def _flat(answer: Any) -> Any:
    if isinstance(answer, Result):
        return dataclasses.replace(answer, x=answer.x.ravel())
    return None if answer is None else answer.ravel()


def call_on(
    solve: Callable[[Array, RunOptions], Answer],
    equation: type[Equation],
    tensors: Mapping[str, Any],
    C: Array,
    options: RunOptions,
) -> Answer:
    """A vector becomes a matrix for the solver, and every X that the caller sees is a vector."""
    left, right = equation.sides(tensors) if C.ndim == 1 else (None, None)
    side: Any = left if right is None else right
    if (left is None) == (right is None) or len(side.shape) != 2:
        return solve(as_tensor(equation.right_hand_side, C), options)
    axis, x0, callback = int(right is None), options.x0, options.callback
    require_shape("C", C, side.shape[:1], f"{'BA'[axis]} {side.shape}")
    options = options._replace(out=None)
    if x0 is not None:
        require_shape("x0", x0, C.shape, "C")
        options = options._replace(x0=np.expand_dims(x0, axis))
    if callback is not None:
        options = options._replace(
            callback=lambda s: callback(State(s.iteration, lambda: s.x.ravel(), lambda: s.residual))
        )
    try:
        answer: Answer = _flat(solve(np.expand_dims(C, axis), options))
    except ConvergenceError as error:
        error.result = _flat(error.result)
        raise
    return answer
