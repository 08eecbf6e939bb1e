"""``mprodx impute``: fill in a table, an array or a picture, by the model that suits it."""

import argparse
from pathlib import Path

import numpy as np

from .._files.arrays import is_table
from .._files.output import replacing
from .._files.text import as_number
from .._types import Array
from .filling import add_mask_arguments, fill_file
from .shared import add_progress_argument, input_paths, progress
from .wording import Summary

SUMMARY = "fill in the gaps of a table, an array or a picture, by the model that does best on them"
EPILOG = """\
A table comes back as it was, with its gaps filled and a row for each missing time. It may have a
column for each sensor, or a row for each time and sensor. The summary says what was taken for
labels, which model was chosen, and how large its error is likely to be.

examples:
  mprodx impute readings.csv -o filled.csv --na -999 offline
  mprodx impute cube.npy -o filled.npy
  mprodx impute photo.png --mask mask.png -o filled.png"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a table, an array with NaN, or a picture")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a file of the same kind")
    parser.add_argument(
        "--na",
        action="extend",
        nargs="+",
        default=[],
        metavar="TEXT",
        help="what marks a gap, besides an empty cell, NA, NaN, null, ?, - and ERR",
    )
    parser.add_argument("--period", type=int, metavar="N", help="rows in a cycle (default: a day)")
    parser.add_argument("--seed", type=int, default=0, help="for the entries that it hides")
    add_mask_arguments(parser)
    add_progress_argument(parser)


def _impute(
    arguments: argparse.Namespace, T: Array, observed: Array, is_picture: bool
) -> tuple[Array, Summary]:
    from ..lowrank import impute

    result = impute(T, observed, period=arguments.period, seed=arguments.seed)
    text = "\n  ".join([f"estimated error {result.error:.3g}", *result.choice.splitlines()])
    return result.x, Summary(text, {"error": result.error, "choice": result.choice})


def run(arguments: argparse.Namespace) -> Summary:
    from .._validation import as_integer
    from .impute_table import impute_table

    if arguments.period is not None:
        as_integer("period", arguments.period, minimum=1)
    masks = input_paths(arguments.mask, arguments.missing)
    with (
        replacing(arguments.output, inputs=input_paths(arguments.input) + masks) as file,
        progress(arguments),
    ):
        if is_table(arguments.input):
            if masks:
                raise ValueError("a mask is given for a table; it needs --na, or empty cells")
            return impute_table(arguments, file)
        marks = [as_number(text) for text in arguments.na]
        if None in marks:
            raise ValueError("--na is given a word, and an array has none; it needs numbers")
        return fill_file(arguments, file, _impute, np.array(marks))
