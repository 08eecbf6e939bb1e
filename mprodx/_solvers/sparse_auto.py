"""``method="auto"`` with a sparse side: iterate for as long as that is cheaper than LU."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import SingularTensorError
from .._kernels.runtime import get_thread_count
from .._transform import SparseTensor, Tensor, Transform
from .._transform.sparse import snapshot
from .._types import Array
from .direct import DirectSolver
from .iterative import DEFAULT_MAXITER
from .result import Result
from .sparse_lu import work_of_lu
from .splittings import SOR
from .tuning import rough_omega
from .twostep import TwoStepSolver

FEWEST_SWEEPS = 30  # LU that costs less than this cannot be beaten by much
_STRIP = 32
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


class _SideSolver:
    """One side of the equation: by SOR, then a Krylov method, then LU. What fails is dropped."""

    def __init__(self, name: str, tensor: Tensor, M: Transform, C: Array) -> None:
        tensor = tensor if tensor.dtype == C.dtype else snapshot(tensor, C.dtype)
        self._sides, self._M = ((tensor, None) if name == "A" else (None, tensor)), M
        self._axis, self._dtype = int(name == "A"), C.dtype
        width = C.shape[self._axis]
        self._budget = sweeps_worth_lu(tensor, width) if isinstance(tensor, SparseTensor) else 0
        self._iterations = self._each_iteration()
        self._iteration = next(self._iterations, None)
        self._direct: DirectSolver | None = None

    @property
    def iterates(self) -> bool:
        return self._iteration is not None

    def _solver(self, **options: Any) -> TwoStepSolver:
        make = TwoStepSolver._for_one
        solver: TwoStepSolver = make(self._dtype, *self._sides, M=self._M, **options)
        return solver

    def _each_iteration(self) -> Iterator[tuple[TwoStepSolver, int]]:
        """The solvers worth trying, with the steps that each may take."""
        if self._budget < FEWEST_SWEEPS:
            return
        try:
            sides = self._solver()._setup_for().sides
        except SingularTensorError:  # a zero on the diagonal
            return
        omega, steps = rough_omega(sides.popitem()[1].splitting)
        if steps < (patience := min(self._budget, _PATIENCE)):
            yield self._solver(splitting=SOR(omega)), int(2 * patience)
        if (limit := min(self._budget / _KRYLOV_STEP, DEFAULT_MAXITER)) >= FEWEST_SWEEPS:
            yield self._solver(acceleration="krylov"), int(limit)

    def _solve_strip(self, C: Array, rtol: float) -> Array:
        start = None
        while self._iteration is not None:
            result = self._iteration[0].run(C, x0=start, rtol=rtol, maxiter=self._iteration[1])
            if is_acceptable(result):
                return result.x
            start = result.x if result.residual < 1 else None
            self._iteration = next(self._iterations, None)
        if self._direct is None:
            self._direct = DirectSolver(*self._sides, M=self._M)
        return self._direct.solve(C)

    def solve(self, C: Array, rtol: float) -> Array:
        """Its systems are independent, and a strip of them stays nearer the processor."""
        is_shared = self._M.p < get_thread_count()  # then the threads divide each strip
        count = C.shape[self._axis] // (_STRIP * (get_thread_count() if is_shared else 1))
        if count < 2 or not self.iterates:
            return self._solve_strip(C, rtol)
        strips = np.array_split(C, count, self._axis)
        return np.concatenate([self._solve_strip(strip, rtol) for strip in strips], self._axis)


class SparseAuto:
    """Solves one side and then the other, each by the method that suits it."""

    def __init__(self, sides: Mapping[str, Tensor], M: Transform, C: Array, rtol: float) -> None:
        solvers = [_SideSolver(name, side, M, C) for name, side in sides.items()]
        # The first side's residual is the equation's; the second's is magnified by the first side.
        self._solvers = sorted(solvers, key=lambda solver: not solver.iterates)
        self.iterated_sides = sum(solver.iterates for solver in solvers)
        epsilon = float(np.finfo(C.dtype).eps)
        self._rtol = max(rtol, epsilon) / max(self.iterated_sides, 1) ** 2

    def solve(self, C: Array) -> Array:
        for solver in self._solvers:
            C = solver.solve(C, self._rtol)
        return C
