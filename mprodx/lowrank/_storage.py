"""The .npz file of a compressed tensor. docs/low-rank.md describes it."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._files.arrays import open_npz
from .._files.reading import BadFileError, Contents, reading, require_room
from .._transform import Domain, domain_for
from .._types import Array, DType, Shape
from ._coded import Coded, Streams, Turn
from ._terms import Group, Terms, is_real_slice

FORMAT, VERSION = "mprodx compressed tensor", 2
_DTYPES = ("float32", "float64", "complex64", "complex128")


def write(file: BinaryIO, terms: Terms | Coded, error: float) -> None:
    """Write a compressed tensor as a .npz file.

    Plain terms need only version 1, which older releases read too.
    """
    arrays: dict[str, Any] = {"format": FORMAT, "shape": terms.shape, "dtype": terms.dtype.name}
    arrays |= {"error": error, "ranks": terms.ranks()}
    arrays |= {f"M{i}": M for i, M in enumerate(terms.transforms)}
    if isinstance(terms, Coded):
        arrays |= {"axis": terms.turn.axis, "rows": terms.turn.rows, "step": terms.step}
        arrays |= {"scales": terms.scales, **terms.streams._asdict()}
        return np.savez_compressed(file, version=2, **arrays)
    for name, group in ("real", terms.real), ("complex", terms.complex):
        arrays |= {f"{name}_left": group.left, f"{name}_right": group.right}
    np.savez(file, version=1, **arrays)


def _get(contents: Contents, name: str, kinds: str, shape: Shape | None = None) -> Array:
    if name not in contents:
        raise BadFileError(f"is damaged: it has no array {name}")
    array = np.asarray(contents[name]())
    if array.dtype.kind not in kinds or shape not in (None, array.shape):
        raise BadFileError(f"is damaged: its {name}, {array.dtype}{array.shape}, does not fit")
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise BadFileError(f"is damaged: its {name} has values that are not finite")
    return array


def _read_form(contents: Contents) -> tuple[Shape, DType]:
    shape, dtype = tuple(_get(contents, "shape", "iu").tolist()), _get(contents, "dtype", "U", ())
    if len(shape) < 2 or min(shape) < 0 or dtype.item() not in _DTYPES:
        raise BadFileError(f"is damaged: it describes a tensor of {dtype}{shape}")
    return shape, np.dtype(dtype.item())


def _read_transforms(contents: Contents, shape: Shape) -> list[Any]:
    maps = [_get(contents, f"M{i}", "Ufc") for i in range(max(len(shape) - 2, 1))]
    return [each.item() if each.dtype.kind == "U" else each for each in maps]


def _own_ranks(ranks: Array, shape: Shape, domain: Domain) -> Array:
    own = ranks.ravel()[domain.slice_numbers]
    if not (
        0 <= own.min() <= own.max() <= min(shape[:2]) and (domain.as_tubes(own) == ranks).all()
    ):
        raise BadFileError(
            f"is damaged: its ranks are not those of a {domain.tensor_dtype}{shape} tensor"
        )
    return np.asarray(own)


def _read_coded(contents: Contents) -> Coded:
    shape, dtype = _read_form(contents)
    require_room(shape, dtype.itemsize)
    turn = Turn(shape, *(int(_get(contents, name, "iu", ())) for name in ("axis", "rows")))
    if not turn.fits:
        raise BadFileError(f"is damaged: its axis and rows do not fit the shape {shape}")
    ranks = _get(contents, "ranks", "iu", turn.inner[2:]).astype(np.intp)
    scales, step = _get(contents, "scales", "f"), float(_get(contents, "step", "f", ()))
    streams = Streams(*(_get(contents, name, "u") for name in Streams._fields))
    coded = Coded(turn, dtype, _read_transforms(contents, turn.inner), ranks, step, scales, streams)
    count = _own_ranks(ranks, turn.inner, coded.domain()).sum()
    if scales.shape != (count,) or not (scales > 0).all() or not step > 0:
        raise BadFileError("is damaged: its step and scales do not fit its ranks")
    coded.terms()  # which checks the streams
    return coded


def _read_terms(contents: Contents) -> Terms:
    shape, dtype = _read_form(contents)
    ranks = _get(contents, "ranks", "iu", shape[2:]).astype(np.intp)
    domain = domain_for(_read_transforms(contents, shape), shape[2:], dtype)
    own = _own_ranks(ranks, shape, domain)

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


def read(path: Path) -> tuple[Terms | Coded, float]:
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
        return (_read_terms if version == 1 else _read_coded)(contents), error
