"""``mprodx solve``: from files to a file."""

import argparse
import time
from pathlib import Path

from .._algebra.products import residual
from .._errors import ConvergenceError
from .._kernels import runtime
from .._solvers.front import solve
from .._solvers.result import explain_failure
from .._solvers.twostep import TwoStepSolver
from .arrays import WRITERS
from .output import by_extension, replacing
from .problem import SPLITTINGS, add_problem_arguments, given, read_method, read_problem

SUMMARY = "solve A*X*B = C"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(WRITERS)}"
    )
    parser.add_argument("--method", choices=("auto", "direct", *SPLITTINGS), default="auto")
    add_problem_arguments(parser)
    parser.add_argument("--acceleration", choices=["krylov"], help="of the iteration")
    rule = parser.add_argument_group("when to stop")
    rule.add_argument("--rtol", type=float, help="(default: 1e-10; 1e-5 in single precision)")
    rule.add_argument("--atol", type=float, help="(default: 0)")
    rule.add_argument("--maxiter", type=int, help="(default: 10000)")
    rule.add_argument("--stop", choices=("residual", "step"), help="(default: residual)")
    parser.add_argument("--progress", action="store_const", const=True, help="draw a progress bar")


def run(arguments: argparse.Namespace) -> None:
    method = read_method(arguments)
    set_up = given(arguments, "alpha", "beta", "preconditioner", "acceleration")
    rule = given(arguments, "rtol", "atol", "maxiter", "stop", "progress")
    write = by_extension(arguments.output, WRITERS)
    with replacing(arguments.output, inputs=arguments.files) as file:
        problem = read_problem(arguments, "ABC")
        A, B, C, M = (problem[name] for name in "ABCM")
        start, steps = time.perf_counter(), ""
        if method in ("auto", "direct"):
            X = solve(A, B, C, M=M, method=method, **set_up, **rule)
        else:
            result = TwoStepSolver(A, B, M=M, splitting=method, **set_up).run(C, **rule)
            counted = arguments.rtol == 0 and not arguments.atol and "maxiter" in rule
            if not (result.converged or (counted and result.status == "maxiter")):
                raise ConvergenceError(explain_failure(result), result)
            X, steps = result.x, f"{result.iterations} steps, "
        seconds = time.perf_counter() - start
        write(file, X)
    print(
        f"{arguments.output}: X {'x'.join(map(str, X.shape))} {X.dtype}, "
        f"M {M if isinstance(M, str) else 'matrix'}, method {arguments.method}, {steps}"
        f"residual {residual(A, B, C, X, M=M):.2e}, {seconds:.3g} s, "
        f"kernel {runtime.get_instruction_set()}"
    )
