"""Compiled Krylov methods and multigrid on sparse slices, a bundle of columns at a time.

Each slice has a list of methods. A bundle that gives one up takes the next from where it has got
to, and so does that slice ever after.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .. import _tuning
from .._kernels.bundles.hierarchy import Survey, make_levels
from .._kernels.bundles.krylov import BundleRun, bundle_width
from .._kernels.bundles.level import Level
from .._kernels.core import runtime, team
from .._kernels.core.csr import SparseStack
from .._kernels.iteration.stopping import Status, StoppingRule
from .._kernels.linalg.stacks import frobenius_norm, slice_norms
from .._splittings.splitting import Triangles
from .._types import Array
from .stages import Report, StageOutcome, padded

_SECONDS_BETWEEN_REPORTS = 0.1  # and between looks for Ctrl-C


class Method(NamedTuple):
    """A sweep with (D + κL)/ω and one back with (D + κU)/ω, and perhaps multigrid between them."""

    omega: float
    kappa: float
    is_multigrid: bool
    gives_up: Callable[[int, float], bool] | None = None  # from the steps taken, and those foreseen
    reason: str = ""
    cost: float = _tuning.MULTIGRID_COST  # as foreseen, in steps without multigrid


class SliceMethods:
    """`current` is the number of the method in use, or their count if all were given up."""

    def __init__(self, survey: Survey, methods: Sequence[Method], threads: int) -> None:
        self.survey, self.methods, self.current, self.steps = survey, methods, 0, 0
        self._threads = threads
        self._levels: dict[bool, list[Level]] = {}

    def levels(self, number: int) -> list[Level]:
        is_multigrid = self.methods[number].is_multigrid
        if (levels := self._levels.get(is_multigrid)) is None:
            self._levels = {}
            with np.errstate(all="ignore"):
                levels = make_levels(self.survey, self._threads, is_multigrid)
            self._levels[is_multigrid] = levels
        return levels


def _steps_foreseen(excesses: Sequence[float]) -> float:
    """At the rate of the later half of the run."""
    half = len(excesses) // 2
    earlier, now = min(excesses[: half + 1]), min(excesses)
    if not now < earlier:
        return math.inf
    return (len(excesses) - 1 - half) * math.log(max(now, 1)) / math.log(earlier / now)


class _Bundle:
    """Some columns of one slice's c and x."""

    def __init__(self, owner: SliceMethods, c: Array, x: Array, goal: float, weight: float) -> None:
        self.owner, self._c, self._x, self._goal, self._weight = owner, c, x, goal, weight
        self.number, self.fraction, self.has_given_up = owner.current, 0.0, False
        self.statuses = np.array([Status.MAXITER], np.intc)
        self.squares: list[float] = []

    def _record(self, sizes: Array) -> list[float]:
        self.squares.extend(((self._weight * sizes) ** 2).sum(axis=1))
        return list(sizes.max(axis=1) / max(self._goal, 1e-300))

    def run(self, limit: int, threads: int) -> Iterator[None]:
        """Pauses now and then."""
        owner, self.squares = self.owner, self.squares[:-1]
        method, levels = owner.methods[self.number], owner.levels(self.number)
        rule = StoppingRule(self._goal, 0.0, 0.0, limit - len(self.squares))
        symmetry, start = owner.survey.symmetry, len(self.squares)
        run = BundleRun(levels, symmetry, method.omega, method.kappa, self._c, rule, threads)
        excesses, self.has_given_up = self._record(run.sizes[np.newaxis]), False
        batch = int(np.clip(_tuning.ENTRIES_PER_BATCH // levels[0].entries, 1, 8))
        while (run.statuses == Status.RUNNING).any() and not self.has_given_up:
            excesses += self._record(run.take_steps(batch))
            if 1 < excesses[-1] < excesses[0] < math.inf:
                self.fraction = 1 - math.log(excesses[-1]) / math.log(excesses[0])
            if method.gives_up is not None and excesses[-1] > 1:
                self.has_given_up = method.gives_up(run.steps, _steps_foreseen(excesses))
            yield
        self.statuses = np.where(run.statuses == Status.RUNNING, Status.MAXITER, run.statuses)
        owner.steps = max(owner.steps, start + run.steps)
        if method.gives_up is not None:
            self.has_given_up = bool((self.statuses != Status.CONVERGED).any())
        if not self.has_given_up:
            self.fraction = 1.0
            run.add_to(self._x)
        elif excesses[-1] < excesses[0]:
            self._keep(run)

    def _keep(self, run: BundleRun) -> None:
        import scipy.sparse

        run.add_to(gain := np.zeros(self._c.shape, self._c.dtype))
        starts, columns, values, pivots = self.owner.survey.rows
        rest = self._c - scipy.sparse.csr_array((values, columns, starts), 2 * pivots.shape) @ gain
        if frobenius_norm(rest) < frobenius_norm(np.ascontiguousarray(self._c)):
            self._c, self._x[...] = rest, self._x + gain


def _column_ranges(count: int, width: int) -> Iterator[slice]:
    """A vector with few columns in it is slower than taking those one by one."""
    whole = count - count % width
    yield from (slice(j, j + width) for j in range(0, whole, width))
    if count - whole >= _tuning.FEWEST_BUNDLED_COLUMNS:
        yield slice(whole, count)
    else:
        yield from (slice(j, j + 1) for j in range(whole, count))


class SparseStage:
    """A `Stage` for slices with no zero pivot. `choose` gives the methods for slice s."""

    def __init__(
        self, stack: SparseStack, on_right: bool, choose: Callable[[int, Survey], Sequence[Method]]
    ) -> None:
        stack = stack.transposed if on_right else stack
        self._on_right, self._entries = on_right, stack.values.shape[1]
        threads = team.get_thread_count()
        self._threads_in_slice = threads if len(stack) < 4 * threads else 1
        found: dict[int, SliceMethods] = {}

        def survey_slice(s: int) -> None:
            with np.errstate(all="ignore"):
                survey = Survey(stack, s)
                found[s] = SliceMethods(survey, choose(s, survey), self._threads_in_slice)

        runtime.for_each(survey_slice, len(stack), 20.0 * self._entries)
        self.slices = [found[s] for s in range(len(stack))]

    @property
    def is_hopeless(self) -> bool:
        """Whether some slice has given up all its methods."""
        return any(each.current == len(each.methods) for each in self.slices)

    def _bundles(
        self, s: int, c: Array, x: Array, tolerance: float, weight: float
    ) -> list[_Bundle]:
        owner, pairs = self.slices[s], [(c.T, x.T) if self._on_right else (c, x)]
        (c, x), dtype = pairs[0], owner.survey.rows.values.dtype
        if dtype != c.dtype:  # a real matrix takes the two parts in turn
            pairs = [(c.real, x.real), (c.imag, x.imag)][: 1 + bool(c.imag.any())]
        goal = tolerance / math.sqrt(len(pairs) * c.shape[1])
        return [
            _Bundle(owner, given[:, columns], found[:, columns], goal, weight)
            for given, found in pairs
            for columns in _column_ranges(c.shape[1], bundle_width(dtype))
        ]

    def _run(self, bundles: list[_Bundle], limit: int, pause: Callable[[], None]) -> None:
        """Threads take whole bundles, or share each if there are few."""
        needs = list({(bundle.owner, bundle.number): None for bundle in bundles})
        work = 100.0 * self._entries
        runtime.for_each(
            lambda k: needs[k][0].levels(needs[k][1]), len(needs), work, calls_blas=True
        )
        threads = team.get_thread_count()
        is_shared = len(bundles) < 0.8 * threads * math.ceil(len(bundles) / threads)
        is_shared &= needs[0][0].levels(needs[0][1])[0].parts > len(bundles) % threads
        queue, is_hopeless = iter(bundles), False

        def work_through_queue() -> Iterator[None]:
            nonlocal is_hopeless
            for bundle in queue:
                yield from bundle.run(limit, threads if is_shared else 1)
                is_hopeless |= bundle.has_given_up and bundle.number + 1 == len(
                    bundle.owner.methods
                )

        def take_turn(w: int) -> None:
            end = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            with np.errstate(all="ignore"):
                is_paused[w] = any(is_hopeless or time.monotonic() > end for _ in workers[w])

        workers = [work_through_queue() for _ in range(1 if is_shared else threads)][: len(bundles)]
        is_paused = [True] * len(workers)
        while any(is_paused) and not is_hopeless:
            runtime.for_each(take_turn, len(workers), work)
            pause()

    def solve(
        self, c: Array, tolerances: Array, weights: Array, limit: int, report: Report
    ) -> StageOutcome:
        x, norms = np.zeros_like(c), slice_norms(c)
        is_met = norms <= tolerances
        pending = bundles = [
            bundle
            for s in map(int, np.flatnonzero(~is_met))
            for bundle in self._bundles(s, c[s], x[s], tolerances[s], weights[s])
        ]

        def pause() -> None:
            if report is not None:
                report(sum(bundle.fraction for bundle in bundles) / len(bundles))

        while pending and all(each.number < len(each.owner.methods) for each in pending):
            self._run(pending, limit, pause)
            pending = [bundle for bundle in pending if bundle.has_given_up]
            for bundle in pending:
                bundle.number += 1
                bundle.owner.current = max(bundle.owner.current, bundle.number)
        idle = np.array([np.sum((weights * norms)[is_met] ** 2)])
        squares = padded([idle, *(np.array(each.squares) for each in bundles if each.squares)])
        statuses = np.concatenate([[Status.CONVERGED], *(each.statuses for each in bundles)])
        return StageOutcome(x, statuses.astype(np.intc), squares.sum(axis=0))


def named_stage(
    stack: SparseStack, on_right: bool, triangles: Triangles, is_multigrid: bool
) -> SparseStage:
    """With the splitting that the caller chose, to the end."""
    omegas, kappas = (np.broadcast_to(each, len(stack)) for each in triangles[:2])

    def choose(s: int, survey: Survey) -> list[Method]:
        omega, kappa = float(omegas[s]), float(kappas[s])
        if kappa == 0:
            omega = min(omega, _tuning.JACOBI_SMOOTHING)
        return [Method(omega if is_multigrid else kappa or 1.0, kappa, is_multigrid)]

    return SparseStage(stack, on_right, choose)
