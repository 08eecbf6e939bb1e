"""MATLAB's .mat files, from version 4 to 7.3, with MATLAB's own shapes and number types."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._optional import require
from .._types import Array
from .matlab_directory import Variable, list_variables
from .reading import (
    BadFileError,
    Contents,
    as_sparse_arrays,
    checked,
    require_room,
    require_sparse_room,
    stacked,
)

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_READABLE = {"double", "single", "logical", "sparse", "char", "cell", *_INTEGERS}
_LARGEST_VARIABLE = 2**31 - 1024  # bytes, in the version that SciPy writes


def _check(name: str, kind: str, shape: tuple[int, ...]) -> None:
    if kind not in _READABLE:
        advice = "a numeric array, or for a name, text in single quotes"
        raise BadFileError(f"has a MATLAB {kind or 'group'} as {name}; it needs {advice}")
    if kind in ("sparse", "logical") and len(shape) == 2:  # SciPy lists a sparse logical as logical
        require_sparse_room(shape, 0)
    else:
        require_room(shape, 8)


def _in_class(array: Any, kind: str) -> Any:
    """The array in the number type of its MATLAB class, `kind`.

    A file may hold whole doubles in the smallest integer type that fits.
    """
    if kind not in ("double", "single", "sparse"):
        return array
    codes = "fF" if kind == "single" else "dD"
    return array.astype(codes[array.dtype.kind == "c"], copy=False)


def _in_cells(name: str, cells: Array, read: Callable[[Any], Any]) -> Any:
    if sum(size > 1 for size in cells.shape) > 1:
        raise BadFileError(f"has a {cells.shape} cell array as {name}; it needs one row of slices")
    return stacked([read(cell) for cell in cells.flat])


def _from_scipy(name: str, value: Any, kind: str = "") -> Any:
    """The array or the sparse slices for a value that SciPy loaded.

    What is inside a cell or a struct has no `kind`.
    """
    value = checked(value)
    if value.dtype == object:
        return _in_cells(name, value, partial(_from_scipy, name))
    if value.dtype.names:
        _check(name, "struct", ())
    return _in_class(value, kind or ("double" if value.dtype.kind in "iu" else ""))


def _load_classic(file: BinaryIO, variable: Variable) -> Any:
    import scipy.io

    require_room([variable.size // 8], 16)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy reports an unreadable variable by a warning
        warnings.simplefilter("ignore", DeprecationWarning)  # which says nothing about the file
        options = as_sparse_arrays(scipy.io.loadmat)
        return scipy.io.loadmat(file, variable_names=[variable.name], **options)[variable.name]


def _read_classic(file: BinaryIO, variable: Variable) -> Any:
    _check(variable.name, variable.kind, variable.shape)
    return _from_scipy(variable.name, _load_classic(file, variable), variable.kind)


def _with_fields(contents: dict[str, Any], structs: list[str], fields_of: Any) -> Contents:
    """The contents, with a lone struct replaced by its fields.

    So is SuiteSparse's Problem, whose b is our C.
    """
    for name in structs:
        if name == "Problem" or len(contents) == 1:
            fields = fields_of(name)
            if name == "Problem":
                fields = {key: fields[old] for key, old in ("AA", "Cb") if old in fields}
            del contents[name]
            return fields | contents  # type: ignore[no-any-return]
    return contents


def _classic_contents(file: BinaryIO, listed: list[Variable]) -> Contents:
    variables = {variable.name: variable for variable in listed if variable.name}

    def fields_of(name: str) -> Contents:
        (struct,) = _load_classic(file, variables[name]).flat
        keys = struct.dtype.names if isinstance(struct, np.void) else ()
        return {key: partial(_from_scipy, key, struct[key]) for key in keys or ()}

    structs = [v.name for v in variables.values() if (v.kind, v.shape) == ("struct", (1, 1))]
    contents = {name: partial(_read_classic, file, each) for name, each in variables.items()}
    return _with_fields(contents, structs, fields_of)


def _hdf5_values(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise BadFileError("keeps its data in other files, which MATLAB never does")
    require_room(dataset.shape, dataset.dtype.itemsize)
    values = dataset[()]
    return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)


def _kind_of(item: Any) -> str:
    return str(np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item())


def _read_hdf5(item: Any, name: str) -> Any:
    kind = _kind_of(item)
    if "MATLAB_sparse" in item.attrs:
        import scipy.sparse

        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        _check(name, "sparse", shape)
        data, rows, starts = (
            _hdf5_values(item[part]) if part in item else np.empty(0)
            for part in ("data", "ir", "jc")
        )
        parts = data, rows.astype(np.int64), starts.astype(np.int64)
        return _in_class(checked(scipy.sparse.csc_matrix(parts, shape)), kind)
    _check(name, kind, ())
    values = _hdf5_values(item)
    if item.attrs.get("MATLAB_empty"):
        if values.all():
            raise BadFileError(f"marks {name} as empty, but gives it the shape {values}")
        return np.zeros(tuple(values))
    if kind == "cell":
        for reference in values.flat:  # together, they may be too large where each is not
            require_room([values.size, getattr(item.file[reference], "size", 1)], 8)
        return _in_cells(name, values, lambda cell: _read_hdf5(item.file[cell], name))
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in values.T])
    return _in_class(values.T, kind)  # HDF5 lists the axes in reverse


def _hdf5_contents(group: Any) -> dict[str, Any]:
    return {
        name: lambda name=name: _read_hdf5(group[name], name) for name in group if name[0] != "#"
    }


@contextmanager
def open_mat(path: Path) -> Iterator[Contents]:
    import scipy.io

    with open(path, "rb") as file:
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 0:
            listed = [Variable(a, b, c, 0, range(0)) for a, b, c in scipy.io.whosmat(file)]
        if version < 2:
            yield _classic_contents(file, [*list_variables(file)] if version else listed)
            return
    with require("h5py", "mat").File(path, "r") as hdf5:
        structs = [name for name in hdf5 if _kind_of(hdf5[name]) == "struct"]
        yield _with_fields(_hdf5_contents(hdf5), structs, lambda name: _hdf5_contents(hdf5[name]))


def write_mat(file: BinaryIO, variables: dict[str, Array]) -> None:
    import scipy.io

    for name, array in variables.items():
        if array.nbytes > _LARGEST_VARIABLE:
            raise ValueError(
                f"{name} is larger than the 2 GB of a version 5 .mat file; it needs .npy"
            )
    scipy.io.savemat(file, variables)
