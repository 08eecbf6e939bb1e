"""Arguments and phrases that several commands have."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from .._files.arrays import files_named, read_array
from .._files.reading import as_dense
from .._iteration.progress import progress_bar
from .._transform.axes import NAMES

ARRAY_FORMATS = """\
files:
  It reads .npy, .npz, .mat (version 4 to 7.3), Matrix Market's .mtx, and tables in .csv, .tsv or
  .txt; text may be in .gz. A tensor may be a cell array of slices, or a file for each slice, as in
  a0.mtx,a1.mtx or 'a*.mtx'."""
_SECONDS_BEFORE_PROGRESS = 1.0


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def add_transform_argument(parser: argparse.ArgumentParser, more: str = "") -> None:
    parser.add_argument(
        "-M",
        metavar="NAME",
        help=f"{more}{', '.join(NAMES)}, or a file with a matrix "
        "(default: the problem's M, or dft)",
    )


def read_transform(flag: str | None, stored: Any = "dft") -> Any:
    """What -M names, or else what the problem's file has."""
    M = stored
    if flag is not None:
        M = read_array(flag, "M") if Path(flag).suffix else flag
    M = as_dense("M", M)
    if getattr(M, "dtype", None) is not None and M.dtype.kind in "US" and M.size == 1:
        M = M.astype(str).item()
    return M.strip().lower() if isinstance(M, str) else M


def add_progress_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="draw a progress bar (default: for long work on a terminal)",
    )


def progress(arguments: argparse.Namespace) -> contextlib.AbstractContextManager[None]:
    if arguments.progress is None and sys.stderr.isatty():
        return progress_bar(_SECONDS_BEFORE_PROGRESS)
    return progress_bar() if arguments.progress else contextlib.nullcontext()


def described(tensor: Any) -> str:
    return f"{'x'.join(map(str, tensor.shape))} {tensor.dtype}"


def facts_of(output: Path, tensor: Any, **more: Any) -> dict[str, Any]:
    return {"output": output, "shape": tensor.shape, "dtype": tensor.dtype, **more}


def input_paths(*names: str | Path | None) -> list[Path]:
    return [path for name in names if name for path in files_named(name)]


def output_paths(arguments: argparse.Namespace, other: str) -> list[Path]:
    """The path of --output, and that of the flag `other` if it is given."""
    paths = list(given(arguments, "output", other).values())
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError(f"--{other} and --output are the same file")
    return paths
