"""The paper's splittings: accelerated overrelaxation, and SOR as a case of it."""

from collections.abc import Mapping
from dataclasses import dataclass

from .._kernels.iteration.factors import PerSlice
from .._operands import Operand
from .._validation import as_real
from .relaxation import Relaxation, as_relaxation
from .splitting import Auto, Splitting, SplittingOption, Triangles, as_step


def sor_triangles(omega: PerSlice) -> Triangles:
    return Triangles(omega, lower=omega)


@dataclass(frozen=True)
class AOR(SplittingOption):
    """Accelerated overrelaxation: F = (D + κL) / ω.

    D is the diagonal and L the strictly lower part of each transformed slice.

    Parameters
    ----------
    omega : positive float or "auto"
    kappa : float

    Examples
    --------
    >>> mx.solve([[4, 1], [1, 3]], None, [[5], [4]], method=mx.AOR(1.0, 0.8)).round(8)
    array([[1.],
           [1.]])
    """

    omega: float | Auto
    kappa: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", as_step("omega", self.omega))
        object.__setattr__(self, "kappa", as_real("kappa", self.kappa))

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return Relaxation(operand, lambda omega: Triangles(omega, self.kappa), self.omega)


@dataclass(frozen=True)
class SOR(SplittingOption):
    """Successive overrelaxation: F = D / ω + L, which is ``AOR(ω, ω)``.

    Parameters
    ----------
    omega : float in (0, 2), or "auto"

    Examples
    --------
    >>> mx.solve([[4, 1], [1, 3]], None, [[5], [4]], method=mx.SOR(1.1)).round(8)
    array([[1.],
           [1.]])
    """

    omega: float | Auto = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", as_relaxation("SOR", self.omega))

    @property
    def kappa(self) -> float | Auto:
        """The same as `omega`."""
        return self.omega

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return Relaxation(operand, sor_triangles, self.omega)
