"""Right-hand sides with one axis, as SciPy takes them: A x = c, or x B = c."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._equations import Equation
from .._iteration.options import RunOptions
from .._types import Array
from .._validation import as_tensor, require_shape


def as_matrices(
    equation: type[Equation], tensors: Mapping[str, Any], C: Array, options: RunOptions
) -> tuple[Array, RunOptions]:
    """C and the options as the driver takes them. A vector becomes a matrix, and so does x0."""
    left, right = equation.sides(tensors) if C.ndim == 1 else (None, None)
    side: Any = left if right is None else right
    if (left is None) == (right is None) or len(side.shape) != 2:
        return as_tensor(equation.right_hand_side, C), options
    axis, x0 = int(right is None), options.x0
    require_shape("C", C, side.shape[:1], f"{'BA'[axis]} {side.shape}")
    if x0 is not None:
        require_shape("x0", x0, C.shape, "C")
        x0 = np.expand_dims(x0, axis)
    return np.expand_dims(C, axis), options._replace(x0=x0, out=None, is_vector=True)
