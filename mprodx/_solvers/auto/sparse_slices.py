"""Which iterations ``method="auto"`` tries on sparse slices, from their statistics and costs."""

import functools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.singularity import require_nonzero_diagonal
from ..._errors import SingularTensorError
from ..._factorizations.sparse.cost import LUCost
from ..._iteration.attempts import Attempt
from ..._iteration.krylov import GivesUp, KrylovSolver, view_of_side
from ..._kernels.core import runtime
from ..._kernels.core.team import get_thread_count
from ..._kernels.krylov.methods import Preconditioned
from ..._kernels.sparse.csr import MOST_ENTRIES
from ..._operands import Operand
from ..._operands.sparse_slice import SparseSlice
from ..._splittings.aor import SOR, sor_triangles
from ..._splittings.multigrid.splitting import MultigridSplitting
from ..._splittings.multigrid.strength import has_uneven_unknowns
from ..._splittings.relaxation import Relaxation
from ..._splittings.splitting import Preconditioner
from ..._types import Array

_SAMPLES = 999


def _least_eigenvalue(sums: Array, convection: float) -> float:
    """Of D⁻¹A, as if A were a grid's. What most rows' sums have in common is a shift, and the rest
    comes from a boundary, whose share of the rows gives the grid's width."""
    sample = np.abs(sums[np.random.default_rng(0).integers(len(sums), size=_SAMPLES)])
    shift = float(np.median(sample))
    boundary = max(float(np.minimum(np.abs(sums), 1).mean()) - shift, 0)
    return shift + (math.pi * boundary) ** 2 / 2 + min(convection, 1) ** 2 / 2


def _should_move_on(patience: float, steps: int, foreseen: float) -> bool:
    """Whether the next method, which costs `patience` steps, has become the better bet."""
    if steps < max(_tuning.FEWEST_JUDGED_STEPS, patience / 5):
        return False
    # A Krylov method speeds up, so an early forecast gets the benefit of the doubt.
    doubt = max(patience / (2.5 * steps), 1) ** 2
    return foreseen > doubt * patience or (steps > 2 * patience and foreseen > patience / 5)


class _Forecast(NamedTuple):
    omega: float  # for SSOR
    steps: float  # that it will need
    suits_multigrid: bool


def _forecast(a: SparseSlice) -> _Forecast:
    sums, positive_share = a.row_sums()
    if sums.real.min() < -0.1 and has_uneven_unknowns(sums, positive_share):  # they say nothing
        return _Forecast(1.0, math.inf, True)
    gap = _least_eigenvalue(sums, a.convection())
    omega = min(max(2 / (1 + math.sqrt(2 * gap)), 1), 2 / (1 + a.symmetries[2]), 1.95)
    if not (positive_share < _tuning.MOST_POSITIVE_SHARE and sums.real.mean() > -1e-3):
        return _Forecast(min(omega, 1), _tuning.MULTIGRID_COST, False)
    return _Forecast(omega, _tuning.SSOR_STEPS / max(gap, 1e-30) ** 0.25, True)


