"""Running the Krylov methods of `_kernels/krylov` on a stack, a block of columns at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from .. import _tuning
from .._kernels.core import runtime
from .._kernels.core.stopping import Status, worst_status
from .._kernels.core.team import get_thread_count
from .._kernels.dense.stacks import slice_norms
from .._kernels.krylov.methods import Preconditioned, method_for
from .._splittings.splitting import Preconditioner
from .._types import Array
from .task import Goal, Progress, SliceSolver, joined

_SECONDS_BETWEEN_REPORTS = 0.1  # and between looks for Ctrl-C

# Whether a slice should give the method up, from its number, the steps taken and those foreseen.
GivesUp: TypeAlias = Callable[[int, int, float], bool]
# How a slice of X is a matrix whose columns are independent systems.
View: TypeAlias = Callable[[Array], Array]


def view_of_side(on_right: bool) -> View:
    return np.transpose if on_right else np.asarray


def as_one_column(matrix: Array) -> Array:
    return matrix.reshape(-1, 1)


def _steps_foreseen(excesses: Sequence[float]) -> float:
    """At the rate of the later half of the run."""
    half = len(excesses) // 2
    earlier, now = min(excesses[: half + 1]), min(excesses)
    if not now < earlier:
        return math.inf
    return (len(excesses) - 1 - half) * math.log(max(now, 1)) / math.log(earlier / now)


def _column_ranges(count: int, width: int) -> Iterator[slice]:
    """A vector with few columns in it is slower than taking those one by one."""
    whole = count - count % width
    yield from (slice(j, j + width) for j in range(0, whole, width))
    if count - whole >= _tuning.FEWEST_COLUMNS_IN_BLOCK:
        yield slice(whole, count)
    else:
        yield from (slice(j, j + 1) for j in range(whole, count))


class _Block:
    """Some columns of slice s. `sizes` has their residuals' norms, at first and after each step."""

    def __init__(self, s: int, a: Preconditioned, c: Array, x: Array, tolerance: float) -> None:
        self.s, self.a, self._c, self._x, self._tolerance = s, a, c, x, tolerance
        self.status, self.fraction = Status.MAXITER, 0.0
        self.sizes: list[float] = []

    def _record(self, sizes: Array) -> list[float]:
        self.sizes.extend(np.hypot.reduce(sizes, axis=1))
        return list(sizes.max(axis=1) / max(self._tolerance, 1e-300))

    def run(self, goal: Goal, threads: int, gives_up: GivesUp | None) -> Iterator[bool]:
        """Pauses now and then; after each step, if it is watched."""
        method, limit = method_for(self.a.symmetry, self.a.is_linear)[0], goal.limit
        run = method(self.a, self._c, self._tolerance, limit - goal.steps[self.s], threads)
        excesses = self._record(run.sizes[np.newaxis])
        most = 1 if goal.watch else min(max(_tuning.ENTRIES_PER_ROUND // self.a.entries, 1), 8)
        while not run.statuses.all():
            excesses += self._record(run.take_steps(most))
            if 1 < excesses[-1] < excesses[0] < math.inf:
                self.fraction = 1 - math.log(excesses[-1]) / math.log(excesses[0])
            if goal.watch:
                run.store(self._x)
            yield True
            is_judged = gives_up is not None and excesses[-1] > 1
            if gives_up and is_judged and gives_up(self.s, run.steps, _steps_foreseen(excesses)):
                break
        else:
            self.status, self.fraction = worst_status(run.statuses), 1.0
        run.store(self._x)


class KrylovSolver:
    """A `SliceSolver`. Each slice's F⁻¹ is set up when it is first needed, and then kept.

    `entries` is about the size of a slice's operator.
    """

    def __init__(
        self,
        preconditioner: Preconditioner,
        view: View,
        entries: int,
        gives_up: GivesUp | None = None,
    ) -> None:
        self._prepare, self._view, self._gives_up = preconditioner, view, gives_up
        self._flops = 100.0 * entries
        self._kept: dict[int, Preconditioned] = {}

    def _set_up(self, numbers: Sequence[int]) -> list[Preconditioned]:
        kept, threads = self._kept.copy(), get_thread_count()
        missing = [s for s in numbers if s not in kept]

        def prepare(k: int) -> None:
            with np.errstate(all="ignore"):
                a = self._prepare(missing[k], threads if len(missing) < 4 * threads else 1)
            kept[missing[k]] = self._kept[missing[k]] = a

        runtime.for_each(prepare, len(missing), self._flops, calls_blas=True)
        return [kept[s] for s in numbers]

    def method(self, s: int) -> str:
        (a,) = self._set_up([s])
        return method_for(a.symmetry, a.is_linear)[1]

    def _blocks(self, s: int, a: Preconditioned, c: Array, x: Array, goal: Goal) -> list[_Block]:
        c, x = self._view(c[s]), self._view(x[s])
        pairs = [(c, x)]
        if a.layout.divisors.dtype != c.dtype:  # a real matrix takes the two parts in turn
            pairs = [(c.real, x.real), (c.imag, x.imag)][: 1 + bool(c.imag.any())]
        tolerance = goal.tolerances[s] / math.sqrt(len(pairs) * c.shape[1])
        return [
            _Block(s, a, given[:, columns], found[:, columns], tolerance)
            for given, found in pairs
            for columns in _column_ranges(c.shape[1], a.widest)
        ]

    def _run_freely(self, blocks: list[_Block], goal: Goal) -> Iterator[None]:
        """Threads take whole blocks, or share each if there are few."""
        threads, queue, failed = get_thread_count(), iter(blocks), set()
        is_shared = len(blocks) < 0.8 * threads * math.ceil(len(blocks) / threads)
        is_shared &= blocks[0].a.parts > len(blocks) % threads

        def work_through_queue() -> Iterator[bool]:
            for block in queue:
                if block.s not in failed:
                    yield from block.run(goal, threads if is_shared else 1, self._gives_up)
                if self._gives_up is not None and block.status != Status.CONVERGED:
                    failed.add(block.s)
                    self._kept.pop(block.s, None)  # the next method needs the room

        def take_turn(w: int) -> None:
            end = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            with np.errstate(all="ignore"):
                is_paused[w] = any(time.monotonic() > end for _ in workers[w])

        workers = [work_through_queue() for _ in range(1 if is_shared else threads)][: len(blocks)]
        is_paused = [True] * len(workers)
        while any(is_paused):
            runtime.for_each(take_turn, len(workers), self._flops, calls_blas=True)
            yield

    def _run_in_step(self, blocks: list[_Block], goal: Goal, x: Array) -> Iterator[None]:
        runs = [block.run(goal, get_thread_count(), None) for block in blocks]
        while goal.watch and (runs := [run for run in runs if next(run, False)]):
            if goal.watch(x):
                for block in blocks:
                    block.status = Status.STOPPED
                return
            yield

    def __call__(self, c: Array, goal: Goal) -> Progress:
        x, residuals = np.zeros(c.shape, c.dtype), slice_norms(c)
        statuses, squares = np.full(len(c), Status.CONVERGED, np.intc), np.empty(0)
        numbers = np.flatnonzero(~(residuals <= goal.tolerances)).tolist()
        pairs = zip(numbers, self._set_up(numbers), strict=True)
        by_slice = {s: self._blocks(s, a, c, x, goal) for s, a in pairs}
        if blocks := [block for some in by_slice.values() for block in some]:
            run = (
                self._run_in_step(blocks, goal, x) if goal.watch else self._run_freely(blocks, goal)
            )
            for _ in run:
                if goal.report is not None:
                    goal.report(sum(block.fraction for block in blocks) / len(blocks))
        for s, some in by_slice.items():
            statuses[s], length = max(b.status for b in some), max(len(b.sizes) for b in some)
            # A block that has stopped counts with its last residual.
            rows = [b.sizes + b.sizes[-1:] * (length - len(b.sizes)) for b in some if b.sizes]
            sizes, taken = np.hypot.reduce(rows), np.zeros(goal.steps[s])
            with np.errstate(all="ignore"):
                squares = joined(squares, np.append(taken, (goal.weights[s] * sizes[1:]) ** 2))
            residuals[s], goal.steps[s] = sizes[-1], len(taken) + length - 1
        return Progress(x, statuses, squares, residuals)


def solve_in_turn(
    first: SliceSolver,
    second: SliceSolver,
    share: float,
    norms: Array | None,
    c: Array,
    goal: Goal,
) -> Progress:
    """A Y = C and then X B = Y, or the other way round, each to a share of the tolerance.

    The first side magnifies the second's residual: by at most its `norms`, or if they are None,
    presumably as it magnifies Y. Step k stands for the k-th step of each.
    """
    c_norms, early = slice_norms(c), goal.part(0, 2, share * goal.tolerances)
    y = first(c, early)
    with np.errstate(all="ignore"):
        gains = np.nan_to_num(c_norms / slice_norms(y.x), nan=1, posinf=1)
        late = goal.part(1, 2, early.tolerances / (gains if norms is None else norms))
    x = second(y.x, late._replace(weights=goal.weights * gains, may_overwrite=True))
    np.maximum(early.steps, late.steps, out=goal.steps)
    statuses, squares = np.maximum(y.statuses, x.statuses), joined(y.squares, x.squares, np.maximum)
    return Progress(x.x, statuses, squares, y.residuals)
