"""Which cells of a sheet are readings, which are gaps, and which only label them."""

import math
import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from .._types import Array
from .reading import BadFileError
from .sheet import Line, Sheet
from .table_doubts import SUMMARY
from .tables import COMMENT, Row, decimal_mark, is_index, plain
from .text import as_number
from .times import Times, read_times

_Row = tuple[Line, list[str]]
_COUNTER = re.compile(r"t|time(stamp|step)?|date|year|month|week|day|hour|minute|step", re.I)
_FORMULA = re.compile(r"'?[=@]|'?[-+].*[A-Za-z(!|]")


def _looks_numeric(cell: str) -> bool:
    return any(as_number(plain(cell, mark)) is not None for mark in ".,")


def _is_word(cell: str) -> bool:
    return not (_looks_numeric(cell) or _FORMULA.match(cell))


def _lines(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers[:5]))
    if len(numbers) > 5:
        listed += f" and {len(numbers) - 5} more"
    return f"lines {listed}" if len(numbers) > 1 else f"line {listed}"


def _rises(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


class Readings:
    """A sheet's cells, sorted into readings, gaps, times and labels.

    Attributes
    ----------
    lines : those that hold readings; not titles, headings, comments or totals.
    names : of all columns.
    columns : those that hold readings.
    values : by line and by place in `columns`; NaN where there is no number.
    is_gap : the same, but false for a formula, which stays as it is.
    clock : the column of times, or those of the date and of the time of day.
    times : of each line: dates, or whole numbers.
    labels : the other columns.
    notes : what was not taken for readings, in words.
    """

    def __init__(self, sheet: Sheet, no_values: Collection[str]) -> None:
        self._sheet, self._no_values = sheet, {text.strip().lower() for text in no_values}
        self.notes: list[str] = []
        rows = self._rows_of(sheet)
        self.columns = [j for j in range(self._width) if self._is_numeric([x[j] for _, x in rows])]
        if not self.columns:
            raise BadFileError("has no column of numbers")
        self._keep(self._without_headings(rows))
        self._find_clock()
        self._find_counters()
        self.labels = [j for j in range(self._width) if j not in self.columns + self.clock]
        self._read_values()

    def _rows_of(self, sheet: Sheet) -> list[_Row]:
        """The sheet's rows without comments and blank lines, padded to the usual width."""
        rows = [(line, line.cells) for line in sheet.lines]
        comments = {x.number for x, _ in rows if COMMENT.match("".join(x.pieces))}
        if 0 < len(comments) < len(rows) / 2:  # or else the labels begin with such a sign
            self.notes.append(f"comments: {_lines(sorted(comments))}")
            rows = [row for row in rows if row[0].number not in comments]
        if not (widths := [len(cells) for _, cells in rows[::-1] if any(cells)]):
            raise BadFileError("has no rows of numbers")
        self._width = width = max(
            Counter(widths).most_common(1)[0][0], *widths[: len(widths) // 2], 1
        )
        rows = [(line, cells) for line, cells in rows if cells != [""] or width == 1]
        return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]

    def _is_no_value(self, cell: str) -> bool:
        return cell.lower() in self._no_values or ((x := as_number(cell)) is not None and x != x)

    def _is_numeric(self, cells: list[str]) -> bool:
        """Whether a column is mostly numbers, judged by the later rows, which are not headings."""
        present = [cell for cell in cells if not self._is_no_value(cell)]
        sample = present[min(len(present) // 2, 10) :][:: len(present) // 200 + 1]
        return 2 * sum(map(_looks_numeric, sample)) > len(sample) > 0

    def _count_headings(self, rows: list[_Row]) -> int:
        """The number of heading rows at the top.

        A heading has words above the numbers, or no time above the times.
        """
        later = [cells for _, cells in rows[len(rows) // 2 :][:20]]
        words = (j for j in range(self._width) if j not in self.columns)
        clock = next((j for j in words if read_times([cells[j] for cells in later])), None)
        count, has_names = 0, False
        for i, (line, cells) in enumerate(rows[:-1], 1):
            own = [cells[j] for j in self.columns if not self._is_no_value(cells[j])]
            is_title = len(line.pieces) == 1 < self._width and not _looks_numeric(cells[0])
            if clock is not None:
                if read_times([cells[clock]]):
                    break
                count = i
            elif is_title or 2 * sum(map(_is_word, own)) >= len(own) > 0:
                count, has_names = i, has_names or any(cells[1:]) or self._width == 1
            elif own:
                is_counting = own == [*map(str, range(len(own)))] and len(own) > 1
                has_corner = not (0 in self.columns and cells[0])
                are_names = is_counting or (has_corner and len(own) > 2 and _rises(own))
                return i if are_names and not has_names else count
        return count

    def _without_headings(self, rows: list[_Row]) -> list[_Row]:
        headings = rows[: self._count_headings(rows)]
        self.names = max(
            [[""] * self._width, *(x for _, x in headings)], key=lambda x: sum(map(bool, x))
        )
        if headings:
            self.notes.append(f"headings: {_lines([line.number for line, _ in headings])}")
        return rows[len(headings) :]

    def _keep(self, rows: list[_Row]) -> None:
        self.lines: list[Line] = []
        self.cells: list[list[str]] = []
        for line, cells in rows:
            if SUMMARY.fullmatch(cells[0].rstrip(":")):
                self.notes.append(f"not readings: line {line.number}, {cells[0]!r}")
            elif any(cells[self._width :]):
                raise BadFileError(
                    f"has {len(cells)} cells in line {line.number}; other lines have {self._width}"
                )
            else:
                self.lines.append(line)
                self.cells.append(cells)
        if not self.lines:
            raise BadFileError("has no rows of numbers")

    def column(self, j: int) -> list[str]:
        return [cells[j] for cells in self.cells]

    def name(self, j: int) -> str:
        return repr(self.names[j]) if self.names[j] else f"column {j + 1}"

    def _find_clock(self) -> None:
        self.clock: list[int] = []
        self.times: Array | None = None
        self.spelling: Times | None = None
        words = [j for j in range(self._width) if j not in self.columns]
        dated = {j: found for j in words if (found := read_times(self.column(j)))}
        if dated:
            self.clock = [first := min(dated, key=lambda j: dated[j].layout[:2] in ("%H", "%I"))]
            self.spelling = dated[first]
            hours = [j for j in dated if dated[j].layout[:2] in ("%H", "%I")]
            if hours and ":" not in self.spelling.layout:
                self.clock.append(hours[0])
                self.spelling = read_times(
                    [*map(" ".join, zip(*map(self.column, self.clock), strict=True))]
                )
            self._keep_timed_lines()

    def _find_counters(self) -> None:
        """Take numbers that count the rows, or tell the time, out of the columns of readings."""
        for j in self.columns[:-1][:3]:
            cells = self.column(j)
            is_whole = all(x.isdecimal() and len(x) < 18 for x in cells)
            is_counter = bool(_COUNTER.fullmatch(self.names[j]))
            if is_whole and is_counter and not self.clock:
                self.clock, self.times = [j], np.array(cells).astype(np.int64)
            elif not (
                all(cells) and (is_counter or (any(self.names) and is_index(self.names[j], cells)))
            ):
                continue
            self.columns.remove(j)

    def _keep_timed_lines(self) -> None:
        assert self.spelling is not None
        is_timed = ~np.isnat(self.spelling.values)
        for i in np.flatnonzero(~is_timed):
            cells, number = self.cells[i], self.lines[i].number
            if (
                any(
                    _looks_numeric(cells[j]) and not self._is_no_value(cells[j])
                    for j in self.columns
                )
                and is_timed[i:].any()
            ):
                raise BadFileError(
                    f"has {cells[self.clock[0]][:40]!r} in line {number}, "
                    "which is not a time like the others"
                )
            self.notes.append(f"not readings: line {number}, which has no time")
        kept = np.flatnonzero(is_timed)
        self.lines, self.cells = [self.lines[i] for i in kept], [self.cells[i] for i in kept]
        self.times = self.spelling.values[kept]
        if self.spelling.rival:
            self.notes.append(
                f"dates: read as {self.spelling.layout}, "
                f"which leaves them closer together than {self.spelling.rival}"
            )

    def _read_values(self) -> None:
        rows = [
            Row(line.number, [cells[j] for j in self.columns])
            for line, cells in zip(self.lines, self.cells, strict=True)
        ]
        has_commas = any("," in cell for row in rows for cell in row.cells)
        self.mark = decimal_mark(rows) if has_commas else "."
        sentinels = {as_number(plain(text, self.mark)) for text in self._no_values}
        self.values = np.full((len(self.lines), len(self.columns)), math.nan)
        self.is_gap = np.ones(self.values.shape, bool)
        for i, cells in enumerate(self.cells):
            for k, j in enumerate(self.columns):
                value = None if has_commas else as_number(cells[j])
                value = as_number(plain(cells[j], self.mark)) if value is None else value
                if cells[j].lower() in self._no_values or (
                    value is not None and value in sentinels
                ):
                    continue
                if value is None and _FORMULA.match(cells[j]):
                    self.is_gap[i, k] = False
                    self.notes.append(
                        f"text, as it was: {cells[j][:40]!r} in line {self.lines[i].number}"
                    )
                elif not isinstance(value, float) or math.isinf(value):
                    raise BadFileError(
                        f"has {cells[j][:40]!r} in line {self.lines[i].number}, which is not a "
                        "finite real number; if it marks a gap, give it to --na"
                    )
                else:
                    self.values[i, k], self.is_gap[i, k] = value, math.isnan(value)

    def digits(self, k: int) -> str:
        """The format for a new value: the column's own decimals, or more if those are coarse."""
        seen = np.flatnonzero(~np.isnan(self.values[:, k]))
        texts = [self.cells[i][self.columns[k]] for i in seen[:: len(seen) // 200 + 1]]
        decimals = max(
            (len(x) for text in texts for x in re.findall(rf"[{self.mark}](\d+)", text)), default=0
        )
        if decimals > 9 or any(re.search(r"\d[eEdD]", text) for text in texts):
            return ".10g"
        spread = float(np.std(self.values[seen, k])) if seen.size else 0
        is_mark_unknown = self._sheet.delimiter == ";" and self.mark == "." and not decimals
        if spread and not is_mark_unknown:
            decimals = max(decimals, math.ceil(-math.log10(spread / 10)))
        return f".{decimals}f"
