"""Running the Krylov methods of `_kernels/krylov` on a stack, a block of columns at a time."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .. import _tuning
from .._caching import pinned_property
from .._inverses.inverse import Goal, Inverse, Solution, Wrapper, joined
from .._kernels.core import runtime
from .._kernels.core.stopping import Status, worst_status
from .._kernels.core.team import get_thread_count
from .._kernels.dense.stacks import slice_norms
from .._kernels.krylov.methods import Preconditioned, method_for
from .._splittings.splitting import Preconditioner
from .._types import Array
from .steps import Step, as_step

_SECONDS_BETWEEN_REPORTS = 0.1  # and between looks for Ctrl-C

# Whether a slice should give the method up, from its number, the steps taken and those foreseen.
GivesUp: TypeAlias = Callable[[int, int, float], bool]


def _steps_foreseen(excesses: Sequence[float]) -> float:
    """The steps that are still needed, at the rate of the later half of the run."""
    half = len(excesses) // 2
    earlier, now = min(excesses[: half + 1]), min(excesses)
    if not now < earlier:
        return math.inf
    return (len(excesses) - 1 - half) * math.log(max(now, 1)) / math.log(earlier / now)


def _column_ranges(count: int, width: int) -> Iterator[slice]:
    """The columns of each block. A vector with few columns in it is slower than taking those one by
    one."""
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
        self.status, self.fraction, self.is_over = Status.MAXITER, 0.0, False
        self.sizes: list[float] = []
        self.excesses: list[float] = []  # of the worst column over the tolerance, likewise
        self._run: Any = None

    def _record(self, sizes: Array) -> None:
        self.sizes.extend(np.hypot.reduce(sizes, axis=1))
        self.excesses.extend(sizes.max(axis=1) / max(self._tolerance, 1e-300))

    def advance(self, goal: Goal, threads: int) -> bool:
        """Take some steps, or only one if it is watched. Returns whether it has taken any."""
        if self._run is None:
            method = method_for(self.a.symmetry, self.a.is_linear)[0]
            limit = goal.limit - goal.steps[self.s]
            self._run = method(self.a, self._c, self._tolerance, limit, threads)
            self._record(self._run.sizes[np.newaxis])
        if self._run.statuses.all():
            self.status, self.fraction = worst_status(self._run.statuses), 1.0
            self.end()
            return False
        most = 1 if goal.watch else min(max(_tuning.ENTRIES_PER_ROUND // self.a.entries, 1), 8)
        self._record(self._run.take_steps(most))
        first, last = self.excesses[0], self.excesses[-1]
        if 1 < last < first < math.inf:
            self.fraction = 1 - math.log(last) / math.log(first)
        if goal.watch:
            self._run.store(self._x)
        return True

    def outlook(self) -> tuple[int, float]:
        """The steps that it has taken, and those that it still needs."""
        return len(self.sizes) - 1, _steps_foreseen(self.excesses)

    def end(self) -> None:
        """Write the solutions so far, and free the method's vectors."""
        if self._run is not None:
            self._run.store(self._x)
        self._run, self.is_over = None, True


class _Queue:
    """The blocks of one solve. Each worker has one at a time, or all threads share one."""

    def __init__(self, blocks: list[_Block], goal: Goal, gives_up: GivesUp | None) -> None:
        threads = get_thread_count()
        is_shared = len(blocks) < 0.8 * threads * math.ceil(len(blocks) / threads)
        is_shared &= blocks[0].a.parts > len(blocks) % threads
        self._waiting, self._goal, self._gives_up = iter(blocks), goal, gives_up
        self._threads = threads if is_shared else 1
        workers = 1 if is_shared else min(threads, len(blocks))
        self.current: list[_Block | None] = [next(self._waiting) for _ in range(workers)]
        self.failed: set[int] = set()

    def take_turn(self, worker: int) -> None:
        """Work until it is time to report, or until no block is left."""
        end, block = time.monotonic() + _SECONDS_BETWEEN_REPORTS, self.current[worker]
        gives_up = self._gives_up
        with np.errstate(all="ignore"):
            while block is not None:
                is_needless = block.s in self.failed and not block.sizes
                has_moved = not is_needless and block.advance(self._goal, self._threads)
                is_judged = gives_up is not None and has_moved and block.excesses[-1] > 1
                if is_needless or (gives_up and is_judged and gives_up(block.s, *block.outlook())):
                    block.end()
                if block.is_over:
                    if gives_up is not None and block.status != Status.CONVERGED:
                        self.failed.add(block.s)
                    block = next(self._waiting, None)
                if time.monotonic() > end:
                    break
        self.current[worker] = block


