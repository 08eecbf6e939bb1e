"""The two-step iteration, behind `TwoStepSolver`."""

from collections.abc import Mapping

from ..._equations import Product
from ..._inverses.in_turn import InTurn
from ..._inverses.inverse import Inverse
from ..._iteration.krylov import Krylov
from ..._iteration.stationary import Stationary
from ..._iteration.steps import ProductStep
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID
from ..._splittings.multigrid.splitting import KCycle, as_multigrid
from ..._splittings.report import ConvergenceReport, examine_side, report_on
from ..._splittings.split_side import parameters_in_use, split_side
from .iteration import Iteration


class TwoStep(Iteration):
    """The paper's iteration for A∗X∗B = C. When accelerated, it solves A Y = C and then X B = Y."""

    set_up_options = ("alpha", "beta", "preconditioner", "acceleration", "near_nullspace")
    takes_f = True

    def _set_up(self, operands: Mapping[str, Operand]) -> tuple[Inverse, Inverse]:
        chosen, acceleration = self.choices
        self._sides = {
            name: split_side(name, chosen[name], operands, acceleration) for name in chosen
        }
        self._parameters = parameters_in_use(self._sides, self.domain)
        self._applied = applied = dict(self._sides)  # with any multigrid around the splittings
        for name, choice in chosen.items():
            if acceleration == MULTIGRID and operands[name].is_sparse:
                choice = choice._replace(splitting=as_multigrid(choice.splitting, KCycle))
                applied[name] = split_side(name, choice, operands, acceleration)
        step = ProductStep(self.equation, applied)
        if acceleration is None:
            self.system = step.system
            return step, Stationary(step)
        if len(applied) == 1:
            return step, Krylov(step)
        left, right = (
            Krylov(ProductStep(Product({name: operands[name]}), {name: side}))
            for name, side in applied.items()
        )
        return step, InTurn(self.equation, left, right, 0.5, operands["A"].norms)

    def describe(self) -> list[str]:
        lines = []
        for name, side in self._applied.items():
            if structure := side.splitting.describe():
                lines += [f"{name}: {structure[0]}", *structure[1:]]
        return lines

    def _report(self, rtol: float) -> ConvergenceReport:
        findings = {name: examine_side(side) for name, side in self._sides.items()}
        return report_on(findings, self.domain, rtol)
