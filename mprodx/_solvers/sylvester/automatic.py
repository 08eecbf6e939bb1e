"""``method="auto"`` for A∗X + X∗B = C: iterate where that is sure, or likely, to be faster."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ... import _tuning
from ..._algebra.products import finite_norm, relative
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.balanced import with_care
from ..._factorizations.base import Factorization
from ..._factorizations.schur import careful_schur
from ..._factorizations.shifted_lu import ShiftedLU, by_cost
from ..._factorizations.sparse_lu import sweeps_worth_lu
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.run import iterate
from ..._iteration.safeguard import Safeguard
from ..._iteration.statuses import NAMES
from ..._kernels.iteration.stopping import Status, StoppingRule
from ..._kernels.linalg.equilibration import Start
from ..._kernels.linalg.stacks import frobenius_norm, slice_norms
from ..._operands.scaling import equilibrate
from ..._result import Result
from ..._splittings.choices import NAMED, Choices, SideChoice
from ..._splittings.splitting import Auto
from ..._splittings.sylvester import outer_sum
from ..._types import Array
from ..solver import Direct, Solver
from .iteration import SylvesterIteration, left_and_right


def factor_sylvester(equation: Equation, *, single_use: bool = False) -> Factorization:
    other, factored = by_cost(equation)
    if factored.is_sparse:  # sparse LU takes care of that side's units
        return with_care(ShiftedLU, equation, single_use=single_use, reduced=[other.name])
    return careful_schur(equation, single_use=single_use)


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

    @functools.cached_property
    def _weights(self) -> Array | None:
        """The equation's own matrix is balanced, and then divided by its diagonal."""
        a, b = left_and_right(self.equation)
        left, right = equilibrate(a), equilibrate(b, Start.COLUMNS_FIRST)
        if left is None and right is None:
            return None
        weights = 1 / np.abs(self._iteration.splitting.pivots()).astype(float)
        weights /= 1 if left is None else left.columns[:, :, np.newaxis]
        return np.asarray(weights / (1 if right is None else right.rows[:, np.newaxis]))

    def _rounding_level(self, C: Array, X: Array) -> float:
        """The relative residual that rounding X, and transforming it, may leave."""
        domain = self.equation.domain
        terms = self.equation.term_sizes(domain.to_slices(C), np.abs(domain.to_slices(X)))
        size = domain.weighted_norm(slice_norms(terms))
        spread = 1 if domain.is_orthogonal else domain.condition * domain.size**0.5
        return relative(2 * domain.epsilon * spread * size, frobenius_norm(C))

    def _iterate(self, C: Array, options: RunOptions) -> Result | None:
        """With no tolerance it aims at a few ulps, and has to reach the level of rounding."""
        domain, c_norm = self.equation.domain, finite_norm("C", C)
        aim = options if options.has_tolerance else options._replace(rtol=12 * domain.epsilon)
        rtol = relative(aim.tolerance(domain, c_norm), c_norm)
        guard = Safeguard(self._iteration.scheme, C, rtol, self._weights)
        result = iterate(guard.scheme, C, aim._replace(maxiter=self._budget))
        if guard.is_met and not options.has_tolerance and result.status == "stagnated":
            rule = StoppingRule(self._rounding_level(C, result.x), 1.0, 1.0, self._budget)
            status = rule.judge(result.residual, result.iterations, Status.STAGNATED)
            result = dataclasses.replace(result, status=NAMES[status])
        return result if guard.is_met and result.converged else None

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
        return Direct(careful_schur(equation, single_use=single_use))
    return IterateFirst(iteration, _tuning.SCHUR_COST_IN_STEPS, careful_schur)
