"""The error for an equation with two terms that has no unique solution."""

import numpy as np

from .._equations import Equation
from .._errors import SingularTensorError
from .._transform import Domain
from .._types import Array


def place_of(error: SingularTensorError, domain: Domain) -> int:
    """The place in a stack of the transformed slice that is at fault."""
    return int(np.flatnonzero(domain.slice_numbers == error.slice)[0])


def singular_equation(equation: Equation, s: int) -> SingularTensorError:
    number = int(equation.domain.slice_numbers[s])
    return SingularTensorError(
        f"the equation is singular: in transformed slice {number}, {equation.singular_when}, "
        "to within rounding errors",
        number,
    )


def refuse_singular(equation: Equation, is_singular: Array) -> None:
    """Raise for the first slice that is singular, if there is one."""
    if is_singular.any():
        raise singular_equation(equation, int(is_singular.argmax()))
