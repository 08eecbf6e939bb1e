"""The paper's iteration, as a wrapper round any inverse."""

import numpy as np

from .._inverses.inverse import Goal, Inverse, Solution, Wrapper
from .._kernels.core.stopping import Status, StoppingRule
from .._kernels.dense.stacks import slice_norms
from .._kernels.stationary.slicewise import SliceRuns
from .._types import Array
from .lockstep import Plateau
from .steps import Step, as_step


class Stationary(Wrapper):
    """Repeats x ← x + F⁻¹(c − A x), or with two sides the paper's two steps, from zero."""

    inner: Step

    def __init__(self, inverse: Inverse) -> None:
        self.inner, self.equation, self.domain = as_step(inverse), inverse.equation, inverse.domain
        self.aim = None

    def solve(self, c: Array, goal: Goal) -> Solution:
        if goal.watch is not None or not self.inner.is_linear:
            return self._solve_step_by_step(c, goal)
        x = c if goal.may_overwrite else c.copy()
        return Solution(x, *SliceRuns(self.inner.system, x, goal).run(goal.report))

    def _solve_step_by_step(self, c: Array, goal: Goal) -> Solution:
        """Take the steps as they are written. The kernels' recurrence forms no x on the way, and
        it needs F⁻¹ to be one linear map."""
        system, x, change = self.inner.system, np.zeros_like(c), np.empty_like(c)
        y, residuals, taken = system.start(x), slice_norms(c), int(goal.steps.max())
        size = start = self.domain.weighted_norm(residuals * goal.wanted)
        rule = StoppingRule(-1.0, start, start, goal.limit, sum(c.shape[1:]), goal.counts_steps)
        squares, plateau, status = [0.0] * taken, Plateau(), Status.RUNNING
        while status == Status.RUNNING and (residuals > goal.tolerances).any():
            x, taken = system.step(c, y, x, change), taken + 1
            residuals = slice_norms(self.equation.slice_residuals(c, x))
            size = self.domain.weighted_norm(residuals * goal.wanted)
            squares.append(float(np.sum((goal.weights * residuals)[goal.wanted] ** 2)))
            finding = Status.RUNNING
            if plateau.is_reached(size, taken) and size < self.domain.epsilon**0.75 * start:
                finding = Status.STAGNATED
            if goal.watch is not None and goal.watch(x):
                finding = Status.STOPPED
            status = rule.judge(size, taken, finding)
        goal.steps[goal.wanted], x[~goal.wanted] = taken, 0
        statuses = np.where(residuals <= goal.tolerances, Status.CONVERGED, status).astype(np.intc)
        return Solution(x, statuses, np.array(squares), residuals)

    @property
    def preconditioner(self) -> Inverse:
        return self.inner

    def _adjoint(self) -> Inverse:
        return Stationary(self.inner.adjoint)
