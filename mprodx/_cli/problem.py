"""The arguments that describe an equation and its iteration."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._files.arrays import read_array, read_variables
from .._files.reading import as_dense
from .._operands import SparseTensor, is_sparse
from .._solvers.plan import Recipe
from .._splittings.choices import FAMILIES, NAMED, parameters_of
from .shared import add_transform_argument, given, read_transform

SPLITTINGS = (*NAMED, *FAMILIES)
_PARAMETERS = [*{name: None for family in FAMILIES.values() for name in parameters_of(family)}]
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
        help="one file that holds the equation's tensors and optionally M; or a file for each, "
        f"with '{_NO_SIDE}' for a side that is left out",
    )
    add_transform_argument(parser)
    steps = parser.add_argument_group("parameters of the iteration")
    steps.add_argument("--alpha", type=_number_or_auto, help="the step for A (default: 1)")
    steps.add_argument("--beta", type=_number_or_auto, help="the step for B (default: 1)")
    for name in _PARAMETERS:
        users = ", ".join(key for key, family in FAMILIES.items() if name in parameters_of(family))
        description = f"for {users}: one value, or A's and B's"
        steps.add_argument(f"--{name}", type=_number_or_auto, nargs="+", help=description)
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
    arguments: argparse.Namespace, recipe: Recipe, *, needs_right_hand_side: bool = True
) -> dict[str, Any]:
    """The equation's tensors by name, and M. Coefficients stay sparse if the recipe allows it."""
    files, coefficients = arguments.files, recipe.equation.names
    names = "".join(sorted([*coefficients, recipe.equation.right_hand_side]))
    if not needs_right_hand_side and len(files) != len(names):
        names = "".join(coefficients)
    if len(files) == 1 and (len(names) > 1 or Path(files[0]).suffix.lower() in (".npz", ".mat")):
        problem = read_variables(Path(files[0]), names, optional="" if arguments.M else "M")
        _warn_of_stray_number(files[0], problem.get("M"))
    elif len(files) == len(names):
        problem = {
            name: None
            if file == _NO_SIDE and name in coefficients
            else read_array(Path(file), name)
            for name, file in zip(names, files, strict=True)
        }
    else:
        raise ValueError(f"got {len(files)} files; give one, or one each for {', '.join(names)}")
    is_third_order = all(np.ndim(tensor) <= 3 for tensor in problem.values())
    for name in problem.keys() - set(
        coefficients if recipe.takes_sparse and is_third_order else ()
    ):
        problem[name] = as_dense(name, problem[name])
    _restore_trailing_ones(problem, names)
    return problem | {"M": read_transform(arguments.M, problem.get("M", "dft"))}


def read_method(arguments: argparse.Namespace) -> Any:
    """What --method, --omega and --kappa mean to the library."""
    method = arguments.method
    needed = parameters_of(FAMILIES[method]) if method in FAMILIES else []
    values = given(arguments, *_PARAMETERS)
    for name in values.keys() - needed:
        raise ValueError(f"--{name} is given, but --method {method} cannot use it")
    if not needed:
        return method
    values.setdefault("omega", ["auto"])
    for name in needed:
        if len(values.get(name, ())) not in (1, 2):
            raise ValueError(f"--method {method} needs --{name}, with one value or two")
    kind = FAMILIES[method]
    left, right = (kind(*(values[name][end] for name in needed)) for end in (0, -1))
    return left if left == right else (left, right)
