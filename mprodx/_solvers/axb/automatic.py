"""``method="auto"``: direct, but on a sparse side it iterates while that is cheaper than LU."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ... import _tuning
from ..._algebra.products import finite_norm, relative
from ..._equations import Equation, Product
from ..._errors import SingularTensorError
from ..._factorizations.lu import LU
from ..._factorizations.sparse_lu import sweeps_worth_lu
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.refinement import refine
from ..._iteration.run import iterate
from ..._iteration.safeguard import Safeguard, SliceTest
from ..._iteration.statuses import is_acceptable, require_success
from ..._kernels.core.team import get_thread_count
from ..._kernels.iteration.stopping import Status, StoppingRule
from ..._operands import Operand
from ..._operands.scaling import equation_weights
from ..._splittings.aor import SOR
from ..._splittings.choices import Choices, SideChoice
from ..._splittings.tuning import rough_omega
from ..._types import Array
from ..solver import Direct, Solver
from .iteration import TwoStep


class _OneSide:
    """One side of the equation: by SOR, then a Krylov method, then LU. What fails is dropped."""

    def __init__(self, name: str, operand: Operand, C: Array) -> None:
        self._name, self._equation, self._axis = name, Product({name: operand}), int(name == "A")
        self._budget = sweeps_worth_lu(operand, C.shape[self._axis])
        self._iterations = self._each_iteration()
        self._iteration = next(self._iterations, None)
        self._direct: LU | None = None

    @property
    def iterates(self) -> bool:
        return self._iteration is not None

    def _sor(self, omega: float, *, is_accelerated: bool = False) -> TwoStep:
        choices = Choices({self._name: SideChoice(SOR(omega))}, is_accelerated)
        return TwoStep(self._equation, choices, self._equation.operands, False)

    def _each_iteration(self) -> Iterator[tuple[TwoStep, int]]:
        """The solvers worth trying, with the steps that each may take."""
        if self._budget < _tuning.FEWEST_SWEEPS:
            return
        splitting = SOR(1.0)._split(self._equation.operands[self._name], {})
        try:
            splitting.require_invertible()
        except SingularTensorError:  # a zero on the diagonal
            return
        omega, steps = rough_omega(splitting.operand, splitting.side(1.0, self._name == "B"))
        if steps < (patience := min(self._budget, _tuning.MOST_SOR_SWEEPS)):
            yield self._sor(omega), int(2 * patience)
        limit = min(self._budget / _tuning.SWEEPS_PER_KRYLOV_STEP, DEFAULT_MAXITER)
        if limit >= _tuning.FEWEST_SWEEPS:
            yield self._sor(1.0, is_accelerated=True), int(limit)

    @functools.cached_property
    def weights(self) -> Array | None:
        """What equilibrates a stack of its residuals."""
        weights = equation_weights(self._equation.operands[self._name], self._name == "B")
        return None if weights is None else np.expand_dims(weights, 1 + self._axis)

    def _solve_strip(self, C: Array, rtol: float) -> Array:
        while self._iteration is not None:
            solver, limit = self._iteration
            guard = Safeguard(solver.scheme, C, rtol, self.weights, 2 - self._axis)
            result = iterate(guard.scheme, C, RunOptions(rtol=rtol, maxiter=limit))
            if guard.is_met and is_acceptable(result):
                return result.x
            self._iteration = next(self._iterations, None)
        if self._direct is None:
            self._direct = LU(self._equation)
        return self._direct.solve(C)

    def solve(self, C: Array, rtol: float) -> Array:
        """Its systems are independent, and a strip of them stays nearer the processor."""
        threads = get_thread_count()
        is_shared = self._equation.domain.size < threads  # then the threads divide each strip
        count = C.shape[self._axis] // (_tuning.STRIP_COLUMNS * (threads if is_shared else 1))
        if count < 2 or not self.iterates:
            return self._solve_strip(C, rtol)
        strips = np.array_split(C, count, self._axis)
        return np.concatenate([self._solve_strip(strip, rtol) for strip in strips], self._axis)


class _SideBySide(Solver):
    """Solves one side and then the other, each by the method that suits it and the shape of C."""

    def __init__(self, equation: Equation, single_use: bool) -> None:
        self.equation, self._single_use = equation, single_use

    def _correct_slices(
        self,
        X: Array,
        C: Array,
        solve: Callable[[Array], Array],
        sides: list[_OneSide],
        rtol: float,
    ) -> Array:
        """With two iterated sides, each slice's residual is more than either has seen."""
        equation, domain = self.equation, self.equation.domain
        weights = [side.weights for side in sides if side.weights is not None]
        both = functools.reduce(np.multiply, weights) if weights else None
        test = SliceTest(equation, domain.to_slices(C), both, rtol)
        rule, before = StoppingRule(1.0, 0.0, math.inf, 1), math.inf
        while True:
            R = equation.residual(C, X)[0]
            excess = float(test.excess(domain.to_slices(R)).max())
            if rule.judge_correction(before, excess, 0) != Status.RUNNING:
                return X
            X, before = X + solve(R), excess

    def solve(self, C: Array, options: RunOptions) -> Array:
        equation, domain = self.equation, self.equation.domain
        C = C.astype(domain.tensor_dtype, copy=False)
        c_norm = finite_norm("C", C)
        # The first side's residual is the equation's; the second's is magnified by the first side.
        sides = [_OneSide(name, operand, C) for name, operand in equation.operands.items()]
        sides.sort(key=lambda side: not side.iterates)
        iterated = sum(side.iterates for side in sides)
        if iterated == 0:
            return Direct(LU(equation, single_use=self._single_use)).solve(C, options)
        rtol = (
            max(relative(options.tolerance(domain, c_norm), c_norm), domain.epsilon) / iterated**2
        )

        def solve_in_turn(R: Array) -> Array:
            for side in sides:
                R = side.solve(R, rtol)
            return R

        if iterated == 1 and not options.has_tolerance:
            return solve_in_turn(C)
        first = solve_in_turn(C)
        if iterated == 2:
            first = self._correct_slices(first, C, solve_in_turn, sides, 4 * rtol)
        result = refine(equation, solve_in_turn, C, options, first)
        if options.has_tolerance or not is_acceptable(result):
            require_success(result, options)
        return result.x


def automatic(equation: Equation, *, single_use: bool) -> Solver:
    for operand in equation.operands.values():
        if operand.is_sparse:
            return _SideBySide(equation, single_use)
    return Direct(LU(equation, single_use=single_use))
