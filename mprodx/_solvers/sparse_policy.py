"""What ``method="auto"`` does with sparse slices, from a survey and a model of the costs."""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from .. import _tuning
from .._factorizations.sparse_lu import least_mean_square_front
from .._iteration.sparse_krylov import Method, SliceMethods, SparseStage
from .._kernels.bundles.cycle import Symmetry
from .._kernels.bundles.hierarchy import MOST_ENTRIES, Survey
from .._kernels.core.csr import Pattern, SparseStack
from .._kernels.core.pattern_scans import mean_square_front
from .._kernels.core.team import get_thread_count
from .._types import Array

_SAMPLES = 999
_KRYLOV_NAMES = {
    Symmetry.HERMITIAN: "conjugate gradients",
    Symmetry.COMPLEX_SYMMETRIC: "complex symmetric conjugate gradients",
    Symmetry.GENERAL: "BiCGSTAB",
}


def _least_eigenvalue(sums: Array, convection: float) -> float:
    """Of D⁻¹A, as if A were a grid's. What most rows' sums have in common is a shift, and the rest
    comes from a boundary, whose share of the rows gives the grid's width."""
    sample = np.abs(sums[np.random.default_rng(0).integers(len(sums), size=_SAMPLES)])
    shift = float(np.median(sample))
    boundary = max(float(np.minimum(np.abs(sums), 1).mean()) - shift, 0)
    return shift + (math.pi * boundary) ** 2 / 2 + min(convection, 1) ** 2 / 2


def _has_outstayed(patience: float, steps: int, foreseen: float) -> bool:
    """Whether the next method, which costs `patience` steps, has become the better bet."""
    if steps < max(_tuning.FEWEST_JUDGED_STEPS, patience / 5):
        return False
    # A Krylov method speeds up, so an early forecast gets the benefit of the doubt.
    doubt = max(patience / (2.5 * steps), 1) ** 2
    return foreseen > doubt * patience or (steps > 2 * patience and foreseen > patience / 5)


