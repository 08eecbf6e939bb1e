"""Writing pictures, with as much of their depth, alpha and colour space as the format holds."""

import struct
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._optional import require
from .._types import Array
from .images import FORMATS, Picture
from .reading import by_extension

_PNG_HEADER_BYTES = 33
_METRES_PER_INCH = 0.0254
_LONGEST_SIDES = {"WEBP": 16383, "JPEG": 65500}
_PILLOWS_OPTIONS: dict[str, dict[str, object]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},  # or transparent pixels lose their colours
}


def _squeezed(pixels: Array) -> Array:
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def _write_png(file: BinaryIO, picture: Picture) -> None:
    encoded = require("imagecodecs", "image").png_encode(_squeezed(picture.pixels))
    chunks = [*picture.colour_chunks]
    if picture.profile:
        chunks.append(b"iCCP" + b"ICC profile\0\0" + zlib.compress(picture.profile))
    if picture.dpi:
        per_metre = (min(round(each / _METRES_PER_INCH), 2**31 - 1) for each in picture.dpi)
        chunks.append(b"pHYs" + struct.pack(">2IB", *per_metre, 1))
    file.write(encoded[:_PNG_HEADER_BYTES])
    for chunk in chunks:
        file.write(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)))
    file.write(encoded[_PNG_HEADER_BYTES:])


def _write_with_pillow(kind: str, file: BinaryIO, picture: Picture) -> None:
    pixels = picture.pixels if kind == "WEBP" else picture.colours
    if pixels.dtype != np.uint8:
        pixels = np.rint(pixels / np.float32(257)).astype(np.uint8)
    image = require("PIL.Image", "image").fromarray(_squeezed(pixels))
    options = _PILLOWS_OPTIONS.get(kind, {}) | ({"dpi": picture.dpi} if picture.dpi else {})
    image.save(file, kind, icc_profile=picture.profile, **options)


def _write_tiff(file: BinaryIO, picture: Picture) -> None:
    require("tifffile", "image").imwrite(
        file,
        _squeezed(picture.pixels),
        photometric="rgb" if picture.colours.shape[2] == 3 else "minisblack",
        planarconfig="contig" if picture.pixels.shape[2] > 1 else None,
        extrasamples=["unassalpha"] if picture.has_alpha else None,
        iccprofile=picture.profile,
        compression="zlib",
        resolution=picture.dpi,
        resolutionunit="INCH" if picture.dpi else None,
        metadata=None,
    )


def image_writer(path: Path, picture: Picture) -> Callable[[BinaryIO, Picture], None]:
    """The function that writes the format of `path`.

    What that format cannot hold of `picture` raises or warns now, before any writing.
    """
    kind, dtype = by_extension(path, FORMATS), picture.pixels.dtype
    if kind != "TIFF" and dtype not in (np.uint8, np.uint16):
        raise ValueError(f"{path} cannot hold {dtype} pixels; it needs to be a TIFF")
    if kind in ("PNG", "TIFF"):
        return _write_png if kind == "PNG" else _write_tiff
    if (side := max(picture.pixels.shape[:2])) > _LONGEST_SIDES.get(kind, side):
        raise ValueError(
            f"{path} cannot have a side of {side} pixels, since {kind} stops at "
            f"{_LONGEST_SIDES[kind]}; it needs to be a PNG or a TIFF"
        )
    if dtype != np.uint8 or (picture.has_alpha and kind != "WEBP"):
        kept = "8 bits" if kind == "WEBP" else "8 bits and no alpha"
        warnings.warn(f"{path} gets {kept}, which is all that {kind} holds", stacklevel=1)
    if kind == "BMP" and picture.profile:
        warnings.warn(f"{path} gets no colour profile; PNG would keep it", stacklevel=1)
    return partial(_write_with_pillow, kind)
