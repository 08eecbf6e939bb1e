"""The .npz file of a compressed tensor. docs/low-rank.md describes it."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._files.arrays import open_npz
from .._files.reading import BadFileError, Contents, reading
from .._transform import domain_for
from .._types import Array, Shape
from ._terms import Group, Terms, is_real_slice

FORMAT, VERSION = "mprodx compressed tensor", 1
_DTYPES = ("float32", "float64", "complex64", "complex128")


def write(file: BinaryIO, terms: Terms, error: float) -> None:
    arrays: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "shape": terms.shape,
        "dtype": terms.domain.tensor_dtype.name,
        "error": error,
        "ranks": terms.ranks(),
        "real_left": terms.real.left,
        "real_right": terms.real.right,
        "complex_left": terms.complex.left,
        "complex_right": terms.complex.right,
    }
    arrays |= {f"M{i}": axis.description() for i, axis in enumerate(terms.domain.axes)}
    np.savez(file, **arrays)


def _get(contents: Contents, name: str, kinds: str, shape: Shape | None = None) -> Array:
    if name not in contents:
        raise BadFileError(f"is damaged: it has no array {name}")
    array = np.asarray(contents[name]())
    if array.dtype.kind not in kinds or shape not in (None, array.shape):
        raise BadFileError(f"is damaged: its {name}, {array.dtype}{array.shape}, does not fit")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise BadFileError(f"is damaged: its {name} has values that are not finite")
    return array


def _read_terms(contents: Contents) -> Terms:
    shape, dtype = tuple(_get(contents, "shape", "iu").tolist()), _get(contents, "dtype", "U", ())
    if len(shape) < 2 or dtype.item() not in _DTYPES:
        raise BadFileError(f"is damaged: it describes a tensor of {dtype}{shape}")
    ranks = _get(contents, "ranks", "iu", shape[2:]).astype(np.intp)
    maps = [_get(contents, f"M{i}", "Ufc") for i in range(max(len(shape) - 2, 1))]
    M = [each.item() if each.dtype.kind == "U" else each for each in maps]
    domain = domain_for(M, shape[2:], np.dtype(dtype.item()))
    own = ranks.ravel()[domain.slice_numbers]
    if not (
        0 <= own.min() <= own.max() <= min(shape[:2]) and (domain.as_tubes(own) == ranks).all()
    ):
        raise BadFileError(f"is damaged: its ranks are not those of a {dtype}{shape} tensor")

    def group(name: str, counts: Array, like: np.dtype[Any]) -> Group:
        left, right = (
            _get(contents, f"{name}_{side}", like.kind, (int(counts.sum()), size)).astype(like)
            for side, size in zip(("left", "right"), shape, strict=False)
        )
        return Group(left, right, counts)

    is_real, real_dtype = is_real_slice(domain), np.finfo(domain.dtype).dtype
    return Terms(
        domain,
        group("real", own * is_real, real_dtype),
        group("complex", own * ~is_real, np.promote_types(real_dtype, np.complex64)),
    )


def read(path: Path) -> tuple[Terms, float]:
    with reading(path, ".npz"), open_npz(path) as contents:
        if "format" not in contents or str(contents["format"]()) != FORMAT:
            raise BadFileError("is not a compressed tensor, as lowrank.compress saves one")
        if (version := int(_get(contents, "version", "iu", ()))) > VERSION:
            raise BadFileError(
                f"has format version {version}, and this mprodx reads up to {VERSION}; "
                "it needs a newer mprodx"
            )
        if version < 1:
            raise BadFileError(f"is damaged: there is no format version {version}")
        if (error := float(_get(contents, "error", "f", ()))) < 0:
            raise BadFileError(f"is damaged: its error, {error}, is negative")
        return _read_terms(contents), error
