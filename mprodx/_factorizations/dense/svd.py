"""A∗X∗B = C by the SVD of each side, in the sense of least squares."""

import math
from typing import Any, TypeAlias

import numpy as np

from ..._algebra.slices import hermitian, reciprocals, significant, thin_svd
from ..._equations import Equation, Product
from ..._errors import SingularTensorError
from ..._inverses.fixed import FixedInverse
from ..._inverses.in_turn import solve_within_range
from ..._kernels.dense import stacks
from ..._operands import Operand
from ..._operands.scaling import Scales, equilibrate_short_side
from ..._types import Array
from ..lu import DenseLU

Bases: TypeAlias = tuple[Array | None, Array | None]


def fits(residuals: Any, c_norms: Any, conditions: Any, epsilon: float) -> Any:
    """Whether solutions that were found in other units, with these conditions, fit C in the
    caller's. Equilibration can make any triangular matrix well-conditioned, but X is then so large
    that its rounding errors outweigh C."""
    return residuals <= 16 * epsilon * conditions * c_norms


def is_about_as_good(residuals: Any, others: Any) -> Any:
    """Whether such a solution is kept all the same, being the more accurate. NaN is not."""
    return residuals <= 4 * others


def _sandwich(left: Array | None, stack: Array, right: Array | None) -> Array:
    stack = stack if left is None else stacks.multiply(left, stack)
    return stack if right is None else stacks.multiply(stack, right)


def _decompose(
    operand: Operand, scales: Scales | None, rcond: float | None, most_ulps: float
) -> tuple[Array, Array, Array]:
    """U, S and Vᴴ of the scaled slices. One that lacks full rank gets scales of 1, since its units
    do matter."""
    scaled = operand if scales is None else operand.scaled(*scales)
    u, s, vh = thin_svd(scaled)
    counts = significant(scaled, s, rcond, most_ulps)
    s = s.astype(float) * counts
    if scales is not None and (lacks := ~counts.all(axis=1)).any():
        scales.rows[lacks] = scales.columns[lacks] = 1
        for part, plain in zip(
            (u, s, vh), _decompose(operand, None, rcond, most_ulps), strict=True
        ):
            part[lacks] = plain[lacks]
    return u, s, vh


