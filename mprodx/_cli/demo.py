"""``mprodx demo``: every method on one seeded problem."""

import argparse
import time
from typing import Any

from .. import gallery
from .._algebra.products import residual
from .._config import get_num_threads
from .._kernels.core import runtime
from .._solvers.axb.solve import solve
from .._solvers.axb.twostep import TwoStepSolver
from .._splittings.aor import AOR, SOR
from .._splittings.ssor import SSOR
from .wording import Summary

SUMMARY = "solve a seeded problem by each method"
EPILOG = """example:
  mprodx demo --size 50"""

_ITERATIONS: dict[str, dict[str, Any]] = {
    "Jacobi": {"splitting": "jacobi"},
    "Jacobi, alpha = beta = 0.8": {"splitting": "jacobi", "alpha": 0.8, "beta": 0.8},
    "Gauss-Seidel": {"splitting": "gauss-seidel"},
    "Gauss-Seidel, alpha = beta = 0.95": {"alpha": 0.95, "beta": 0.95},
    "SOR(0.95)": {"splitting": SOR(0.95)},
    "Jacobi, automatic weights": {"splitting": "jacobi", "alpha": "auto", "beta": "auto"},
    "SOR, automatic omega": {"splitting": SOR("auto")},
    "AOR(0.95, 0.8)": {"splitting": AOR(0.95, 0.8)},
    "SSOR(1)": {"splitting": SSOR(1.0)},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--size", type=int, default=100, help="m = n = p (default: 100)")


def run(arguments: argparse.Namespace) -> Summary:
    n = arguments.size
    A, B, C, _ = gallery.diagonally_dominant(n, n, n)
    lines = [
        f"A*X*B = C, {n}x{n}x{n}, diagonally dominant, under the DFT",
        f"kernel {runtime.get_instruction_set()}, threads {get_num_threads()}\n",
        f"{'method':<34}{'steps':>6}{'time':>12}{'true residual':>15}",
    ]
    runs = {}
    for name, options in (*_ITERATIONS.items(), ("direct", None)):
        start = time.perf_counter()
        result = None if options is None else TwoStepSolver(A, B, **options).run(C)
        X = solve(A, B, C, method="direct") if result is None else result.x
        milliseconds = 1e3 * (time.perf_counter() - start)
        steps, size = result and result.iterations, residual(A, B, C, X)
        runs[name] = {"iterations": steps, "seconds": milliseconds / 1e3, "residual": size}
        lines.append(f"{name:<34}{steps or '-':>6}{milliseconds:>9.1f} ms{size:>15.1e}")
    return Summary("\n".join(lines), {"methods": runs})
