"""The splitting iteration for A∗X + X∗B = C, and so for the Lyapunov equation."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._equations import Equation
from ..._iteration.krylov import SLICES, KrylovRuns, KrylovStage
from ..._iteration.task import Scheme
from ..._operands import Operand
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
    """When accelerated, each slice of X is one vector."""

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
        symmetric = self.splitting.symmetrised()
        precondition = (symmetric or scheme.system).precondition
        stage = KrylovStage(equation.apply, precondition, SLICES, symmetric is not None, np.ones(1))
        return scheme._replace(inner_solve=partial(KrylovRuns, equation, [stage]))

    def _report(self, rtol: float) -> ConvergenceReport:
        splitting, domain = self.splitting, self.equation.domain
        alpha, beta = (np.broadcast_to(x.step, domain.count) for x in splitting.sides.values())
        with_unit_steps = None if np.array_equal(alpha, beta) else splitting.with_unit_steps()
        findings = examine(splitting, alpha, splitting.guarantees, with_unit_steps)
        return report_on(dict.fromkeys("AB", findings), domain, rtol, JointReport)
