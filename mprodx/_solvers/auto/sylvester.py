"""``method="auto"`` for the equations with two terms: a quick method first, if there is one."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ... import _tuning
from ..._costs import FITTED, CostModel, time_of
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.balanced import balance_if_needed
from ..._factorizations.dense.doubling import TrialDoubling, may_gain_by_doubling
from ..._factorizations.dense.schur import Schur, balanced_schur
from ..._factorizations.shifted import ByColumns, ShiftedSystems, shifted_lu
from ..._factorizations.shifted_form import ShiftedForm, large_and_small
from ..._factorizations.sparse.cost import FactoringCost
from ..._inverses.first import Attempt, FirstThatWorks
from ..._inverses.guarded import Guarded
from ..._inverses.inverse import Goal, Inverse, Solution, Wrapper
from ..._inverses.parts import InParts
from ..._inverses.units import outer_sum, units_of_sum
from ..._operands import Operand
from ..._splittings.choices import Choices, SideChoice
from ..._splittings.splitting import NAMED
from ..._types import Array
from ..iterations.sylvester import SylvesterIteration
from .axb import SparseSide

_AIM = 12  # with no tolerance, an iteration goes on to this many times ε
_NO_ITERATION = "no iteration promises to be faster"


def _large_and_small(equation: Equation) -> tuple[Operand, Operand]:
    (large,), (small,) = large_and_small(equation)
    return equation.operands[large], equation.operands[small]


def schur_work(order: int) -> tuple[float, ...]:
    return order**2, order**3


def sweep_work(equation: Equation) -> tuple[float, ...]:
    a, b = equation.left_and_right()
    products = [0, 0]  # with the entries of dense sides, and of sparse ones
    for side, other in (a, b), (b, a):
        products[side.is_sparse] += side.entry_count * other.shape[0]
    return a.shape[0] * b.shape[0], *products


def _direct_times(equation: Equation, model: CostModel) -> tuple[float, float]:
    """The time of a slice by Schur forms of both sides, and by a sparse LU for each column."""
    large, small = _large_and_small(equation)
    both = time_of(model.schur, schur_work(small.shape[0]))
    dense = both + time_of(model.schur, schur_work(large.shape[0]))
    if not (large.is_sparse and large.shape[0] and small.shape[0]):
        return dense, math.inf
    cost = FactoringCost(large, model)
    return dense, both + cost.analysis_time / equation.domain.count + small.shape[0] * cost.time()


def _densified(equation: Equation) -> Equation:
    return type(equation)({name: each.densified() for name, each in equation.operands.items()})


def factor_sylvester(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The direct method: Schur forms of both sides, or of the smaller if the other is sparse."""
    dense, sparse = _direct_times(equation, FITTED)
    if dense <= sparse:
        return balanced_schur(_densified(equation), single_use=single_use)
    small = _large_and_small(equation)[1]  # sparse LU takes care of the other side's units
    return balance_if_needed(shifted_lu, equation, single_use=single_use, reduced=[small.name])


def _by_columns(model: CostModel, equation: Equation, *, single_use: bool = False) -> Inverse:
    """A shifted sparse system for each eigenvalue of the small side, by the method that suits
    it."""
    form, aim = ShiftedForm(equation), _AIM * equation.domain.epsilon
    is_once = single_use and not form.has_repeats
    build = partial(SparseSide, model=model, aim=aim, single_use=is_once, relatives=form.order)
    return ByColumns(equation, form, ShiftedSystems(form, build, keeps=not single_use), aim)


class _Within(Wrapper):
    """An iteration with a limit of its own on the steps."""

    def __init__(self, inner: Inverse, limit: int) -> None:
        super().__init__(inner)
        self._limit = limit

    def solve(self, c: Array, goal: Goal) -> Solution:
        return self.inner.solve(c, goal._replace(limit=self._limit))

    def _adjoint(self) -> Inverse:
        return _Within(self.inner.adjoint, self._limit)


def _jacobi(equation: Equation) -> SylvesterIteration | None:
    choices = Choices(dict.fromkeys("AB", SideChoice(NAMED["jacobi"](), "auto")))
    try:
        return SylvesterIteration(equation, choices, {})
    except SingularTensorError:
        return None


