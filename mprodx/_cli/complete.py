"""``mprodx complete``: fill in an array or a picture."""

import argparse
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._files.arrays import WRITERS, read_array
from .._files.images import FORMATS, read_image, writer_for
from .._files.output import replacing
from .._files.reading import as_dense, by_extension
from .._types import Array
from .._validation import as_tensor
from .recovering import add_recovery_arguments, input_paths, is_picture, read_observed, recover
from .shared import described, given

SUMMARY = "fill in the missing entries of an array, or the missing pixels of a picture"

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
) -> tuple[Array, str]:
    from ..lowrank import complete

    missing = np.isnan(T) if observed is None else np.isnan(T) | ~observed
    if not missing.any() and not arguments.noise:
        raise ValueError(f"{arguments.input} has nothing missing; --mask says what is observed")
    options |= given(arguments, "noise")
    result, details = recover(complete, arguments, T, observed=observed, **options)
    return result.x, f"{missing.mean():.1%} filled in, {details}"


def _complete_array(arguments: argparse.Namespace, file: BinaryIO) -> str:
    write = by_extension(arguments.output, WRITERS)
    T = as_tensor("T", as_dense("T", read_array(arguments.input, "T")))
    X, details = _complete(arguments, T, read_observed(arguments, T.shape))
    write(file, {"X": X})
    return f"X {described(X)}, {details}"


def _complete_picture(arguments: argparse.Namespace, file: BinaryIO) -> str:
    from ..imaging._pixels import like

    by_extension(arguments.output, FORMATS)
    picture = read_image(arguments.input)
    observed = read_observed(arguments, picture.colours.shape)
    if observed is None and picture.has_alpha:
        observed = np.broadcast_to(picture.pixels[..., -1:] > 0, picture.colours.shape)
        picture = picture._replace(pixels=picture.colours)
    write, colours = writer_for(arguments.output, picture), picture.colours
    X, details = _complete(arguments, colours.astype(float), observed, rtol=_PICTURE_RTOL)
    pixels = np.dstack([like(colours, X), picture.pixels[..., X.shape[2] :]])
    write(file, picture._replace(pixels=pixels))
    return f"{X.shape[1]}x{X.shape[0]}, {details}"


def run(arguments: argparse.Namespace) -> None:
    complete = _complete_picture if is_picture(arguments.input) else _complete_array
    with replacing(arguments.output, inputs=input_paths(arguments)) as file:
        summary = complete(arguments, file)
    print(f"{arguments.output}: {summary}")
