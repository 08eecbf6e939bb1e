"""The list of variables in a .mat file of version 5 to 7. SciPy's fails on MATLAB's objects."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .reading import BadFileError

HEADER_BYTES = 128
_COMPRESSED, _OPAQUE, _LOGICAL = 15, 17, 0x200
_KINDS = [
    *["", "cell", "struct", "object", "char", "sparse", "double", "single"],
    *[f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")],
    *["function", "object"],
]


class Variable(NamedTuple):
    name: str  # empty for the workspace that the objects share
    shape: tuple[int, ...]
    kind: str
    size: int  # in bytes, once it is decompressed
    place: range  # in the file


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    while True:
        tag, length = struct.unpack_from(f"{order}2I", data)
        start, length = (4, tag >> 16) if tag >> 16 else (8, length)  # a small one shares its tag
        yield data[start : start + length]
        data = data[(start + length + 7) // 8 * 8 :]


def list_variables(file: BinaryIO) -> Iterator[Variable]:
    end, at = file.seek(0, 2), HEADER_BYTES
    file.seek(HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    while at < end:
        file.seek(at)
        head = file.read(4096)
        tag, length = struct.unpack_from(f"{order}2I", head)
        if at + 8 + length > end:
            raise BadFileError("is truncated")
        if tag == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], 4096)
        elements = _elements(head[8:], order)
        (flags,) = struct.unpack_from(f"{order}I", next(elements))
        sizes = b"" if flags & 0xFF == _OPAQUE else next(elements)
        yield Variable(
            next(elements).decode("latin-1"),
            struct.unpack(f"{order}{len(sizes) // 4}i", sizes),
            "logical" if flags & _LOGICAL else _KINDS[flags & 0xFF],
            struct.unpack_from(f"{order}I", head, 4)[0],
            range(at, at + 8 + length),
        )
        at += 8 + length
