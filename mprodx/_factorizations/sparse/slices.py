"""SciPy's sparse LU on each transformed slice."""

from functools import partial
from typing import Any

import numpy as np

from ..._algebra.singularity import WITHIN_ROUNDING, may_be_singular, singular_error
from ..._algebra.slices import by_parts
from ..._kernels.core import runtime
from ..._operands import Operand
from ..._types import Array
from .superlu import SparseLU


class SparseFactors:
    """The factors of each slice; of its transpose, for a coefficient on the right.

    `conditions` is on the scale of `lu.Factors.conditions`.
    """

    def __init__(self, operand: Operand, *, on_right: bool) -> None:
        domain, order = operand.domain, operand.shape[0]
        self._operand, self._stack, self._on_right = operand, operand.sparse_slices(), on_right
        is_complex = self._stack.dtype.kind == "c"
        self._is_real = [is_complex and not values.imag.any() for values in self._stack.values]
        self._factors: list[Any] = [None] * domain.count
        self._flops = 1e3 * operand.entries.shape[2]
        self.conditions = np.ones((2, domain.count))
        if order:
            runtime.for_each(self._factor, domain.count, self._flops, calls_blas=True)
            self.conditions *= order**0.5
            self._require_regular()

    def _matrix(self, s: int, values: Array) -> Any:
        matrix = self._stack.pattern.matrix(values.real.copy() if self._is_real[s] else values)
        return matrix.T if self._on_right else matrix

    def _factor(self, s: int) -> None:
        self._factors[s] = factors = SparseLU(self._matrix(s, self._stack.values[s]))
        # Nothing is known of the condition before equilibration, except that it is large.
        self.conditions[:, s] = (
            factors.condition,
            np.inf if factors.is_equilibrated else factors.condition,
        )

    def _require_regular(self) -> None:
        """Raise for a slice that is singular, or that only rounding errors save."""
        operand, errors = self._operand, None
        for s in map(int, np.flatnonzero(may_be_singular(operand, self.conditions))):
            if self._factors[s].condition == np.inf:
                raise singular_error(operand, s, "has no inverse")
            if operand.is_exact:
                continue
            errors = operand.rounding_errors()[:, 0] if errors is None else errors
            if not (reach := self._reach_of(s, errors[s])) < WITHIN_ROUNDING:
                raise singular_error(operand, s, "is within rounding errors of a singular matrix")
            if self._factors[s].is_equilibrated:
                effective = reach / operand.domain.epsilon * operand.shape[0] ** 0.5
                self.conditions[0, s] = max(self.conditions[0, s], effective)

    def _reach_of(self, s: int, errors: Array) -> float:
        def draw(rng: np.random.Generator) -> Any:
            signed = errors * rng.choice([-1.0, 1.0], len(errors))
            return self._matrix(s, signed.astype(self._stack.dtype))

        return float(self._factors[s].reach(draw))

    def solve_slice(self, s: int, c: Array, transposed: bool = False) -> Array:
        """From the left, with the matrix that was factored or its transpose."""
        solve = partial(self._factors[s].solve, transposed=transposed)
        return np.asarray(by_parts(solve, c) if self._is_real[s] else solve(c), c.dtype)

    def solve(self, c: Array) -> None:
        """Overwrite c with A⁻¹ c, or with c A⁻¹."""

        def solve_slice(s: int) -> None:
            given = c[s].T if self._on_right else c[s]
            given[...] = self.solve_slice(s, given)

        if c.size:
            runtime.for_each(solve_slice, len(c), self._flops, calls_blas=True)
