"""``mprodx check``: the convergence report for a problem."""

import argparse
import dataclasses

from .._errors import ConvergenceError
from .._solvers.iterations.iteration import as_iteration
from .._solvers.plan import make_operands, make_plan
from .equations import RECIPES, refuse_unused
from .problem import SPLITTINGS, add_problem_arguments, read_method, read_problem
from .shared import ARRAY_FORMATS, given
from .wording import Summary

SUMMARY = "say whether an iteration converges, why, and how fast; it needs no C"
EPILOG = f"""{ARRAY_FORMATS}

example:
  mprodx check a.mtx --method sor --omega 1.5"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    iterated = [name for name, recipe in RECIPES.items() if recipe.iteration is not None]
    parser.add_argument("--equation", choices=iterated, default="axb", help="(default: axb)")
    parser.add_argument("--method", choices=SPLITTINGS, default="gauss-seidel")
    parser.add_argument("--rtol", type=float, help="the tolerance to predict the steps for")
    add_problem_arguments(parser)


def run(arguments: argparse.Namespace) -> Summary:
    method, recipe = read_method(arguments), RECIPES[arguments.equation]
    options = given(arguments, "alpha", "beta", "preconditioner")
    refuse_unused(arguments, options, recipe.options)
    problem = read_problem(arguments, recipe, needs_right_hand_side=False)
    tensors = recipe.read({name: problem[name] for name in recipe.equation.names})
    plan = make_plan(recipe, tensors, method, options)
    report = as_iteration(plan.prepare(make_operands(tensors, problem["M"]))).check(arguments.rtol)
    failure = ConvergenceError(f"{arguments.method} does not converge with these parameters")
    return Summary(str(report), dataclasses.asdict(report), None if report.converges else failure)
