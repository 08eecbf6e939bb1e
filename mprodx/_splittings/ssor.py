"""Symmetric successive overrelaxation: Young, "Iterative solution of large linear systems"
(1971), chapter 15."""

from collections.abc import Mapping
from dataclasses import dataclass

from .._kernels.stationary.factors import PerSlice
from .._operands import Operand
from .parameters import Auto, Given
from .relaxation import Relaxation, as_relaxation
from .splitting import Splitting, SplittingOption, Triangles


def _triangles(omega: PerSlice) -> Triangles:
    return Triangles(omega, lower=omega, middle=2 - omega, upper=omega)


@dataclass(frozen=True)
class SSOR(SplittingOption):
    """Symmetric SOR: F = (D + ωL) D⁻¹ (D + ωU) / (ω(2 − ω)).

    D is the diagonal of each transformed slice, and L and U are its strictly lower and upper
    parts. A step is a forward sweep of SOR and then a backward one. F is positive definite if A
    is, which suits ``acceleration="krylov"``.

    Parameters
    ----------
    omega : float in (0, 2), or "auto"
        Or an array with a value for each transformed slice, as a `Result` lists them.

    Examples
    --------
    >>> mx.solve([[4, 1], [1, 3]], None, [[5], [4]], method=mx.SSOR(1.1)).round(8)
    array([[1.],
           [1.]])
    """

    omega: Given | Auto = "auto"

    _has_triangles = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", as_relaxation("SSOR", self.omega))

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return Relaxation(operand, _triangles, self.omega)
