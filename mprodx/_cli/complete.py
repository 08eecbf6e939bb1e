"""``mprodx complete``: fill in an array or a picture."""

import argparse
from pathlib import Path

import numpy as np

from .._files.output import replacing
from .._types import Array
from .filling import fill_file
from .recovering import add_recovery_arguments, inputs_of, recover
from .shared import ARRAY_FORMATS, given
from .wording import Summary

SUMMARY = "fill in the missing entries of an array, or the missing pixels of a picture"
EPILOG = f"""\
It finds the X of least nuclear norm that agrees with T where that is observed. For real data,
'mprodx impute' usually does better, and it keeps a table's labels.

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
    arguments: argparse.Namespace, T: Array, observed: Array, is_picture: bool
) -> tuple[Array, Summary]:
    from ..lowrank import complete

    if observed.all() and not arguments.noise:
        raise ValueError(f"{arguments.input} has nothing missing; --mask says what is observed")
    options = given(arguments, "noise") | ({"rtol": _PICTURE_RTOL} if is_picture else {})
    result, details = recover(complete, arguments, T, observed=observed, **options)
    return result.x, details


def run(arguments: argparse.Namespace) -> Summary:
    with replacing(arguments.output, inputs=inputs_of(arguments)) as file:
        return fill_file(arguments, file, _complete, np.empty(0))
