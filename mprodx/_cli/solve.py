"""``mprodx solve``: from files to a file."""

import argparse
import time
from pathlib import Path
from typing import Any

from .._files.output import replacing
from .._files.writers import EXTENSIONS, array_writer
from .._iteration.options import read_run_options
from .._iteration.statuses import require_success
from .._kernels.core import runtime
from .._solvers import driver
from .._solvers.least_squares.tikhonov import TikhonovSolver
from .._solvers.plan import ITERATION, make_operands, make_plan, method_words
from .._splittings.choices import ACCELERATIONS
from .._types import Array
from .._validation import as_tensor
from .equations import RECIPES, refuse_unused
from .problem import SPLITTINGS, add_problem_arguments, read_method, read_problem, stand_vector_up
from .shared import (
    ARRAY_FORMATS,
    add_progress_argument,
    described,
    facts_of,
    given,
    input_paths,
    progress,
)
from .wording import Summary

SUMMARY = "solve A*X*B = C, or a related equation"
EPILOG = f"""\
equations, in which * is the M-product and ' the conjugate transpose:
  axb                    A*X*B = C; without a B, A*X = C
  sylvester              A*X + X*B = C
  generalized-sylvester  A*X*B + C*X*D = E
  lyapunov               A*X + X*A' = C
  generalized-lyapunov   A*X*E' + E*X*A' = C
  stein                  A*X*B + X = C
  lstsq, tikhonov        A*X*B = C by least squares, plain or regularised

{ARRAY_FORMATS}

examples:
  mprodx solve problem.mat -o x.mat -M dct
  mprodx solve a.mtx c.csv -o x.csv --method sor --omega 1.5"""

_RULE = ("rtol", "atol", "maxiter", "stop")
_OPTIONS = ("alpha", "beta", "preconditioner", "acceleration", *_RULE)
_REGULARISATION = ("lam", "mu", "noise")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(EXTENSIONS)}"
    )
    parser.add_argument("--equation", choices=RECIPES, default="axb", help="(default: axb)")
    parser.add_argument("--method", choices=method_words(), default="auto")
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
) -> tuple[Array, dict[str, Any], str]:
    """X, and what there is to say about how it was found: as facts, and in words."""
    recipe, options = RECIPES[arguments.equation], given(arguments, *_OPTIONS)
    equation = recipe.equation
    tensors = recipe.read({name: problem[name] for name in equation.names})
    C = as_tensor(equation.right_hand_side, problem[equation.right_hand_side])
    plan, run_options = make_plan(recipe, tensors, method, options), read_run_options(options)
    operands = make_operands(tensors, problem["M"], C)
    equation.require_fit(C, tensors)
    with progress(arguments):
        result = driver.run(inverse := plan.prepare(operands), C, run_options)
    facts = {
        "method": arguments.method,
        "iterations": result.iterations,
        "residual": result.residual,
    }
    facts |= {"explanation": [*map(str, inverse.explain())]} if arguments.explain else {}
    require_success(result, run_options, "acceleration" in options)
    details = "" if recipe.iteration is None else f"method {arguments.method}, "
    if plan.method == ITERATION:
        details += f"{result.iterations} steps, "
    return result.x, facts, details


def _regularise(
    arguments: argparse.Namespace, method: Any, problem: dict[str, Any]
) -> tuple[Array, dict[str, Any], str]:
    with progress(arguments):
        solver = TikhonovSolver(problem["A"], problem["B"], M=problem["M"])
        fit = solver.run(problem["C"], **given(arguments, *_REGULARISATION))
    used = {"lam": fit.lam, "mu": fit.mu}
    details = "".join(f"{name} {x:.4g}, " for name, x in used.items() if x is not None)
    explained = {"explanation": ["the SVD of each side"]} if arguments.explain else {}
    return fit.x, {**used, "residual": fit.residual, **explained}, details


def run(arguments: argparse.Namespace) -> Summary:
    method, recipe = read_method(arguments), RECIPES[arguments.equation]
    solve, usable = _solve, recipe.options
    if arguments.equation == "tikhonov":
        solve, usable = _regularise, _REGULARISATION
    flags = [*given(arguments, *_OPTIONS, *_REGULARISATION)]
    if arguments.method in SPLITTINGS and recipe.iteration is None:
        flags.append(f"method {arguments.method}")
    refuse_unused(arguments, flags, usable)
    write = array_writer(arguments.output)
    with replacing(arguments.output, inputs=input_paths(*arguments.files, arguments.M)) as file:
        problem = read_problem(arguments, recipe)
        vector_shape = stand_vector_up(problem, recipe.equation.right_hand_side)
        M, start = problem["M"] if isinstance(problem["M"], str) else "matrix", time.perf_counter()
        X, facts, details = solve(arguments, method, problem)
        seconds, kernel = time.perf_counter() - start, runtime.get_instruction_set()
        write(file, {"X": (X := X.reshape(vector_shape or X.shape))})
    absent = "".join(f"no {name}, " for name, tensor in problem.items() if tensor is None)
    text = (
        f"{arguments.output}: X {described(X)}, M {M}, {absent}{details}"
        f"residual {facts['residual']:.2e}, {seconds:.3g} s, kernel {kernel}"
    )
    facts |= {"equation": arguments.equation, "M": M, "seconds": seconds, "kernel": kernel}
    return Summary(
        "\n".join([*facts.get("explanation", ()), text]), facts_of(arguments.output, X, **facts)
    )
