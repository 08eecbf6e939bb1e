"""The Stein equation."""

from numpy.typing import ArrayLike

from ..._equations import Stein
from ..._factorizations.schur import careful_schur
from ..._transform import TransformLike
from ..._types import Array
from ..plan import Recipe, solve_once

STEIN = Recipe(Stein, careful_schur)


def solve_stein(
    A: ArrayLike, B: ArrayLike, C: ArrayLike, *, M: TransformLike = "dft", progress: bool = False
) -> Array:
    """Solve A∗X∗B + X = C, the discrete Sylvester equation.

    There is a unique solution when λμ ≠ −1 for the eigenvalues λ of Âₖ and μ of B̂ₖ. `progress`
    draws a progress bar.

    Examples
    --------
    >>> mx.solve_stein([[2]], [[3]], [[14]])
    array([[2.]])
    """
    return solve_once(STEIN, {"A": A, "B": B}, C, M, options={"progress": progress})
