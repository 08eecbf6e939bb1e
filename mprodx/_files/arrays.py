"""Reading and writing files of arrays. Pickles are never loaded."""

import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from .._types import Array
from .market import open_mtx
from .matlab import open_mat, write_mat
from .reading import BadFileError, Contents, by_extension, reading, require_room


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


_OPENERS = {".npy": _open_npy, ".npz": open_npz, ".mtx": open_mtx, ".mat": open_mat}


@contextmanager
def _open(path: Path) -> Iterator[Contents]:
    opener = by_extension(path, _OPENERS)
    with reading(path, path.suffix.lower()), opener(path) as contents:
        yield contents


def _find(contents: Contents, name: str) -> str | None:
    return next((spelling for spelling in (name, name.lower()) if spelling in contents), None)


def _load(contents: Contents, name: str) -> Any:
    if (spelling := _find(contents, name)) is None:
        raise BadFileError(f"has no variable {name}; it has {', '.join(contents) or 'none'}")
    return contents[spelling]()


def read_variables(path: Path, names: Iterable[str], *, optional: Iterable[str]) -> dict[str, Any]:
    with _open(path) as contents:
        if "" in contents:
            raise BadFileError(f"holds one array; give a file each for {', '.join(names)}")
        present = [name for name in optional if _find(contents, name)]
        return {name: _load(contents, name) for name in (*names, *present)}


def read_array(path: Path, name: str) -> Any:
    """A file's only array, or else the one called `name`."""
    with _open(path) as contents:
        return next(iter(contents.values()))() if len(contents) == 1 else _load(contents, name)


def _write_npz(file: BinaryIO, variables: dict[str, Any]) -> None:
    np.savez(file, **variables)


# A format with room for one array gets the first.
WRITERS: dict[str, Callable[[BinaryIO, dict[str, Any]], None]] = {
    ".npy": lambda file, variables: np.save(file, next(iter(variables.values()))),
    ".npz": _write_npz,
    ".mat": write_mat,
}
