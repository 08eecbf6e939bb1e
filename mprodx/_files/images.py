"""Reading pictures by their content, with their depth, alpha, colour space and resolution."""

import io
import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._optional import require
from .._types import Array
from .reading import BadFileError, reading, require_room

FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".bmp": "BMP", ".webp": "WEBP"}
FORMATS |= dict.fromkeys((".jpg", ".jpeg", ".jpe", ".jfif"), "JPEG")
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{4}\0\0\0\0",
    "WEBP": rb"RIFF.{4}WEBP",
    "GIF": rb"GIF8[79]a",
}
_MOST_PIXELS = 250_000_000
_ORIENTATION_TAG, _PROFILE_TAG = 274, 34675
_CAMERA_TAGS = 271, 272  # its make and model
_INCHES = {2: 1.0, 3: 2.54}  # TIFF's units of resolution, in an inch


class Picture(NamedTuple):
    pixels: Array  # (h, w, channels): grey or RGB, and then alpha if there is one
    profile: bytes | None = None
    dpi: tuple[float, float] | None = None  # across, and down
    colour_chunks: tuple[bytes, ...] = ()  # a PNG's gamma and primaries, each with its name
    lost_a_channel: bool = False
    camera: str = ""  # as its metadata names it

    @property
    def has_alpha(self) -> bool:
        return self.pixels.shape[2] in (2, 4)

    @property
    def colours(self) -> Array:
        return self.pixels[..., :-1] if self.has_alpha else self.pixels


def _check_size(height: int, width: int) -> None:
    if height * width > _MOST_PIXELS:
        raise BadFileError(f"has {width} x {height} pixels; the limit is 250 megapixels")


def _camera(tag: Callable[[int], object]) -> str:
    words = (
        word
        for x in map(tag, _CAMERA_TAGS)
        if isinstance(x, str)
        for word in re.findall(r"[\w.+-]+", x)
    )
    return " ".join(dict.fromkeys(words))[:60]


def _upright(picture: Picture, orientation: object) -> Picture:
    pixels, dpi = picture.pixels.reshape(*picture.pixels.shape[:2], -1), picture.dpi
    dpi = (float(dpi[0]), float(dpi[1])) if dpi and all(1 < x < math.inf for x in dpi) else None
    if orientation in (5, 6, 7, 8):
        pixels, dpi = pixels.swapaxes(0, 1), dpi and dpi[::-1]
    down, across = orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)
    return picture._replace(pixels=pixels[:: -1 if down else 1, :: -1 if across else 1], dpi=dpi)


def _colour_chunks(png: bytes) -> Iterator[bytes]:
    at = 8
    while at < len(png):
        end = at + 8 + int.from_bytes(png[at : at + 4], "big")
        if png[at + 4 : at + 8] in (b"gAMA", b"cHRM", b"sRGB", b"cICP"):
            yield png[at + 4 : end]
        at = end + 4


def _converted(image: Any) -> tuple[Array, bytes | None]:
    """Pillow's pixels as 8-bit grey or RGB, and the profile if it still describes them."""
    profile = image.info.get("icc_profile")
    if image.mode == "CMYK" and profile:
        cms = require("PIL.ImageCms", "image")
        srgb = cms.createProfile("sRGB")
        converted = cms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
        return np.asarray(converted), cms.ImageCmsProfile(srgb).tobytes()
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    pixels = np.asarray(image.convert(mode))
    return pixels, None if image.mode in ("CMYK", "LAB") else profile


def _read_with_pillow(path: Path, kind: str, page: int = 0) -> Picture:
    pillow = require("PIL.Image", "image")
    pillow.MAX_IMAGE_PIXELS = None  # _check_size takes its place
    # Given a name, Pillow maps the file, and then garbles a TIFF that is on its side.
    with open(path, "rb") as file, pillow.open(file, formats=[kind]) as image:
        image.seek(page)
        _check_size(image.height, image.width)
        if kind not in ("JPEG", "TIFF") and getattr(image, "n_frames", 1) > 1:
            raise BadFileError("is animated; it needs to be one picture")
        image.load()  # which turns a TIFF upright, and drops its tag
        picture = Picture(*_converted(image), image.info.get("dpi"))
        orientation = image.getexif().get(_ORIENTATION_TAG)
        picture = picture._replace(camera=_camera(image.getexif().get))
    if kind == "PNG":
        # Pillow reads only 8 bits of colour, and skips the checksums of the pixels.
        pixels = require("imagecodecs", "image").png_decode(png := path.read_bytes())
        picture = picture._replace(pixels=pixels, colour_chunks=tuple(_colour_chunks(png)))
    return _upright(picture, orientation)