class SparsePolicy:
    """For the slices on one pattern. `width` is the number of columns that each has to solve."""

    def __init__(self, pattern: Pattern, width: int = 1) -> None:
        self._pattern, self.width = pattern, width
        self._order, self._entries = pattern.shape[0], len(pattern.columns)

    @functools.cached_property
    def _least_front(self) -> float:
        return math.sqrt(least_mean_square_front(self._pattern))

    @functools.cached_property
    def _likely_front(self) -> float:
        if self._order <= _tuning.LARGEST_REORDERED:
            return self._least_front
        return math.sqrt(mean_square_front(self._pattern.starts, self._pattern.columns))

    @property
    def _is_closely_knit(self) -> bool:
        """Like a random graph, and unlike a mesh."""
        widest = _tuning.KNIT_FRONT * self._order
        return self._likely_front > widest and self._least_front > widest

    def lu_time(self, front: float | None = None) -> float:
        """For one slice: within the envelope, or by dissection with the front as a separator."""
        order, front = self._order, self._likely_front if front is None else front
        flops = min(2 * order * front**2, 20 * front * max(front**2, order))
        fill = min(2 * order * front, 10 * front**2 + 50 * order)
        counts = {"entry": self._entries, "row": order, "flop": flops, "fill": fill}
        counts["fill and column"] = (fill + 4 * order) * self.width
        return sum(_tuning.LU_TIME[name] * count for name, count in counts.items())

    def _step_time(self, survey: Survey) -> float:
        times = _tuning.STEP_TIME
        one = times["entry"] * self._entries + times["row"] * self._order
        products = 2 if survey.symmetry == Symmetry.GENERAL else 1
        return products * one * max(1, times["column"] * self.width)

    def _yields_to_lu(self, step_time: float, steps: int, foreseen: float) -> bool:
        fewest = _tuning.FEWEST_JUDGED_STEPS
        if steps < fewest or steps + foreseen < 4 * fewest:
            return False  # without the cost of reordering
        return _has_outstayed(self.lu_time(self._least_front) / step_time, steps, foreseen)

    def _forecast(self, survey: Survey) -> tuple[float, float, bool]:
        """SSOR's ω, the steps that it will need, and whether the slice suits multigrid."""
        sums, positive_share = survey.row_sums()
        if sums.real.min() < -0.1 and survey.stretches is not None:  # they say nothing
            return 1.0, math.inf, True
        gap = _least_eigenvalue(sums, survey.convection())
        omega = min(max(2 / (1 + math.sqrt(2 * gap)), 1), 2 / (1 + survey.skewness), 1.95)
        if not (positive_share < _tuning.MOST_POSITIVE_SHARE and sums.real.mean() > -1e-3):
            return min(omega, 1), _tuning.MULTIGRID_COST, False
        return omega, _tuning.SSOR_STEPS / max(gap, 1e-30) ** 0.25, True

    def methods(self, s: int, survey: Survey) -> list[Method]:
        omega, steps, suits_multigrid = self._forecast(survey)
        safe = min(omega, 1)

        def plain_yields(steps: int, foreseen: float) -> bool:
            return self._yields_to_lu(self._step_time(survey), steps, foreseen)

        def multigrid_yields(steps: int, foreseen: float) -> bool:
            step_time = _tuning.MULTIGRID_STEP_COST * self._step_time(survey)
            is_stuck = _has_outstayed(_tuning.MULTIGRID_PATIENCE, steps, foreseen)
            return is_stuck or self._yields_to_lu(step_time, steps, foreseen)

        if not suits_multigrid:
            return [Method(safe, safe, False, plain_yields, "its signs do not suit multigrid")]
        last = Method(safe, safe, False, plain_yields, "multigrid was too slow")
        if steps <= _tuning.MULTIGRID_COST:
            impatient = functools.partial(_has_outstayed, _tuning.MULTIGRID_COST)
            first = Method(omega, omega, False, impatient, "its row sums promise few steps", steps)
        elif self._is_closely_knit:
            impatient = functools.partial(_has_outstayed, _tuning.KNIT_MULTIGRID_COST)
            first = Method(safe, safe, False, impatient, "short paths join all its unknowns")
        else:
            reason = "it is like a diffusion operator on a wide grid"
            return [Method(safe, safe, True, multigrid_yields, reason), last]
        return [first, Method(safe, safe, True, multigrid_yields, "SSOR alone was too slow"), last]

    def stage(self, stack: SparseStack, on_right: bool = False) -> SparseStage:
        return SparseStage(stack, on_right, self.methods)

    def objection(self, stack: SparseStack) -> str | None:
        """Why not to iterate, as far as is known without a survey."""
        if not stack.diagonals.all():
            return "there is a zero on the diagonal"
        if self._entries > MOST_ENTRIES or self.lu_time() < _tuning.CHEAP_LU_TIME:
            return "it is small, or has a narrow band"
        return None

    def is_faster_than_lu(self, stage: SparseStage) -> bool:
        slices, threads = stage.slices, get_thread_count()
        iterating = sum(each.methods[0].cost * self._step_time(each.survey) for each in slices)
        factoring = self.lu_time() * math.ceil(len(slices) / threads)
        return bool(_tuning.LU_PREFERENCE * iterating / threads**0.7 < factoring)


def _describe(each: SliceMethods) -> str:
    method = each.methods[min(each.current, len(each.methods) - 1)]
    helper = "multigrid" if method.is_multigrid else "SSOR"
    name = _KRYLOV_NAMES[each.survey.symmetry]
    if method.is_multigrid and each.survey.symmetry != Symmetry.HERMITIAN:
        name = "conjugate residuals"
    return f"{name} with {helper}, since {method.reason}"


def describe_methods(systems: Iterable[SliceMethods], noun: str) -> Iterator[str]:
    """A line for each method in use."""
    steps: dict[str, list[int]] = {}
    for each in systems:
        steps.setdefault(_describe(each), []).append(each.steps)
    for text, counts in steps.items():
        taken = f", up to {max(counts)} steps" if max(counts) else ""
        yield f"{text} ({len(counts)} {noun}{'s' * (len(counts) != 1)}{taken})"
