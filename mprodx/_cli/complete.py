"""``mprodx complete``: fill in an array or a picture."""

import argparse
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._files.arrays import read_array
from .._files.image_writers import image_writer
from .._files.images import FORMATS, format_of, read_image
from .._files.output import replacing
from .._files.reading import as_dense, by_extension
from .._files.writers import array_writer
from .._types import Array
from .._validation import as_tensor
from .recovering import add_recovery_arguments, inputs_of, read_observed, recover
from .shared import ARRAY_FORMATS, described, facts_of, given
from .wording import Summary

SUMMARY = "fill in the missing entries of an array, or the missing pixels of a picture"
EPILOG = f"""\
It finds the X of least nuclear norm that agrees with T where that is observed.

{ARRAY_FORMATS}

examples:
  mprodx complete readings.npy -o filled.npy
  mprodx complete photo.png --mask mask.png -o filled.png"""

_PICTURE_RTOL = 1e-4  # far below a grey level


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, help="T. NaN is missing, and so is a picture's transparent pixel"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="the file for X")
    parser.add_argument("--noise", type=float, help="the standard deviation of T's errors")
    add_recovery_arguments(parser)


def _complete(
    arguments: argparse.Namespace, T: Array, observed: Array | None, **options: Any
) -> tuple[Array, Summary]:
    from ..lowrank import complete

    missing = np.isnan(T) if observed is None else np.isnan(T) | ~observed
    if not missing.any() and not arguments.noise:
        raise ValueError(f"{arguments.input} has nothing missing; --mask says what is observed")
    options |= given(arguments, "noise")
    result, details = recover(complete, arguments, T, observed=observed, **options)
    text = f"{described(result.x)}, {missing.mean():.1%} filled in, {details.text}"
    facts = facts_of(arguments.output, result.x, missing=missing.mean(), **details.facts)
    return result.x, Summary(f"{arguments.output}: X {text}", facts)


def _complete_array(arguments: argparse.Namespace, file: BinaryIO) -> Summary:
    write = array_writer(arguments.output)
    T = as_tensor("T", as_dense("T", read_array(arguments.input, "T")))
    X, summary = _complete(arguments, T, read_observed(arguments, T.shape))
    write(file, {"X": X})
    return summary


def _complete_picture(arguments: argparse.Namespace, file: BinaryIO) -> Summary:
    from ..imaging._pixels import like

    by_extension(arguments.output, FORMATS)
    picture = read_image(arguments.input)
    observed = read_observed(arguments, picture.colours.shape)
    if observed is None and picture.has_alpha:
        observed = np.broadcast_to(picture.pixels[..., -1:] > 0, picture.colours.shape)
        picture = picture._replace(pixels=picture.colours)
    write, colours = image_writer(arguments.output, picture), picture.colours
    X, summary = _complete(arguments, colours.astype(float), observed, rtol=_PICTURE_RTOL)
    pixels = np.dstack([like(colours, X), picture.pixels[..., X.shape[2] :]])
    write(file, picture._replace(pixels=pixels))
    return summary


def run(arguments: argparse.Namespace) -> Summary:
    complete = _complete_picture if format_of(arguments.input) else _complete_array
    with replacing(arguments.output, inputs=inputs_of(arguments)) as file:
        return complete(arguments, file)