def _proven_rate(iteration: SylvesterIteration, sums: list[tuple[Array, Array]]) -> float:
    """The lesser of two norms of Jacobi's iteration matrix, with that iteration's weights."""
    assert iteration.splitting is not None
    changes = []
    for side in iteration.splitting.sides.values():
        diagonal = np.abs(side.splitting.operand.diagonals())
        changes.append(diagonal * (np.abs(1 / np.reshape(side.step, (-1, 1)) - 1) - 1))
    divisors = np.abs(iteration.splitting.pivots())
    norms = [
        (outer_sum(left + changes[0], right + changes[1]) / divisors).max(axis=(1, 2))
        for left, right in sums
    ]
    return float(np.minimum(*norms).max())


def _proven_jacobi(equation: Equation, budget: float) -> Attempt | None:
    """Jacobi, if diagonal dominance proves that it needs fewer steps than the budget."""
    operands = equation.left_and_right()
    orders = [operand.shape[0] for operand in operands]
    if max(orders) < _tuning.SMALLEST_ITERATED_SYLVESTER or min(orders) == 0:
        return None
    # The bound is pessimistic, by about this factor in the steps.
    slowest = equation.domain.epsilon ** (1 / (_tuning.DOMINANCE_SLACK * budget))
    a, b = (operand.absolute_sums() for operand in operands)
    sums = [(a[0], b[1]), (a[1], b[0])]  # for the ∞-norm, and for the 1-norm
    mean_diagonal = sum(np.abs(operand.diagonals()).mean(1) for operand in operands)
    if not (a[0].mean(1) + b[1].mean(1) < (1 + slowest) * mean_diagonal).all():
        return None  # known without the cost of setting it up
    iteration = _jacobi(equation)
    if iteration is None or not (rate := _proven_rate(iteration, sums)) <= slowest:
        return None
    inverse = Guarded(_Within(iteration, math.ceil(budget)), units_of_sum)
    reason = f"diagonal dominance proves a rate of at most {rate:.2f}"
    return Attempt("Jacobi", reason, lambda: inverse, np.ones(equation.domain.count, bool))


def _doubling(equation: Equation, single_use: bool) -> Attempt | None:
    """Doubling, if it may be quicker for one C. Schur forms would serve many."""
    if not (single_use and may_gain_by_doubling(equation)):
        return None
    everywhere = np.ones(equation.domain.count, bool)
    return Attempt(
        "doubling", "it needs only products", partial(TrialDoubling, equation), everywhere
    )


def _then_direct(
    equation: Equation, first: Attempt, factor: Callable[[Equation], Inverse], aim: float
) -> Inverse:
    last = partial(InParts, equation, lambda part, places: factor(part))
    everywhere = np.ones(equation.domain.count, bool)
    attempts = [first, Attempt("the direct method", "iterating fell short", last, everywhere)]
    return FirstThatWorks(equation, attempts, aim * equation.domain.epsilon)


def automatic_dense(equation: Equation, *, single_use: bool, may_iterate: bool = False) -> Inverse:
    """The inverse that "auto" comes to for dense sides."""
    if (first := _doubling(equation, single_use)) is not None:
        return _then_direct(equation, first, Schur, 0)
    if may_iterate and (first := _proven_jacobi(equation, _tuning.SCHUR_COST_IN_STEPS)) is not None:
        return _then_direct(equation, first, balanced_schur, _AIM)
    return balanced_schur(equation, single_use=single_use).labelled(
        "the direct method", _NO_ITERATION
    )


def automatic_sylvester(
    equation: Equation, *, single_use: bool, model: CostModel = FITTED
) -> Inverse:
    """The inverse that "auto" comes to for A∗X + X∗B = C."""
    if not any(operand.is_sparse for operand in equation.operands.values()):
        return automatic_dense(equation, single_use=single_use, may_iterate=True)
    dense, sparse = _direct_times(equation, model)
    budget = min(dense, sparse) / time_of(model.sweep, sweep_work(equation))
    if (first := _proven_jacobi(equation, budget)) is not None:
        return _then_direct(equation, first, factor_sylvester, _AIM)
    if dense <= sparse:
        return automatic_dense(_densified(equation), single_use=single_use)
    small = _large_and_small(equation)[1]
    by_columns = partial(_by_columns, model)
    return balance_if_needed(by_columns, equation, single_use=single_use, reduced=[small.name])


def automatic_lyapunov(equation: Equation, *, single_use: bool) -> Inverse:
    """The inverse that "auto" comes to for a Lyapunov equation. One Schur form serves both sides,
    so only sparse products make iterating worthwhile."""
    if equation.operands["A"].is_sparse:
        first = _proven_jacobi(equation, _tuning.SCHUR_COST_IN_STEPS)
        if first is not None:
            return _then_direct(equation, first, balanced_schur, _AIM)
    return automatic_dense(_densified(equation), single_use=single_use)
