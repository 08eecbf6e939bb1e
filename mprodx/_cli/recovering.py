"""What ``mprodx complete`` and ``mprodx rpca`` have in common."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import ConvergenceError
from .._types import Array
from .filling import add_mask_arguments
from .shared import (
    add_progress_argument,
    add_transform_argument,
    given,
    input_paths,
    progress,
    read_transform,
)
from .wording import Summary


def add_recovery_arguments(parser: argparse.ArgumentParser) -> None:
    add_mask_arguments(parser)
    add_transform_argument(parser)
    parser.add_argument("--rtol", type=float, help="(default: 1e-8; 1e-5 in single precision)")
    parser.add_argument("--maxiter", type=int, help="(default: 2000)")
    add_progress_argument(parser)


def inputs_of(arguments: argparse.Namespace) -> list[Path]:
    return input_paths(arguments.input, arguments.mask, arguments.missing, arguments.M)


def recover(
    function: Callable[..., Any], arguments: argparse.Namespace, T: Array, **options: Any
) -> tuple[Any, Summary]:
    """Run a recovery on T, and return its result and a summary of the run."""
    options |= given(arguments, "rtol", "maxiter") | {"M": read_transform(arguments.M)}
    with progress(arguments), warnings.catch_warnings():
        warnings.filterwarnings("error", "no convergence", RuntimeWarning)
        try:
            result = function(T, **options)
        except RuntimeWarning as warning:
            raise ConvergenceError(str(warning)) from None
    misfit = f", misfit {result.history[-1]:.1e}" if result.iterations else ""
    facts = {"ranks": result.ranks, "iterations": result.iterations}
    return result, Summary(
        f"tubal rank {result.ranks.max()}, {result.iterations} steps{misfit}", facts
    )
