"""The arguments that describe an equation and its iteration."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._files.arrays import files_named, find, load, open_arrays, read_array
from .._files.reading import Contents, as_dense
from .._operands import SparseTensor, is_sparse
from .._solvers.plan import Recipe
from .._splittings.choices import FAMILIES, parameters_of
from .._splittings.splitting import NAMED
from .._types import Shape
from .shared import add_transform_argument, given, read_transform
from .wording import NumberList, number_or_auto

SPLITTINGS = (*NAMED, *FAMILIES)
_PARAMETERS = [*{name: None for family in FAMILIES.values() for name in parameters_of(family)}]
_NO_SIDE = "none"


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one file that holds the equation's tensors and optionally M; or a file for each, "
        f"with '{_NO_SIDE}' for a side that is left out",
    )
    add_transform_argument(parser)
    group = parser.add_argument_group("parameters of the iteration")
    group.add_argument("--alpha", type=number_or_auto, help="the weight for A (default: 1)")
    group.add_argument("--beta", type=number_or_auto, help="the weight for B (default: 1)")
    for name in _PARAMETERS:
        users = ", ".join(key for key, family in FAMILIES.items() if name in parameters_of(family))
        description = f"for {users}: one value, or A's and B's"
        group.add_argument(f"--{name}", action=NumberList, nargs="+", help=description)
    group.add_argument("--preconditioner", metavar="NAME", help="I+S")


def _restore_trailing_ones(problem: dict[str, Any], names: str) -> None:
    """Give the tensors back their trailing axes of size 1, in place.

    MATLAB and Matrix Market files have none.
    """
    tensors = {name: problem[name] for name in names if problem[name] is not None}
    axes = max((tensor.ndim for tensor in tensors.values()), default=0)
    for name, tensor in tensors.items():
        shape = tensor.shape + (1,) * (axes - tensor.ndim)
        is_like_another = any(other.shape[2:] == shape[2:] for other in tensors.values())
        if 2 <= tensor.ndim < axes and is_like_another:
            is_slice = is_sparse(tensor) and len(shape) == 3
            problem[name] = SparseTensor([tensor]) if is_slice else tensor.reshape(shape)


def _stored_transform(file: str, contents: Contents) -> dict[str, Any]:
    """The file's transform as {"M": M}, or {} if it has none.

    A number called m does not count: a saved workspace often has a size of that name, which would
    scale every product.
    """
    if (spelling := find(contents, "M")) is None:
        return {}
    M = contents[spelling]()
    if isinstance(M, np.ndarray) and M.size == 1 and M.dtype.kind in "iuf" and M.item() != 1:
        if spelling == "m":
            return {}
        message = f"{file} has the number {M.item():g} as M, which is used as the transform"
        warnings.warn(f"{message}; -M chooses another", stacklevel=1)
    return {"M": M}


def _read_workspace(file: str, names: str, optional: str, wants_m: bool) -> dict[str, Any] | None:
    """The equation's tensors by name, from one file; None if that has a lone array instead."""
    if len(files_named(file)) > 1:
        return None
    with open_arrays(Path(file)) as contents:
        if "" in contents:
            return None
        absent = [name for name in optional if not find(contents, name)]
        if absent and len(contents) == 1 and len(names) == len(optional) and absent[1:]:
            return None
        problem = {name: None if name in absent[-1:] else load(contents, name) for name in names}
        return problem | (_stored_transform(file, contents) if wants_m else {})


def _read_files(arguments: argparse.Namespace, recipe: Recipe, names: str) -> dict[str, Any]:
    files, coefficients = arguments.files, recipe.equation.names
    optional = "AB" if recipe.equation.may_omit_a_side else ""
    if len(files) == 1 and (problem := _read_workspace(files[0], names, optional, not arguments.M)):
        return problem
    if optional and len(files) == len(names) - 1:
        files = [files[0], _NO_SIDE, *files[1:]]
    if len(files) != len(names):
        got = f"{files[0]} holds one array" if len(files) == 1 else f"got {len(files)} files"
        raise ValueError(f"{got}; give one file that has {', '.join(names)}, or a file for each")
    return {
        name: None if file.lower() == _NO_SIDE and name in coefficients else read_array(file, name)
        for name, file in zip(names, files, strict=True)
    }


def read_problem(
    arguments: argparse.Namespace, recipe: Recipe, *, needs_right_hand_side: bool = True
) -> dict[str, Any]:
    """The equation's tensors by name, and M. Coefficients stay sparse if the recipe allows it."""
    coefficients = recipe.equation.names
    names = "".join(sorted([*coefficients, recipe.equation.right_hand_side]))
    if not needs_right_hand_side and len(arguments.files) != len(names):
        names = "".join(coefficients)
    problem = _read_files(arguments, recipe, names)
    is_third_order = all(getattr(tensor, "ndim", 3) <= 3 for tensor in problem.values())
    for name, tensor in problem.items():
        if not (name in coefficients and recipe.takes_sparse and is_third_order):
            problem[name] = as_dense(name, tensor)
        elif isinstance(tensor, list):
            problem[name] = SparseTensor(tensor)
    _restore_trailing_ones(problem, names)
    return problem | {"M": read_transform(arguments.M, problem.get("M", "dft"))}


def stand_vector_up(problem: dict[str, Any], name: str) -> Shape | None:
    """Reshape a vector right-hand side into the matrix that fits, in place.

    A vector has one axis, or is a row where only a column fits. Returns the shape that X gets back,
    or None if there is no vector.
    """
    C, A = problem[name], problem["A"]
    is_row = C.ndim == 2 and len(C) == 1 and A is not None and A.shape[0] == C.size > 1
    if C.ndim != 1 and not (is_row and problem.get("B") is None):
        return None
    is_column = A is not None and A.shape[0] == C.size
    problem[name] = C.reshape((-1, 1) if is_column else (1, -1))
    _restore_trailing_ones(problem, "".join(key for key in problem if key != "M"))
    return (-1,) if C.ndim == 1 else (1, -1)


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
