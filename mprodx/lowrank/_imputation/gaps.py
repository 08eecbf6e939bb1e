"""The kinds of gap that an array has, and more gaps of the same shapes.

What fills a lost day well is seldom what fills a lost reading well. So each kind gets a model of
its own, which is judged on entries that are hidden in that kind's shapes.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._types import Array

SEEN = -1  # in place of a kind's number
_HIDDEN_SHARE = 0.08  # of the seen entries; more would make the problem harder than it is
_MOST_HIDDEN = 30_000


class Kind(NamedTuple):
    """Gaps that run through the whole of the axes `spans`, on which `pattern` has length 1."""

    spans: tuple[int, ...]
    pattern: Array
    is_scattered: bool

    @property
    def number_apart(self) -> int:
        return int(
            self.pattern.sum() if self.is_scattered else scipy.ndimage.label(self.pattern)[1]
        )

    @property
    def lost_axis(self) -> int | None:
        """If the gaps are whole slices of a tensor, the axis along which those lie."""
        free = [axis for axis, size in enumerate(self.pattern.shape) if size > 1]
        return free[0] if len(free) == 1 and len(self.spans) > 1 else None

    def imitation(self, share: float, rng: np.random.Generator) -> Array:
        """A random pattern of such gaps, which covers about this share, and one gap at least."""
        hidden, wanted = np.zeros(self.pattern.shape, bool), math.ceil(share * self.pattern.size)
        if self.is_scattered:
            free = np.flatnonzero(~self.pattern)
            hidden.flat[rng.choice(free, min(wanted, len(free)), replace=False)] = True
            return hidden
        labels, count = scipy.ndimage.label(self.pattern)
        sizes = np.bincount(labels.ravel())
        for _ in range(50):
            if (lacking := wanted - np.count_nonzero(hidden)) <= 0:
                break
            order = 1 + rng.permutation(count)
            chosen = np.isin(labels, order[: 1 + np.searchsorted(sizes[order].cumsum(), lacking)])
            shifts = rng.integers(hidden.shape).tolist()
            hidden |= np.roll(chosen, shifts, tuple(range(hidden.ndim))) & ~self.pattern
        return hidden


def _in_runs(pattern: Array) -> Array:
    """The gaps that lie in runs too long, and too many, to have come by chance."""
    density = float(pattern.mean())
    length = max(2, math.ceil(math.log(0.005, density)))
    runs = np.zeros_like(pattern)
    axes = [a for a, size in enumerate(pattern.shape) if size > length]
    for axis in axes:
        runs |= scipy.ndimage.grey_opening(
            pattern, [length if a == axis else 1 for a in range(pattern.ndim)], mode="constant"
        )
    share = np.count_nonzero(runs) / np.count_nonzero(pattern)
    if share <= 2 * len(axes) * length * density ** (length - 1) * (1 - density):
        return np.zeros_like(pattern)
    return pattern if share > 0.9 else runs


def _kinds_of(missing: Array) -> Iterator[Kind]:
    axes, left = [a for a, size in enumerate(missing.shape) if size > 1], missing.copy()
    for count in reversed(range(len(axes))):
        for spans in combinations(axes, count):
            pattern = np.asarray(missing.all(spans, keepdims=True) & left.any(spans, keepdims=True))
            if pattern.any():
                runs = _in_runs(pattern)
                for part, is_scattered in (runs, False), (pattern & ~runs, True):
                    if part.any():
                        yield Kind(spans, part, is_scattered)
                left &= ~pattern


class Gaps:
    """An array's gaps, sorted into kinds.

    Attributes
    ----------
    kinds : the widest first.
    numbers : for each entry, its kind's place in `kinds`, or `SEEN`.
    shares : of the wanted gaps, for each kind. Others only pad the array.
    """

    def __init__(self, missing: Array, wanted: Array) -> None:
        self.missing = missing
        self.kinds, self.numbers = [*_kinds_of(missing)], np.full(missing.shape, SEEN, np.int16)
        for number, kind in enumerate(self.kinds):
            self.numbers[kind.pattern & (self.numbers == SEEN)] = number
        counts = np.bincount(self.numbers[missing & wanted], minlength=len(self.kinds))
        self.shares = counts / counts.sum()

    def has_holes_along(self, axes: Sequence[int]) -> bool:
        """Whether many gaps are wide, and yet have an edge along each of these axes."""
        are_holes = [not (x.is_scattered or {*x.spans} & {*axes}) for x in self.kinds]
        return bool(self.shares @ are_holes > 0.2)

    def with_more(self, rng: np.random.Generator) -> Array:
        """`numbers`, with some seen entries hidden. At least a third of them stay."""
        numbers, roots = self.numbers.copy(), np.sqrt(self.shares)
        seen = np.count_nonzero(numbers == SEEN)
        shares = min(_HIDDEN_SHARE, _MOST_HIDDEN / seen) * roots / roots.sum()
        for number, (kind, share) in enumerate(zip(self.kinds, shares, strict=True)):
            if not share:
                continue
            for _ in range(10):
                hidden = kind.imitation(share, rng) & (left := numbers == SEEN)
                if 0 < np.count_nonzero(hidden) <= np.count_nonzero(left) - seen / 3:
                    numbers[hidden] = number
                    break
        return numbers
