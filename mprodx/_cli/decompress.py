"""``mprodx decompress``: the array that a compressed file stands for."""

import argparse
from pathlib import Path

from .._files.arrays import WRITERS
from .._files.output import replacing
from .._files.reading import by_extension
from .shared import add_progress_argument, described, progress

SUMMARY = "rebuild an array that was compressed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="what 'mprodx compress' wrote")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(WRITERS)}"
    )
    add_progress_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from ..lowrank import load

    write = by_extension(arguments.output, WRITERS)
    with replacing(arguments.output, inputs=[arguments.input]) as file, progress(arguments):
        small = load(arguments.input)
        write(file, {"X": small.toarray()})
    print(f"{arguments.output}: X {described(small)}, error {small.error:.2e} against the original")
