"""A matrix in a .csv, .tsv or .txt file, as spreadsheets, scripts and people write it."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from .._types import Array
from .reading import BadFileError, Contents, as_matrix, note
from .table_doubts import doubts_about
from .text import as_number, read_lines

_GROUPED = r"[-+−]?[1-9]\d?\d?(?:{0}\d\d\d)+"  # with a mark between thousands
_SPACES = "[ '’\u00a0\u202f]"
COMMENT = re.compile(r"\s*(%|//|```|#(?!([A-Z/]+\d?|#+)[!?,;\t]))")  # not #DIV/0! or a cell of ###
_STARTS_AS_NUMBER = re.compile(r"[\W_]*\d")
_DATE_OR_TIME = re.compile(r"\d+([-/.])\d\d?\1\d+([ T]\d\d?:.*)?|\d\d?(:\d\d){1,2}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _delimiter_of(lines: list[str], suffix: str) -> str | None:
    """The delimiter between cells, or None for runs of spaces.

    Titles, which have words, have no say.
    """
    numeric = [line for line in lines if not re.search(r"[^\W\d_]{4}", line)] or lines[-1:]
    sample = re.sub(
        r'"[^"]*"| \d\d?:\d\d', "0", "\n".join(line.strip(" ") for line in numeric[-50:])
    )
    for delimiter in ";|":
        if delimiter in sample:
            return delimiter
    is_spaced = any("\t" not in line and " " in line for line in sample.split("\n"))
    if re.search(r"[^,\s] *\t", sample) and not is_spaced:
        return "\t"
    if suffix == ".tsv" or "," not in sample or re.search(r"\d +[-+−]?\d", sample):
        return "\t" if suffix in (".tsv", ".csv") and " " not in sample else None
    return ","


def _split(lines: list[str], suffix: str) -> list[Row]:
    """The lines as rows of cells, without comments, empty rows and empty columns at either side."""
    numbered = [(i, x) for i, x in enumerate(lines, 1) if x.strip() and not COMMENT.match(x)]
    if numbered and (declared := re.fullmatch(r'"?sep=(.)"?', numbered[0][1])):
        delimiter: str | None = declared[1]
        del numbered[0]
    else:
        delimiter = _delimiter_of([line for _, line in numbered], suffix)
    if delimiter == ";" and all(re.fullmatch(r"\[?[^;]*,[^;]*[;\]]+\s*", x) for _, x in numbered):
        raise BadFileError(
            "has semicolons only at the ends of its lines, so its commas may be decimal marks or "
            "may separate values; it needs decimal points, and no semicolons"
        )
    rows = []
    for number, line in numbered:
        cells = line.split(delimiter)
        if '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        if any(cells := [cell.strip() for cell in cells]):
            rows.append(Row(number, cells))
    start = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(row.line, row.cells[start:]) for row in rows]


def _is_word(cell: str) -> bool:
    return as_number(cell) is None and not _STARTS_AS_NUMBER.match(cell)


def _counts_up(cells: list[str]) -> bool:
    return cells == [str(i) for i in range(len(cells))]


def _filled_width(row: Row) -> int:
    return max((i for i, cell in enumerate(row.cells, 1) if cell), default=0)


def _is_label(cell: str) -> bool:
    return _is_word(cell) or bool(_DATE_OR_TIME.fullmatch(cell))


def _could_be_an_axis(cells: list[str]) -> bool:
    """Whether the cells are rising whole numbers, such as years."""
    numbers = [int(cell) for cell in cells if cell.isdecimal()]
    return len(numbers) == len(cells) > 1 and all(a < b for a, b in pairwise(numbers))


def _refuse_numeric_heading(rows: list[Row], has_labels: bool) -> None:
    (line, (corner, *names)), body = rows[0], [cell for row in rows[1:] for cell in row.cells]
    has_axis = not corner and _could_be_an_axis([row.cells[0] for row in rows[1:]])
    is_pandas = names and _counts_up([corner, *names]) and all("." in x for x in body if x)
    if is_pandas or (_could_be_an_axis(names) and (has_labels or has_axis)):
        raise BadFileError(
            f"has rising whole numbers in line {line}, which may be data or the columns' names; "
            "put a line of names in words in its place or above it"
        )


def is_index(name: str, cells: list[str]) -> bool:
    """Whether a column with this name and these cells only labels the rows.

    NO is also a gas, and an index may be refractive, so the cells have to look the part.
    """
    if (name := name.lower()) in ("", "unnamed: 0"):
        return True
    if name in ("no", "no."):
        return _counts_up(cells) or _counts_up(["0", *cells])
    has_fractions = any(re.search(r"\d[.,]\d", x) and not _is_label(x) for x in cells)
    return name in ("id", "idx", "index", "row") and not has_fractions


def _without_headings(rows: list[Row]) -> list[Row]:
    """The rows without their headings, and without a first column of labels.

    A row of numbers with a slip in it is no heading, and must not be passed over.
    """
    widths = [
        width for row in rows[::-1] if (width := _filled_width(row)) > 1 or len(row.cells) == 1
    ]
    usual = Counter(widths or [1]).most_common(1)[0][0]  # or, in a tie, the last
    has_labels = all(_is_label(row.cells[0]) for row in rows[-2:]) and usual > 1
    heading: list[str] = []
    while rows:
        filled = [cell for cell in rows[0].cells if cell]
        is_mostly_words = 2 * sum(map(_is_word, filled)) > len(filled)
        if not (_is_word(filled[0]) and (is_mostly_words or _filled_width(rows[0]) != usual)):
            break
        heading, rows = rows[0].cells, rows[1:]
    if len(rows) > 1 and not heading:
        (corner, *names), side = rows[0].cells, [row.cells[0] for row in rows[1:]]
        if not corner and (has_labels or (_counts_up(names) and _counts_up(side))):
            heading, rows = rows[0].cells, rows[1:]  # as pandas writes
        else:
            _refuse_numeric_heading(rows, has_labels)
    if heading and not has_labels:
        side = [row.cells[0] for row in rows]
        is_numbered = len(heading) == usual - 1 > 1 and _counts_up(["0", *side])  # as R writes
        has_labels = is_numbered or (is_index(heading[0], side) and usual > 1)
    if has_labels and all(row.cells[0] for row in rows):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def decimal_mark(rows: list[Row]) -> str:
    """The decimal mark of the whole file. 1,234 alone does not tell."""
    shown: dict[str, str] = {}
    unclear = None
    for line, cells in rows:
        for cell in cells:
            if marks := re.findall("[.,]", cell):
                mark = marks[-1]
                if not re.fullmatch(_GROUPED.format(f"[{mark}]"), cell):
                    shown.setdefault(mark, f"{cell} in line {line}")
                elif len(marks) > 1:
                    shown.setdefault("." if mark == "," else ",", f"{cell} in line {line}")
                elif mark == ",":
                    unclear = unclear or f"{cell} in line {line}"
    if len(shown) > 1:
        raise BadFileError(f"has two decimal marks: {' and '.join(shown.values())}; it needs one")
    if unclear and not shown:
        raise BadFileError(
            f"has {unclear}, whose comma may be a decimal mark or may separate thousands; it needs "
            "decimal points, and no separators"
        )
    return next(iter(shown), ".")


def plain(cell: str, mark: str) -> str:
    between = f"(?:[{'.' if mark == ',' else ','}]|{_SPACES})"
    if whole := re.match(_GROUPED.format(between) + rf"(?=[{mark}]|$)", cell):
        cell = re.sub(between, "", whole[0]) + cell[whole.end() :]
    return cell.replace(",", ".") if mark == "," else cell


def _values(row: Row, width: int, mark: str | None) -> list[float | complex]:
    if len(row.cells) < width or any(row.cells[width:]):
        count = f"{_filled_width(row)} value{'s' if _filled_width(row) > 1 else ''}"
        raise BadFileError(f"has {count} in line {row.line}; other lines have {width}")
    values = []
    for cell in row.cells[:width]:
        value = as_number(cell) if mark is None else None
        if value is None and (value := as_number(plain(cell, mark or "."))) is None:
            raise BadFileError(f"has {cell[:40]!r} in line {row.line}, which is not a number")
        values.append(value)
    return values


def _left_out(whole: list[Row], body: list[list[str]], rows: list[Row]) -> Iterator[str]:
    if headings := len(whole) - len(rows):
        first, last = whole[0].line, whole[headings - 1].line
        yield f"{f'lines {first} to' if headings > 1 else 'line'} {last} taken for headings"
    if body[0] != rows[0].cells:
        yield f"the first column, from {body[0][0][:40]!r} on, taken for labels"
    if empty := rows[-1].line - rows[0].line + 1 - len(rows):
        noun = "lines" if empty > 1 else "line"
        yield f"{empty} {noun} among the rows passed over, as empty or comments"


def _read(path: Path) -> Array:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    whole = _split(read_lines(path), suffix)
    rows = whole and _without_headings(whole)
    if not any(any(row.cells) for row in rows):
        raise BadFileError("has no rows of numbers")
    has_commas = any("," in cell for row in rows for cell in row.cells)
    mark, width = decimal_mark(rows) if has_commas else None, max(map(_filled_width, rows))
    if width > 1 and not has_commas and (row := _with_split_decimals(rows, width)):
        raise BadFileError(
            f"has {','.join(row.cells)} in line {row.line}, where commas may be decimal marks or "
            "may separate values; it needs decimal points, or semicolons between values"
        )
    matrix = np.array([_values(row, width, mark) for row in rows])
    lines = {row.line for row in rows}
    body = [row.cells for row in whole if row.line in lines]
    if left_out := [*_left_out(whole, body, rows)]:
        note(f"{path}: {'; '.join(left_out)}")
    for doubt in doubts_about(body, [row.cells for row in rows], whole[0].line < rows[0].line):
        warnings.warn(f"{path} {doubt}", stacklevel=1)
    return matrix


def _with_split_decimals(rows: list[Row], width: int) -> Row | None:
    """A row that suggests that decimal commas were taken for delimiters, or None.

    The table then has only whole numbers, of which every second one has no sign, and one of those
    has a leading zero.
    """
    pair = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:,|$)")
    if width % 2 or any(pair.sub("", ",".join(row.cells)) for row in rows):
        return None
    return next((row for row in rows if any(re.match(r"0\d", x) for x in row.cells[1::2])), None)


@contextmanager
def open_table(path: Path) -> Iterator[Contents]:
    yield {"": partial(_read, path)}


def write_table(delimiter: str, file: BinaryIO, X: Array) -> None:
    """Write a matrix as text, with all the digits that reading it back needs."""
    for row in as_matrix(X).tolist():
        file.write(delimiter.join(repr(value).strip("()") for value in row).encode() + b"\n")
