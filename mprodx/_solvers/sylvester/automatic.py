"""``method="auto"`` for A∗X + X∗B = C: iterate where that is sure, or likely, to be faster."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.products import finite_norm, relative
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.balanced import with_care
from ..._factorizations.base import Factorization
from ..._factorizations.doubling import DoublingFirst, may_gain_by_doubling
from ..._factorizations.schur import careful_schur
from ..._factorizations.shifted_form import ShiftedForm, by_cost
from ..._factorizations.shifted_lu import ShiftedLU
from ..._factorizations.sparse_lu import sweeps_worth_lu
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.run import iterate
from ..._iteration.safeguard import Safeguard
from ..._iteration.shifted import ShiftedStage
from ..._iteration.stages import staged_scheme
from ..._iteration.statuses import NAMES
from ..._iteration.task import Scheme
from ..._kernels.iteration.stopping import Status, StoppingRule
from ..._kernels.linalg.equilibration import Start
from ..._kernels.linalg.stacks import frobenius_norm, slice_norms
from ..._operands.scaling import equilibrate, reciprocal_powers
from ..._result import Result
from ..._splittings.choices import NAMED, Choices, SideChoice
from ..._splittings.splitting import Auto
from ..._splittings.sylvester import outer_sum
from ..._types import Array
from ..solver import Direct, Solver
from ..sparse_policy import SparsePolicy, describe_methods
from .iteration import SylvesterIteration, left_and_right


def _is_faster_dense(equation: Equation) -> bool:
    """Whether the larger side's Schur form costs less than its shifted sparse LUs."""
    other, factored = by_cost(equation)
    if not factored.is_sparse or not factored.shape[0]:
        return False
    each = SparsePolicy(factored.sparse_slices().pattern).lu_time() + _tuning.SHIFTED_LU_OVERHEAD
    return _tuning.SCHUR_TIME * factored.shape[0] ** 3 < other.shape[0] * each


def _densified(equation: Equation) -> Equation:
    return type(equation)({name: each.densified() for name, each in equation.operands.items()})


def factor_sylvester(equation: Equation, *, single_use: bool = False) -> Factorization:
    equation = _densified(equation) if _is_faster_dense(equation) else equation
    other, factored = by_cost(equation)
    if factored.is_sparse:  # sparse LU takes care of that side's units
        return with_care(ShiftedLU, equation, single_use=single_use, reduced=[other.name])
    return careful_schur(equation, single_use=single_use)


class Attempt(NamedTuple):
    scheme: Scheme
    budget: int  # of steps
    explain: Callable[[], Iterable[str]]


def _iteration(equation: Equation, name: str, step: float | Auto) -> SylvesterIteration | None:
    choices = Choices(dict.fromkeys("AB", SideChoice(NAMED[name], step)))
    try:
        return SylvesterIteration(equation, choices, {}, False)
    except SingularTensorError:
        return None


def proven_jacobi(equation: Equation) -> Attempt | None:
    """Jacobi with automatic weights, if a norm of its iteration matrix is well below 1."""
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
    if not (rate := np.minimum(*bounds).max()) <= _tuning.SLOWEST_JACOBI_RATE:
        return None
    reason = f"Jacobi, since diagonal dominance proves a rate of at most {rate:.2f}"
    return Attempt(iteration.scheme, _tuning.SCHUR_COST_IN_STEPS, lambda: [reason])


def _shifted_solves(equation: Equation, largest_order: int) -> Attempt | None:
    """Krylov methods or multigrid for each eigenvalue of a small side, if LU would be slower."""
    other, factored = by_cost(equation)
    if not (factored.is_sparse and 0 < other.shape[0] <= largest_order and factored.shape[0]):
        return None
    policy = SparsePolicy(factored.sparse_slices().pattern)
    if policy.lu_time() < _tuning.CHEAP_LU_TIME:
        return None
    shifted = ShiftedStage(ShiftedForm(equation), policy.stage)
    if (first := shifted.stage(0)) is None or not policy.is_faster_than_lu(first):
        return None

    def explain() -> Iterable[str]:
        yield f"a sparse solve with {factored.name} for each eigenvalue of {other.name}"
        kept = (each for stage in shifted.kept.setups.values() for each in stage.slices)
        yield from describe_methods(kept, "system")

    return Attempt(staged_scheme(equation, [shifted]), DEFAULT_MAXITER, explain)


