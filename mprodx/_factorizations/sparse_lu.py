"""SciPy's sparse LU on each transformed slice."""

from typing import Any

import numpy as np

from .._algebra.singularity import WITHIN_ROUNDING, may_be_singular, singular_error
from .._kernels.core import runtime
from .._kernels.core.csr import Pattern, inverse_of
from .._kernels.core.pattern_scans import mean_square_front
from .._operands import Operand
from .._tuning import LU_ORDERING_FLOPS
from .._types import Array
from .superlu import SparseLU


def least_mean_square_front(pattern: Pattern) -> float:
    """In the better of two orders: the given one, and reverse Cuthill-McKee."""
    orders = None, inverse_of(pattern.band_order)
    return min(mean_square_front(pattern.starts, pattern.columns, places) for places in orders)


def work_of_lu(pattern: Pattern) -> float:
    """Roughly the operations of one LU: those within the envelope."""
    return 2 * pattern.shape[0] * least_mean_square_front(pattern)


def sweeps_worth_lu(operand: Operand, width: int, factorizations: int = 1) -> float:
    """How many sweeps over `width` columns cost about as much as the LUs. 0 if it is dense."""
    if not operand.is_sparse:
        return 0
    pattern = operand.sparse_slices().pattern
    lu = work_of_lu(pattern) + LU_ORDERING_FLOPS * (entries := len(pattern.columns))
    return factorizations * lu / (2 * max(width, 8) * (entries + 4 * operand.shape[0]) + 1e6)


class SparseFactors:
    """The factors of each slice; of its transpose, for a coefficient on the right.

    `conditions` is on the scale of `lu.Factors.conditions`.
    """

    def __init__(self, operand: Operand, *, on_right: bool) -> None:
        domain, order = operand.domain, operand.shape[0]
        self._operand, self._stack, self._on_right = operand, operand.sparse_slices(), on_right
        self._is_real = domain.real_slices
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

    def solve(self, c: Array) -> None:
        """Overwrite c with A⁻¹ c, or with c A⁻¹."""

        def solve_slice(s: int) -> None:
            given = c[s].T if self._on_right else c[s]
            given[...] = self._factors[s].solve(given.real if self._is_real[s] else given)

        if c.size:
            runtime.for_each(solve_slice, len(c), self._flops, calls_blas=True)
