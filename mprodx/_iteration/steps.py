"""Splittings as inverses: one step from zero, in the forms that the compiled iterations take."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np

from .._caching import pinned_property
from .._equations import Equation
from .._inverses.fixed import FixedInverse
from .._inverses.inverse import Inverse
from .._kernels.dense.stacks import adjoints
from .._kernels.krylov.methods import Symmetry
from .._kernels.stationary.system import System
from .._splittings.inverse import InverseSplitting
from .._splittings.split_side import SplitSide
from .._splittings.splitting import Preconditioner, SplittingOption, system_preconditioner
from .._splittings.sylvester import SylvesterSplitting
from .._types import Array


class Step(FixedInverse):
    """x = F⁻¹c, for the splitting of a whole equation."""

    aim = None

    @property
    @abstractmethod
    def system(self) -> System:
        """The equation and F⁻¹, as the stationary kernels take them."""

    @abstractmethod
    def preconditioned(self) -> Preconditioner:
        """What sets up a slice for a Krylov method."""

    @property
    def is_linear(self) -> bool:
        """Whether F⁻¹ is one linear map, as a caller's function may turn out not to be."""
        return True

    @property
    def entries(self) -> int:
        """About how many entries a step on one column reads, in a slice."""
        return sum(operand.entry_count for operand in self.equation.operands.values())

    def for_adjoint_equation(self) -> Inverse:
        """A step that suits the adjoint equation."""
        return self.adjoint

    def columns_of(self, matrix: Array) -> Array:
        """A view of a slice of X, whose columns are independent systems."""
        return matrix.T if "B" in self.equation.operands else matrix

    def apply(self, c: Array) -> Array:
        return np.asarray(self.system.precondition(c))


class SideStep(Step):
    """The step for A X = C or X B = C. It splits A, or Bᵀ, only as far as it is used."""

    def __init__(self, equation: Equation, option: SplittingOption) -> None:
        super().__init__(equation)
        ((name, operand),) = equation.operands.items()
        self._option, self._on_right = option, name == "B"
        self._splitting = option._split(operand.transposed if self._on_right else operand, {})

    @pinned_property
    def system(self) -> System:
        side = self._splitting.side(1.0, False)
        return System(None, side.transposed()) if self._on_right else System(side, None)

    def preconditioned(self) -> Preconditioner:
        return self._splitting.preconditioner(False)

    @property
    def is_linear(self) -> bool:
        return self._splitting.is_linear

    def apply_adjoint(self, c: Array) -> Array:
        return _exchanged(self.system, c)

    def for_adjoint_equation(self) -> "SideStep":
        """The step of the same kind of splitting there; this one, if the side is Hermitian."""
        operand = self._splitting.operand
        slices = map(operand.sparse_slice, range(self.domain.count))
        if operand.is_sparse and all(a.mirror_tests[0] for a in slices):
            return self
        return SideStep(self.equation.adjoint, self._option)


class ProductStep(Step):
    """The paper's step for A X B = C, where either side may be missing."""

    def __init__(self, equation: Equation, sides: Mapping[str, SplitSide]) -> None:
        self.equation, self.domain, self.sides = equation, equation.domain, sides
        left, right = sides.get("A"), sides.get("B")
        self._system = System(left.kernel if left else None, right.kernel if right else None)

    @property
    def system(self) -> System:
        return self._system

    def preconditioned(self) -> Preconditioner:
        (side,) = self.sides.values()  # two sides are accelerated in turn
        return side.preconditioner()

    @property
    def is_linear(self) -> bool:
        return all(side.splitting.is_linear for side in self.sides.values())

    def apply_adjoint(self, c: Array) -> Array:
        return _exchanged(self.system, c)


class SylvesterStep(Step):
    """The step for A X + X B = C. To a Krylov method, each slice of X is one vector."""

    def __init__(self, equation: Equation, splitting: SylvesterSplitting) -> None:
        super().__init__(equation)
        self.splitting = splitting

    @property
    def system(self) -> System:
        return self.splitting.system

    def preconditioned(self) -> Preconditioner:
        symmetric, order = self.splitting.symmetrised(), self.splitting.order
        symmetry = Symmetry.GENERAL if symmetric is None else Symmetry.HERMITIAN
        return system_preconditioner(symmetric or self.system, order, self.domain.dtype, symmetry)

    @property
    def entries(self) -> int:
        sides = self.equation.left_and_right()
        return self.splitting.order * sum(a.entry_count // max(a.shape[0], 1) for a in sides)

    def columns_of(self, matrix: Array) -> Array:
        return matrix.reshape(-1, 1)

    def apply_adjoint(self, c: Array) -> Array:
        return adjoints(self.splitting.exchanged.precondition(adjoints(c)))


def _exchanged(system: System, c: Array) -> Array:
    """N₁ᴴ c N₂ᴴ, as (N₂ cᴴ N₁)ᴴ."""
    left, right = (side and side.opposite() for side in (system.right, system.left))
    return adjoints(System(left, right).precondition(adjoints(c)))


def as_step(inverse: Inverse) -> Step:
    """The inverse itself if it is a step. Any other has to be of an equation with one side."""
    if isinstance(inverse, Step):
        return inverse
    if len(inverse.equation.operands) > 1 or not inverse.equation.may_omit_a_side:
        raise ValueError("an iteration takes such an inverse only for A∗X = C or X∗B = C")
    (name,) = inverse.equation.operands
    operand = inverse.equation.operands[name]
    splitting = InverseSplitting(operand, inverse)
    return ProductStep(
        inverse.equation, {name: SplitSide(splitting, 1.0, splitting.side(1.0, name == "B"))}
    )
