"""The splittings of A and B together, as one approximate inverse for X ↦ A∗X + X∗B.

Write P ⊕ Q for Δ ↦ PΔ + ΔQ. A side's F/α is a lower triangle, over a diagonal, times an upper
triangle. The step solves with the ⊕ of the lower triangles, multiplies by the ⊕ of the diagonals,
and solves with the ⊕ of the upper triangles. With no upper triangles, that is a solve with
F₁/α ⊕ F₂/β.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._algebra.predicates import Inexact, has_m_matrix_signs, is_hermitian
from .._caching import pinned_property
from .._errors import ConvergenceError, SingularTensorError
from .._inverses.units import outer_sum
from .._kernels.stationary.side import Side
from .._kernels.stationary.stages import Stage, dense_stage, entrywise_stage, sparse_stage
from .._kernels.stationary.system import System
from .._operands import Operand
from .._transform import SliceRange
from .._types import Array
from .choices import SideChoice
from .guarantees import DOMINANT, by_converses
from .split_side import SplitSide, given_step, tune


def split_term(side: str, choice: SideChoice, operand: Operand) -> SplitSide:
    """One side's splitting. Automatic values are those that suit the side alone, or 1 if it has
    none."""
    splitting = choice.splitting._split(operand, {})
    step = given_step(side, choice.step, operand.domain)
    with contextlib.suppress(ConvergenceError, SingularTensorError):
        splitting.require_invertible()
        splitting, step = tune(side, splitting, choice.step, side == "B")
    return SplitSide(splitting, step, Side(operand.slices, (), 1.0, side == "B"))


class _Term(NamedTuple):
    """One side's `Triangles`, with its step folded in, as a column of values for the slices."""

    operand: Operand
    divisor: Array
    lower: Array
    middle: Array
    upper: Array

    @classmethod
    def of(cls, side: SplitSide) -> "_Term":
        (omega, *rest), operand = side.splitting.triangles(), side.splitting.operand
        ones = np.ones((operand.domain.count, 1))
        return cls(operand, *(ones * np.reshape(x, (-1, 1)) for x in (side.step * omega, *rest)))

    def of_slices(self, places: slice) -> "_Term":
        whole = self.operand
        operand = whole.with_entries(whole.entries[places], SliceRange(whole.domain, places))
        return _Term(operand, *(values[places] for values in self[1:]))

    def diagonals(self, factors: Array | float = 1.0) -> Array:
        diagonals = self.operand.diagonals()
        return np.asarray(diagonals * factors / self.divisor, diagonals.dtype)


def _triangular_stage(a: _Term, b: _Term, pivots: Array, *, is_upper: bool) -> Stage:
    """The stage that solves with both sides' lower triangles, or their upper ones. The kernels
    solve for the transpose with upper triangles, and the sides change places."""
    terms = (b, a) if is_upper else (a, b)
    kappas = [term.upper if is_upper else term.lower for term in terms]
    if a.operand.is_sparse or b.operand.is_sparse:
        stacks = (term.operand.sparse_slices() for term in terms)
        strict = [(stack.transposed if is_upper else stack).strictly_lower() for stack in stacks]
        for stack, kappa, term in zip(strict, kappas, terms, strict=True):
            stack.values *= kappa / term.divisor
        weights = np.divide(1, pivots.swapaxes(1, 2) if is_upper else pivots, order="C")
        return sparse_stage(strict[0], strict[1], weights, is_transposed=is_upper)
    triangles = []
    for kappa, term in zip(kappas, terms, strict=True):
        entries, order = term.operand.entries, term.operand.shape[0]
        factors = (np.eye(order) + kappa[..., None] * np.tri(order, k=-1)) / term.divisor[..., None]
        triangle = (entries.swapaxes(1, 2) if is_upper else entries) * factors
        triangles.append(triangle.astype(entries.dtype, order="C"))
    return dense_stage(triangles[0], triangles[1], is_transposed=is_upper)


def _system(a: _Term, b: _Term, *, order: int = 1) -> System:
    """The step, with its stages in this order: 1, or −1 for backwards."""
    pivots = outer_sum(a.diagonals(), b.diagonals())
    if a.lower.any() or b.lower.any():
        stages = [_triangular_stage(a, b, pivots, is_upper=False)]
    else:
        stages = [entrywise_stage(np.divide(1, pivots, order="C"))]
    if a.upper.any() or b.upper.any():
        middle = np.ascontiguousarray(outer_sum(a.diagonals(a.middle), b.diagonals(b.middle)))
        stages += entrywise_stage(middle), _triangular_stage(a, b, pivots, is_upper=True)
    left, right = Side(a.operand.slices, (), 1.0, False), Side(b.operand.slices, (), 1.0, True)
    return System(left, right, stages[::order])


