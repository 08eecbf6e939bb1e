"""Fit the rates of `mprodx._costs`: python -m bench.sparse.fit_costs.

Each phase is timed on one thread, on grids, assembled meshes and any public matrices. Its rates
are those, none negative, with the least error in the logarithms of the times.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares, nnls

import mprodx as mx
from mprodx._costs import FITTED, CostModel
from mprodx._equations import Product, Sylvester
from mprodx._factorizations.sparse.cost import FactoringCost
from mprodx._factorizations.sparse.slices import SparseLU
from mprodx._inverses.inverse import Goal
from mprodx._solvers.auto.policy import SparsePolicy
from mprodx._solvers.auto.preparation import prepare
from mprodx._solvers.auto.sylvester import schur_work, sweep_work
from mprodx._solvers.plan import make_operands

from .assembled.problems import PROBLEMS
from .automatic import public_matrices

Sample = tuple[str, tuple[float, ...], float]  # a phase, its amounts of work, and nanoseconds
GRIDS = [(2000,), (50_000,), (30, 30), (70, 70), (150, 150), (400, 400), (10,) * 3, (20,) * 3]
# Two grids each. A second one with a single axis is made dense.
SYLVESTER_SIDES = [
    ((30, 30), (4,)),
    ((70, 70), (4,)),
    ((70, 70), (40,)),
    ((9, 9), (300,)),
    ((20, 20, 20), (16,)),
    ((20, 20), (15, 15)),
    ((12, 12, 12), (7, 7, 7)),
]
FEW_STEPS, MANY_STEPS = 2, 14
WIDTH = 16  # of a right-hand side with many columns


def nanoseconds(call: Callable[[Any], object], fresh: Callable[[], Any] = lambda: None) -> float:
    """The least time of three calls, each on a fresh argument."""
    times = []
    for _ in range(3):
        argument, start = fresh(), time.perf_counter()
        call(argument)
        times.append(time.perf_counter() - start)
    return 1e9 * min(times)


def equation_of(a: Any) -> Product:
    operand = make_operands({"A": mx.SparseTensor([a])}, "identity")["A"]
    return Product({"A": prepare(operand, False).operand})


def direct_phases(a: Any) -> Iterator[Sample]:
    def cost_of(equation: Product) -> FactoringCost:
        return FactoringCost(equation.operands["A"])

    cost = cost_of(equation := equation_of(a))
    analysing = nanoseconds(FactoringCost.make_exact, lambda: cost_of(equation_of(a)))
    yield "analysis", cost.analysis_work(), analysing
    c, kept = np.ones((1, a.shape[0], 1), equation.domain.dtype), SparseLU(equation).factor()
    is_complex, matrix = c.dtype.kind == "c", equation.operands["A"].sparse_slice(0)
    solving = nanoseconds(kept.apply, c.copy)
    yield "substitution", cost.substitution_work(1, is_complex), solving
    block = np.tile(c, WIDTH)
    yield (
        "substitution",
        cost.substitution_work(WIDTH, is_complex),
        nanoseconds(kept.apply, block.copy),
    )
    both = nanoseconds(SparseLU(equation, single_use=True, is_alone=True).apply, c.copy)
    for each in cost, cost_of(equation_of(a)):  # with the analysis, and without
        work = each.factoring_work(is_complex, any(matrix.mirror_tests[:2]))
        if each.is_exact or not equation.operands["A"].pattern.is_expander:
            yield "factoring", work, max(both - solving, both / 4)


def iterative_phases(a: Any, width: int = 1) -> Iterator[Sample]:
    def policy_of() -> SparsePolicy:
        policy = SparsePolicy(equation_of(a), FITTED, 1e-10)
        policy.width = width
        return policy

    def iterate(steps: int, policy: SparsePolicy) -> None:
        inverse = policy.attempts(np.ones(1, bool), keeps=True)[-1].inverse
        c = np.ones((1, a.shape[0], width), inverse.domain.dtype)
        inverse.inner._gives_up = None
        inverse.solve(c, Goal.relative(1e-15, c, inverse.domain)._replace(limit=steps))

    def forecast_policy() -> SparsePolicy:
        policy = policy_of()
        assert policy.forecasts  # the choice has paid for these already
        return policy

    if a.diagonal().all() and (policy := policy_of()).forecasts[0].suits_multigrid:
        few, many = (
            nanoseconds(partial(iterate, steps), forecast_policy)
            for steps in (FEW_STEPS, MANY_STEPS)
        )
        if many > 1.2 * few:  # or else it has converged
            step = (many - few) / (MANY_STEPS - FEW_STEPS)
            yield "step", policy.step_work(0), step
            if width == 1:
                yield "set_up", policy.set_up_work(0), few - FEW_STEPS * step


def sylvester_phases() -> Iterator[Sample]:
    rng = np.random.default_rng(0)
    for order in 20, 50, 100, 200, 400, 800:
        A, C = rng.standard_normal((order, order)), np.ones((order, 1))
        solve = partial(mx.solve_sylvester, A, [[100.0]], C, method="direct")
        yield "schur", schur_work(order), nanoseconds(lambda _, solve=solve: solve())
    for grid, other in SYLVESTER_SIDES:
        A, B = (mx.gallery.laplacian(sides, 1, shift=0) for sides in (grid, other))
        B = B if len(other) > 1 else B.toarray()
        C = rng.standard_normal((A.shape[0], B.shape[0], 1))
        solver = mx.SylvesterSolver(A, B, method="jacobi")
        few, many = (
            nanoseconds(lambda _, k=k, solver=solver, C=C: solver.solve(C, rtol=0, maxiter=k))
            for k in (5, 25)
        )
        tensors = {"A": A, "B": B}
        yield "sweep", sweep_work(Sylvester(make_operands(tensors, "identity"))), (many - few) / 20


def matrices() -> Iterator[Any]:
    for grid in GRIDS:
        (a,) = mx.gallery.laplacian(grid, 1, shift=0).slices()
        yield from (a, a + 0.01j * a.T @ a if len(grid) < 2 else a + 0.01j * abs(a.sign()))
    for make in PROBLEMS.values():
        yield from (make(size)[0] for size in (0.01, 0.1))
    yield from (a for _, a in public_matrices() if a.shape[0] > 128 and a.diagonal().all())


def fit(samples: list[tuple[tuple[float, ...], float]]) -> tuple[tuple[float, ...], float]:
    """The rates, and the factor within which nine in ten of the times are foreseen."""
    shares = np.array([np.divide((1, *work), taken) for work, taken in samples])
    sizes = shares.max(axis=0).clip(1e-300)
    start = nnls(shares / sizes, np.ones(len(shares)))[0] + 1e-3
    fitted = least_squares(lambda x: np.log(shares / sizes @ x), start, bounds=(0, np.inf))
    rates, misses = np.where(fitted.x > 1e-6, fitted.x, 0) / sizes, np.exp(np.abs(fitted.fun))
    return tuple(float(f"{rate:.2g}") for rate in rates), float(np.quantile(misses, 0.9))


def main() -> None:
    mx.set_num_threads(1)
    samples = defaultdict(list)
    measures = direct_phases, iterative_phases, partial(iterative_phases, width=WIDTH)
    phases = [measure(a) for a in matrices() for measure in measures]
    for measured in (*phases, sylvester_phases()):
        for phase, work, taken in measured:
            samples[phase].append((work, taken))
    print("FITTED = CostModel(")
    for phase in CostModel._fields:
        rates, factor = fit(samples[phase])
        print(f"    {phase}={rates},  # within {factor:.1f} times, for nine in ten")
    print(")")


if __name__ == "__main__":
    main()
