"""The interface of a splitting A = F − G."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._algebra.predicates import Inexact
from .._kernels.iteration.factors import Factor, PerSlice
from .._kernels.iteration.side import Side
from .._operands import Operand
from .._types import Array
from .._validation import as_choice, as_real

Auto: TypeAlias = Literal["auto"]


def as_step(name: str, value: object) -> float | Auto:
    if isinstance(value, str):
        as_choice(name, value, ["auto"], also="a positive number")
        return "auto"
    return as_real(name, value, minimum=0, strict=True)


class Theorems(NamedTuple):
    """Which classical results hold for a splitting, with its parameters."""

    converges_if_dominant: bool = False  # A is strictly diagonally dominant
    converges_if_definite: bool = False  # a Hermitian A with D > 0 does so just if it is definite
    is_weak_regular: bool = False  # if D > 0 and no other entry of A is positive
    is_regular: bool = False  # under the same conditions


class Triangles(NamedTuple):
    """F = (D + lower·L) (middle·D)⁻¹ (D + upper·U) / omega, where A = D + L + U."""

    omega: PerSlice
    lower: PerSlice
    middle: PerSlice = 1.0
    upper: PerSlice = 0.0


class Splitting(ABC):
    """One operand's F, known by how its inverse is applied.

    `inverse` and `matrix` are all that a subclass has to give. It can then be iterated with, from
    either side, have its step tuned, be checked, and precondition BiCGSTAB. The other methods
    open more: an automatic ω, conjugate gradients, the Sylvester iteration, and guarantees.

    Attributes
    ----------
    omega, kappa : what `Result` lists.
    """

    omega: PerSlice | None = None
    kappa: PerSlice | None = None

    def __init__(self, operand: Operand) -> None:
        self.operand = operand

    @abstractmethod
    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        """F⁻¹, as a number times a product of factors. It may assume `require_invertible`."""

    @abstractmethod
    def matrix(self, a: Inexact) -> Inexact:
        """F itself, from the operand's dense slices."""

    def require_invertible(self) -> None:  # noqa: B027  (building it may have seen to that)
        """Raise `SingularTensorError` if F is singular."""

    def side(self, step: PerSlice, on_right: bool) -> Side:
        """What the kernels apply: step·F⁻¹."""
        scale, factors = self.inverse()
        return Side(self.operand.slices, factors, step * scale, on_right)

    def largest_steps(self) -> Array:
        """For each slice, a step beyond which the iteration is not worth trying."""
        return np.broadcast_to(2 / self.inverse()[0], self.operand.domain.count)

    def tuned(self, step: float, on_right: bool) -> "tuple[Splitting, Array] | None":
        """With its "auto" parameters chosen, and for which slices they were seen to converge.

        None if it has none. Until then they have provisional values.
        """
        return None

    def symmetrised(self) -> "Splitting | None":
        """A relative whose F is positive definite for a Hermitian A with D > 0."""
        return None

    def triangles(self) -> Triangles:
        raise ValueError("this splitting is not made of triangles, as a Sylvester equation needs")

    def theorems(self) -> Theorems:
        return Theorems()


class SplittingOption(ABC):
    """What a caller passes as `splitting`. It holds no tensors, so it can go to another process."""

    @abstractmethod
    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        """`operands` has any other tensors that the call was given, by name."""
