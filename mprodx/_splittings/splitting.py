"""The interface of a splitting A = F − G."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._algebra.predicates import Inexact, is_hermitian
from .._kernels.krylov.methods import Preconditioned, RowLayout, Symmetry, SystemSlice
from .._kernels.stationary.factors import Factor, PerSlice
from .._kernels.stationary.side import Side
from .._kernels.stationary.system import System
from .._operands import Operand
from .._operands.sparse_slice import SparseSlice
from .._types import Array
from .._validation import as_choice

# What a Krylov method works with in slice s, given the threads that may share its steps.
Preconditioner: TypeAlias = Callable[[int, int], Preconditioned]


def symmetry_of(a: SparseSlice) -> Symmetry:
    is_hermitian, is_symmetric = a.symmetries
    if is_hermitian:
        return Symmetry.HERMITIAN
    return Symmetry.COMPLEX_SYMMETRIC if is_symmetric else Symmetry.GENERAL


def system_preconditioner(
    system: System, order: int, dtype: Any, symmetry: Symmetry, is_linear: bool = True
) -> Preconditioner:
    """A system's slices for a Krylov method. `order` is the length of one independent vector."""

    def prepare(s: int, threads: int) -> Preconditioned:
        layout = RowLayout(np.arange(order, dtype=np.intc), np.ones(order, dtype))
        return SystemSlice(system, s, layout, symmetry, threads, is_linear)

    return prepare


def preconditioner_of(
    side: Side, symmetry: Symmetry = Symmetry.GENERAL, is_linear: bool = True
) -> Preconditioner:
    """A side's slices for a Krylov method. One on the right is transposed, as its residuals will
    be."""
    system = System(side.transposed() if side.on_right else side, None)
    return system_preconditioner(
        system, side.matrices.shape[1], side.matrices.dtype, symmetry, is_linear
    )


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

    `inverse` is all that a subclass has to give. It can then be iterated with, from either side,
    have its step tuned, be checked, precondition BiCGSTAB and smooth for multigrid. The other
    methods open more: an automatic ω, conjugate gradients, fused kernels, the Sylvester iteration,
    and guarantees.
    """

    def __init__(self, operand: Operand) -> None:
        self.operand = operand

    @abstractmethod
    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        """F⁻¹, as a number times a product of factors. It may assume `require_invertible`."""

    @property
    def omega_and_kappa(self) -> tuple[PerSlice | None, PerSlice | None]:
        """Its parameters, as a `Result` lists them."""
        return None, None

    @property
    def is_linear(self) -> bool:
        """Whether F⁻¹ is one linear map, which a caller's function may turn out not to be."""
        return True

    def matrix(self, a: Inexact) -> Inexact | None:
        """F itself, from the operand's dense slices, if it is known."""
        return None

    def require_invertible(self) -> None:  # noqa: B027  (building it may have seen to that)
        """Raise `SingularTensorError` if F is singular."""

    def side(self, step: PerSlice, on_right: bool) -> Side:
        """What the kernels apply: step·F⁻¹."""
        scale, factors = self.inverse()
        return Side(self.operand.slices, factors, step * scale, on_right)

    def largest_steps(self) -> Array:
        """For each slice, a step beyond which the iteration is not worth trying."""
        return np.broadcast_to(2 / self.inverse()[0], self.operand.domain.count)

    def tuned(self, step: PerSlice, on_right: bool) -> "tuple[Splitting, Array] | None":
        """The splitting with its "auto" parameters chosen, and for which slices they were seen to
        converge.

        None if it has none. Until then they have provisional values.
        """
        return None

    def symmetrised(self) -> "Splitting | None":
        """A relative whose F is positive definite for a Hermitian A with D > 0."""
        return None

    def preconditioner(self, on_right: bool) -> Preconditioner:
        a, symmetric = self.operand, self.symmetrised()
        if symmetric is not None and (a.diagonals().real > 0).all() and is_hermitian(a):
            return preconditioner_of(symmetric.side(1.0, on_right), Symmetry.HERMITIAN)
        return preconditioner_of(self.side(1.0, on_right), is_linear=self.is_linear)

    def smoother(self, threads: int) -> Preconditioned:
        """The splitting as a smoother, for an operand that is one level of multigrid."""
        return self.preconditioner(False)(0, threads)

    def describe(self) -> list[str]:
        """What a printed solver says of its structure."""
        return []

    def triangles(self) -> Triangles:
        """F's parameters, if its option `_has_triangles`."""
        raise NotImplementedError

    def theorems(self) -> Theorems:
        return Theorems()


class SplittingOption(ABC):
    """What a caller passes as `splitting`. It holds no tensors, so it can go to another process.

    A subclass that is declared with a `name` can be asked for by it, and then gets its defaults.
    """

    # Whether its F⁻¹ works on columns only. On X's right, it is then given the transposes to split.
    _acts_from_left: ClassVar[bool] = False
    # Whether F is made of A's own triangles, so that two can be joined for a Sylvester equation.
    _has_triangles: ClassVar[bool] = False
    # What messages call it, if F is given for one equation and cannot be made for another matrix.
    _given_as: ClassVar[str | None] = None

    def __init_subclass__(cls, word: str | None = None) -> None:
        if word is not None:
            NAMED[word] = cls

    @abstractmethod
    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        """This option's splitting of an operand. `operands` has any other tensors that the call was
        given, by name."""

    def _transformed(self, half: bool) -> "SplittingOption":
        """The same for data that is already transformed."""
        return self


NAMED: dict[str, Callable[[], SplittingOption]] = {}


def as_option(
    name: str, value: object, also: str = "a splitting such as mx.SOR"
) -> SplittingOption:
    if not isinstance(value, str) and isinstance(value, SplittingOption):
        return value
    return NAMED[as_choice(name, value, NAMED, also=also)]()
