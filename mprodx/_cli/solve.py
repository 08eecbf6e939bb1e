"""``mprodx solve``: from files to a file."""

import argparse
import time
from pathlib import Path
from typing import Any

from .._files.arrays import WRITERS
from .._files.output import replacing
from .._files.reading import by_extension
from .._iteration.options import read_run_options
from .._iteration.statuses import require_success
from .._kernels.core import runtime
from .._solvers.least_squares.tikhonov import TikhonovSolver
from .._solvers.plan import ITERATION, make_operands, make_plan
from .._splittings.choices import ACCELERATIONS
from .._types import Array
from .._validation import as_tensor
from .equations import RECIPES, refuse_unused
from .problem import SPLITTINGS, add_problem_arguments, read_method, read_problem
from .shared import add_progress_argument, described, given, progress

SUMMARY = "solve A*X*B = C, or a related equation"

_RULE = ("rtol", "atol", "maxiter", "stop")
_OPTIONS = ("alpha", "beta", "preconditioner", "acceleration", *_RULE)
_REGULARISATION = ("lam", "mu", "noise")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(WRITERS)}"
    )
    parser.add_argument("--equation", choices=RECIPES, default="axb", help="(default: axb)")
    parser.add_argument(
        "--method", choices=("auto", "direct", "doubling", *SPLITTINGS), default="auto"
    )
    add_problem_arguments(parser)
    parser.add_argument("--acceleration", choices=ACCELERATIONS, help="of the iteration")
    rule = parser.add_argument_group("when to stop")
    rule.add_argument("--rtol", type=float, help="(default: 1e-10; 1e-5 in single precision)")
    rule.add_argument("--atol", type=float, help="(default: 0)")
    rule.add_argument("--maxiter", type=int, help="(default: 10000)")
    rule.add_argument("--stop", choices=("residual", "step"), help="(default: residual)")
    add_progress_argument(parser)
    parser.add_argument("--explain", action="store_true", help="say which method was used, and why")
    tikhonov = parser.add_argument_group("for --equation tikhonov")
    tikhonov.add_argument("--lam", type=float, help="(default: chosen automatically)")
    tikhonov.add_argument("--mu", type=float, help="(default: lam)")
    tikhonov.add_argument("--noise", type=float, help="the standard deviation of C's errors")


def _solve(
    arguments: argparse.Namespace, method: Any, problem: dict[str, Any]
) -> tuple[Array, float, str]:
    """X, its residual, and what there is to say about how it was found."""
    recipe, options = RECIPES[arguments.equation], given(arguments, *_OPTIONS)
    equation = recipe.equation
    tensors = recipe.read({name: problem[name] for name in equation.names})
    C = as_tensor(equation.right_hand_side, problem[equation.right_hand_side])
    plan, run_options = make_plan(recipe, tensors, method, options), read_run_options(options)
    operands = make_operands(tensors, problem["M"], C)
    equation.require_fit(C, tensors)
    with progress(arguments):
        result = (solver := plan.prepare(operands)).run(C, run_options)
    if arguments.explain:
        print(*solver.explain(), sep="\n")
    require_success(result, run_options, "acceleration" in options)
    details = "" if recipe.iteration is None else f"method {arguments.method}, "
    if plan.method == ITERATION:
        details += f"{result.iterations} steps, "
    return result.x, result.residual, details


def _regularise(
    arguments: argparse.Namespace, method: Any, problem: dict[str, Any]
) -> tuple[Array, float, str]:
    with progress(arguments):
        solver = TikhonovSolver(problem["A"], problem["B"], M=problem["M"])
        fit = solver.run(problem["C"], **given(arguments, *_REGULARISATION))
    if arguments.explain:
        print("the SVD of each side")
    used = {"lam": fit.lam, "mu": fit.mu}
    details = "".join(f"{name} {x:.4g}, " for name, x in used.items() if x is not None)
    return fit.x, fit.residual, details


def run(arguments: argparse.Namespace) -> None:
    method, recipe = read_method(arguments), RECIPES[arguments.equation]
    solve, usable = _solve, recipe.options
    if arguments.equation == "tikhonov":
        solve, usable = _regularise, _REGULARISATION
    flags = [*given(arguments, *_OPTIONS, *_REGULARISATION)]
    if arguments.method in SPLITTINGS and recipe.iteration is None:
        flags.append(f"method {arguments.method}")
    refuse_unused(arguments, flags, usable)
    write = by_extension(arguments.output, WRITERS)
    with replacing(arguments.output, inputs=[*arguments.files, arguments.M or ""]) as file:
        problem = read_problem(arguments, recipe)
        M, start = problem["M"], time.perf_counter()
        X, residual, details = solve(arguments, method, problem)
        seconds = time.perf_counter() - start
        write(file, {"X": X})
    print(
        f"{arguments.output}: X {described(X)}, "
        f"M {M if isinstance(M, str) else 'matrix'}, {details}"
        f"residual {residual:.2e}, {seconds:.3g} s, kernel {runtime.get_instruction_set()}"
    )
