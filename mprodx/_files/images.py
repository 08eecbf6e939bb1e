"""Reading and writing PNG, JPEG and TIFF, with their depth, alpha and colour profile."""

import io
import logging
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._optional import require
from .._types import Array
from .reading import BadFileError, by_extension, reading, require_room

FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF"}
_MOST_PIXELS = 250_000_000
_ORIENTATION_TAG, _PROFILE_TAG = 274, 34675
_PNG_HEADER_BYTES = 33


class Picture(NamedTuple):
    pixels: Array  # (h, w, channels): grey or RGB, and then alpha if there is one
    profile: bytes | None

    @property
    def has_alpha(self) -> bool:
        return self.pixels.shape[2] in (2, 4)

    @property
    def colours(self) -> Array:
        return self.pixels[..., :-1] if self.has_alpha else self.pixels


def _check_size(height: int, width: int) -> None:
    if height * width > _MOST_PIXELS:
        raise BadFileError(f"has {width} x {height} pixels; the limit is 250 megapixels")


def _upright(pixels: Array, orientation: object) -> Array:
    pixels = pixels.reshape(*pixels.shape[:2], -1)
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    down, across = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return pixels[:: -1 if down else 1, :: -1 if across else 1]


def _converted(image: Any) -> tuple[Array, bytes | None]:
    """Pillow's pixels as 8-bit grey or RGB, and the profile if it still describes them."""
    profile = image.info.get("icc_profile")
    if image.mode == "CMYK" and profile:
        cms = require("PIL.ImageCms", "image")
        srgb = cms.createProfile("sRGB")
        converted = cms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
        return np.asarray(converted), cms.ImageCmsProfile(srgb).tobytes()
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    pixels = np.asarray(image.convert(mode + "A" * image.has_transparency_data))
    return pixels, None if image.mode in ("CMYK", "LAB") else profile


def _read_with_pillow(path: Path, kind: str) -> Picture:
    pillow = require("PIL.Image", "image")
    pillow.MAX_IMAGE_PIXELS = None  # _check_size takes its place
    # Given a name, Pillow maps the file, and then garbles a TIFF that is on its side.
    with open(path, "rb") as file, pillow.open(file, formats=[kind]) as image:
        _check_size(image.height, image.width)
        if kind == "PNG" and image.n_frames > 1:
            raise BadFileError("is animated; it needs to be one picture")
        image.load()  # which turns a TIFF upright, and drops its tag
        pixels, profile = _converted(image)
        orientation = image.getexif().get(_ORIENTATION_TAG)
    if kind == "PNG":
        # Pillow reads only 8 bits of colour, and skips the checksums of the pixels.
        pixels = require("imagecodecs", "image").png_decode(path.read_bytes())
    return Picture(_upright(pixels, orientation), profile)


def _read_tiff(path: Path) -> Picture:
    tifffile = require("tifffile", "image")
    with tifffile.TiffFile(path) as tiff:
        if (count := sum(not page.is_reduced for page in tiff.pages[:16])) != 1:
            raise BadFileError(f"has {'several pages' if count else 'no picture'}; it needs one")
        page = tiff.pages[0]
        _check_size(page.imagelength, page.imagewidth)
        require_room(page.shape, 8)
        ends = np.add(page.dataoffsets, page.databytecounts)
        if not ends.size or ends.max() > path.stat().st_size:
            raise BadFileError("is truncated")
        is_plain = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
        if page.bitspersample < 8 or (page.bitspersample == 8 and not is_plain):
            return _read_with_pillow(path, "TIFF")
        colours = 3 if page.photometric == tifffile.PHOTOMETRIC.RGB else 1
        if not is_plain or page.samplesperpixel - colours not in (0, 1) or page.imagedepth > 1:
            raise BadFileError("has an unsupported layout; beyond 8 bits it needs grey or RGB")
        pixels = np.moveaxis(page.asarray(), 0, 2) if page.axes == "SYX" else page.asarray()
        if pixels.dtype.kind == "u" and page.bitspersample < 8 * pixels.itemsize:
            pixels = pixels << (8 * pixels.itemsize - page.bitspersample)
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            pixels = _without_premultiplication(pixels)
        orientation, profile = map(page.tags.valueof, (_ORIENTATION_TAG, _PROFILE_TAG))
    return Picture(_upright(pixels, orientation), profile)


def _without_premultiplication(pixels: Array) -> Array:
    is_float = pixels.dtype.kind == "f"
    opaque, alpha = 1.0 if is_float else float(np.iinfo(pixels.dtype).max), pixels[..., -1:]
    colours = pixels[..., :-1] * (opaque / np.where(alpha > 0, alpha, opaque))
    pixels[..., :-1] = colours if is_float else np.rint(colours).clip(max=opaque)
    return pixels


def read_image(path: Path) -> Picture:
    kind = by_extension(path, FORMATS)
    for library in "tifffile", "imagecodecs":  # their logs would break the one-line errors
        logging.getLogger(library).disabled = True
    with reading(path, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _read_tiff(path) if kind == "TIFF" else _read_with_pillow(path, kind)


def _squeezed(pixels: Array) -> Array:
    return np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels)


def _write_png(file: BinaryIO, picture: Picture) -> None:
    encoded = require("imagecodecs", "image").png_encode(_squeezed(picture.pixels))
    file.write(encoded[:_PNG_HEADER_BYTES])
    if picture.profile:
        chunk = b"iCCP" + b"ICC profile\0\0" + zlib.compress(picture.profile)
        length, checksum = (
            value.to_bytes(4, "big") for value in (len(chunk) - 4, zlib.crc32(chunk))
        )
        file.write(length + chunk + checksum)
    file.write(encoded[_PNG_HEADER_BYTES:])


def _write_jpeg(file: BinaryIO, picture: Picture) -> None:
    pixels = picture.colours
    if pixels.dtype != np.uint8:
        pixels = np.rint(pixels / np.float32(257)).astype(np.uint8)
    image = require("PIL.Image", "image").fromarray(_squeezed(pixels))
    image.save(file, "JPEG", quality=95, subsampling=0, icc_profile=picture.profile)


def _write_tiff(file: BinaryIO, picture: Picture) -> None:
    require("tifffile", "image").imwrite(
        file,
        _squeezed(picture.pixels),
        photometric="rgb" if picture.colours.shape[2] == 3 else "minisblack",
        planarconfig="contig" if picture.pixels.shape[2] > 1 else None,
        extrasamples=["unassalpha"] if picture.has_alpha else None,
        iccprofile=picture.profile,
        compression="zlib",
        metadata=None,
    )


def writer_for(path: Path, picture: Picture) -> Callable[[BinaryIO, Picture], None]:
    """Says beforehand what the format cannot hold."""
    kind, dtype = by_extension(path, FORMATS), picture.pixels.dtype
    if kind != "TIFF" and dtype not in (np.uint8, np.uint16):
        raise ValueError(f"{path} cannot hold {dtype} pixels; it needs to be a TIFF")
    if kind == "JPEG" and (picture.has_alpha or dtype != np.uint8):
        warnings.warn(
            f"{path} gets 8 bits and no alpha, which is all that JPEG holds", stacklevel=1
        )
    return {"PNG": _write_png, "JPEG": _write_jpeg, "TIFF": _write_tiff}[kind]
