"""Reading files of arrays, by their content. Pickles are never loaded."""

import contextlib
import glob
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._types import Array
from .images import format_of
from .market import BANNER, open_mtx
from .matlab import open_mat
from .reading import (
    BadFileError,
    Contents,
    by_extension,
    checked,
    reading,
    require_room,
    require_sparse_room,
    stacked,
)
from .tables import open_table
from .text import GZIP, decode


def _read_npy(file: IO[bytes], file_size: int) -> Array:
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise BadFileError("holds pickled objects, which are never loaded; it needs plain numbers")
    require_room(shape, dtype.itemsize)
    if file.tell() + math.prod(shape) * dtype.itemsize > file_size:
        raise BadFileError(f"is truncated: it is too short for an array of shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


@contextmanager
def _open_npy(path: Path) -> Iterator[Contents]:
    with open(path, "rb") as file:
        yield {"": partial(_read_npy, file, path.stat().st_size)}


@contextmanager
def open_npz(path: Path) -> Iterator[Contents]:
    def read(member: zipfile.ZipInfo) -> Array:
        with archive.open(member) as file:
            return _read_npy(file, member.file_size)

    with zipfile.ZipFile(path) as archive:
        yield {
            member.filename.removesuffix(".npy"): partial(read, member)
            for member in archive.infolist()
        }


@contextmanager
def _open_npz_or_sparse(path: Path) -> Iterator[Contents]:
    def read_sparse() -> Any:
        import scipy.sparse

        arrays = {name: read() for name, read in contents.items()}  # which checks their sizes
        require_sparse_room(arrays["shape"], arrays["data"].size)
        matrix = checked(scipy.sparse.load_npz(path))
        if matrix.ndim != 3:
            return matrix if matrix.ndim == 2 else matrix.toarray()
        (i, j, k), shape = matrix.coords, matrix.shape
        require_room([shape[0], shape[2]], 100)
        chosen = (k == each for each in range(shape[2]))
        return stacked([type(matrix)((matrix.data[x], (i[x], j[x])), shape[:2]) for x in chosen])

    with open_npz(path) as contents:
        yield {"": read_sparse} if {"format", "shape", "data"} <= contents.keys() else contents


_OPENERS = {".npy": _open_npy, ".npz": _open_npz_or_sparse, ".mtx": open_mtx, ".mat": open_mat}
_OPENERS |= dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_table)
_SIGNATURES = {b"\x93NUMPY": ".npy", b"PK\3\4": ".npz", b"MATLAB ": ".mat"}
_OCTAVES_OWN = re.compile(r"Octave-1-|[#%] (Created by Octave|name: )")
EXTENSIONS = tuple(_OPENERS)


def _format_of(path: Path) -> str:
    """The file's format, as an extension. Where the content does not tell, the name does."""
    with open(path, "rb") as file:
        start = file.read(1024)
    named = Path(path.name.lower().removesuffix(".gz")).suffix
    is_compressed = start.startswith(GZIP)
    if is_compressed:
        with contextlib.suppress(zlib.error):
            start = zlib.decompressobj(31).decompress(start, 1024)
    text, kind = decode(start), named
    if _OCTAVES_OWN.match(text) or start.startswith(b"\x89HDF"):
        raise ValueError(f"{path} is in Octave's own format, or plain HDF5; it needs save -v7")
    if BANNER.match(text):
        kind = ".mtx"
    elif named == ".mat" and re.fullmatch(r"[-+.\deEInfNa\s]+", text):  # from save -ascii
        kind = ".txt"
    kind = next((each for mark, each in _SIGNATURES.items() if start.startswith(mark)), kind)
    if kind == ".npz" and named in (".xlsx", ".ods"):
        raise ValueError(f"{path} is a spreadsheet; it needs to be saved as .csv")
    if kind not in _OPENERS:
        by_extension(path, _OPENERS)
    if is_compressed and kind in _SIGNATURES.values():
        raise ValueError(f"{path} is compressed by gzip; it needs to be unpacked first")
    return kind


def is_table(path: Path) -> bool:
    return path.is_file() and not format_of(path) and _OPENERS[_format_of(path)] is open_table


@contextmanager
def open_arrays(path: Path) -> Iterator[Contents]:
    kind = _format_of(path)
    with reading(path, kind), _OPENERS[kind](path) as contents:
        yield contents


def find(contents: Contents, name: str) -> str | None:
    return next((spelling for spelling in (name, name.lower()) if spelling in contents), None)


def load(contents: Contents, name: str) -> Any:
    if (spelling := find(contents, name)) is None:
        raise BadFileError(f"has no variable {name}; it has {', '.join(contents) or 'none'}")
    return contents[spelling]()


def files_named(name: str | Path) -> list[Path]:
    """The files that a name stands for.

    That is one file; or one for each frontal slice, from a list with commas or a pattern with *.
    """
    if Path(name).exists():
        return [Path(name)]

    def in_counting_order(text: str) -> list[Any]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]

    parts = (
        sorted(glob.glob(part) or glob.glob(part.replace("[", "[[]")), key=in_counting_order)
        or [part]
        for part in str(name).split(",")
    )
    return [Path(file) for files in parts for file in files]


def read_array(path: str | Path, name: str) -> Any:
    """A file's only array, or else the one called `name`. Several files give frontal slices."""
    arrays = []
    for file in files_named(path):
        with open_arrays(file) as contents:
            is_alone = len(contents) == 1
            arrays.append(next(iter(contents.values()))() if is_alone else load(contents, name))
    try:
        return arrays[0] if len(arrays) == 1 else stacked(arrays)
    except BadFileError as error:
        raise ValueError(f"{path} {error}") from None