def _hopeful_gauss_seidel(equation: Equation) -> Attempt | None:
    """The direct method takes a sparse LU for each column, so even a slow iteration may win."""
    other, factored = by_cost(equation)
    budget = int(min(sweeps_worth_lu(factored, other.shape[0], other.shape[0]), DEFAULT_MAXITER))
    if budget < _tuning.FEWEST_SWEEPS or not (
        iteration := _iteration(equation, "gauss-seidel", 1.0)
    ):
        return None
    reason = "Gauss-Seidel, for as long as a sparse LU for each column would take"
    return Attempt(iteration.scheme, budget, lambda: [reason])


class IterateFirst(Solver):
    """Iterates within the attempt's budget. Once that has failed, it is direct."""

    def __init__(self, attempt: Attempt, factor: Callable[..., Factorization]) -> None:
        self._scheme, self._budget, self._explain = attempt
        self.equation, self._factor = attempt.scheme.equation, factor
        self._direct: Direct | None = None

    def explain(self) -> list[str]:
        return [*self._explain()] if self._direct is None else self._direct.explain()

    @functools.cached_property
    def _weights(self) -> Array | None:
        """The equation's own matrix is balanced, and then divided by its diagonal."""
        a, b = left_and_right(self.equation)
        left, right = equilibrate(a), equilibrate(b, Start.COLUMNS_FIRST)
        if left is None and right is None:
            return None
        weights = reciprocal_powers(np.abs(outer_sum(a.diagonals(), b.diagonals())).astype(float))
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
        if self._direct is not None:
            return None
        domain, c_norm = self.equation.domain, finite_norm("C", C)
        aim = options if options.has_tolerance else options._replace(rtol=12 * domain.epsilon)
        rtol = relative(aim.tolerance(domain, c_norm), c_norm)
        guard = Safeguard(self._scheme, C, rtol, self._weights)
        result = iterate(guard.scheme, C, aim._replace(maxiter=self._budget))
        if guard.is_met and not options.has_tolerance and result.status == "stagnated":
            rule = StoppingRule(self._rounding_level(C, result.x), 1.0, 1.0, self._budget)
            status = rule.judge(result.residual, result.iterations, Status.STAGNATED)
            result = dataclasses.replace(result, status=NAMES[status])
        return result if guard.is_met and result.converged else None

    def _fallback(self) -> Direct:
        if self._direct is None:
            self._direct = Direct(
                self._factor(self.equation), "the direct method, since iterating fell short"
            )
        return self._direct

    def run(self, C: Array, options: RunOptions) -> Result:
        return self._iterate(C, options) or self._fallback().run(C, options)

    def solve(self, C: Array, options: RunOptions) -> Array:
        result = self._iterate(C, options)
        return self._fallback().solve(C, options) if result is None else result.x


def _doubling_first(equation: Equation, single_use: bool) -> Solver | None:
    """For one C. Schur forms would serve many."""
    is_dense = not any(operand.is_sparse for operand in equation.operands.values())
    if not (single_use and is_dense and may_gain_by_doubling(equation)):
        return None
    reason = "doubling, and Schur forms for any slice that it does not suit"
    return Direct(DoublingFirst(equation, single_use=True), reason)


def automatic_dense(equation: Equation, *, single_use: bool) -> Solver:
    solver = _doubling_first(equation, single_use)
    return solver or Direct(careful_schur(equation, single_use=single_use))


def automatic_sylvester(equation: Equation, *, single_use: bool) -> Solver:
    if (solver := _doubling_first(equation, single_use)) is not None:
        return solver
    if _is_faster_dense(equation):
        if (attempt := proven_jacobi(equation)) is None:
            return automatic_sylvester(_densified(equation), single_use=single_use)
    else:
        small, medium = _tuning.LARGEST_SHIFTED_ORDERS
        is_small = by_cost(equation)[0].shape[0] <= small
        attempt = (
            (_shifted_solves(equation, small) if is_small else None)
            or proven_jacobi(equation)
            or (None if is_small else _shifted_solves(equation, medium))
            or _hopeful_gauss_seidel(equation)
        )
    if attempt is None:
        return Direct(factor_sylvester(equation, single_use=single_use))
    return IterateFirst(attempt, factor_sylvester)


def automatic_lyapunov(equation: Equation, *, single_use: bool) -> Solver:
    """One Schur form serves both sides, so only sparse products make iterating worthwhile."""
    if equation.operands["A"].is_sparse and (attempt := proven_jacobi(equation)) is not None:
        return IterateFirst(attempt, careful_schur)
    return automatic_dense(_densified(equation), single_use=single_use)
