"""Gradients of products and of solutions, in NumPy.

A gradient G of X is such that a loss changes by Re⟨G, dX⟩. The adjoint of M⁻¹ takes it to the
slices Ǧ = M⁻ᴴG, and Z = Ǧᴴ turns every rule into a plain product: in L̂ X̂ R̂, the adjoint of L̂'s
gradient is X̂ R̂ Z. For a solution, the adjoint equation first takes Ǧ to C's gradient.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._equations import Equation
from .._equations.equation import ADJOINT
from .._inverses.inverse import Goal, Inverse
from .._iteration.options import NO_OPTIONS, read_run_options
from .._kernels.dense import stacks
from .._solvers import driver
from .._solvers.axb.solve import AXB
from .._solvers.plan import AUTO, DIRECT, Call, Plan, Recipe, make_operands, make_plan
from .._solvers.sylvester.lyapunov import GENERALIZED_LYAPUNOV, LYAPUNOV
from .._solvers.sylvester.stein import STEIN
from .._solvers.sylvester.sylvester import SYLVESTER
from .._transform import Domain, TransformLike, domain_for, transform_for
from .._types import Array
from .._validation import as_tensor, common_form

RECIPES = {
    "solve": AXB,
    "solve_sylvester": SYLVESTER,
    "solve_lyapunov": LYAPUNOV,
    "solve_generalized_lyapunov": GENERALIZED_LYAPUNOV,
    "solve_stein": STEIN,
}


def _dual_domain(M: TransformLike, like: Array) -> Domain:
    return domain_for(transform_for(M, like.shape[2:])._dual, like.shape[2:], like.dtype)


def _chain(*factors: Array | None) -> Array:
    return reduce(stacks.multiply, [factor for factor in factors if factor is not None])


def product_gradients(
    tensors: Sequence[Array], M: TransformLike, G: Array, wanted: Collection[int]
) -> dict[int, Array]:
    """The gradients of a chain's factors, by their places."""
    domain, dual = domain_for(M, *common_form({"G": G})), _dual_domain(M, G)
    z = stacks.adjoints(dual.to_slices(G))
    slices = [domain.to_slices(x) if set(wanted) != {i} else None for i, x in enumerate(tensors)]
    chains = {i: (*slices[i + 1 :], z, *slices[:i]) for i in wanted}
    return {i: dual.from_slices(stacks.adjoints(_chain(*chains[i]))) for i in wanted}


class Solved:
    """An equation, with the factors that solving it leaves. All arrays have one number type."""

    def __init__(
        self, recipe: Recipe, coefficients: Mapping[str, object], M: TransformLike
    ) -> None:
        self._recipe, self._M = recipe, M
        self._tensors = recipe.read(coefficients, as_tensor)
        self._equation: Equation | None = None
        self._inverse: Inverse | None = None

    def solve(self, C: Array, method: object, options: dict[str, Any], *, keep: bool) -> Array:
        recipe, tensors = self._recipe, dict(self._tensors)
        recipe.equation.require_fit(C := as_tensor("C", C), tensors)
        plan, run = make_plan(recipe, tensors, method, options), read_run_options(options)
        operands = make_operands(tensors, self._M, C)
        # Doubling twice is faster than Schur forms once, and an iteration has no factors.
        has_factors = plan.method == DIRECT or (plan.method == AUTO and recipe.doubling is None)
        if not (keep and has_factors) or run.progress:
            return Call(plan, operands, C, run).solve()
        self._inverse = plan.prepare(operands)
        self._equation = self._inverse.equation
        return driver.solve(self._inverse, C, run)

    @property
    def equation(self) -> Equation:
        if self._equation is None:
            self._equation = self._recipe.equation(make_operands(self._tensors, self._M))
        return self._equation

    def tangent(self, R: Array) -> Array:
        """The exact solution for another right-hand side."""
        if not np.isfinite(stacks.frobenius_norm(R)):
            return np.full_like(R, np.nan)
        if self._inverse is None:
            return self.solve(R, AUTO, {}, keep=False)
        return driver.solve(self._inverse, R, NO_OPTIONS)

    def _solve_adjoint(self, g: Array) -> Array:
        if not np.isfinite(stacks.slice_norms(g)).all():
            return np.full_like(g, np.nan)  # both libraries pass a NaN on; loss scaling needs that
        if self._inverse is not None:
            return self._inverse.adjoint.apply(g)
        inverse = Plan(self._recipe, AUTO).prepare(self.equation.adjoint.operands, single_use=True)
        return inverse.solve(g, Goal.relative(inverse.aim or 0.0, g, inverse.domain)).x

    def gradients(self, G: Array, X: Array | None, wanted: Collection[str]) -> dict[str, Array]:
        """The gradients of C and of the coefficients, by name. C's is the adjoint equation's
        solution Y, and needs no X. In L X R, that of L is −Y (X R)ᴴ, and that of R is −(L X)ᴴ Y."""
        equation, dual = self.equation, _dual_domain(self._M, G)
        y = self._solve_adjoint(dual.to_slices(G))
        found = {"C": y} if "C" in wanted else {}
        if X is None or not set(wanted) - {"C"}:
            return {name: dual.from_slices(stack) for name, stack in found.items()}
        x = equation.domain.to_slices(X)
        for left_name, right_name in equation.terms:
            left, right = equation.coefficient(left_name), equation.coefficient(right_name)
            for name, on_right, other in (left_name, False, right), (right_name, True, left):
                if name is None or (source := name.removesuffix(ADJOINT)) not in wanted:
                    continue
                rest = stacks.adjoints(x if other is None else other.apply(x, not on_right), -1)
                part = stacks.multiply(rest, y) if on_right else stacks.multiply(y, rest)
                part = part if name == source else stacks.adjoints(part)
                found[source] = found[source] + part if source in found else part
        return {name: dual.from_slices(stack) for name, stack in found.items()}


def refuse_learned_list(M: object, is_learned: Callable[[Any], bool]) -> None:
    if isinstance(M, (list, tuple)) and any(map(is_learned, M)):
        raise TypeError(
            "M is a list with a matrix that is being learned; it needs to be that matrix alone, "
            "which then serves every trailing axis"
        )
