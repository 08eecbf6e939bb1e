"""The regular times that a table's rows stand at, and the cycle by which they can be folded."""

from typing import NamedTuple

import numpy as np

from ..._types import Array

_MINUTE, _DAY = 60 * 10**6, 24 * 3600 * 10**6  # in microseconds
_MOST_SLOTS_PER_ROW = 20  # beyond, a stray date is likelier than so long an outage


class Calendar(NamedTuple):
    """The regular time slots that a table's rows stand in, and their cycle.

    Attributes
    ----------
    times : of each slot, rising; None if the rows are only in an order.
    slots : of each row.
    period : the slots in a cycle; 0 if there is none.
    lead : the slots of the first cycle that come before the first row.
    names : of a cycle, and of a place in it.
    """

    times: Array | None
    slots: Array
    period: int = 0
    lead: int = 0
    names: tuple[str, str] = ("the periods", "the rows of a period")

    @property
    def size(self) -> int:
        return int(self.slots.max()) + 1 if self.times is None else len(self.times)


def _usual_step(ticks: Array, unit: int) -> int:
    """The usual step between ticks.

    It is rounded to a whole number of units if it is several, since loggers are seldom punctual.
    """
    steps = np.diff(ticks)
    if np.median(steps) >= 5 * unit and (steps % unit).any():
        steps = unit * np.rint(steps / unit).astype(int)
    sizes, counts = np.unique(steps[steps > 0], return_counts=True)
    usual = int(sizes[counts.argmax()])
    finest = int(np.gcd.reduce(sizes))  # where most rows are lost, the usual step is a multiple
    return (
        finest
        if usual <= 4 * finest and counts[sizes % usual > 0].sum() > counts.sum() / 4
        else usual
    )


def _is_open(phases: Array, is_used: Array, length: int, least: int = 3) -> Array:
    """Whether each slot belongs in the calendar.

    It does not if its phase comes round several times and is never used: a night, or a Sunday.
    """
    comes, used = (np.bincount(phases, x, length) for x in (None, is_used))
    return np.asarray(((used > 0) | (comes < least))[phases])


def calendar_of(times: Array) -> Calendar:
    """The calendar of rows with these times.

    `times` are NumPy's dates or durations, or whole numbers, in any order and with repeats.
    """
    distinct, ranks = np.unique(times, return_inverse=True)
    if len(distinct) < 3:
        return Calendar(None, ranks)
    cycle, unit, names = 0, 1, ("the days", "the time of day")
    if times.dtype.kind in "mM":
        distinct, cycle, unit = distinct.astype(f"{times.dtype.kind}8[us]"), _DAY, _MINUTE
    if times.dtype.kind == "M" and np.diff(distinct).min() >= np.timedelta64(28, "D"):
        return _by_months(distinct, ranks)
    ticks = distinct.astype(np.int64)
    step = _usual_step(ticks, unit)
    places = (ticks - ticks[0]) / step
    slots = np.rint(places).astype(int)
    if np.mean(np.abs(places - slots) > 0.25) > 0.1 or slots[-1] > _MOST_SLOTS_PER_ROW * len(slots):
        return Calendar(None, ranks)
    grid = ticks[0] + step * np.arange(slots[-1] + 1)
    is_used, is_open = np.isin(np.arange(len(grid)), slots), np.ones(len(grid), bool)
    if cycle and step == _DAY:
        cycle, names = 7 * _DAY, ("the weeks", "the day of the week")
    period = lead = 0
    if cycle and cycle % step == 0:
        phases = grid % cycle // step
        is_open = _is_open(phases, is_used, cycle // step)
        open_phases = np.unique(phases[is_open])
        period, lead = len(open_phases), int(np.searchsorted(open_phases, phases[0]))
        if cycle == _DAY:
            days, places = np.unique(grid // _DAY, return_inverse=True)
            is_open &= _is_open(days % 7, np.bincount(places, is_used) > 0, 7, least=2)[places]
    own = (np.cumsum(is_open) - 1)[slots][ranks]
    return Calendar(grid[is_open].astype(distinct.dtype), own, period, lead, names)


def _by_months(dates: Array, ranks: Array) -> Calendar:
    """The calendar of months, quarters or years, each named by a fixed day or by its last."""
    months = dates.astype("M8[M]")
    inner = calendar_of(months.astype(int))
    if inner.times is None:
        return Calendar(None, ranks)
    grid = inner.times.astype("M8[M]")
    for shift in 0, 1:
        if len(offsets := np.unique(dates - (months + shift))) == 1:
            step = int(inner.times[1] - inner.times[0])
            period = 12 // step if 12 % step == 0 else 0
            names = ("the years", "the season")
            return Calendar(grid + shift + offsets, inner.slots[ranks], period, 0, names)
    return Calendar(None, ranks)
