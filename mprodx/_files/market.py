"""Matrix Market's .mtx files."""

import codecs
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .reading import (
    BadFileError,
    Contents,
    as_sparse_arrays,
    checked,
    require_room,
    require_sparse_room,
)

_FORTRAN_EXPONENTS = str.maketrans("Dd", "ee")
_VALUES_PER_ENTRY = {"pattern": 0, "complex": 2}


def _check_entries(body: str, is_coordinate: bool, field: str) -> None:
    """SciPy would read 2,5 as 2, and skip whatever else follows on a line."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a matrix with no entries
        table = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
    width = 2 * is_coordinate + _VALUES_PER_ENTRY.get(field, 1)
    if table.size and table.shape[1] != width:
        raise BadFileError(f"has {table.shape[1]} numbers on each line; its header needs {width}")
    if "integer" in field and not set(body).isdisjoint(".eE"):
        raise BadFileError("has decimal numbers; its header says that they are integers")


def _read(path: Path) -> Any:
    import scipy.io

    with open(path, "rb") as raw:
        is_wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with open(path, encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as file:
        banner = file.readline(1024)
        if not banner.lstrip().startswith("%%MatrixMarket"):
            raise BadFileError("does not start with %%MatrixMarket, as a .mtx file does")
        sizes = next((line for line in file if line.strip()[:1] not in ("", "%")), "")
        header = f"{banner.strip()}\n{sizes.strip()}\n"
        rows, cols, entries, layout, field, _ = scipy.io.mminfo(io.BytesIO(header.encode()))
        if layout == "coordinate":
            require_sparse_room((rows, cols), entries)
        else:
            require_room((rows, cols), 8)
        if entries > 2 * path.stat().st_size:
            raise BadFileError(f"is truncated: it is too short for {entries} entries")
        body = "".join(line for line in file if not line.startswith("%"))
    body = body.translate(_FORTRAN_EXPONENTS)
    _check_entries(body, layout == "coordinate", field)
    source = io.BytesIO(f"{header}{body}\n".encode())
    return checked(scipy.io.mmread(source, **as_sparse_arrays(scipy.io.mmread)))


@contextmanager
def open_mtx(path: Path) -> Iterator[Contents]:
    yield {"": partial(_read, path)}
