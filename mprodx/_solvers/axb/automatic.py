"""``method="auto"``: direct, but on a sparse side it iterates while that is cheaper than LU."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ... import _tuning
from ..._algebra.products import finite_norm, relative
from ..._algebra.singularity import require_nonzero_diagonal
from ..._equations import Equation, Product
from ..._errors import SingularTensorError
from ..._factorizations.lu import LU
from ..._iteration.options import RunOptions
from ..._iteration.refinement import refine
from ..._iteration.run import iterate
from ..._iteration.safeguard import Safeguard, SliceTest
from ..._iteration.sparse_krylov import SparseStage
from ..._iteration.stages import staged_scheme
from ..._iteration.statuses import is_acceptable, require_success
from ..._kernels.iteration.stopping import Status, StoppingRule
from ..._operands import Operand
from ..._operands.scaling import equation_weights
from ..._types import Array
from ..solver import Direct, Solver
from ..sparse_policy import SparsePolicy, describe_methods


class _OneSide:
    """One side of the equation. It iterates until that fails or LU is cheaper, and then no more."""

    def __init__(self, name: str, operand: Operand) -> None:
        self._name, self._axis, self._why_direct = name, int(name == "A"), "it is dense"
        if operand.is_sparse and operand.shape[0] <= _tuning.LARGEST_DENSIFIED_ORDER:
            operand, self._why_direct = operand.densified(), "it is small"
        self.operand, self._equation = operand, Product({name: operand})
        self._policy = SparsePolicy(operand.sparse_slices().pattern) if operand.is_sparse else None
        self._stage: SparseStage | None = None

    @property
    def iterates(self) -> bool:
        return self._stage is not None

    def _give_up(self, reason: str) -> None:
        self._policy, self._stage, self._why_direct = None, None, reason

    def decide(self, shape: tuple[int, ...]) -> None:
        """For a C of this shape."""
        if (policy := self._policy) is None:
            return
        policy.width, stack = shape[self._axis], self.operand.sparse_slices()
        if (objection := policy.objection(stack)) is not None:
            return self._give_up(objection)
        if (stage := self._stage) is None:
            try:
                require_nonzero_diagonal(self.operand)
            except SingularTensorError:
                return self._give_up("a diagonal entry is zero to within rounding")
            stage = self._stage = policy.stage(stack, self._name == "B")
        if not policy.is_faster_than_lu(stage):
            self._give_up("it fills in little for the number of columns")

    @functools.cached_property
    def weights(self) -> Array | None:
        """What equilibrates a stack of its residuals."""
        weights = equation_weights(self.operand, self._name == "B")
        return None if weights is None else np.expand_dims(weights, 1 + self._axis)

    @functools.cached_property
    def _direct(self) -> LU:
        return LU(self._equation)

    def solve(self, C: Array, rtol: float) -> Array:
        if (stage := self._stage) is not None:
            scheme = staged_scheme(self._equation, [stage])
            guard = Safeguard(scheme, C, rtol, self.weights, 2 - self._axis)
            result = iterate(guard.scheme, C, RunOptions(rtol=rtol))
            if guard.is_met and is_acceptable(result):
                return result.x
            self._give_up("iterating was too slow, or not accurate enough")
            del stage, scheme, guard  # LU needs the room
        return self._direct.solve(C)

    def explain(self) -> list[str]:
        if (stage := self._stage) is not None:
            return [f"{self._name}: {line}" for line in describe_methods(stage.slices, "slice")]
        kind = "sparse" if self.operand.is_sparse else "dense"
        return [f"{self._name}: {kind} LU, since {self._why_direct}"]


class _SideBySide(Solver):
    """Solves one side and then the other, each by the method that suits it and the shape of C."""

    def __init__(self, equation: Equation, single_use: bool) -> None:
        self._sides = [_OneSide(name, operand) for name, operand in equation.operands.items()]
        operands = zip(equation.operands, self._sides, strict=True)
        self.equation = Product({name: side.operand for name, side in operands})
        self._single_use, self._shape = single_use, (1, 1)

    @functools.cached_property
    def _direct(self) -> Direct:
        return Direct(LU(self.equation, single_use=self._single_use))

    def explain(self) -> list[str]:
        for side in self._sides:
            side.decide(self._shape)
        return [line for side in self._sides for line in side.explain()]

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
        self._shape = C.shape[:2]
        for side in self._sides:
            side.decide(self._shape)
        # The first side's residual is the equation's; the second's is magnified by the first side.
        sides = sorted(self._sides, key=lambda side: not side.iterates)
        iterated = sum(side.iterates for side in sides)
        if iterated == 0:
            return self._direct.solve(C, options)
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
    return Direct(LU(equation, single_use=single_use), "dense LU, which costs less than two steps")
