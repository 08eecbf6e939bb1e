"""``mprodx decompress``: the array that a compressed file stands for."""

import argparse
from pathlib import Path

from .._files.output import replacing
from .._files.writers import EXTENSIONS, array_writer
from .shared import add_progress_argument, described, facts_of, progress
from .wording import Summary

SUMMARY = "rebuild an array that was compressed"
EPILOG = """example:
  mprodx decompress small.npz -o field.npy"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="what 'mprodx compress' wrote")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(EXTENSIONS)}"
    )
    add_progress_argument(parser)


def run(arguments: argparse.Namespace) -> Summary:
    from ..lowrank import load

    write = array_writer(arguments.output)
    with replacing(arguments.output, inputs=[arguments.input]) as file, progress(arguments):
        small = load(arguments.input)
        write(file, {"X": small.toarray()})
    text = f"{arguments.output}: X {described(small)}, error {small.error:.2e} against the original"
    return Summary(text, facts_of(arguments.output, small, error=small.error))
