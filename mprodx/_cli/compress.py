"""``mprodx compress``: keep an array's largest singular values."""

import argparse
from pathlib import Path

from .._files.arrays import read_array
from .._files.output import replacing
from .._files.reading import as_dense, by_extension
from .._files.writers import keep_a_copy
from .shared import (
    ARRAY_FORMATS,
    add_progress_argument,
    add_transform_argument,
    described,
    facts_of,
    given,
    input_paths,
    progress,
    read_transform,
)
from .wording import Summary

SUMMARY = "compress an array to a given error or rank"
EPILOG = f"""{ARRAY_FORMATS}

example:
  mprodx compress field.npy -o small.npz --error 0.01 -M auto"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="T")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a .npz file")
    aim = parser.add_mutually_exclusive_group(required=True)
    aim.add_argument("--error", type=float, help="the relative error that is allowed")
    aim.add_argument("--rank", type=int, help="the singular values to keep, of each slice")
    add_transform_argument(parser, "auto (the best for real data), ")
    parser.add_argument(
        "--quantise",
        action=argparse.BooleanOptionalAction,
        help="round and entropy-code the factors (default: with -M auto and --error)",
    )
    add_progress_argument(parser)


def run(arguments: argparse.Namespace) -> Summary:
    from ..lowrank import compress, load

    by_extension(arguments.output, {".npz": None})
    with replacing(arguments.output, inputs=input_paths(arguments.input, arguments.M)) as file:
        T, M = as_dense("T", read_array(arguments.input, "T")), read_transform(arguments.M)
        with progress(arguments):
            small = compress(T, M=M, **given(arguments, "error", "rank", "quantise"))
        small.save(file)
        try:
            load(arguments.output)  # an earlier result may go
        except (OSError, ValueError):
            keep_a_copy(arguments.output, ())
    size = arguments.output.stat().st_size
    text = (
        f"{arguments.output}: {described(small)}, tubal rank {small.ranks.max()}, "
        f"error {small.error:.2e}, {size} bytes, {size / max(T.nbytes, 1):.1%} of the array"
    )
    facts = facts_of(arguments.output, small, ranks=small.ranks, error=small.error, bytes=size)
    return Summary(text, facts)
