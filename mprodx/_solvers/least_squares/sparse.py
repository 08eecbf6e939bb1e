"""Least squares with sparse sides: LSMR while it is the cheaper, and then a factorization."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial

import numpy as np

from ... import _tuning
from ..._algebra.slices import rank_cutoffs
from ..._equations import Equation, Product
from ..._inverses.fixed import FixedInverse
from ..._inverses.in_turn import solve_within_range
from ..._iteration.lsmr import Iterate, lsmr_steps
from ..._kernels.core.turns import in_turns
from ..._operands import Operand
from ..._operands.scaling import reciprocal_powers
from ..._types import Array
from .augmented import AugmentedSystem, Entries, short_side_spread, spectral_norm

_WILD_UNITS = 1e4  # lines that differ this much can hide singular values from LSMR


def _svd_work(operand: Operand) -> int:
    rows, cols = operand.shape[:2]
    return rows * cols * min(rows, cols)


def is_large(operand: Operand) -> bool:
    """Whether it is sparse, and too large for a cheap SVD."""
    return operand.is_sparse and _svd_work(operand) > _tuning.LARGEST_SPARSE_SVD


def largest_norm(operand: Operand) -> float:
    """The largest singular value of any slice, to about a percent."""
    stack, norms = operand.sparse_slices(), operand.norms
    each = (size * spectral_norm(stack.matrix(s) / size) for s, size in enumerate(norms) if size)
    return float(max(each, default=0.0))


class _LeastSquaresSide:
    """min ‖A x − c‖² + λ‖x‖² in each slice of a sparse A. `densely` solves one slice by its SVD."""

    def __init__(self, operand: Operand, densely: Callable[[int, Array], Array]) -> None:
        self._operand, self._domain, self._stack = operand, operand.domain, operand.sparse_slices()
        self._is_noise = operand.norms <= rank_cutoffs(operand, operand.norms[:, np.newaxis], None)
        self._system, self._densely = AugmentedSystem(operand), densely
        self._svd_time = _tuning.SVD_TIME * _svd_work(operand)

    def _factoring_time(self, values: Array, width: int, spent: float) -> float:
        """The time to factor a well-conditioned slice. It is made exact once that costs less than
        was `spent`."""
        cost, is_complex = self._system.cost(values), values.dtype.kind == "c"
        if cost.analysis_time + cost.time(width, is_complex) <= spent:
            cost.make_exact()
        return cost.analysis_time + cost.time(width, is_complex)

    def _damped_time(self, values: Array, width: int, spent: float) -> float:
        """The time for sparse factors of a slice of any rank."""
        if self._system.fills_in_under_pivoting:
            return float(_tuning.FILLED_LU_TIME * sum(self._stack.shape[1:]) ** 3)
        return _tuning.PIVOTING_SLOWDOWN * self._factoring_time(values, width, spent)

    def _iterate(
        self, run: Iterator[Iterate], values: Array, spread: float, other: Callable[[float], float]
    ) -> Array | None:
        """LSMR's solution; or None once the `other` method is the better buy. That gives its own
        time from the time spent. Ill-conditioning, or a wide `spread` of units, costs LSMR digits
        that a factorization keeps, and so makes that worth more."""
        entries, review = 2 * len(values) + sum(self._stack.shape[1:]), 0.0
        for now in run:
            work = entries * (2 + now.x.shape[1]) * (1 + (values.dtype.kind == "c")) + 1e5
            doubt = max(
                now.condition / _tuning.LARGEST_LSMR_CONDITION, spread * self._domain.epsilon**0.25
            )
            steps: float = now.steps
            if doubt > 1:
                steps = max(steps, _tuning.FEWEST_LSMR_STEPS) * min(doubt, _tuning.WORTH_OF_DIGITS)
            elif now.is_converged:
                return now.x
            worth = steps * _tuning.LSMR_TIME * work
            if steps >= _tuning.FEWEST_LSMR_STEPS and worth >= review:
                review = other(worth)
                if worth >= review:
                    return None
            if now.is_converged:
                return now.x
        return None

    def _entries(self, s: int, values: Array, unit: float) -> Entries:
        if self._operand.is_exact:
            return Entries(values, np.zeros(len(values)))
        errors = self._domain.worst_rounding * self._operand.rounding_errors_of(s)
        return Entries(values, unit * errors)

    def _solve_slice(
        self, s: int, values: Array, unit: float, c: Array, damping: float
    ) -> Array | None:
        """The solution for slice s times `unit`, which has these values. None leaves it to the
        SVD."""
        pattern, width = self._stack.pattern, c.shape[1]
        run = lsmr_steps(pattern, values, c, damping, self._domain.epsilon**0.85)
        spread = short_side_spread(pattern, values, damping)

        def any_rank_time(spent: float) -> float:
            return min(self._svd_time, self._damped_time(values, width, spent))

        x, entries = None, cache(partial(self._entries, s, values, unit))
        if spread <= _WILD_UNITS:
            x = self._iterate(run, values, spread, partial(self._factoring_time, values, width))
        if x is None:
            x = self._system.solve_if_well_conditioned(entries(), c, damping)
        if x is None:
            x = self._iterate(run, values, spread, any_rank_time)
        if x is None and self._svd_time > max(_tuning.CHEAP_SVD_TIME, any_rank_time(0)):
            x = self._system.solve(entries(), c, damping, spread)
        return x

    def solve(self, c: Array, lam: float) -> Array:
        x = np.zeros((len(c), self._stack.shape[2], c.shape[2]), c.dtype)

        def solve_slice(s: int) -> None:
            if self._is_noise[s] or not c[s].size:
                return
            values, given = self._stack.row(s), c[s]
            if self._domain.real_slices[s]:
                values, given = values.real, given.real
            unit = float(reciprocal_powers(np.abs(values).max()))
            units = reciprocal_powers(np.abs(given).max(axis=0))
            values, given = (
                np.multiply(a, b, dtype=a.dtype, order="C", casting="unsafe")
                for a, b in ((values, unit), (given, units))
            )
            with np.errstate(all="ignore"):  # the driver says what is not finite
                found = self._solve_slice(s, values, unit, given, math.sqrt(lam) * unit)
                x[s] = self._densely(s, c[s]) if found is None else found * (unit / units)

        in_turns(solve_slice, range(len(c)))
        return x


class SideBySide(FixedInverse):
    """(AᴴA + λI)⁻¹ Aᴴ C Bᴴ (B Bᴴ + μI)⁻¹, where the parameters may be 0, for one side at a time.

    `dense` is the method for a side that is dense, or small.
    """

    def __init__(
        self,
        dense: Callable[..., FixedInverse],
        parameters: Mapping[str, float],
        equation: Equation,
        *,
        single_use: bool = False,
    ) -> None:
        super().__init__(equation, single_use=single_use)
        self._dense, self._parameters = dense, parameters

    def apply(self, c: Array) -> Array:
        if not np.isfinite(c).all():
            return c  # the driver names the entry
        return solve_within_range(self.equation, self.equation.operands, self._divide, c)

    def _by_svd(self, equation: Equation, c: Array) -> Array:
        dense = Product({name: each.densified() for name, each in equation.operands.items()})
        return self._dense(dense, single_use=False).apply(c)

    def _divide_by(self, side: Equation, c: Array) -> Array:
        """The solutions for one side. The sparse methods see one on the right transposed."""
        ((name, operand),) = side.operands.items()
        if not is_large(operand):
            return self._by_svd(side, c)
        view = np.asarray if name == "A" else partial(np.swapaxes, axis1=-2, axis2=-1)

        def densely(s: int, given: Array) -> Array:
            one = np.array(view(given)[np.newaxis], order="C")
            return view(self._by_svd(side.of_slices(np.array([s])), one)[0])

        sparse = _LeastSquaresSide(operand if name == "A" else operand.transposed, densely)
        return np.ascontiguousarray(view(sparse.solve(view(c), self._parameters[name])))

    def _divide(self, c: Array) -> Array:
        for name, operand in self.equation.operands.items():
            c = self._divide_by(Product({name: operand}), c)
        return c


def by_kind_of_side(
    dense: Callable[..., FixedInverse],
    parameters: Mapping[str, float],
    equation: Equation,
    *,
    single_use: bool,
) -> FixedInverse:
    if any(operand.is_sparse for operand in equation.operands.values()):
        return SideBySide(dense, parameters, equation)
    return dense(equation, single_use=single_use)