class SparsePolicy:
    """For one operand. `width` is the number of columns that each slice has to solve."""

    def __init__(self, operand: Operand, on_right: bool = False) -> None:
        self._given, self._on_right, self.width = operand, on_right, 1
        self._lu, self._entries = LUCost(operand.sparse_slices().pattern), operand.entries.shape[2]

    def like(self, operand: Operand) -> "SparsePolicy":
        """For other values on the same pattern."""
        other = SparsePolicy(operand, self._on_right)
        other._lu = self._lu
        return other

    @property
    def _operand(self) -> Operand:
        return self._given.transposed if self._on_right else self._given

    @functools.cached_property
    def _forecasts(self) -> list[_Forecast]:
        found, operand = {}, self._operand

        def forecast(s: int) -> None:
            with np.errstate(all="ignore"):
                found[s] = _forecast(operand.sparse_slice(s))

        runtime.for_each(forecast, operand.domain.count, 20.0 * self._entries)
        return [found[s] for s in sorted(found)]

    def _step_time(self, s: int) -> float:
        times = _tuning.STEP_TIME
        one = times["entry"] * self._entries + times["row"] * self._given.shape[0]
        products = 1 if self._operand.sparse_slice(s).has_symmetry else 2
        return float(products * one * max(1, times["column"] * self.width))

    def _yields_to_lu(self, s: int, steps: int, foreseen: float, step_cost: float = 1) -> bool:
        fewest = _tuning.FEWEST_JUDGED_STEPS
        if steps < fewest or steps + foreseen < 4 * fewest:
            return False  # without the cost of reordering
        lu_time = self._lu.time(self.width, self._lu.least_front)
        return _should_move_on(lu_time / (step_cost * self._step_time(s)), steps, foreseen)

    def _multigrid_yields(self, s: int, steps: int, foreseen: float) -> bool:
        is_stuck = _should_move_on(_tuning.MULTIGRID_PATIENCE, steps, foreseen)
        return is_stuck or self._yields_to_lu(s, steps, foreseen, _tuning.MULTIGRID_STEP_COST)

    def attempts(self) -> list[Attempt]:
        operand, (omegas, steps, suits) = (
            self._operand,
            map(np.array, zip(*self._forecasts, strict=True)),
        )
        is_easy = suits & (steps <= _tuning.MULTIGRID_COST)
        is_hard = suits & ~is_easy
        is_expander = is_hard & (is_hard.any() and self._lu.is_expander)
        safe = np.minimum(omegas, 1)
        eager, plain = (Relaxation(operand, sor_triangles, x) for x in (omegas, safe))

        def attempt(
            name: str, prepare: Preconditioner, gives_up: GivesUp, slices: Array, reason: str
        ) -> Attempt:
            solver = KrylovSolver(prepare, view_of_side(self._on_right), self._entries, gives_up)
            return Attempt(
                lambda s: f"{solver.method(s)} with {name}", reason, solver, slices, True
            )

        def cycle(s: int, threads: int) -> Preconditioned:
            return MultigridSplitting(operand, SOR(safe[s]), False).preconditioner(False)(
                s, threads
            )

        def within(patience: float) -> GivesUp:
            return lambda s, steps, foreseen: _should_move_on(patience, steps, foreseen)

        fast, slow = (partial(attempt, "SSOR", x.preconditioner(False)) for x in (eager, plain))
        multigrid = partial(attempt, "multigrid", cycle, self._multigrid_yields)
        return [
            fast(within(_tuning.MULTIGRID_COST), is_easy, "its row sums promise few steps"),
            slow(
                within(_tuning.EXPANDER_MULTIGRID_COST),
                is_expander,
                "short paths join all its unknowns",
            ),
            multigrid(is_hard & ~is_expander, "it is like a diffusion operator on a wide grid"),
            multigrid(is_easy | is_expander, "SSOR alone was too slow"),
            slow(self._yields_to_lu, suits, "multigrid was too slow"),
            slow(self._yields_to_lu, ~suits, "its signs do not suit multigrid"),
        ]

    @functools.cached_property
    def _fault_of_diagonal(self) -> str | None:
        if not self._given.smallest_diagonals.all():
            return "there is a zero on the diagonal"
        try:
            require_nonzero_diagonal(self._given)
        except SingularTensorError:
            return "a diagonal entry is zero to within rounding"
        return None

    def objection(self) -> str | None:
        """Why not to iterate."""
        if self._fault_of_diagonal is not None:
            return self._fault_of_diagonal
        if (
            self._entries > MOST_ENTRIES
            or (lu_time := self._lu.time(self.width)) < _tuning.CHEAP_LU_TIME
        ):
            return "it is small, or has a narrow band"
        costs = [min(each.steps, _tuning.MULTIGRID_COST) for each in self._forecasts]
        iterating, threads = (
            sum(x * self._step_time(s) for s, x in enumerate(costs)),
            get_thread_count(),
        )
        if _tuning.LU_PREFERENCE * iterating / threads**0.7 >= lu_time * math.ceil(
            len(costs) / threads
        ):
            return "it fills in little for the number of columns"
        return None
