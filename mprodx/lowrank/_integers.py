"""Entropy coding of whole numbers that are mostly small. docs/files.md describes the stream."""

import zlib

import numpy as np

from .._files.reading import BadFileError
from .._types import Array


def _planes(rows: Array) -> Array:
    """The numbers as planes of bytes, with all lowest bytes first.

    Before that, 0, −1, 1, −2, … become 0, 1, 2, 3, …
    """
    folded = ((rows << 1) ^ (rows >> 63)).astype("<u8").ravel()
    count = max(-(-int(folded.max(initial=0)).bit_length() // 8), 1)
    return np.ascontiguousarray(folded.view(np.uint8).reshape(-1, 8)[:, :count].T)


def _deflated(planes: Array, strategy: int) -> bytes:
    coder = zlib.compressobj(memLevel=6, strategy=strategy)  # short blocks follow the terms' sizes
    return coder.compress(planes.data.cast("B")) + coder.flush() if planes.size else coder.flush()


def pack(rows: Array) -> Array:
    """Rows of whole numbers as an entropy-coded stream of bytes.

    A smooth row is coded by its differences.
    """
    differences = np.diff(rows, prepend=0)
    bits = [np.log1p(np.abs(x)).sum(axis=1) for x in (rows, differences)]
    is_smooth = bits[1] < bits[0]
    planes = _planes(
        np.column_stack([is_smooth, np.where(is_smooth[:, np.newaxis], differences, rows)])
    )
    stream = min((_deflated(planes, x) for x in (zlib.Z_HUFFMAN_ONLY, zlib.Z_RLE)), key=len)
    return np.frombuffer(bytes([len(planes)]) + stream, np.uint8)


def unpack(stream: Array, count: int, length: int) -> Array:
    """The rows of whole numbers in a stream from `pack`.

    It never inflates more than `count` rows of this length need.
    """
    size, planes = count * (length + 1), int(stream.flat[0]) if stream.size else 0
    coder = zlib.decompressobj()
    raw = coder.decompress(stream.tobytes()[1:], planes * size + 1) if 1 <= planes <= 8 else b""
    if len(raw) != planes * size or not coder.eof:
        raise BadFileError("is damaged: its coded factors do not fit its ranks")
    folded = np.zeros((size, 8), np.uint8)
    folded[:, :planes] = np.frombuffer(raw, np.uint8).reshape(planes, size).T
    numbers = folded.view("<i8").reshape(count, length + 1)
    numbers = (numbers >> 1) ^ -(numbers & 1)
    return np.asarray(np.where(numbers[:, :1], numbers[:, 1:].cumsum(axis=1), numbers[:, 1:]))
