"""Filling a table of readings, folded into sensor × day × time of day."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .arrays import Filled, Settings, fill_array
from .calendar import Calendar, calendar_of

_FEWEST_CYCLES = 3


class Rows(NamedTuple):
    """When each row is, and in the long form which sensor it is of, by a number from 0."""

    calendar: Calendar
    keys: Array

    @property
    def key_count(self) -> int:
        return int(self.keys.max()) + 1

    def absent(self) -> tuple[Array, Array]:
        """The slots and keys that have no row, if the times are regular."""
        is_absent = np.full((self.calendar.size, self.key_count), self.calendar.times is not None)
        is_absent[self.calendar.slots, self.keys] = False
        slots, keys = np.nonzero(is_absent)
        return slots, keys


def _numbered(*columns: Array) -> Array:
    """For each row, its number among the distinct rows of these columns.

    They are numbered in the order in which they first come.
    """
    codes = np.transpose([np.unique(column, return_inverse=True)[1] for column in columns])
    _, firsts, numbers = np.unique(codes, return_index=True, return_inverse=True, axis=0)
    return np.asarray(np.argsort(np.argsort(firsts))[numbers.ravel()])


def rows_of(count: int, times: Array | None, labels: Sequence[Array]) -> tuple[Rows, list[int]]:
    """Each row's time and sensor, and which `labels` name the sensor.

    Times that repeat mean the long form, if one column of labels, or the first few, tell those rows
    apart.
    """
    one_sensor = np.zeros(count, int)
    if times is not None:
        calendar, most_repeats = calendar_of(times), 0.01 * count
        if count - len(np.unique(calendar.slots)) <= 0.1 * count + 1:  # as when clocks go back
            return Rows(calendar, one_sensor), []
        choices = [[i] for i in range(len(labels))] + [
            [*range(i + 2)] for i in range(len(labels) - 1)
        ]
        for chosen in choices:
            keys = _numbered(*(labels[i] for i in chosen))
            if (
                2 * keys.max() < count
                and count - _numbered(calendar.slots, keys).max() - 1 <= most_repeats
            ):
                return Rows(calendar, keys), chosen
    return Rows(Calendar(None, np.arange(count)), one_sensor), []


def fill_table(values: Array, rows: Rows, period: int | None, settings: Settings) -> Filled:
    """Fill a table's gaps, and return its values by slot, key and column.

    `values` has a row for each of `rows`. A sensor that has no reading at all stays NaN.
    """
    calendar = rows.calendar
    grid = np.full((calendar.size, rows.key_count, values.shape[1]), np.nan, values.dtype)
    seen, columns = np.nonzero(~np.isnan(values))
    grid[calendar.slots[seen], rows.keys[seen], columns] = values[seen, columns]
    is_live = ~np.isnan(grid).all(axis=0)
    if not is_live.any():
        raise ValueError(f"T, of shape {values.shape}, has no observed entry; it needs some")
    series = grid[:, is_live].T

    if period is not None:
        if period > calendar.size:
            raise ValueError(f"period is {period}; it needs to be at most the {calendar.size} rows")
        calendar = Calendar(calendar.times, calendar.slots, period)
    if calendar.period > 1 and (period or calendar.size >= _FEWEST_CYCLES * calendar.period):
        length, lead = calendar.period, calendar.lead
        margins = (0, 0), (lead, -(lead + calendar.size) % length)
        folded = np.pad(series, margins, constant_values=np.nan).reshape(len(series), -1, length)
        wanted = np.pad(np.ones(series.shape, bool), margins).reshape(folded.shape)
        filled = fill_array(folded, ["the sensors", *calendar.names], settings, wanted)
        series = filled.values[wanted].reshape(series.shape)
        filled = filled._replace(
            choice=f"folded into {' × '.join(map(str, folded.shape))}\n{filled.choice}"
        )
    else:
        filled = fill_array(series, ["the sensors", "the rows"], settings)
        series = filled.values
    grid[:, is_live] = series.T
    return filled._replace(values=grid)
