"""Rerun the experiments of Behera, Panda and Sahoo. Writes paper.md and the figures."""

import argparse
import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import mprodx as mx
from examples import paper_deblurring
from mprodx import plot

METHODS = ("jacobi", "gauss-seidel")
# ε, and for each α = β and n, the printed steps and seconds of Jacobi and then of Gauss-Seidel.
TABLE_1 = 1e-15, {
    0.9: {100: (77, 9.58, 23, 3.22), 150: (79, 42.14, 23, 13.28), 200: (80, 134.57, 24, 44.82)},
    0.75: {100: (37, 4.73, 31, 4.51), 150: (37, 19.71, 31, 19.37), 200: (37, 64.48, 32, 59.49)},
    0.5: {100: (60, 7.59, 59, 8.42), 150: (59, 30.39, 59, 33.05), 200: (59, 100.03, 59, 107.37)},
}  # fmt: skip
TABLE_2 = 1e-10, {
    0.95: {100: (77, 9.57, 17, 2.46), 200: (80, 132.45, 17, 30.32), 300: (81, 614.99, 17, 154.78)},
    0.85: {100: (43, 5.46, 18, 2.58), 200: (45, 74.79, 18, 32.48), 300: (46, 360.8, 19, 188.7)},
    0.75: {100: (26, 3.35, 22, 3.24), 200: (28, 47.17, 23, 41.17), 300: (28, 216.78, 23, 196.33)},
}  # fmt: skip
SWEPT_ORDERS, SWEPT_STEPS = (100, 150, 200, 250), (0.6, 0.7, 0.8, 0.9, 0.95, 1.0, 1.1)
SWEEP_RTOL = 1e-8  # rand(p) leaves a residual of up to 1e-10


def problem(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, mx.Transform]:
    """The paper gives no generator for A, B or C."""
    M = mx.Transform(mx.gallery.random_transform(n))
    A, B = mx.gallery.diagonally_dominant(n, n, n, M=M)[:2]
    return A, B, np.random.default_rng(1).random((n, n, n)), M


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def iterate(A: Any, B: Any, C: Any, M: Any, method: str, step: Any, **rule: Any) -> mx.Result:
    return mx.TwoStepSolver(A, B, M=M, splitting=method, alpha=step, beta=step).run(C, **rule)


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def header(*names: str) -> str:
    return f"{row(*names)}\n{'|---' * len(names)}|"


def dominant_table(epsilon: float, printed: dict[float, Any], shrink: int) -> Iterator[str]:
    columns = "steps", "printed", "residual", "error", "s", "printed s"
    yield header("n", "α = β", "method", *columns)
    for n in next(iter(printed.values())):
        A, B, C, M = problem(n // shrink)
        exact, seconds = timed(partial(mx.solve, A, B, C, M=M))
        for step, (i, method) in itertools.product([*printed, "auto"], enumerate(METHODS)):
            rule = {"stop": "step", "rtol": 0, "atol": epsilon}
            result, taken = timed(partial(iterate, A, B, C, M, method, step, **rule))
            theirs = printed[step][n][2 * i : 2 * i + 2] if step in printed else ("", "")
            steps = f"{result.iterations}{'' if result.converged else f' ({result.status})'}"
            sizes = (f"{x:.0e}" for x in (result.residual * mx.norm(C), mx.norm(result.x - exact)))
            yield row(n, step, method, steps, theirs[0], *sizes, f"{taken:.2f}", theirs[1])
        residual = f"{mx.residual(A, B, C, exact, M=M) * mx.norm(C):.0e}"
        yield row(n, "", "direct", "", "", residual, "", f"{seconds:.2f}", "")


def preconditioning_table() -> Iterator[str]:
    A, B, C, M, P = mx.gallery.paper_example()
    exact = mx.solve(A, B, C, M=M)
    yield header("α = β", "ε", "steps", "residual", "error", "steps with P")
    for step, epsilon in itertools.product((0.95, 0.6, 0.3, "auto"), (1e-7, 1e-9, 1e-15)):
        options = {"M": M, "splitting": "jacobi", "alpha": step, "beta": step}
        plain, helped = (
            mx.TwoStepSolver(A, B, preconditioner=pair, **options).run(
                C, stop="step", rtol=0, atol=epsilon
            )
            for pair in (None, (P, P))
        )
        sizes = (f"{x:.4e}" for x in (plain.residual * mx.norm(C), mx.norm(plain.x - exact)))
        yield row(step, epsilon, plain.iterations, *sizes, helped.iterations)


def sweep_figure(shrink: int) -> Figure:
    """Time against α = β for each size, with C all ones."""
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    for n, ax in zip(SWEPT_ORDERS, figure.subplots(1, len(SWEPT_ORDERS)), strict=True):
        A, B, C, M = problem(n // shrink)
        run = partial(iterate, A, B, np.ones_like(C), M, rtol=SWEEP_RTOL)
        for method, colour in zip(METHODS, ("C0", "C1"), strict=True):
            *times, automatic = (
                timed(partial(run, method, step))[1] for step in (*SWEPT_STEPS, "auto")
            )
            ax.plot(SWEPT_STEPS, times, "o-", color=colour, label=method)
            ax.axhline(automatic, color=colour, linestyle=":", label=f"{method}, automatic")
        ax.axhline(timed(partial(mx.solve, A, B, C, M=M))[1], color="k", label="direct")
        ax.set(title=f"n = {n}", xlabel="α = β", ylabel="seconds", ylim=0)
    figure.axes[0].legend(fontsize=8)
    return figure


def map_figure(shrink: int) -> Figure:
    figure = Figure(figsize=(12, 2.8), layout="constrained")
    axes = iter(figure.subplots(1, 4))
    for n in SWEPT_ORDERS[:2]:
        A, B, C, M = problem(n // shrink)
        for method in METHODS:
            options = {"alphas": np.linspace(0.6, 1, 5), "M": M, "splitting": method}
            ax = plot.parameter_map(A, B, np.ones_like(C), ax=next(axes), **options)
            ax.set_title(f"{method}, n = {n}")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny sizes: finds errors only")
    parser.add_argument("--output", type=Path, default=Path("build/paper"), help="a folder")
    arguments = parser.parse_args()
    folder, shrink = arguments.output, 25 if arguments.quick else 1
    folder.mkdir(parents=True, exist_ok=True)
    tables = [dominant_table(*table, shrink) for table in (TABLE_1, TABLE_2)]
    with open(folder / "paper.md", "w", encoding="utf-8") as file:
        for number, table in enumerate([*tables, preconditioning_table()], 1):
            for line in itertools.chain([f"\n## Table {number}\n"], table):
                print(line, flush=True)
                print(line, file=file)
    sweep_figure(shrink).savefig(folder / "sweeps.png", dpi=80)
    map_figure(shrink).savefig(folder / "maps.png", dpi=80)
    paper_deblurring.main(
        str(folder / "deblurring.png"), (16, 32) if arguments.quick else (128, 256)
    )


if __name__ == "__main__":
    main()
