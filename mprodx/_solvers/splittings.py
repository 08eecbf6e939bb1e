"""Splittings A = F − G, and the arguments that choose them."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from .._transform import Tensor, TensorLike, as_coefficient
from .._types import Array
from .._validation import as_choice, as_real

Auto: TypeAlias = Literal["auto"]


def as_step(name: str, value: object) -> float | Auto:
    if isinstance(value, str):
        as_choice(name, value, ["auto"], also="a positive number")
        return "auto"
    return as_real(name, value, minimum=0, strict=True)


@dataclass(frozen=True)
class AOR:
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


@dataclass(frozen=True)
class SOR:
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
        omega = as_step("omega", self.omega)
        if omega != "auto" and omega >= 2:
            raise ValueError(f"omega is {omega}; SOR needs 0 < omega < 2")
        object.__setattr__(self, "omega", omega)

    @property
    def kappa(self) -> float | Auto:
        """The same as `omega`."""
        return self.omega


def aor_factors(order: int, omega: float | Array, kappa: float | Array) -> Array:
    """What each entry of a slice is multiplied by to give F = (D + κL) / ω."""
    omegas, kappas = (np.reshape(value, (-1, 1, 1)) for value in (omega, kappa))
    return np.asarray((np.eye(order) + kappas * np.tri(order, k=-1)) / omegas)


NAMED = {"jacobi": AOR(1.0, 0.0), "gauss-seidel": AOR(1.0, 1.0)}
OTHER_SPLITTINGS = "mx.SOR(omega), mx.AOR(omega, kappa) or a tensor F"
OneSplitting: TypeAlias = str | SOR | AOR | TensorLike
SplittingLike: TypeAlias = OneSplitting | tuple[OneSplitting | None, OneSplitting | None]


def _as_splitting(name: str, value: object) -> SOR | AOR | Tensor:
    if isinstance(value, (SOR, AOR)):
        return value
    if isinstance(value, str) or value is None:
        return NAMED[as_choice(name, value, NAMED, also=OTHER_SPLITTINGS)]
    return as_coefficient(name, value)


def refuse_for_missing_side(name: str, value: Any, side: str) -> None:
    if value is not None:
        raise ValueError(f"{name} is given, but {side} is None; it needs to be left out")


def is_pair(splitting: object) -> bool:
    """A list of anything but named splittings is a tensor F."""
    return isinstance(splitting, tuple) or (
        isinstance(splitting, list) and any(isinstance(s, (str, SOR, AOR)) for s in splitting)
    )


def split_by_side(splitting: Any, sides: list[str]) -> dict[str, SOR | AOR | Tensor]:
    """The splitting of each of the `sides` ("A", "B") that the equation has."""
    if not is_pair(splitting):
        return dict.fromkeys(sides, _as_splitting("splitting", splitting))
    if len(splitting) != 2:
        raise ValueError(f"splitting has {len(splitting)} items; it needs two, for A and for B")
    chosen = {}
    for i, side in enumerate("AB"):
        if side in sides:
            chosen[side] = _as_splitting(f"splitting[{i}]", splitting[i])
        else:
            refuse_for_missing_side(f"splitting[{i}]", splitting[i], side)
    return chosen