class SylvesterSplitting:
    """The splittings of A and B, as one approximate inverse for A X + X B. It is also a
    `spectrum.PreconditionedOperator`, on the entries of a slice of X."""

    def __init__(self, left: SplitSide, right: SplitSide) -> None:
        self.sides = {"A": left, "B": right}
        self._terms = a, b = _Term.of(left), _Term.of(right)
        self.domain, self._shape = a.operand.domain, (a.operand.shape[0], b.operand.shape[0])
        self.order, self.is_stored_densely = self._shape[0] * self._shape[1], False
        self._require_pivots()
        self.system = _system(a, b)

    @pinned_property
    def exchanged(self) -> System:
        """The step for B Z + Z A, whose Z is the adjoint of the adjoint step's result."""
        return _system(self._terms[1], self._terms[0], order=-1)

    def pivots(self) -> Array:
        """What each entry of the step is divided by."""
        return outer_sum(*(term.diagonals() for term in self._terms))

    def _require_pivots(self) -> None:
        (a, b), sizes = self._terms, np.abs(self.pivots())
        if not sizes.size:
            return
        screen = sum(term.operand.largest_rounding_bound() / term.divisor.min() for term in (a, b))
        if sizes.min() > (0 if self.domain.is_exact else screen):
            return
        if not self.domain.is_exact:
            sizes = sizes - outer_sum(
                *(x.operand.diagonal_rounding_errors() / x.divisor for x in (a, b))
            )
        if sizes.min() <= 0:
            s, row, col = np.unravel_index(sizes.argmin(), sizes.shape)
            number = int(self.domain.slice_numbers[s])
            raise SingularTensorError(
                f"diagonal entry {row} of A cancels diagonal entry {col} of {b.operand.name} in "
                f"transformed slice {number}, and this splitting divides by their sum; use "
                "method='direct'",
                number,
            )

    def with_unit_steps(self) -> "SylvesterSplitting":
        return SylvesterSplitting(*(side._replace(step=1.0) for side in self.sides.values()))

    def symmetrised(self) -> System | None:
        """A positive definite relative, if both sides are Hermitian and the diagonal positive."""
        a, b = (term._replace(upper=term.lower) for term in self._terms)
        middle = outer_sum(a.diagonals(a.middle), b.diagonals(b.middle))
        if (middle.real > 0).all() and is_hermitian(a.operand) and is_hermitian(b.operand):
            return _system(a, b)
        return None

    def action(self, places: slice) -> Callable[[Array], Array]:
        system = _system(*(term.of_slices(places) for term in self._terms))
        left, right = system.left, system.right
        assert left is not None and right is not None

        def act(vector: Array) -> Array:
            x = vector.reshape(len(vector), *self._shape)
            return system.precondition(left.multiply(x) + right.multiply(x)).reshape(vector.shape)

        return act

    def toarray(self, places: slice) -> Array:
        act, count = self.action(places), len(range(self.domain.count)[places])
        matrices = np.empty((count, self.order, self.order), self.domain.dtype)
        for j, unit in enumerate(np.eye(self.order, dtype=matrices.dtype)):
            matrices[:, :, j] = act(np.tile(unit, (count, 1)))
        return matrices

    def guarantees(self) -> tuple[str, ...]:
        """The sufficient conditions that the equation's own matrix meets, once ρ(F⁻¹G) was found to
        be below 1."""
        a, b = self._terms
        if not all(np.array_equal(x, y) for x, y in zip(a[1:], b[1:], strict=True)):
            return ()  # different splittings or steps do not make a classical one
        theorems = self.sides["A"].splitting.theorems()
        diagonals = outer_sum(a.operand.diagonals(), b.operand.diagonals())
        rows, columns = a.operand.absolute_sums()[0], b.operand.absolute_sums()[1]
        others = outer_sum(rows - abs(a.operand.diagonals()), columns - abs(b.operand.diagonals()))
        errors = outer_sum(
            a.operand.with_entries(Inexact.of(a.operand).errors).absolute_sums()[0],
            b.operand.with_entries(Inexact.of(b.operand).errors).absolute_sums()[1],
        )
        is_positive = bool(
            (diagonals.real > errors).all() and (abs(diagonals.imag) <= errors).all()
        )
        holds = {
            DOMINANT: theorems.converges_if_dominant and (abs(diagonals) - others > errors).all(),
        }
        holds |= by_converses(
            theorems,
            lambda: is_positive and is_hermitian(a.operand) and is_hermitian(b.operand),
            lambda: is_positive and all(has_m_matrix_signs(term.operand) for term in (a, b)),
        )
        return tuple(name for name in holds if holds[name])
