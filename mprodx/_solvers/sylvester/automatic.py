"""``method="auto"`` for A∗X + X∗B = C: iterate where that is sure, or likely, to be faster."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ... import _tuning
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.base import Factorization
from ..._factorizations.schur import Schur
from ..._factorizations.shifted_lu import ShiftedLU, by_cost
from ..._factorizations.sparse_lu import sweeps_worth_lu
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.statuses import is_acceptable
from ..._result import Result
from ..._splittings.choices import NAMED, Choices, SideChoice
from ..._splittings.splitting import Auto
from ..._splittings.sylvester import outer_sum
from ..._types import Array
from ..solver import Direct, Solver
from .iteration import SylvesterIteration, left_and_right

_LARGEST_SPREAD = 1e3  # of the slices' sizes: the residual hardly sees a far smaller one


def factor_sylvester(equation: Equation, *, single_use: bool = False) -> Factorization:
    kind = ShiftedLU if by_cost(equation)[1].is_sparse else Schur
    return kind(equation, single_use=single_use)


def _iteration(equation: Equation, name: str, step: float | Auto) -> SylvesterIteration | None:
    choices = Choices(dict.fromkeys("AB", SideChoice(NAMED[name], step)))
    try:
        return SylvesterIteration(equation, choices, {}, False)
    except SingularTensorError:
        return None


def proven_jacobi(equation: Equation) -> SylvesterIteration | None:
    """Jacobi with automatic steps, if a norm of its iteration matrix is well below 1."""
    operands = left_and_right(equation)
    orders = [operand.shape[0] for operand in operands]
    if max(orders) < _tuning.SMALLEST_ITERATED_SYLVESTER or min(orders) == 0:
        return None
    a, b = (operand.absolute_sums() for operand in operands)
    diagonals = [np.abs(operand.diagonals()) for operand in operands]
    sums = [(a[0], b[1]), (a[1], b[0])]  # for the ∞-norm, and for the 1-norm
    mean_sum, mean_diagonal = (x.mean(1) + y.mean(1) for x, y in (sums[0], diagonals))
    if not (mean_sum < (1 + _tuning.SLOWEST_JACOBI_RATE) * mean_diagonal).all():
        return None  # known without the cost of tuning
    is_dense = not any(operand.is_sparse for operand in operands)
    if is_dense and mean_diagonal.max() > _LARGEST_SPREAD * mean_diagonal.min():
        return None

    if (iteration := _iteration(equation, "jacobi", "auto")) is None:
        return None
    changes = [
        diagonal * (np.abs(1 / np.reshape(side.step, (-1, 1)) - 1) - 1)
        for diagonal, side in zip(diagonals, iteration.splitting.sides.values(), strict=True)
    ]
    divisors = np.abs(iteration.splitting.pivots())
    bounds = [
        (outer_sum(left + changes[0], right + changes[1]) / divisors).max(axis=(1, 2))
        for left, right in sums
    ]
    return iteration if np.minimum(*bounds).max() <= _tuning.SLOWEST_JACOBI_RATE else None


class IterateFirst(Solver):
    """Iterates for at most `budget` steps, and is direct if that fails."""

    def __init__(
        self, iteration: SylvesterIteration, budget: int, factor: Callable[..., Factorization]
    ) -> None:
        self.equation, self._iteration, self._budget = iteration.equation, iteration, budget
        self._factor = factor
        self._direct: Direct | None = None

    def _iterate(self, C: Array, options: RunOptions) -> Result | None:
        if not options.has_tolerance:
            options = options._replace(rtol=12 * self.equation.domain.epsilon)
        result = self._iteration.run(C, options._replace(maxiter=self._budget))
        if result.converged or (not options.has_tolerance and is_acceptable(result)):
            return dataclasses.replace(result, status="converged")
        return None

    def _fallback(self) -> Direct:
        if self._direct is None:
            self._direct = Direct(self._factor(self.equation))
        return self._direct

    def run(self, C: Array, options: RunOptions) -> Result:
        return self._iterate(C, options) or self._fallback().run(C, options)

    def solve(self, C: Array, options: RunOptions) -> Array:
        result = self._iterate(C, options)
        return self._fallback().solve(C, options) if result is None else result.x


def automatic_sylvester(equation: Equation, *, single_use: bool) -> Solver:
    iteration, budget = proven_jacobi(equation), _tuning.SCHUR_COST_IN_STEPS
    if iteration is None:
        # With a sparse side the direct method takes an LU for each column, so even a slow
        # iteration may win.
        other, factored = by_cost(equation)
        budget = int(
            min(sweeps_worth_lu(factored, other.shape[0], other.shape[0]), DEFAULT_MAXITER)
        )
        if budget >= _tuning.FEWEST_SWEEPS:
            iteration = _iteration(equation, "gauss-seidel", 1.0)
    if iteration is None:
        return Direct(factor_sylvester(equation, single_use=single_use))
    return IterateFirst(iteration, budget, factor_sylvester)


def automatic_lyapunov(equation: Equation, *, single_use: bool) -> Solver:
    """One Schur form serves both sides, so only sparse products are cheap enough to beat it."""
    iteration = proven_jacobi(equation) if equation.operands["A"].is_sparse else None
    if iteration is None:
        return Direct(Schur(equation, single_use=single_use))
    return IterateFirst(iteration, _tuning.SCHUR_COST_IN_STEPS, Schur)
