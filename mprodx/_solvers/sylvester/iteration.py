"""The splitting iteration for A∗X + X∗B = C, and so for the Lyapunov equation."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._equations import Equation, Sylvester
from ..._factorizations.shifted_form import ShiftedForm
from ..._iteration.krylov import SLICES, KrylovStage
from ..._iteration.shifted import ShiftedStage
from ..._iteration.sparse_krylov import named_stage
from ..._iteration.stages import staged_scheme
from ..._iteration.task import Scheme
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID
from ..._splittings.report import ConvergenceReport, JointReport, examine, report_on
from ..._splittings.split_side import parameters_in_use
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
            form = ShiftedForm(Sylvester(dict(zip("AB", left_and_right(equation), strict=True))))
            triangles = sides["B" if form.is_transposed else "A"].splitting.triangles()
            make = partial(named_stage, on_right=False, triangles=triangles, is_multigrid=True)
            return staged_scheme(equation, [ShiftedStage(form, make)], plain=scheme)
        symmetric = self.splitting.symmetrised()
        precondition = (symmetric or scheme.system).precondition
        stage = KrylovStage(equation.apply, precondition, SLICES, symmetric is not None)
        return staged_scheme(equation, [stage], plain=scheme)

    def _report(self, rtol: float) -> ConvergenceReport:
        splitting, domain = self.splitting, self.equation.domain
        alpha, beta = (np.broadcast_to(x.step, domain.count) for x in splitting.sides.values())
        with_unit_steps = None if np.array_equal(alpha, beta) else splitting.with_unit_steps()
        findings = examine(splitting, alpha, splitting.guarantees, with_unit_steps)
        return report_on(dict.fromkeys("AB", findings), domain, rtol, JointReport)
