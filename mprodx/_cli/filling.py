"""Filling in an array or a picture from a file, for ``mprodx complete`` and ``mprodx impute``."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._files.arrays import read_array
from .._files.image_writers import image_writer
from .._files.images import FORMATS, format_of, read_image
from .._files.reading import as_dense, by_extension
from .._files.writers import array_writer
from .._types import Array, Shape
from .._validation import as_numbers
from .shared import described, facts_of
from .wording import Summary

# It gets the arguments, T, where T is observed, and whether T is a picture.
Fill = Callable[[argparse.Namespace, Array, Array, bool], tuple[Array, Summary]]


def add_mask_arguments(parser: argparse.ArgumentParser) -> None:
    masks = parser.add_mutually_exclusive_group()
    masks.add_argument(
        "--mask",
        "--observed",
        type=Path,
        metavar="FILE",
        help="an array or a picture that is 1, or white, where T is observed",
    )
    masks.add_argument("--missing", type=Path, metavar="FILE", help="the opposite of --mask")


def read_observed(arguments: argparse.Namespace, shape: Shape) -> Array | None:
    """Where the data is observed, by --mask or --missing; None without either.

    A mask with the shape of one frontal slice stands for all of them.
    """
    if (path := arguments.mask or arguments.missing) is None:
        return None
    if format_of(path):
        pixels = read_image(path).colours
        is_zero_or_one = pixels.dtype.kind == "f" or pixels.max() <= 1
        mask = pixels > (0.5 if is_zero_or_one else np.iinfo(pixels.dtype).max // 2)
        mask = mask if mask.shape == shape else np.asarray(mask.all(axis=2))
    else:
        mask = as_dense("the mask", read_array(path, "mask"))
        if mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
            raise ValueError(f"{path} has values other than 1 and 0, so it is not a mask")
    if mask.shape not in (shape, shape[:2]):
        raise ValueError(f"{path} has shape {mask.shape}; it needs {shape[:2]} or {shape}")
    mask = mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim))
    return np.broadcast_to(mask == (arguments.missing is None), shape)


def fill_file(arguments: argparse.Namespace, file: BinaryIO, fill: Fill, marks: Array) -> Summary:
    """Fill in the input array or picture with `fill`, and write it to `file`.

    Entries that equal one of `marks` are missing too.
    """
    from ..imaging._pixels import like

    def filled(T: Array, observed: Array | None, is_picture: bool) -> tuple[Array, Summary]:
        missing = np.isnan(T) | np.isin(T, marks) | (False if observed is None else ~observed)
        X, details = fill(arguments, T, ~missing, is_picture)
        text = f"{described(X)}, {missing.mean():.1%} filled in, {details.text}"
        facts = facts_of(arguments.output, X, missing=missing.mean(), **details.facts)
        return X, Summary(f"{arguments.output}: X {text}", facts)

    if not format_of(arguments.input):
        write_array = array_writer(arguments.output)
        T = as_numbers("T", as_dense("T", read_array(arguments.input, "T")))
        X, summary = filled(T, read_observed(arguments, T.shape), False)
        write_array(file, {"X": X})
        return summary
    by_extension(arguments.output, FORMATS)
    picture = read_image(arguments.input)
    observed = read_observed(arguments, picture.colours.shape)
    if observed is None and picture.has_alpha:
        observed = np.broadcast_to(picture.pixels[..., -1:] > 0, picture.colours.shape)
        picture = picture._replace(pixels=picture.colours)
    write, colours = image_writer(arguments.output, picture), picture.colours
    X, summary = filled(colours.astype(float), observed, True)
    pixels = np.dstack([like(colours, X), picture.pixels[..., X.shape[2] :]])
    write(file, picture._replace(pixels=pixels))
    return summary
