"""Changing an inverse's units, and refining its solutions entry by entry."""

import numpy as np

from .._equations import Equation
from .._kernels.core.stopping import Status
from .._kernels.dense.stacks import slice_norms
from .._operands.scaling import Scales
from .._types import Array
from .inverse import NOTHING, Goal, Inverse, Solution, Wrapper
from .verdict import moved_by_rounding, ratios

_MOST_STEPS = 50  # each has to halve the error, and a decoupled sweep may do no more
_BLIND_STEPS = 3  # that are taken on trust
_SETTLED = 100  # a backward error, in units of ε, that refinement has to reach


class Scaled(Wrapper):
    """The inverse of an equation in other units, in which c and x have factors on their entries."""

    def __init__(
        self, inner: Inverse, equation: Equation, c_factors: Scales, x_factors: Scales
    ) -> None:
        super().__init__(inner, equation)
        self.c_factors, self.x_factors, self.conditions = c_factors, x_factors, NOTHING

    def solve(self, c: Array, goal: Goal) -> Solution:
        y = self.inner.apply((c * self.c_factors.entries()).astype(c.dtype))
        return Solution((y * self.x_factors.entries()).astype(c.dtype))

    def _adjoint(self) -> "Scaled":
        return Scaled(self.inner.adjoint, self.equation.adjoint, self.x_factors, self.c_factors)


class Refined(Wrapper):
    """Iterative refinement, until each entry's residual is small next to its own terms.

    Skeel, "Iterative refinement implies numerical stability for Gaussian elimination", Math. Comp.
    35 (1980). A slice that does not get there has stagnated.
    """

    inner: Scaled

    def _backward_errors(self, c: Array, x: Array) -> tuple[Array, Array]:
        """The residuals, and each slice's worst next to its terms: leniently, and strictly.

        An entry of X that is far below the largest, in the caller's units and in the scaled ones,
        need not have all its digits. Refinement still tries for them.
        """
        sizes, factors = np.abs(x), self.inner.x_factors.entries()
        scaled = (sizes / factors).max(axis=(1, 2), keepdims=True) * factors
        raised = sizes + 1e-2 * np.minimum(scaled, sizes.max(axis=(1, 2), keepdims=True))
        r = self.equation.slice_residuals(c, x)
        lenient, strict = (
            ratios(np.abs(r), self.equation.term_sizes(c, each)) / self.domain.epsilon
            for each in (raised.astype(sizes.dtype), sizes)
        )
        errors = lenient.max(axis=(1, 2)), strict.max(axis=(1, 2))
        is_finite = np.isfinite(slice_norms(r))
        r[strict <= 2] = 0  # correcting a large entry's rounding would only spoil the small ones
        return r, np.where(is_finite, errors, np.inf)

    def _refine(self, c: Array) -> tuple[Array, Array]:
        """The best solutions, and their lenient backward errors."""
        x = self.inner.apply(c)
        r, errors = self._backward_errors(c, x)
        is_gaining = np.ones(errors.shape, bool)
        for step in range(_MOST_STEPS):
            if not (is_gaining & (errors > 4)).any():
                break
            trial = x + self.inner.apply(r)
            rest, new = self._backward_errors(c, trial)
            # While an entry has no right digit, the strict error stays near 1 and hides any gain.
            is_hidden = (errors[1] * self.domain.epsilon > 0.01) & (step < _BLIND_STEPS)
            is_lower = new < errors
            better = np.where(
                np.maximum(new[0], errors[0]) > 4, is_lower[0], is_lower[1] | is_hidden
            )
            is_gaining = better & ((new < 0.5 * errors) | is_hidden)
            x[better], r[better], errors[:, better] = trial[better], rest[better], new[:, better]
        return x, errors[0]

    def solve(self, c: Array, goal: Goal) -> Solution:
        if not np.isfinite(slice_norms(c)).all():
            return Solution(c.copy())  # the driver names the entry
        with np.errstate(all="ignore"):
            x, errors = self._refine(c)
            moved = moved_by_rounding(self.inner, self.equation.term_sizes(c, np.abs(x)))
            conditions = ratios(slice_norms(moved), slice_norms(x)) * np.maximum(errors, 1)
        conditions = np.tile(np.fmax(conditions, np.maximum(errors, 1)), (2, 1))
        statuses = np.where(errors <= _SETTLED, Status.CONVERGED, Status.STAGNATED).astype(np.intc)
        return Solution(x, statuses, conditions={self.equation.subject: conditions})

    def _adjoint(self) -> Inverse:
        return Refined(self.inner.adjoint)
