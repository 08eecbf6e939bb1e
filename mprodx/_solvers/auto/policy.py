"""What ``method="auto"`` tries on a sparse side, from its forecasts and their costs."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.singularity import require_nonzero_diagonal
from ..._caching import pinned_property
from ..._costs import CostModel, time_of
from ..._equations import Equation
from ..._errors import SingularTensorError
from ..._factorizations.sparse.cost import FactoringCost
from ..._inverses.first import Attempt
from ..._inverses.guarded import Guarded
from ..._inverses.inverse import Inverse
from ..._inverses.parts import InParts
from ..._inverses.units import units_of_side
from ..._iteration.krylov import Krylov
from ..._iteration.steps import SideStep
from ..._kernels.core import runtime
from ..._kernels.core.team import get_thread_count
from ..._kernels.krylov.methods import method_for
from ..._kernels.sparse.csr import MOST_ENTRIES
from ..._operands import Operand
from ..._splittings.aor import AOR, SOR
from ..._splittings.multigrid.smoothed import has_nodes
from ..._splittings.multigrid.splitting import KCycle
from ..._splittings.splitting import SplittingOption, symmetry_of
from ..._system import memory_size
from ..._types import Array
from .forecast import Forecast, condition_bound, forecast


class _Method(NamedTuple):
    """A Krylov method's splitting, and when a slice is to leave it."""

    name: str
    splitting: SplittingOption
    patience: float  # the steps that the next iteration would cost
    may_yield_to_lu: bool = False
    step_cost: float = 1.0  # in steps with SSOR


def _should_move_on(patience: float, steps: int, foreseen: float) -> bool:
    """Whether the next method, which costs `patience` steps, has become the better bet."""
    if steps < max(_tuning.FEWEST_JUDGED_STEPS, patience / 5):
        return False
    # A Krylov method speeds up, so an early forecast gets the benefit of the doubt.
    doubt = max(patience / (2.5 * steps), 1) ** 2
    return foreseen > doubt * patience or (steps > 2 * patience and foreseen > patience / 5)


