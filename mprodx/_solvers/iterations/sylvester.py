"""The splitting iterations for A∗X + X∗B = C, and so for the Lyapunov equation."""

from collections.abc import Mapping

import numpy as np

from ..._equations import Equation
from ..._factorizations.shifted import ByColumns, ShiftedSystems
from ..._factorizations.shifted_form import ShiftedForm
from ..._inverses.inverse import Inverse
from ..._iteration.krylov import Krylov
from ..._iteration.stationary import Stationary
from ..._iteration.steps import ProductStep, SylvesterStep
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID, STEP_NAMES
from ..._splittings.multigrid.splitting import KCycle, as_multigrid
from ..._splittings.report import ConvergenceReport, JointReport, examine, report_on
from ..._splittings.split_side import parameters_in_use, split_side
from ..._splittings.sylvester import SylvesterSplitting, split_term
from .iteration import Iteration


class SylvesterIteration(Iteration):
    """A named iteration for a Sylvester equation.

    Splittings that are made of triangles are joined into one for the whole equation. Any other,
    and multigrid, iterates on a shifted system for each eigenvalue of the smaller side."""

    set_up_options = ("alpha", "beta", "acceleration")
    takes_f = False
    splitting: SylvesterSplitting | None = None

    def _set_up(self, operands: Mapping[str, Operand]) -> tuple[Inverse, Inverse]:
        chosen, acceleration = self.choices
        if all(choice.splitting._has_triangles for choice in chosen.values()):
            pairs = zip("AB", self.equation.left_and_right(), strict=True)
            sides = {name: split_term(name, chosen[name], operand) for name, operand in pairs}
            self.splitting = SylvesterSplitting(*sides.values())
            self._parameters = parameters_in_use(sides, self.domain)
        else:
            self._parameters = {}
        if self.splitting is None or acceleration == MULTIGRID:
            return self._by_columns()
        step = SylvesterStep(self.equation, self.splitting)
        if acceleration is not None:
            return step, Krylov(step)
        self.system = step.system
        return step, Stationary(step)

    def _by_columns(self) -> tuple[Inverse, Inverse]:
        (chosen, acceleration), form = self.choices, ShiftedForm(self.equation)
        large, small = "BA" if form.is_transposed else "AB"
        choice = chosen[large]
        if chosen[small].step not in (1, choice.step):
            raise ValueError(
                f"{STEP_NAMES[small]} is given, but this splitting leaves {small} to its Schur "
                "form; it needs to be left out"
            )
        if acceleration == MULTIGRID:
            choice = choice._replace(splitting=as_multigrid(choice.splitting, KCycle))

        def step_for(system: Equation) -> Inverse:
            return ProductStep(
                system, {"A": split_side("A", choice, system.operands, acceleration)}
            )

        def iteration_for(system: Equation) -> Inverse:
            return (Stationary if acceleration is None else Krylov)(step_for(system))

        steps, iterations = (
            ShiftedSystems(form, build, True) for build in (step_for, iteration_for)
        )
        return ByColumns(self.equation, form, steps, None), ByColumns(
            self.equation, form, iterations, None
        )

    def require_steps_if(self, by_step: bool, callback: object) -> None:
        super().require_steps_if(by_step, callback)
        if self.splitting is None and (by_step or callback is not None):
            raise ValueError(
                f"{'stop' if by_step else 'callback'} is given, but this splitting solves for one "
                "column of X after another; it needs one such as 'gauss-seidel'"
            )

    def _adjoint(self) -> Inverse:
        return SylvesterIteration(self.equation.adjoint, self.choices, {})

    def _report(self, rtol: float) -> ConvergenceReport:
        if (splitting := self.splitting) is None:
            raise ValueError("check() needs a splitting of triangles, such as 'gauss-seidel'")
        domain = self.domain
        alpha, beta = (np.broadcast_to(x.step, domain.count) for x in splitting.sides.values())
        with_unit_steps = None if np.array_equal(alpha, beta) else splitting.with_unit_steps()
        findings = examine(splitting, alpha, splitting.guarantees, with_unit_steps)
        return report_on(dict.fromkeys("AB", findings), domain, rtol, JointReport)
