"""The splitting iteration for A∗X + X∗B = C, and so for the Lyapunov equation."""

from collections.abc import Mapping

import numpy as np

from ..._equations import Equation, Sylvester
from ..._factorizations.sparse.shifted_form import ShiftedForm
from ..._iteration.attempts import Attempt
from ..._iteration.krylov import KrylovSolver, as_one_column, view_of_side
from ..._iteration.shifted import ShiftedSolver
from ..._iteration.task import Scheme
from ..._kernels.krylov.methods import Symmetry
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID
from ..._splittings.multigrid.splitting import KCycle, as_multigrid
from ..._splittings.report import ConvergenceReport, JointReport, examine, report_on
from ..._splittings.split_side import parameters_in_use
from ..._splittings.splitting import system_preconditioner
from ..._splittings.sylvester import SylvesterSplitting, split_term
from ..solver import Iterative


def left_and_right(equation: Equation) -> tuple[Operand, Operand]:
    (left_name, _), (_, right_name) = equation.terms
    left, right = equation.coefficient(left_name), equation.coefficient(right_name)
    assert left is not None and right is not None
    return left, right


class SylvesterIteration(Iterative):
    """Under Krylov acceleration each slice of X is one vector. Multigrid solves shifted systems."""

    set_up_options = ("alpha", "beta", "acceleration")
    takes_f = False

    def _set_up(self, operands: Mapping[str, Operand]) -> Scheme:
        equation, pairs = self.equation, zip("AB", left_and_right(self.equation), strict=True)
        sides = {name: split_term(name, self.choices.sides[name], each) for name, each in pairs}
        self.splitting = SylvesterSplitting(*sides.values())
        parameters = parameters_in_use(sides, equation.domain)
        scheme = Scheme(equation, self.splitting.system, equation.norm_bound(), parameters)
        if not self.choices.is_accelerated:
            return scheme
        if self.choices.acceleration == MULTIGRID:
            return scheme._replace(accelerator=self._shifted_multigrid())
        symmetric, order = self.splitting.symmetrised(), self.splitting.order
        symmetry = Symmetry.GENERAL if symmetric is None else Symmetry.HERMITIAN
        system, dtype = symmetric or scheme.system, equation.domain.dtype
        entries = order * sum(
            side.kernel.entries // max(side.kernel.matrices.shape[1], 1) for side in sides.values()
        )
        preconditioner = system_preconditioner(system, order, dtype, symmetry)
        return scheme._replace(accelerator=KrylovSolver(preconditioner, as_one_column, entries))

    def _shifted_multigrid(self) -> ShiftedSolver:
        form = ShiftedForm(Sylvester(dict(zip("AB", left_and_right(self.equation), strict=True))))
        option = as_multigrid(
            self.choices.sides["B" if form.is_transposed else "A"].splitting, KCycle
        )

        def policy(shifted: Operand) -> list[Attempt]:
            cycle = option._split(shifted, {}).preconditioner(False)
            solver = KrylovSolver(cycle, view_of_side(False), shifted.entries.shape[2])
            return [
                Attempt(MULTIGRID, "", solver, np.ones(shifted.domain.count, bool), is_final=True)
            ]

        return ShiftedSolver(form, policy)

    def _report(self, rtol: float) -> ConvergenceReport:
        splitting, domain = self.splitting, self.equation.domain
        alpha, beta = (np.broadcast_to(x.step, domain.count) for x in splitting.sides.values())
        with_unit_steps = None if np.array_equal(alpha, beta) else splitting.with_unit_steps()
        findings = examine(splitting, alpha, splitting.guarantees, with_unit_steps)
        return report_on(dict.fromkeys("AB", findings), domain, rtol, JointReport)
