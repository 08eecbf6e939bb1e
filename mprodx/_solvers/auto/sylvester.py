"""``method="auto"`` for A∗X + X∗B = C: iterate where that is sure, or likely, to be faster."""

import dataclasses
import functools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import _tuning
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.balanced import balance_if_needed
from ..._factorizations.base import Factorization
from ..._factorizations.dense.doubling import Doubling, may_gain_by_doubling
from ..._factorizations.dense.schur import Schur, balanced_schur
from ..._factorizations.sparse.cost import FactoringCost
from ..._factorizations.sparse.shifted_form import ShiftedForm, by_cost
from ..._factorizations.sparse.shifted_lu import ShiftedLU
from ..._iteration.attempts import Attempt, Choice, Factored, choices_of, fall_back
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.safeguard import Guarded
from ..._iteration.shifted import ShiftedSolver
from ..._iteration.task import Goal, Progress, SliceSolver
from ..._kernels.core.stopping import Status
from ..._kernels.operands.equilibration import Start
from ..._operands.scaling import equilibrate, reciprocal_powers
from ..._result import Result
from ..._splittings.choices import Choices, SideChoice
from ..._splittings.splitting import NAMED, Auto
from ..._splittings.sylvester import outer_sum
from ..._types import Array, Shape
from ..iterations.sylvester import SylvesterIteration, left_and_right
from ..solver import Direct, Solver
from .chain import Automatic
from .sparse_slices import SparsePolicy


def _is_faster_dense(equation: Equation) -> bool:
    """Whether the larger side's Schur form costs less than its shifted sparse LUs."""
    other, factored = by_cost(equation)
    if not factored.is_sparse or not factored.shape[0]:
        return False
    each = FactoringCost(factored).time() + _tuning.SHIFTED_LU_OVERHEAD
    return _tuning.SCHUR_TIME * factored.shape[0] ** 3 < other.shape[0] * each


def _densified(equation: Equation) -> Equation:
    return type(equation)({name: each.densified() for name, each in equation.operands.items()})


def factor_sylvester(equation: Equation, *, single_use: bool = False) -> Factorization:
    equation = _densified(equation) if _is_faster_dense(equation) else equation
    other, factored = by_cost(equation)
    if factored.is_sparse:  # sparse LU takes care of that side's units
        return balance_if_needed(ShiftedLU, equation, single_use=single_use, reduced=[other.name])
    return balanced_schur(equation, single_use=single_use)


class _First(NamedTuple):
    """What to try before the direct method."""

    method: str
    reason: str
    solve: SliceSolver
    parameters: dict[str, Any] | None = None  # for the Result
    details: Callable[[], list[Choice]] = list


def _within(budget: int, iteration: SylvesterIteration, method: str, reason: str) -> _First:
    def solve(c: Array, goal: Goal) -> Progress:
        return iteration.scheme.solver(c, goal._replace(limit=budget))

    return _First(method, reason, solve, iteration.scheme.parameters)


def _iteration(equation: Equation, name: str, step: float | Auto) -> SylvesterIteration | None:
    choices = Choices(dict.fromkeys("AB", SideChoice(NAMED[name](), step)))
    try:
        return SylvesterIteration(equation, choices, {}, False)
    except SingularTensorError:
        return None


def proven_jacobi(equation: Equation) -> _First | None:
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
    reason = f"diagonal dominance proves a rate of at most {rate:.2f}"
    return _within(_tuning.SCHUR_COST_IN_STEPS, iteration, "Jacobi", reason)


def _shifted_solves(equation: Equation, largest_order: int) -> _First | None:
    """Krylov methods or multigrid for each eigenvalue of a small side, if LU would be slower."""
    other, factored = by_cost(equation)
    if not (factored.is_sparse and 0 < other.shape[0] <= largest_order and factored.shape[0]):
        return None
    if FactoringCost(factored).is_within(_tuning.CHEAP_LU_TIME):
        return None
    form = ShiftedForm(equation)
    if SparsePolicy(form.shifted(0)).to_factor()[0].all():
        return None
    shifted = ShiftedSolver(form, lambda operand: SparsePolicy(operand).attempts())

    def details() -> list[Choice]:
        return choices_of(factored.name, equation, *(x for _, x in shifted.kept.setups.values()))

    method = f"a sparse solve with {factored.name} for each eigenvalue of {other.name}"
    return _First(method, "iterating on those costs less than their LUs", shifted, None, details)


