"""The error for an equation with two terms that has no unique solution."""

import numpy as np

from .._equations import Equation
from .._errors import SingularTensorError
from .._transform import Domain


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
