"""Tables that can be read as a matrix, but were probably not meant as that one."""

import re
from collections.abc import Iterator
from itertools import pairwise

SUMMARY = re.compile(r"(grand )?totals?|sums?|mean|average|all|gesamt|summe", re.I)


def _are_years(cells: list[str]) -> bool:
    if not all(re.fullmatch(r"(1[6-9]|2[01])\d\d", cell) for cell in cells):
        return False
    steps = {int(b) - int(a) for a, b in pairwise(cells)}
    return len(steps) == 1 and 0 < abs(steps.pop()) <= 10


def _is_long_form(rows: list[list[str]]) -> bool:
    """Whether the rows have two keys that each repeat, but never together, and one value."""
    if len(rows) < 4 or any(len(row) != 3 for row in rows):
        return False
    first, second, _ = zip(*rows, strict=True)
    are_keys = all(1 < len({*keys}) <= len(rows) / 2 for keys in (first, second))
    return are_keys and len({*zip(first, second, strict=True)}) == len(rows)


def doubts_about(whole: list[list[str]], read: list[list[str]], has_heading: bool) -> Iterator[str]:
    """The warnings about a table that may not have been meant as the matrix that was read.

    `whole` has the rows below any heading, and `read` has them without their labels.
    """
    if len(read) < 2:
        return
    if not has_heading and len(read[0]) > 2 and read[0] == [*map(str, range(len(read[0])))]:
        yield (
            "starts with 0, 1, 2, …, which is read as data; if pandas wrote it as the columns' "
            "names, save with header=False"
        )
    if whole[-1] != read[-1] and SUMMARY.fullmatch(label := whole[-1][0].rstrip(":")):
        yield f"ends with a row {label!r}, which is read as data; remove it if it is a summary"
    if (has_heading or len(read) > 2) and len(read[0]) > 1 and _are_years([x[0] for x in read]):
        yield "has what look like years as a column of data; to leave that out, head it 'index'"
    if (has_heading or whole[0] != read[0]) and _is_long_form(whole):
        yield (
            "looks like a table in long form, with two keys and a value in each row, but is read "
            "as it stands; pivot it so that one key goes across"
        )