def _hopeful_gauss_seidel(equation: Equation) -> _First | None:
    """The direct method takes a sparse LU for each column, so even a slow iteration may win."""
    other, factored = by_cost(equation)
    if not factored.is_sparse or not factored.shape[0]:
        return None
    times, columns = _tuning.STEP_TIME, other.shape[0]
    sweep = times["entry"] * factored.entries.shape[2] + times["row"] * factored.shape[0]
    sweep = times["column"] * max(columns, 8) * sweep + _tuning.SHIFTED_LU_OVERHEAD
    budget = int(min(columns * FactoringCost(factored).time() / sweep, DEFAULT_MAXITER))
    iteration = (
        None if budget < _tuning.FEWEST_SWEEPS else _iteration(equation, "gauss-seidel", 1.0)
    )
    reason = "a sparse LU for each column would take as long as many steps"
    return None if iteration is None else _within(budget, iteration, "Gauss-Seidel", reason)


def _equation_weights(equation: Equation) -> Array | None:
    """The equation's own matrix is balanced, and then divided by its diagonal."""
    a, b = left_and_right(equation)
    left, right = equilibrate(a), equilibrate(b, Start.COLUMNS_FIRST)
    if left is None and right is None:
        return None
    weights = reciprocal_powers(np.abs(outer_sum(a.diagonals(), b.diagonals())).astype(float))
    weights /= 1 if left is None else left.columns[:, :, np.newaxis]
    return np.asarray(weights / (1 if right is None else right.rows[:, np.newaxis]))


class _DirectLast(Automatic):
    """With no tolerance, the first method aims at a few ulps."""

    def __init__(
        self,
        equation: Equation,
        first: _First,
        factor: Callable[..., Factorization],
        single_use: bool,
    ) -> None:
        self.equation, self._first, self.single_use = equation, first, single_use
        self.aim, everywhere = 12 * equation.domain.epsilon, np.ones(equation.domain.count, bool)
        self.is_checked = not (single_use or equation.domain.is_orthogonal)
        self._attempts = [
            Attempt(first.method, first.reason, first.solve, everywhere),
            Attempt(
                "the direct method", "iterating fell short", Factored(factor, equation), everywhere
            ),
        ]

    def _slice_solver(self, shape: Shape) -> SliceSolver:
        return partial(fall_back, self._attempts, self.equation)

    def run(self, C: Array, options: RunOptions) -> Result:
        result, is_used = super().run(C, options), self._attempts[0].slices.any()
        return dataclasses.replace(result, **(is_used and self._first.parameters) or {})

    def explain(self) -> list[Choice]:
        details = self._first.details() if self._attempts[0].slices.any() else []
        return choices_of("", self.equation, self._attempts) + details


def _iterate_first(
    equation: Equation, first: _First, factor: Callable[..., Factorization]
) -> Solver:
    weights = functools.cache(partial(_equation_weights, equation))

    def diagonals() -> Array | None:
        a, b = left_and_right(equation)
        return None if weights() is None else np.abs(outer_sum(a.diagonals(), b.diagonals()))

    guarded = Guarded(equation, first.solve, weights, diagonals=diagonals)
    return _DirectLast(equation, first._replace(solve=guarded), factor, False)


def _doubling_first(equation: Equation, single_use: bool) -> Solver | None:
    """For one C. Schur forms would serve many."""
    is_dense = not any(operand.is_sparse for operand in equation.operands.values())
    if not (single_use and is_dense and may_gain_by_doubling(equation)):
        return None

    def solve(c: Array, goal: Goal) -> Progress:
        x, is_solved = Doubling(equation).solve_hastily(c)
        statuses = np.where(is_solved, Status.CONVERGED, Status.MAXITER)
        return Progress(x, statuses, np.empty(0), np.zeros(len(c)))

    return _DirectLast(equation, _First("doubling", "it needs only products", solve), Schur, True)


def automatic_dense(equation: Equation, *, single_use: bool) -> Solver:
    solver = _doubling_first(equation, single_use)
    return solver or Direct(balanced_schur(equation, single_use=single_use))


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
    return _iterate_first(equation, attempt, factor_sylvester)


def automatic_lyapunov(equation: Equation, *, single_use: bool) -> Solver:
    """One Schur form serves both sides, so only sparse products make iterating worthwhile."""
    if equation.operands["A"].is_sparse and (attempt := proven_jacobi(equation)) is not None:
        return _iterate_first(equation, attempt, balanced_schur)
    return automatic_dense(_densified(equation), single_use=single_use)
