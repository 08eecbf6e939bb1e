"""The paper's splittings: accelerated overrelaxation, and SOR as a case of it.

Hadjidimos, "Accelerated overrelaxation method", Math. Comp. 32 (1978).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial

from .._kernels.stationary.factors import PerSlice
from .._operands import Operand
from .parameters import Auto, Given, as_step, as_values, per_slice
from .relaxation import Relaxation, as_relaxation
from .splitting import NAMED, Splitting, SplittingOption, Triangles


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
        Either may be an array with a value for each transformed slice, as a `Result` lists them.

    Examples
    --------
    >>> mx.solve([[4, 1], [1, 3]], None, [[5], [4]], method=mx.AOR(1.0, 0.8)).round(8)
    array([[1.],
           [1.]])
    """

    omega: Given | Auto
    kappa: Given

    _has_triangles = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", as_step("omega", self.omega))
        object.__setattr__(self, "kappa", as_values("kappa", self.kappa))

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        kappa = per_slice("kappa", self.kappa, operand.domain)
        return Relaxation(operand, lambda omega: Triangles(omega, kappa), self.omega)


@dataclass(frozen=True)
class SOR(SplittingOption):
    """Successive overrelaxation: F = D / ω + L, which is ``AOR(ω, ω)``.

    Parameters
    ----------
    omega : float in (0, 2), or "auto"
        Or an array with a value for each transformed slice, as a `Result` lists them.

    Examples
    --------
    >>> mx.solve([[4, 1], [1, 3]], None, [[5], [4]], method=mx.SOR(1.1)).round(8)
    array([[1.],
           [1.]])
    """

    omega: Given | Auto = "auto"

    _has_triangles = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "omega", as_relaxation("SOR", self.omega))

    @property
    def kappa(self) -> Given | Auto:
        """The same as `omega`."""
        return self.omega

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return Relaxation(operand, sor_triangles, self.omega)


NAMED.update(
    {"jacobi": cache(partial(AOR, 1.0, 0.0)), "gauss-seidel": cache(partial(AOR, 1.0, 1.0))}
)
