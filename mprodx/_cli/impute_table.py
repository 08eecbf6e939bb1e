"""Filling the gaps of a text table, and nothing else in it."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .._files.reading import by_extension, reading
from .._files.readings import Readings
from .._files.sheet import Line, Sheet
from .._iteration.progress import whole_run
from .._types import Array
from ..lowrank._imputation.arrays import Settings
from ..lowrank._imputation.tables import Rows, fill_table, rows_of
from .wording import Summary

TABLES = ".csv", ".tsv", ".txt", ".dat"


def _find_rows(table: Readings) -> tuple[Rows, list[int]]:
    """Each row's time and sensor, and the columns that name the sensor.

    A column of whole numbers may be one of those.
    """
    is_whole = (table.values == np.rint(table.values)).all(axis=0)[:-1]
    candidates = table.labels + [table.columns[k] for k in np.flatnonzero(is_whole)[:3]]
    labels = [np.array(table.column(j)) for j in candidates]
    rows, chosen = rows_of(len(table.lines), table.times, labels)
    return rows, [candidates[i] for i in chosen]


def _new_lines(table: Readings, rows: Rows, keys: list[int], delimiter: str) -> Iterator[Line]:
    """A new line for each absent row, with its time and its sensor's name."""
    slots, times = rows.calendar.slots, rows.calendar.times
    by_time, by_key = np.argsort(slots, kind="stable"), np.unique(rows.keys, return_index=True)[1]
    constant = [
        j
        for j in table.labels
        if len({*zip(table.column(j), rows.keys, strict=True)}) == len(by_key)
    ]
    for slot, key in zip(*rows.absent(), strict=True):
        assert times is not None
        line = table.lines[by_key[key]].copy()
        for j in {*table.labels, *table.columns} - {*constant, *keys}:
            line.put(j, "NA" if delimiter == " " else "", delimiter)
        earlier = table.cells[by_time[max(np.searchsorted(slots, slot, "right", by_time) - 1, 0)]]
        like = " ".join(earlier[j] for j in table.clock)
        text = table.spelling.spelt(times[slot], like) if table.spelling else str(times[slot])
        words, count = text.split(" "), len(earlier[table.clock[0]].split(" "))
        parts = (
            [text] if len(table.clock) == 1 else [" ".join(words[:count]), " ".join(words[count:])]
        )
        for j, part in zip(table.clock, parts, strict=True):
            line.put(j, part, delimiter)
        yield line


def _places(table: Readings, rows: Rows, keys: list[int]) -> Array:
    """For each absent row, how many of the table's lines go before it: in whatever order the table
    has, or else at its end. The second row of the result orders those that share a place."""
    count = len(rows.keys)
    slots, own = (
        np.concatenate(x) for x in zip((rows.calendar.slots, rows.keys), rows.absent(), strict=True)
    )
    firsts = np.unique(rows.keys, return_index=True)[1]
    names = [tuple(table.cells[i][j].rjust(9) for j in keys) for i in firsts]
    by_name = np.argsort(sorted(range(len(names)), key=names.__getitem__))[own]
    for times in slots, -slots:
        span, width = rows.calendar.size, rows.key_count
        for order in times * width + own, times * width + by_name, own * span + times, times:
            if np.count_nonzero(np.diff(order[:count]) < 0) <= 0.001 * count:
                rising = np.maximum.accumulate(order[:count])
                return np.array([np.searchsorted(rising, order[count:], "right"), order[count:]])
    return np.array([np.full(len(slots) - count, count), slots[count:]])


def _insert(sheet: Sheet, table: Readings, lines: list[Line], places: Array) -> None:
    added = defaultdict(list)
    for i in np.argsort(places[1], kind="stable"):
        added[places[0, i]].append(lines[i])
    around = {id(line): [line, *added[i]] for i, line in enumerate(table.lines, 1)}
    around[id(table.lines[0])][:0] = added[0]
    sheet.lines = [each for line in sheet.lines for each in around.get(id(line), [line])]


def _notes(table: Readings, rows: Rows, keys: list[int], empty: list[int]) -> list[str]:
    labels = [j for j in table.labels if j not in keys and (table.names[j] or any(table.column(j)))]
    groups = {
        "times": table.clock,
        "sensors": keys,
        "labels": labels,
        "no readings, left empty": empty,
    }
    notes = [f"{kind}: {', '.join(map(table.name, own))}" for kind, own in groups.items() if own]
    if table.clock and rows.calendar.times is None:
        notes.append("the times are not regular, so no rows are added")
    notes += table.notes[:20]
    if len(table.notes) > 20:
        notes.append(f"and {len(table.notes) - 20} more")
    return notes


def impute_table(arguments: argparse.Namespace, file: BinaryIO) -> Summary:
    by_extension(arguments.output, dict.fromkeys(TABLES))
    with reading(arguments.input, "table"):
        table = Readings(sheet := Sheet(arguments.input), arguments.na)
    rows, keys = _find_rows(table)
    own = [k for k, j in enumerate(table.columns) if j not in keys]
    with whole_run(False) as report:
        settings = Settings(np.random.default_rng(arguments.seed), report)
        grid, error, choice = fill_table(table.values[:, own], rows, arguments.period, settings)

    added = [*_new_lines(table, rows, keys, sheet.delimiter)]
    values = np.vstack([grid[rows.calendar.slots, rows.keys], grid[rows.absent()]])
    is_gap = np.vstack([table.is_gap[:, own], np.ones((len(added), len(own)), bool)])
    lines, formats = table.lines + added, [table.digits(k) for k in own]
    for i, k in zip(*np.nonzero(is_filled := is_gap & ~np.isnan(values)), strict=True):
        text = format(values[i, k], formats[k])
        text = (text if float(text) else text.lstrip("-")).replace(".", table.mark)
        lines[i].put(table.columns[own[k]], text, sheet.delimiter)
    _insert(sheet, table, added, _places(table, rows, keys))
    sheet.write(file)

    empty = [table.columns[own[k]] for k in np.flatnonzero((is_gap & ~is_filled).any(axis=0))]
    notes, count = _notes(table, rows, keys, empty), int(is_filled.sum())
    text = (
        f"{arguments.output}: {count} of {is_gap.size} values filled in, {len(added)} "
        f"row{'' if len(added) == 1 else 's'} added, estimated error {error:.3g}"
    )
    facts = {"output": arguments.output, "filled": count, "rows_added": len(added)}
    facts |= {"error": error, "choice": choice, "notes": notes}
    return Summary("\n  ".join([text, *notes, *choice.splitlines()]), facts)
