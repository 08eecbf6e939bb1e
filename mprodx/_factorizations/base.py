"""The interface of a direct method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np

from .._equations import Equation
from .._errors import SingularTensorError
from .._kernels.dense import stacks
from .._kernels.lu import lu
from .._types import Array
from .._validation import NotFiniteError, require_finite


class Factorization(ABC):
    """An equation, factored slice by slice. Building one does the factoring.

    It raises `SingularTensorError` for a slice with no unique solution, and warns of one whose
    solution may be worthless: when it is built or, if it has put work off, when it solves.

    With `single_use`, the caller promises to solve once and then to drop the equation. Nothing
    need then be kept, and X may take over a coefficient's memory. Otherwise threads may share it.
    """

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        self.equation, self.domain, self.single_use = equation, equation.domain, single_use

    @property
    @abstractmethod
    def condition(self) -> float:
        """An estimate for the worst slice; NaN until work that was put off is done."""

    @abstractmethod
    def solve_slices(self, c: Array) -> Array:
        """The solutions for a stack, which may be overwritten."""

    def solve_exchanged(self, c: Array) -> Array | None:
        """Like `solve_slices`, for Σ R Z L = c. None if these factors do not serve for that."""
        return None

    def solve(self, C: Array, out: Array | None = None) -> Array:
        """X, for a tensor that fits the equation."""
        x = self.solve_slices(self.domain.to_slices(C))
        return finish(self.equation, x, C, out, single_use=self.single_use)


def solve_within_range(
    equation: Equation, sides: Iterable[str], solve: Callable[[Array], Array], c: Array
) -> Array:
    """solve(c), which divides by these sides in turn, with c so scaled that what lies between the
    two stays in range. It may overwrite c."""
    norms = [equation.operands[name].norms for name in sides]
    scales = lu.halfway_scales(norms[0], norms[1], c) if len(norms) == 2 else None
    if scales is None:
        return solve(c)
    with np.errstate(over="ignore", invalid="ignore"):  # `finish` says what is not finite
        x = solve(c * scales)
        x *= 1 / scales
    return x


def finish(
    equation: Equation, x: Array, C: Array, out: Array | None = None, *, single_use: bool = False
) -> Array:
    """X from its slices. A NaN or an infinity in C reaches them, so one look serves for both."""
    if not stacks.extremes(stacks.slice_norms(x))[1] < math.inf:
        require_finite(equation.right_hand_side, C)
        raise NotFiniteError(f"the solution overflows {x.dtype}; the equation needs rescaling")
    return equation.domain.from_slices(x, equation.recyclable() if single_use else None, out=out)


def singular_equation(equation: Equation, s: int) -> SingularTensorError:
    number = int(equation.domain.slice_numbers[s])
    return SingularTensorError(
        f"the equation is singular: in transformed slice {number}, {equation.singular_when}, "
        "to within rounding errors",
        number,
    )
