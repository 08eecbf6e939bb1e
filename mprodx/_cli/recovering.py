"""What ``mprodx complete`` and ``mprodx rpca`` have in common."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ConvergenceError
from .._files.arrays import read_array
from .._files.images import format_of, read_image
from .._files.reading import as_dense
from .._types import Array, Shape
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
    masks = parser.add_mutually_exclusive_group()
    masks.add_argument(
        "--mask",
        "--observed",
        type=Path,
        metavar="FILE",
        help="an array or a picture that is 1, or white, where T is observed",
    )
    masks.add_argument("--missing", type=Path, metavar="FILE", help="the opposite of --mask")
    add_transform_argument(parser)
    parser.add_argument("--rtol", type=float, help="(default: 1e-8; 1e-5 in single precision)")
    parser.add_argument("--maxiter", type=int, help="(default: 2000)")
    add_progress_argument(parser)


def inputs_of(arguments: argparse.Namespace) -> list[Path]:
    return input_paths(arguments.input, arguments.mask, arguments.missing, arguments.M)


def read_observed(arguments: argparse.Namespace, shape: Shape) -> Array | None:
    """A mask with the shape of one frontal slice stands for all of them."""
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


def recover(
    function: Callable[..., Any], arguments: argparse.Namespace, T: Array, **options: Any
) -> tuple[Any, Summary]:
    """The result, and what there is to say about the run."""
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
