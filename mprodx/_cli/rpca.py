"""``mprodx rpca``: split an array into a low-rank and a sparse part."""

import argparse
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._files.arrays import read_array
from .._files.output import replacing
from .._files.reading import as_dense
from .._files.writers import array_writer
from .._validation import as_tensor
from .filling import read_observed
from .recovering import add_recovery_arguments, inputs_of, recover
from .shared import ARRAY_FORMATS, described, facts_of, output_paths
from .wording import Summary

SUMMARY = "split an array T into L, of low rank, and S, which is sparse"
EPILOG = f"""\
It minimises the nuclear norm of L plus lam times the 1-norm of S, with L + S = T.

{ARRAY_FORMATS}

example:
  mprodx rpca video.npy -o background.npy --sparse moving.npy"""

_SMALLEST_OUTLIER = 1e-3  # of L's largest entry, in the count that is printed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="T. NaN is missing")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="the file for L; .npz and .mat get S too"
    )
    parser.add_argument("--sparse", type=Path, metavar="FILE", help="also write S by itself")
    parser.add_argument("--lam", type=float, help="larger makes S sparser (default: automatic)")
    add_recovery_arguments(parser)


def run(arguments: argparse.Namespace) -> Summary:
    from ..lowrank import robust_pca

    paths, inputs = output_paths(arguments, "sparse"), inputs_of(arguments)
    writers = [array_writer(path) for path in paths]
    with ExitStack() as stack:
        files = [stack.enter_context(replacing(path, inputs=inputs)) for path in paths]
        T = as_tensor("T", as_dense("T", read_array(arguments.input, "T")))
        observed = read_observed(arguments, T.shape)
        parts, details = recover(robust_pca, arguments, T, lam=arguments.lam, observed=observed)
        contents = {"L": parts.low_rank, "S": parts.sparse}, {"S": parts.sparse}
        for write, file, variables in zip(writers, files, contents, strict=False):
            write(file, variables)
    share = np.mean(np.abs(parts.sparse) > _SMALLEST_OUTLIER * np.abs(parts.low_rank).max())
    text = (
        f"L {described(parts.low_rank)}, {share:.1%} outliers, lam {parts.lam:.4g}, {details.text}"
    )
    facts = facts_of(
        arguments.output, parts.low_rank, outliers=share, lam=parts.lam, **details.facts
    )
    return Summary(f"{arguments.output}: {text}", facts)
