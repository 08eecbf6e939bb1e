"""``mprodx check``: the convergence report for a problem."""

import argparse

from .._errors import ConvergenceError
from .._solvers.twostep import TwoStepSolver
from .problem import SPLITTINGS, add_problem_arguments, given, read_method, read_problem

SUMMARY = "say whether an iteration converges, why, and how fast; it needs no C"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=SPLITTINGS, default="gauss-seidel")
    parser.add_argument("--rtol", type=float, help="the tolerance to predict the steps for")
    add_problem_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    method = read_method(arguments)
    problem = read_problem(arguments, "ABC" if len(arguments.files) == 3 else "AB")
    options = given(arguments, "alpha", "beta", "preconditioner")
    solver = TwoStepSolver(problem["A"], problem["B"], M=problem["M"], splitting=method, **options)
    report = solver.check(rtol=arguments.rtol)
    print(report)
    if not report.converges:
        raise ConvergenceError(f"{arguments.method} does not converge with these parameters")