class SVD(FixedInverse):
    """The pseudoinverse of A X B, by the SVD of each side.

    With A = U₁ S₁ V₁ᴴ and B = U₂ S₂ V₂ᴴ, the equation is S₁ (V₁ᴴ X U₂) S₂ = U₁ᴴ C V₂.

    No equation is singular to it. A missing side has no vectors, and singular values of 1.
    Negligible ones are 0: see `significant` for `rcond` and `most_ulps`. If it `equilibrates`, and
    there is no `rcond`, a slice of full rank is decomposed in better units, which changes nothing
    in exact arithmetic. If that solution does not fit C, other ways are tried.

    Attributes
    ----------
    sigma, tau : A's singular values, as a column for each slice, and B's, as a row.
    c_bases, x_bases : U₁ and V₂ᴴ, and V₁ and U₂ᴴ.
    """

    def __init__(
        self,
        equation: Equation,
        *,
        single_use: bool = False,
        rcond: float | None = None,
        most_ulps: float = math.inf,
        equilibrates: bool = True,
    ) -> None:
        super().__init__(equation, single_use=single_use)
        values = dict.fromkeys("AB", np.ones((self.domain.count, 1)))
        outer: dict[str, Array] = {}
        inner: dict[str, Array] = {}
        self._c_factors: dict[str, Array] = {}
        self._x_factors: list[Array] = []
        for name, operand in equation.operands.items():
            scales = equilibrate_short_side(operand) if equilibrates and rcond is None else None
            u, values[name], vh = _decompose(operand, scales, rcond, most_ulps)
            if scales is not None and name == "A":
                self._c_factors[name] = scales.rows[:, :, np.newaxis]
                self._x_factors.append(scales.columns[:, :, np.newaxis])
            elif scales is not None:
                self._c_factors[name] = scales.columns[:, np.newaxis]
                self._x_factors.append(scales.rows[:, np.newaxis])
            outer[name], inner[name] = (u, hermitian(vh)) if name == "A" else (vh, hermitian(u))
        self.sigma, self.tau = values["A"][:, :, np.newaxis], values["B"][:, np.newaxis]
        self.c_bases: Bases = outer.get("A"), outer.get("B")
        self.x_bases: Bases = inner.get("A"), inner.get("B")

    def _conditions(self) -> Array:
        """Each slice's condition number, over the singular values that count."""
        spreads = (
            s.max((1, 2), initial=0) * reciprocals(s, s > 0).max((1, 2), initial=0)
            for s in (self.sigma, self.tau)
        )
        return np.asarray(np.maximum(np.multiply(*spreads), 1))

    def coordinates(self, stack: Array, bases: Bases) -> Array:
        left, right = (None if basis is None else hermitian(basis) for basis in bases)
        return _sandwich(left, stack, right)

    def expand(self, core: Array, bases: Bases) -> Array:
        return _sandwich(bases[0], np.ascontiguousarray(core, self.domain.dtype), bases[1])

    def project(self, stack: Array, bases: Bases) -> Array:
        """The projection onto the singular vectors that count."""
        core = self.coordinates(stack, bases) * (self.sigma > 0) * (self.tau > 0)
        return self.expand(core, bases)

    def solve_core(self, core: Array) -> Array:
        """The solutions, from C's coordinates."""
        with np.errstate(over="ignore", invalid="ignore"):
            for values in self.sigma, self.tau:
                core = core * reciprocals(values, values > 0)
            return self.expand(core, self.x_bases)

    def apply(self, c: Array) -> Array:
        if not any((factors != 1).any() for factors in self._c_factors.values()):
            return self._solve(c)
        return solve_within_range(self.equation, self.equation.operands, self._solve_and_check, c)

    def _solve_and_check(self, c: Array) -> Array:
        """The solutions, found in another way where they do not fit c.

        An SVD's errors are relative to the largest unknown in its own units, and those may drift
        far from the caller's. LU minds that less; and in the caller's units, X at least fits."""
        c_norms, conditions = stacks.slice_norms(c), self._conditions()
        with np.errstate(over="ignore", invalid="ignore"):
            x = self._solve(c.copy())
            x += self._solve(self._reachable_residuals(c, x))  # one step of refinement
            residuals = stacks.slice_norms(self._reachable_residuals(c, x))
            for solve in _solve_by_lu, _solve_in_given_units:
                places = np.flatnonzero(~fits(residuals, c_norms, conditions, self.domain.epsilon))
                if not places.size:
                    break
                other = x.copy()
                other[places] = solve(self.equation.of_slices(places), c[places])
                others = stacks.slice_norms(self._reachable_residuals(c, other))
                is_better = ~is_about_as_good(residuals, others) & np.isfinite(others)
                x[is_better], residuals[is_better] = other[is_better], others[is_better]
        return x

    def _reachable_residuals(self, c: Array, x: Array) -> Array:
        """The part of the residuals that exact solutions would not leave."""
        return self.project(self.equation.slice_residuals(c, x), self.c_bases)

    def _solve(self, c: Array) -> Array:
        sides = dict.fromkeys([*self._c_factors, *self.equation.operands])  # the scaled ones first
        return solve_within_range(self.equation, sides, self._divide, c)

    def _divide(self, c: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            for factors in self._c_factors.values():
                c *= factors
            x = self.solve_core(self.coordinates(c, self.c_bases))
            for factors in self._x_factors:
                x *= factors
        return x


def _solve_by_lu(equation: Equation, c: Array) -> Array:
    """Least squares with LU for each square side; NaN if one is singular. It overwrites c."""
    x = c
    for name, operand in equation.operands.items():
        side, is_square = Product({name: operand}), operand.shape[0] == operand.shape[1]
        try:
            x = DenseLU(side).apply(x) if is_square else SVD(side)._solve(x)
        except SingularTensorError:
            return np.full((), np.nan)
    return x


def _solve_in_given_units(equation: Equation, c: Array) -> Array:
    return SVD(equation, equilibrates=False).apply(c)
