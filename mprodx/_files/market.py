"""Matrix Market's .mtx files. SciPy's reader takes 2,5 for 2, and fills a short file with zeros."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._types import Array
from .reading import BadFileError, Contents, as_matrix, require_room, require_sparse_room
from .text import read_lines, with_plain_exponents

BANNER = re.compile(r"\s*%+ *MatrixMarket", re.I)
_VALUES_PER_ENTRY = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "complex": 2}
_VALUES_PER_ENTRY["unsigned-integer"] = 1
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}


class _Body(NamedTuple):
    """The lines with entries, and their numbers in the file."""

    lines: list[str]
    numbers: list[int]

    def refuse(self, is_bad: Any, reason: str) -> None:
        for i in np.flatnonzero(is_bad)[:1]:
            raise BadFileError(f"has {self.lines[i][:60]!r} in line {self.numbers[i]}; {reason}")

    def table(self, width: int) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a matrix with no entries
            if (table := _parse(self.lines, width)) is not None:
                return table
        noun = "numbers" if width > 1 else "number"
        need = f"its header needs {width} {noun} on each line, with decimal points"
        first = next(i for i, line in enumerate(self.lines) if _parse([line], width) is None)
        raise BadFileError(f"has {self.lines[first][:60]!r} in line {self.numbers[first]}; {need}")


def _parse(lines: list[str], width: int) -> Array | None:
    for spelling in lines, map(with_plain_exponents, lines):
        try:
            table = np.loadtxt(spelling, comments="%", ndmin=2)
        except ValueError:
            continue
        return table.reshape(-1, width) if table.shape[1] == width or not lines else None
    return None


def _read_banner(lines: list[str]) -> tuple[str, str, str]:
    banner = next((line for line in lines if line and (line[0] != "%" or BANNER.match(line))), "")
    if not BANNER.match(banner):
        raise BadFileError("does not start with %%MatrixMarket, as a .mtx file does")
    words = BANNER.sub("", banner).lower().split()
    kind, layout, field, symmetry = [*words, "", "", "", ""][:4]
    is_known = layout in ("array", "coordinate") and field in _VALUES_PER_ENTRY
    if (
        kind != "matrix"
        or not is_known
        or symmetry not in _MIRRORS
        or words[1:3] == ["array", "pattern"]
    ):
        raise BadFileError(
            f"has the banner {banner[:80]!r}; it needs one like "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    return layout, field, symmetry


def _dense(values: Array, rows: int, cols: int, symmetry: str) -> Array:
    if (mirror := _MIRRORS[symmetry]) is None:
        return values.reshape(cols, rows).T
    matrix = np.zeros((rows, rows), values.dtype)
    j, i = np.triu_indices(rows, symmetry == "skew-symmetric")
    matrix[j, i] = mirror(values)
    matrix[i, j] = values
    return matrix


def _sparse(
    body: _Body, places: Array, values: Array, shape: tuple[int, int], symmetry: str
) -> Any:
    import scipy.sparse

    is_inside = (places >= 1) & (places <= shape) & (places == np.floor(places))
    body.refuse(~is_inside.all(axis=1), f"indices need to be whole numbers from 1, up to {shape}")
    i, j = (places - 1).astype(np.int64).T
    if (mirror := _MIRRORS[symmetry]) is None:
        return scipy.sparse.coo_array((values, (i, j)), shape)

    def differ(a: Array, b: Array) -> Any:
        return (a != b) & ~np.isnan(a)

    body.refuse((i == j) & differ(values, mirror(values)), f"a {symmetry} diagonal cannot")
    # The format lists one triangle, but some programs list both.
    below, above = np.flatnonzero(i > j), np.flatnonzero(i < j)
    keys = np.maximum(i, j) + 1j * np.minimum(i, j)
    _, first, second = np.intersect1d(keys[below], keys[above], return_indices=True)
    is_twin, is_wrong = np.zeros((2, len(i)), bool)
    is_twin[above[second]] = True
    is_wrong[above[second]] = differ(values[above[second]], mirror(values[below[first]]))
    body.refuse(is_wrong, f"that contradicts the other triangle of a {symmetry} matrix")
    own, off = ~is_twin, ~is_twin & (i != j)
    places = np.hstack([[i[own], j[own]], [j[off], i[off]]])
    return scipy.sparse.coo_array(
        (np.hstack([values[own], mirror(values[off])]), tuple(places)), shape
    )


def _read(path: Path) -> Any:
    lines = [line.strip() for line in read_lines(path)]
    layout, field, symmetry = _read_banner(lines)
    numbers = [number for number, line in enumerate(lines, 1) if line and line[0] != "%"]
    is_sparse = layout == "coordinate"
    sizes = lines[numbers[0] - 1].split("%")[0].split() if numbers else []
    if len(sizes) != 2 + is_sparse or not all(size.isdecimal() for size in sizes):
        need = "rows, columns and entries" if is_sparse else "rows and columns"
        raise BadFileError(f"has the sizes {' '.join(sizes)[:60]!r}; it needs its {need} first")
    rows, cols, count = *map(int, sizes[:2]), int(sizes[-1])
    if symmetry != "general" and rows != cols:
        raise BadFileError(f"is {rows} x {cols}, so it cannot be {symmetry}")
    if is_sparse:
        require_sparse_room((rows, cols), count)
    else:
        require_room((rows, cols), 8)
        triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
        count = rows * cols if symmetry == "general" else triangle

    body = _Body([lines[number - 1] for number in numbers[1:]], numbers[1:])
    table = body.table(2 * is_sparse + _VALUES_PER_ENTRY[field])
    if len(table) != count:
        raise BadFileError(f"has {len(table)} entries; its header needs {count}")
    parts = np.ascontiguousarray(table[:, 2 * is_sparse :])
    values = np.ones(count) if field == "pattern" else parts.view("dD"[field == "complex"])[:, 0]
    if "integer" in field:
        body.refuse(values != np.floor(values), "its header says that the values are integers")
    if is_sparse:
        return _sparse(body, table[:, :2], values, (rows, cols), symmetry)
    return _dense(values, rows, cols, symmetry)


@contextmanager
def open_mtx(path: Path) -> Iterator[Contents]:
    yield {"": partial(_read, path)}


def write_mtx(file: BinaryIO, X: Array) -> None:
    import scipy.io

    scipy.io.mmwrite(
        file, as_matrix(X).astype(np.promote_types(X.dtype, float)), symmetry="general"
    )
