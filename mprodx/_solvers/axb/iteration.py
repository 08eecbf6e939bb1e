"""The two-step iteration, behind `TwoStepSolver`."""

from collections.abc import Mapping

from ..._algebra.predicates import is_hermitian
from ..._iteration.krylov import COLUMNS, ROWS, KrylovStage
from ..._iteration.sparse_krylov import named_stage
from ..._iteration.stages import Stage, staged_scheme
from ..._iteration.task import Scheme
from ..._kernels.bundles.hierarchy import MOST_ENTRIES
from ..._kernels.iteration.system import System
from ..._operands import Operand
from ..._splittings.choices import MULTIGRID
from ..._splittings.relaxation import Relaxation
from ..._splittings.report import ConvergenceReport, examine_side, report_on
from ..._splittings.split_side import SplitSide, parameters_in_use, split_side
from ..solver import Iterative


def _stage(operand: Operand, side: SplitSide, acceleration: str) -> Stage:
    kernel, splitting = side.kernel, side.splitting
    is_plain = isinstance(splitting, Relaxation) and not side.is_preconditioned
    if is_plain and operand.is_sparse and 0 < operand.entries.shape[2] <= MOST_ENTRIES:
        stack, triangles = operand.sparse_slices(), splitting.triangles()
        return named_stage(stack, kernel.on_right, triangles, acceleration == MULTIGRID)
    symmetric = None if side.is_preconditioned else side.splitting.symmetrised()
    if symmetric is not None and (operand.diagonals().real > 0).all() and is_hermitian(operand):
        kernel = symmetric.side(1.0, kernel.on_right)
    axes, is_symmetric = ROWS if kernel.on_right else COLUMNS, kernel is not side.kernel
    return KrylovStage(kernel.multiply, kernel.apply_inverse, axes, is_symmetric)


class TwoStep(Iterative):
    """When accelerated, it solves A Y = C and then X B = Y."""

    set_up_options = ("alpha", "beta", "preconditioner", "acceleration")
    takes_f = True

    def _set_up(self, operands: Mapping[str, Operand]) -> Scheme:
        equation, (chosen, acceleration) = self.equation, self.choices
        self.sides = sides = {
            name: split_side(name, chosen[name], operands, acceleration) for name in chosen
        }
        left, right = sides.get("A"), sides.get("B")
        system = System(left.kernel if left else None, right.kernel if right else None)
        parameters = parameters_in_use(sides, equation.domain)
        scheme = Scheme(equation, system, equation.norm_bound(), parameters)
        if acceleration is None:
            return scheme
        stages = [_stage(operands[name], side, acceleration) for name, side in sides.items()]
        return staged_scheme(equation, stages, operands[next(iter(sides))].norms, scheme)

    def _report(self, rtol: float) -> ConvergenceReport:
        findings = {name: examine_side(side) for name, side in self.sides.items()}
        return report_on(findings, self.equation.domain, rtol)
