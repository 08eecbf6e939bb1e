"""The two-step iteration, behind `TwoStepSolver`."""

from collections.abc import Mapping
from functools import partial

from ..._iteration.krylov import KrylovSolver, solve_in_turn, view_of_side
from ..._iteration.task import Scheme, SliceSolver
from ..._kernels.stationary.system import System
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID
from ..._splittings.multigrid.splitting import KCycle, as_multigrid
from ..._splittings.report import ConvergenceReport, examine_side, report_on
from ..._splittings.split_side import parameters_in_use, split_side
from ..solver import Iterative


class TwoStep(Iterative):
    """When accelerated, it solves A Y = C and then X B = Y."""

    set_up_options = ("alpha", "beta", "preconditioner", "acceleration", "near_nullspace")
    takes_f = True

    def _set_up(self, operands: Mapping[str, Operand]) -> Scheme:
        equation, (chosen, acceleration) = self.equation, self.choices
        self.sides = {
            name: split_side(name, chosen[name], operands, acceleration) for name in chosen
        }
        self.applied = applied = dict(self.sides)  # with any multigrid around the splittings
        for name, choice in chosen.items() if acceleration == MULTIGRID else ():
            if operands[name].is_sparse:
                choice = choice._replace(splitting=as_multigrid(choice.splitting, KCycle))
                applied[name] = split_side(name, choice, operands, acceleration)
        left, right = applied.get("A"), applied.get("B")
        system = System(left.kernel if left else None, right.kernel if right else None)
        parameters = parameters_in_use(self.sides, equation.domain)
        scheme = Scheme(equation, system, equation.norm_bound(), parameters)
        if acceleration is None:
            return scheme
        solvers: list[SliceSolver] = [
            KrylovSolver(side.preconditioner(), view_of_side(name == "B"), side.kernel.entries)
            for name, side in applied.items()
        ]
        if len(solvers) == 2:
            solvers[0] = partial(solve_in_turn, solvers[0], solvers[1], 0.5, operands["A"].norms)
        return scheme._replace(accelerator=solvers[0])

    def describe(self) -> list[str]:
        structures = ((name, side.splitting.describe()) for name, side in self.applied.items())
        return [
            x for name, lines in structures if lines for x in (f"{name}: {lines[0]}", *lines[1:])
        ]

    def _report(self, rtol: float) -> ConvergenceReport:
        findings = {name: examine_side(side) for name, side in self.sides.items()}
        return report_on(findings, self.equation.domain, rtol)
