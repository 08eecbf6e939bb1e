"""``mprodx solve``: from files to a file."""

import argparse
import time
from pathlib import Path
from typing import Any

from .._algebra.elementary import adjoint
from .._algebra.norms import norm
from .._algebra.products import mprod, relative, residual
from .._kernels import runtime
from .._solvers.front import solve
from .._solvers.iterative import require_success
from .._solvers.least_squares import lstsq
from .._solvers.options import SET_UP_OPTIONS
from .._solvers.sylvester import SylvesterSolver, solve_lyapunov, solve_stein, solve_sylvester
from .._solvers.tikhonov import TikhonovSolver
from .._solvers.twostep import TwoStepSolver
from .._types import Array
from .arrays import WRITERS
from .output import replacing
from .problem import SPLITTINGS, add_problem_arguments, given, read_method, read_problem
from .reading import by_extension

SUMMARY = "solve A*X*B = C, or a related equation"

_RULE = ("rtol", "atol", "maxiter", "stop", "progress")
_REGULARISATION = ("lam", "mu", "noise")
# The flags that each equation can use.
_EQUATIONS = {
    "axb": _RULE + SET_UP_OPTIONS,
    "sylvester": (*_RULE, "alpha", "beta"),
    "lyapunov": (),
    "stein": (),
    "lstsq": (),
    "tikhonov": _REGULARISATION,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help=f"the file for X: {', '.join(WRITERS)}"
    )
    parser.add_argument("--equation", choices=_EQUATIONS, default="axb", help="(default: axb)")
    parser.add_argument("--method", choices=("auto", "direct", *SPLITTINGS), default="auto")
    add_problem_arguments(parser)
    parser.add_argument("--acceleration", choices=["krylov"], help="of the iteration")
    rule = parser.add_argument_group("when to stop")
    rule.add_argument("--rtol", type=float, help="(default: 1e-10; 1e-5 in single precision)")
    rule.add_argument("--atol", type=float, help="(default: 0)")
    rule.add_argument("--maxiter", type=int, help="(default: 10000)")
    rule.add_argument("--stop", choices=("residual", "step"), help="(default: residual)")
    parser.add_argument("--progress", action="store_const", const=True, help="draw a progress bar")
    tikhonov = parser.add_argument_group("for --equation tikhonov")
    tikhonov.add_argument("--lam", type=float, help="(default: chosen automatically)")
    tikhonov.add_argument("--mu", type=float, help="(default: lam)")
    tikhonov.add_argument("--noise", type=float, help="the standard deviation of C's errors")


def _refuse_unused(arguments: argparse.Namespace) -> None:
    equation = arguments.equation
    unused = set(given(arguments, *_RULE, *SET_UP_OPTIONS, *_REGULARISATION)) - set(
        _EQUATIONS[equation]
    )
    if arguments.method in SPLITTINGS and "alpha" not in _EQUATIONS[equation]:
        unused.add(f"method {arguments.method}")
    for name in sorted(unused):
        raise ValueError(f"--{name} is given, but --equation {equation} cannot use it")


def _solve(arguments: argparse.Namespace, method: Any, M: Any, *tensors: Any) -> tuple[Array, str]:
    """X, and what there is to say about how it was found."""
    equation, (*sides, C) = arguments.equation, tensors
    set_up, rule = given(arguments, *SET_UP_OPTIONS), given(arguments, *_RULE)
    if equation == "tikhonov":
        fit = TikhonovSolver(*sides, M=M).run(C, **given(arguments, *_REGULARISATION))
        used = {"lam": fit.lam, "mu": fit.mu}
        return fit.x, "".join(f"{name} {x:.4g}, " for name, x in used.items() if x is not None)
    plain: dict[str, Any] = {"lyapunov": solve_lyapunov, "stein": solve_stein, "lstsq": lstsq}
    if equation in plain:
        return plain[equation](*tensors, M=M), ""
    if method in ("auto", "direct"):
        function: Any = solve if equation == "axb" else solve_sylvester
        return function(*tensors, M=M, method=method, **set_up, **rule), f"method {method}, "

    if equation == "axb":
        result = TwoStepSolver(*sides, M=M, splitting=method, **set_up).run(C, **rule)
    else:
        result = SylvesterSolver(*sides, M=M, method=method, **set_up).run(C, **rule)
    require_success(result, arguments.rtol, arguments.atol or 0.0, arguments.maxiter)
    return result.x, f"method {arguments.method}, {result.iterations} steps, "


def _residual(equation: str, problem: dict[str, Any], X: Array) -> float:
    A, C, M = (problem[name] for name in "ACM")
    B = adjoint(A, M=M) if equation == "lyapunov" else problem["B"]
    if equation == "stein":
        return relative(norm(C - mprod(A, X, B, M=M) - X), norm(C))
    if equation in ("sylvester", "lyapunov"):
        return relative(norm(C - mprod(A, X, M=M) - mprod(X, B, M=M)), norm(C))
    return residual(A, B, C, X, M=M)


def run(arguments: argparse.Namespace) -> None:
    method = read_method(arguments)
    _refuse_unused(arguments)
    names = "AC" if arguments.equation == "lyapunov" else "ABC"
    write = by_extension(arguments.output, WRITERS)
    with replacing(arguments.output, inputs=[*arguments.files, arguments.M or ""]) as file:
        problem = read_problem(arguments, names, sparse=arguments.equation in ("axb", "sylvester"))
        M, start = problem["M"], time.perf_counter()
        X, details = _solve(arguments, method, M, *(problem[name] for name in names))
        seconds = time.perf_counter() - start
        write(file, X)
    print(
        f"{arguments.output}: X {'x'.join(map(str, X.shape))} {X.dtype}, "
        f"M {M if isinstance(M, str) else 'matrix'}, {details}"
        f"residual {_residual(arguments.equation, problem, X):.2e}, {seconds:.3g} s, "
        f"kernel {runtime.get_instruction_set()}"
    )