class SparsePolicy:
    """The choices for an equation with one sparse side. Times are in nanoseconds on one core.

    Attributes
    ----------
    width : the number of columns that each slice has to solve.
    """

    def __init__(
        self,
        equation: Equation,
        model: CostModel,
        aim: float,
        vectors: Array | None = None,
        relatives: int = 1,
    ) -> None:
        """Take the side. `vectors` are for multigrid, and one analysis serves `relatives` sides."""
        ((name, self._given),) = equation.operands.items()
        self._equation, self._on_right, self._model = equation, name == "B", model
        self._vectors, self._relatives, self.width = vectors, relatives, 1
        self._digits = max(math.log10(aim) / -10, 1)  # over those that the forecasts are for
        self._pattern, self._count = self._given.sparse_slices().pattern, equation.domain.count

    @pinned_property
    def factoring(self) -> FactoringCost:
        return FactoringCost(self._given, self._model)

    @property
    def _operand(self) -> Operand:
        """The side as a Krylov method sees it, on the left."""
        return self._given.transposed if self._on_right else self._given

    @pinned_property
    def forecasts(self) -> list[Forecast]:
        found, operand = {}, self._operand
        facts = self._is_smoothed, self._vectors is not None, self._irregularity

        def look_at(s: int) -> None:
            with np.errstate(all="ignore"):
                found[s] = forecast(operand.sparse_slice(s), *facts)

        runtime.for_each(look_at, self._count, 20.0 * operand.entry_count)
        return [found[s] for s in range(self._count)]

    @pinned_property
    def _irregularity(self) -> float:
        """The share of rows whose length is not that of the one before; 0 for a grid."""
        share = float(np.mean(np.diff(self._pattern.indptr, 2) != 0))
        return share if share > 0.3 else 0.0

    @pinned_property
    def _is_smoothed(self) -> bool:
        """Whether multigrid would be by smoothed aggregation."""
        return self._vectors is not None or has_nodes(self._pattern)

    @property
    def _multigrid_steps(self) -> float:
        """The steps with SSOR that cost as much as multigrid, with its set-up."""
        if self._is_smoothed:
            return _tuning.SMOOTHED_COST[self._vectors is not None]
        return _tuning.MULTIGRID_COST * (1 + _tuning.IRREGULAR["multigrid"] * self._irregularity)

    def set_up_work(self, s: int) -> tuple[float, ...]:
        parts = 1 + self.forecasts[s].is_complex
        return parts * self._given.shape[0], parts * self._given.entry_count

    def step_work(self, s: int) -> tuple[float, ...]:
        products = 1 if self.forecasts[s].is_symmetric else 2
        rows, entries = (products * amount for amount in self.set_up_work(s))
        if self.width < _tuning.FEWEST_COLUMNS_IN_BLOCK:
            return self.width * rows, self.width * entries, 0, 0
        lanes = _tuning.COLUMNS_IN_BLOCK * math.ceil(self.width / _tuning.COLUMNS_IN_BLOCK)
        return 0, 0, lanes * rows, lanes * entries

    def _step_time(self, s: int) -> float:
        return time_of(self._model.step, self.step_work(s))

    def iterating_time(self, s: int) -> float:
        """The time that slice s is expected to take, if it iterates."""
        steps = min(self.forecasts[s].steps, self._multigrid_steps)
        if self.forecasts[s].is_rough:
            steps *= _tuning.ROUGH_STEPS
        if not self.forecasts[s].suits_multigrid:
            steps = _tuning.BLIND_STEPS * max(self._pattern.level_count, 25)
        set_up = time_of(self._model.set_up, self.set_up_work(s))
        return set_up + self._digits * steps * self._step_time(s)

    @property
    def _analysis_time(self) -> float:
        """The analysis's time, on the scale of one slice's: meanwhile, no thread works on a
        slice."""
        tasks = self._count * math.ceil(self.width / _tuning.COLUMNS_IN_BLOCK)
        return self.factoring.analysis_time * min(get_thread_count(), tasks) / self._relatives

    def factoring_time(self, s: int) -> float:
        """The time that slice s is expected to take if it is factored, apart from the analysis."""
        own = self.forecasts[s]
        return self.factoring.time(self.width, own.is_complex, own.is_symmetric)

    @pinned_property
    def reason_not_to_iterate(self) -> str | None:
        if not self._given.smallest_diagonals.all():
            return "there is a zero on the diagonal"
        try:
            require_nonzero_diagonal(self._given)
        except SingularTensorError:
            return "a diagonal entry is zero to within rounding"
        if self._given.entry_count > MOST_ENTRIES or self.factoring.is_within(
            _tuning.CHEAP_LU_TIME
        ):
            return "it is small, or has a narrow band"
        return None

    def to_factor(self) -> tuple[Array, str]:
        """The slices that are not worth iterating on, and why."""
        if self.reason_not_to_iterate is not None:
            return np.ones(self._count, bool), self.reason_not_to_iterate
        iterating = np.array([*map(self.iterating_time, range(self._count))])
        analysing = self._analysis_time
        savings = np.zeros(self._count)
        if iterating.sum() > analysing:
            savings = np.maximum(iterating - [*map(self.factoring_time, range(self._count))], 0)
        if analysing and savings.sum() > analysing:
            self.factoring.make_exact()
            savings = np.maximum(iterating - [*map(self.factoring_time, range(self._count))], 0)
        elif analysing:
            savings[:] = 0
        return savings > 0, "it fills in little for the number of columns"

    def to_factor_after(self, attempts: list[Attempt], solves: int) -> Array:
        """The slices whose factors would have paid for themselves in so many solves by these
        attempts, and would fit in memory. Waiting until then at most doubles the best time."""
        places, cost, steps = range(self._count), self.factoring, np.zeros(self._count)
        for attempt in attempts:
            steps = np.maximum(steps, attempt.step_cost * attempt.steps * attempt.slices)
        spent = solves * steps * [*map(self._step_time, places)]

        def savings() -> Array:
            again = [cost.substitution_time(self.width, each.is_complex) for each in self.forecasts]
            needed = np.add([*map(self.factoring_time, places)], (solves - 1) * np.array(again))
            size = 2 * self._count * cost.factor_entries * self._given.domain.dtype.itemsize
            return np.asarray(np.maximum(spent - needed, 0) * (size < memory_size() / 4))

        if not savings().sum() > self._analysis_time:
            return np.zeros(self._count, bool)
        cost.make_exact()
        return savings() > 0

    def _gives_up(
        self, method: _Method, places: Array, k: int, steps: int, foreseen: float
    ) -> bool:
        """Whether the slice at `places[k]` is to leave this method after so many steps."""
        if _should_move_on(method.patience, steps, foreseen):
            return True
        s = int(places[k])
        while method.may_yield_to_lu and steps >= _tuning.FEWEST_JUDGED_STEPS:
            time = self._analysis_time + self.factoring_time(s)
            if not _should_move_on(time / (method.step_cost * self._step_time(s)), steps, foreseen):
                break
            if self.factoring.is_exact:
                return True
            self.factoring.make_exact()
        return False

    def _condition_bounds(self, slices: Array) -> Array:
        """The `condition_bound` of these slices, and infinity for the others."""
        bounds, places = np.full(self._count, np.inf), np.flatnonzero(slices)

        def look_at(k: int) -> None:
            s = places[k]
            with np.errstate(all="ignore"):
                bounds[s] = condition_bound(self._operand, s, self.forecasts[s])

        runtime.for_each(look_at, len(places), 20.0 * self._given.entry_count)
        return bounds

    def attempts(self, slices: Array, keeps: bool) -> list[Attempt]:
        """The iterations for these slices, in the order in which they are tried. Unless it `keeps`
        their set-ups, slices that take no memory until they are formed are taken a few at a
        time."""
        forecasts, bounds = self.forecasts, self._condition_bounds(slices)
        domain = self._equation.domain
        omegas = np.array([each.omega for each in forecasts])
        suits = np.array([each.suits_multigrid for each in forecasts])
        is_easy = suits & (np.array([each.steps for each in forecasts]) <= self._multigrid_steps)
        # Sweeps wait for memory on an expander, and threads cannot share them.
        may_matter = self._pattern.is_scattered or (suits & ~is_easy).any()
        is_expander = suits & (may_matter and self._pattern.is_expander)
        is_easy &= ~is_expander
        is_wide = suits & ~is_easy & ~is_expander
        find_units = partial(units_of_side, is_symmetric=all(x.is_symmetric for x in forecasts))

        def for_part(method: _Method, part: Equation, places: Array) -> Inverse:
            krylov = Krylov(
                SideStep(part, method.splitting), partial(self._gives_up, method, places)
            )
            return Guarded(krylov, find_units, bounds[places])

        def attempt(method: _Method, places: Array, reason: str) -> Attempt:
            build: Callable[[], Inverse] = partial(
                for_part, method, self._equation, np.arange(self._count)
            )
            if self._given.is_deferred and not keeps:
                size = self._given.entry_count * domain.dtype.itemsize
                build = partial(
                    InParts, self._equation, partial(for_part, method), _tuning.GROUP_BYTES / size
                )
            name = partial(self._name, method)
            return Attempt(name, reason, build, places & slices, True, step_cost=method.step_cost)

        eager, safe = (
            SOR(tuple(domain.for_each_slice(x).tolist())) for x in (omegas, np.minimum(omegas, 1))
        )
        fast = _Method("SSOR", eager, self._digits * self._multigrid_steps)
        jacobi = _Method("Jacobi", AOR(1.0, 0.0), _tuning.EXPANDER_PATIENCE)
        cycle = KCycle(safe, self._vectors)
        multigrid = _Method(
            "multigrid", cycle, _tuning.MULTIGRID_PATIENCE, True, _tuning.MULTIGRID_STEP_COST
        )
        slow = _Method("SSOR", safe, math.inf, True)
        return [
            attempt(fast, is_easy, "its row sums promise few steps"),
            attempt(jacobi, is_expander, "short paths join all its unknowns"),
            attempt(multigrid, is_wide, "it is like a diffusion operator on a wide grid"),
            attempt(multigrid, is_easy | is_expander, "a simpler splitting was too slow"),
            attempt(slow, suits, "multigrid was too slow"),
            attempt(slow, ~suits, "its signs do not suit multigrid"),
        ]

    def _name(self, method: _Method, s: int) -> str:
        symmetry, is_linear = symmetry_of(self._operand.sparse_slice(s)), method.name != "multigrid"
        return f"{method_for(symmetry, is_linear)[1]} with {method.name}"
