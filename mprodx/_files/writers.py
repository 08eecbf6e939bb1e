"""Writing files of arrays. A workspace that is written into loses none of its other variables."""

import contextlib
import io
import itertools
import shutil
import warnings
import zipfile
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._types import Array
from .arrays import open_arrays
from .market import write_mtx
from .matlab import write_mat
from .matlab_directory import HEADER_BYTES, list_variables
from .reading import by_extension
from .tables import write_table

_FOR_ONE_ARRAY: dict[str, Callable[[BinaryIO, Array], None]] = {
    ".npy": np.save,
    ".csv": partial(write_table, ","),
    ".tsv": partial(write_table, "\t"),
    ".txt": partial(write_table, " "),
    ".mtx": write_mtx,
}
EXTENSIONS = (".npz", ".mat", *_FOR_ONE_ARRAY)


def keep_a_copy(path: Path, replaced: Collection[str]) -> None:
    """Copy an earlier file aside and warn, unless it holds nothing but the variables `replaced`."""
    if not path.exists() or path.stat().st_size == 0:
        return
    with contextlib.suppress(ValueError, ImportError), open_arrays(path) as contents:
        if contents.keys() <= set(replaced):
            return
    names = (path.with_suffix(f".old{i or ''}{path.suffix}") for i in itertools.count())
    copy = next(name for name in names if not name.exists())
    shutil.copy2(path, copy)
    warnings.warn(f"{path} held other data, which is kept in {copy}", stacklevel=1)


def _write_npz(file: BinaryIO, variables: dict[str, Any]) -> None:
    np.savez(file, **variables)


def _add_npz_members(earlier: BinaryIO, file: BinaryIO, replaced: Collection[str]) -> bool:
    with zipfile.ZipFile(earlier) as old, zipfile.ZipFile(file, "a") as new:
        if "format.npy" in old.namelist():  # one sparse or compressed tensor
            return False
        for member in old.infolist():
            if member.filename.removesuffix(".npy") not in replaced:
                twin = zipfile.ZipInfo(member.filename, member.date_time)
                twin.compress_type = member.compress_type
                with old.open(member) as source, new.open(twin, "w", force_zip64=True) as target:
                    shutil.copyfileobj(source, target)
    return True


def _add_mat_variables(earlier: BinaryIO, file: BinaryIO, replaced: Collection[str]) -> bool:
    for each in earlier, file:
        each.seek(HEADER_BYTES - 4)
    if earlier.read(4) != file.read(4):  # the version, and the order of bytes
        return False
    file.seek(0, io.SEEK_END)
    for variable in [*list_variables(earlier)]:
        if not variable.name:  # objects refer to this part, by its place in the file
            return False
        if variable.name not in replaced:
            earlier.seek(variable.place.start)
            file.write(earlier.read(len(variable.place)))
    return True


_WORKSPACES = {".npz": (_write_npz, _add_npz_members), ".mat": (write_mat, _add_mat_variables)}


def _write_workspace(path: Path, file: BinaryIO, variables: dict[str, Any]) -> None:
    write, add_others = _WORKSPACES[path.suffix.lower()]
    write(file, variables)
    if not path.exists():
        return
    with contextlib.suppress(Exception), open(path, "rb") as earlier:  # it may be damaged
        if add_others(earlier, file, variables):
            return
    keep_a_copy(path, variables)
    file.seek(0)
    file.truncate()
    write(file, variables)


def array_writer(path: Path) -> Callable[[BinaryIO, dict[str, Any]], None]:
    """The function that writes variables in the format of `path`.

    A format with room for one array gets the first variable.
    """
    by_extension(path, dict.fromkeys(EXTENSIONS))
    if (write := _FOR_ONE_ARRAY.get(path.suffix.lower())) is not None:
        return lambda file, variables: write(file, next(iter(variables.values())))
    return partial(_write_workspace, path)
