"""MATLAB's .mat files, from version 4 to 7.3, with MATLAB's own shapes and number types."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._optional import require
from .._types import Array
from .reading import (
    BadFileError,
    Contents,
    as_sparse_arrays,
    checked,
    require_room,
    require_sparse_room,
)

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_READABLE = {"double", "single", "logical", "sparse", "char", *_INTEGERS}
_LARGEST_VARIABLE = 2**31 - 1024  # bytes, in the version that SciPy writes


def _check(name: str, kind: str, shape: tuple[int, ...]) -> None:
    if kind not in _READABLE:
        raise BadFileError(f"has a {kind or 'group'} as {name}; it needs a numeric array")
    if kind in ("sparse", "logical") and len(shape) == 2:  # SciPy lists a sparse logical as logical
        require_sparse_room(shape, 0)
    else:
        require_room(shape, 8)


def _in_class(array: Any, kind: str) -> Any:
    """A file may hold whole doubles in the smallest integer type that fits."""
    if kind not in ("double", "single", "sparse"):
        return array
    codes = "fF" if kind == "single" else "dD"
    return array.astype(codes[array.dtype.kind == "c"], copy=False)


def _read_classic(file: BinaryIO, name: str, shape: tuple[int, ...], kind: str) -> Any:
    import scipy.io

    _check(name, kind, shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy reports an unreadable variable by a warning
        warnings.simplefilter("ignore", DeprecationWarning)  # which says nothing about the file
        options = as_sparse_arrays(scipy.io.loadmat)
        variables = scipy.io.loadmat(file, variable_names=[name], **options)
    return _in_class(checked(variables[name]), kind)


def _hdf5_values(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise BadFileError("keeps its data in other files, which MATLAB never does")
    require_room(dataset.shape, dataset.dtype.itemsize)
    values = dataset[()]
    return np.asarray(values["real"] + 1j * values["imag"] if values.dtype.names else values)


def _read_hdf5(file: Any, name: str) -> Any:
    item = file[name]
    kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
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
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in values.T])
    return _in_class(values.T, kind)  # HDF5 lists the axes in reverse


@contextmanager
def open_mat(path: Path) -> Iterator[Contents]:
    import scipy.io

    with open(path, "rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] < 2:
            listed = scipy.io.whosmat(file)
            yield {entry[0]: partial(_read_classic, file, *entry) for entry in listed}
            return
    with require("h5py", "mat").File(path, "r") as hdf5:
        yield {name: partial(_read_hdf5, hdf5, name) for name in hdf5 if not name.startswith("#")}


def write_mat(file: BinaryIO, variables: dict[str, Array]) -> None:
    import scipy.io

    for name, array in variables.items():
        if array.nbytes > _LARGEST_VARIABLE:
            raise ValueError(
                f"{name} is larger than the 2 GB of a version 5 .mat file; it needs .npy"
            )
    scipy.io.savemat(file, variables)
