"""The arguments that describe an equation and its iteration."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._solvers.splittings import AOR, NAMED, SOR
from .._transform import SparseTensor, is_sparse
from .._transform.axes import NAMES
from .arrays import read_array, read_variables
from .reading import as_dense

SPLITTINGS = (*NAMED, "sor", "aor")
_NO_SIDE = "none"


def _number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'auto'") from None


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one file that holds A, B, C and optionally M; or a file each for A, B and C, "
        f"with '{_NO_SIDE}' for a side that is left out",
    )
    parser.add_argument(
        "-M",
        metavar="NAME",
        help=f"{', '.join(NAMES)}, or a file with a matrix (default: the problem's M, or dft)",
    )
    steps = parser.add_argument_group("parameters of the iteration")
    steps.add_argument("--alpha", type=_number_or_auto, help="the step for A (default: 1)")
    steps.add_argument("--beta", type=_number_or_auto, help="the step for B (default: 1)")
    for name, kind, users in ("omega", _number_or_auto, "sor and aor"), ("kappa", float, "aor"):
        description = f"for {users}: one value, or A's and B's"
        steps.add_argument(f"--{name}", type=kind, nargs="+", help=description)
    steps.add_argument("--preconditioner", metavar="NAME", help="I+S")


def _restore_trailing_ones(problem: dict[str, Any], names: str) -> None:
    """MATLAB and Matrix Market files have no trailing axes of size 1."""
    tensors = {name: problem[name] for name in names if problem[name] is not None}
    axes = max((tensor.ndim for tensor in tensors.values()), default=0)
    for name, tensor in tensors.items():
        shape = tensor.shape + (1,) * (axes - tensor.ndim)
        if tensor.ndim >= 2 and any(other.shape[2:] == shape[2:] for other in tensors.values()):
            is_slice = is_sparse(tensor) and len(shape) == 3
            problem[name] = SparseTensor([tensor]) if is_slice else tensor.reshape(shape)


def _warn_of_stray_number(file: str, M: Any) -> None:
    """A saved workspace often has a size called m, which would scale every product."""
    if isinstance(M, np.ndarray) and M.size == 1 and M.dtype.kind in "iuf" and M.item() != 1:
        message = f"{file} has the number {M.item():g} as M, which is used as the transform"
        warnings.warn(f"{message}; -M chooses another", stacklevel=1)


def read_problem(
    arguments: argparse.Namespace, names: str, *, sparse: bool = True
) -> dict[str, Any]:
    """The tensors called `names`, and M. A and B stay sparse if the equation allows it."""
    files = arguments.files
    if len(files) == 1:
        problem = read_variables(Path(files[0]), names, optional="" if arguments.M else "M")
        _warn_of_stray_number(files[0], problem.get("M"))
    elif len(files) == len(names):
        problem = {
            name: None if file == _NO_SIDE and name != "C" else read_array(Path(file), name)
            for name, file in zip(names, files, strict=True)
        }
    else:
        raise ValueError(f"got {len(files)} files; give one, or one each for {', '.join(names)}")
    is_third_order = all(np.ndim(tensor) <= 3 for tensor in problem.values())
    for name in problem.keys() - set("AB" if sparse and is_third_order else ""):
        problem[name] = as_dense(name, problem[name])
    _restore_trailing_ones(problem, names)
    if arguments.M is not None:
        is_file = arguments.M not in NAMES and Path(arguments.M).suffix
        problem["M"] = read_array(Path(arguments.M), "M") if is_file else arguments.M
    M = problem["M"] = as_dense("M", problem.get("M", "dft"))
    if getattr(M, "dtype", None) is not None and M.dtype.kind in "US" and M.size == 1:
        problem["M"] = M.astype(str).item()
    return problem


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_method(arguments: argparse.Namespace) -> Any:
    """What --method, --omega and --kappa mean to the library."""
    method = arguments.method
    needed = {"sor": ["omega"], "aor": ["omega", "kappa"]}.get(method, [])
    values = given(arguments, "omega", "kappa")
    for name in values.keys() - needed:
        raise ValueError(f"--{name} is given, but --method {method} cannot use it")
    if not needed:
        return method
    values.setdefault("omega", ["auto"])
    for name in needed:
        if len(values.get(name, ())) not in (1, 2):
            raise ValueError(f"--method {method} needs --{name}, with one value or two")
    kind = SOR if method == "sor" else AOR
    left, right = (kind(*(values[name][end] for name in needed)) for end in (0, -1))
    return left if left == right else (left, right)