def _main_page(tiff: Any) -> Any:
    """The one page of a TIFF that holds its picture.

    Thumbnails do not count. A stack may list only its first frame.
    """
    pages = [each for page in tiff.pages[:64] for each in (page, *(page.pages or ()))]
    pages = [page for page in pages if not (page.is_reduced or page.is_mask)]
    if not pages:
        raise BadFileError("has no picture, apart from thumbnails")
    is_stack = math.prod(tiff.series[0].shape) > max(page.size for page in pages)
    if len(pages) > 1 or is_stack or (tiff.imagej_metadata or {}).get("images", 1) > 1:
        raise BadFileError("has several pages or frames; it needs one picture")
    return pages[0]


def _read_tiff(path: Path) -> Picture:
    tifffile = require("tifffile", "image")
    with tifffile.TiffFile(path) as tiff:
        page = _main_page(tiff)
        _check_size(page.imagelength, page.imagewidth)
        require_room(page.shape, 8)
        ends = np.add(page.dataoffsets, page.databytecounts)
        if not ends.size or ends.max() > path.stat().st_size:
            raise BadFileError("is truncated")
        is_plain = page.photometric in (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)
        if page.bitspersample < 8 or (page.bitspersample == 8 and not is_plain):
            return _read_with_pillow(path, "TIFF", page.index)
        colours = 3 if page.photometric == tifffile.PHOTOMETRIC.RGB else 1
        if not is_plain or page.imagedepth > 1:
            raise BadFileError("has an unsupported layout; beyond 8 bits it needs grey or RGB")
        has_alpha = page.samplesperpixel > colours and tuple(page.extrasamples[:1]) != (0,)
        if (unknown := page.samplesperpixel - colours - has_alpha) > 1:
            raise BadFileError(
                f"has {page.samplesperpixel} channels that are not marked as RGB and alpha; it "
                "needs to be grey or RGB"
            )
        pixels = np.moveaxis(page.asarray(), 0, 2) if page.axes == "SYX" else page.asarray()
        pixels = np.atleast_3d(pixels)[..., : colours + has_alpha]
        if pixels.dtype.kind == "u" and page.bitspersample < 8 * pixels.itemsize:
            pixels = pixels << (8 * pixels.itemsize - page.bitspersample)
        if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
            pixels = _without_premultiplication(pixels)
        orientation, profile = map(page.tags.valueof, (_ORIENTATION_TAG, _PROFILE_TAG))
        scale = _INCHES.get(page.resolutionunit, 0)
        dpi = scale * page.resolution[0], scale * page.resolution[1]
        picture = Picture(pixels, profile, dpi, (), unknown > 0, _camera(page.tags.valueof))
    return _upright(picture, orientation)


def _without_premultiplication(pixels: Array) -> Array:
    is_float = pixels.dtype.kind == "f"
    opaque, alpha = 1.0 if is_float else float(np.iinfo(pixels.dtype).max), pixels[..., -1:]
    colours = pixels[..., :-1] * (opaque / np.where(alpha > 0, alpha, opaque))
    pixels[..., :-1] = colours if is_float else np.rint(colours).clip(max=opaque)
    return pixels


def format_of(path: Path) -> str | None:
    """The file's picture format, or None if it is no picture.

    Where the content does not tell, the name does.
    """
    start = b""
    if path.is_file():
        with open(path, "rb") as file:
            start = file.read(16)
    found = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.S))
    return next(found, FORMATS.get(path.suffix.lower()))


def read_image(path: Path) -> Picture:
    if (kind := format_of(path)) is None:
        path.stat()  # a file that is missing is called that
        raise ValueError(f"{path} is not PNG, JPEG, TIFF, BMP or WebP; it needs to be converted")
    for library in "tifffile", "imagecodecs":  # their logs would break the one-line errors
        logging.getLogger(library).disabled = True
    with reading(path, kind), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        picture = _read_tiff(path) if kind == "TIFF" else _read_with_pillow(path, kind)
    if picture.lost_a_channel:
        warnings.warn(f"{path} has a channel of unknown meaning, which is left out", stacklevel=1)
    return picture
