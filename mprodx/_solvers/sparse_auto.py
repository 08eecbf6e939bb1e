"""``method="auto"`` with a sparse side: iterate for as long as that is cheaper than LU."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np

from .._errors import SingularTensorError
from .._transform import SparseTensor, Tensor, Transform
from .._types import Array
from .direct import DirectSolver
from .iterative import DEFAULT_MAXITER
from .result import Result
from .sparse_lu import work_of_lu
from .twostep import TwoStepSolver

FEWEST_SWEEPS = 30  # LU that costs less than this cannot be beaten by much
_TRIAL_SWEEPS = 24
_KRYLOV_STEP = 8  # in sweeps
_PATIENCE = 300  # sweeps; beyond them a Krylov method is usually ahead
_LU_ORDERING = 300  # operations for each entry, in SuperLU's symbolic phase


def sweeps_worth_lu(A: SparseTensor, width: int, factorizations: int = 1) -> float:
    """How many sweeps over `width` columns cost about as much as the sparse LUs."""
    order = A.shape[0]
    lu = work_of_lu(A._pattern) + _LU_ORDERING * A.nnz
    return factorizations * lu / (2 * max(width, 8) * (A.nnz + 4 * order) + 1e6)


def is_acceptable(result: Result) -> bool:
    """It met its tolerance, or came as near as rounding lets any method."""
    rounding = math.sqrt(float(np.finfo(result.x.dtype).eps))
    return result.converged or (result.status == "stagnated" and result.residual < rounding)


def _steps_left(result: Result, rtol: float) -> float:
    """At the rate of the last steps."""
    span = len(result.history) // 3
    if result.status != "maxiter" or not 0 < result.residual < result.history[-1 - span]:
        return math.inf
    rate = math.log(result.residual / result.history[-1 - span]) / span
    return math.log(rtol / result.residual) / rate


class _SideSolver:
    """One side of the equation. Once an iteration has failed, it stays direct."""

    def __init__(self, name: str, tensor: Tensor, M: Transform, width: int) -> None:
        self._sides, self._M = ((tensor, None) if name == "A" else (None, tensor)), M
        self._budget = sweeps_worth_lu(tensor, width) if isinstance(tensor, SparseTensor) else 0
        self._direct: DirectSolver | None = None

    @property
    def iterates(self) -> bool:
        return self._budget >= FEWEST_SWEEPS

    def _iterate(self, C: Array, rtol: float) -> Result:
        solver: TwoStepSolver = TwoStepSolver._for_one(C.dtype, *self._sides, M=self._M)
        result = solver.run(C, rtol=rtol, maxiter=_TRIAL_SWEEPS)
        patience = min(self._budget, _PATIENCE)
        if not is_acceptable(result) and _steps_left(result, rtol) < patience:
            result = solver.run(C, x0=result.x, rtol=rtol, maxiter=int(2 * patience))
        if is_acceptable(result) or self._budget < FEWEST_SWEEPS * _KRYLOV_STEP:
            return result
        del solver
        solver = TwoStepSolver._for_one(C.dtype, *self._sides, M=self._M, acceleration="krylov")
        steps = int(min(self._budget / _KRYLOV_STEP, DEFAULT_MAXITER))
        start = result.x if result.residual < 1 else None
        return solver.run(C, x0=start, rtol=rtol, maxiter=steps)

    def solve(self, C: Array, rtol: float) -> Array:
        if self.iterates:
            with contextlib.suppress(SingularTensorError):  # a zero on the diagonal
                if is_acceptable(result := self._iterate(C, rtol)):
                    return result.x
            self._budget = 0
        if self._direct is None:
            self._direct = DirectSolver(*self._sides, M=self._M)
        return self._direct.solve(C)


class SparseAuto:
    """Solves one side and then the other, each by the method that suits it."""

    def __init__(self, sides: Mapping[str, Tensor], M: Transform, C: Array, rtol: float) -> None:
        widths = {"A": C.shape[1], "B": C.shape[0]}
        solvers = [_SideSolver(name, side, M, widths[name]) for name, side in sides.items()]
        # The first side's residual is the equation's; the second's is magnified by the first side.
        self._solvers = sorted(solvers, key=lambda solver: not solver.iterates)
        self.iterated_sides = sum(solver.iterates for solver in solvers)
        epsilon = float(np.finfo(C.dtype).eps)
        self._rtol = max(rtol, epsilon) / max(self.iterated_sides, 1) ** 2

    def solve(self, C: Array) -> Array:
        for solver in self._solvers:
            C = solver.solve(C, self._rtol)
        return C