class Krylov(Wrapper):
    """A Krylov method with any inverse as its preconditioner. The slice's symmetry picks the
    method.

    Each slice's F⁻¹ is set up when it is first needed, and then kept, unless the slice `gives_up`.
    """

    inner: Step

    def __init__(self, preconditioner: Inverse, gives_up: GivesUp | None = None) -> None:
        super().__init__(as_step(preconditioner))
        self._gives_up = gives_up
        self._flops = 100.0 * self.inner.entries
        self._kept: dict[int, Preconditioned] = {}

    @pinned_property
    def _preconditioned(self) -> Preconditioner:
        return self.inner.preconditioned()

    def _set_up(
        self, prepare: Preconditioner, missing: list[int], ready: dict[int, Preconditioned], k: int
    ) -> None:
        threads = get_thread_count()
        with np.errstate(all="ignore"):
            a = prepare(missing[k], threads if len(missing) < 4 * threads else 1)
        ready[missing[k]] = self._kept[missing[k]] = a

    def _blocks(self, s: int, a: Preconditioned, c: Array, x: Array, goal: Goal) -> list[_Block]:
        c, x = self.inner.columns_of(c[s]), self.inner.columns_of(x[s])
        pairs = [(c, x)]
        if a.layout.divisors.dtype != c.dtype:  # a real matrix takes the two parts in turn
            pairs = [(c.real, x.real), (c.imag, x.imag)] if c.imag.any() else [(c.real, x.real)]
        tolerance = goal.tolerances[s] / math.sqrt(len(pairs) * c.shape[1])
        return [
            _Block(s, a, given[:, columns], found[:, columns], tolerance)
            for given, found in pairs
            for columns in _column_ranges(c.shape[1], a.widest)
        ]

    def solve(self, c: Array, goal: Goal) -> Solution:
        x, residuals = np.zeros(c.shape, c.dtype), slice_norms(c)
        numbers, ready = np.flatnonzero(~(residuals <= goal.tolerances)).tolist(), self._kept.copy()
        missing = [s for s in numbers if s not in ready]
        set_up = partial(self._set_up, self._preconditioned, missing, ready)
        runtime.for_each(set_up, len(missing), self._flops, calls_blas=True)
        by_slice = {s: self._blocks(s, ready[s], c, x, goal) for s in numbers}
        blocks = [block for some in by_slice.values() for block in some]
        if goal.watch is not None:
            _advance_in_step(blocks, goal, goal.watch, x)
        elif blocks:
            queue = _Queue(blocks, goal, self._gives_up)
            while any(queue.current):
                runtime.for_each(queue.take_turn, len(queue.current), self._flops, calls_blas=True)
                _report(blocks, goal)
            for s in queue.failed:
                self._kept.pop(s, None)  # the next method needs the room
        return _solution(by_slice, x, residuals, goal)

    @property
    def preconditioner(self) -> Inverse:
        return self.inner

    def _adjoint(self) -> Inverse:
        step = self.inner.for_adjoint_equation()
        return self if step is self.inner else Krylov(step, self._gives_up)


def _report(blocks: list[_Block], goal: Goal) -> None:
    if goal.report is not None:
        goal.report(sum(block.fraction for block in blocks) / len(blocks))


def _advance_in_step(
    blocks: list[_Block], goal: Goal, watch: Callable[[Array], bool], x: Array
) -> None:
    """Show x to the watcher after each step of all the blocks."""
    running = blocks
    while running := [block for block in running if block.advance(goal, get_thread_count())]:
        if watch(x):
            for block in blocks:
                block.status = Status.STOPPED
            return
        _report(blocks, goal)


def _solution(
    by_slice: dict[int, list[_Block]], x: Array, residuals: Array, goal: Goal
) -> Solution:
    """What the blocks have found. The `residuals` of other slices stay as they are."""
    statuses, squares = np.full(len(x), Status.CONVERGED, np.intc), np.empty(0)
    for s, some in by_slice.items():
        statuses[s], length = max(b.status for b in some), max(len(b.sizes) for b in some)
        # A block that has stopped counts with its last residual.
        rows = [b.sizes + b.sizes[-1:] * (length - len(b.sizes)) for b in some if b.sizes]
        sizes, taken = np.hypot.reduce(rows), np.zeros(goal.steps[s])
        with np.errstate(all="ignore"):
            squares = joined(squares, np.append(taken, (goal.weights[s] * sizes[1:]) ** 2))
        residuals[s], goal.steps[s] = sizes[-1], len(taken) + length - 1
    return Solution(x, statuses, squares, residuals)
