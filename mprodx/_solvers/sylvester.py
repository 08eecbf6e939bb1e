"""The Sylvester, Lyapunov and Stein equations."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.products import mprod, relative
from .._errors import ConvergenceError, SingularTensorError
from .._transform import (
    Operand,
    SparseTensor,
    Tensor,
    TensorLike,
    TransformLike,
    as_coefficient,
    domain_for,
    is_sparse,
    transform_for,
)
from .._transform.sparse import snapshot
from .._types import Array
from .._validation import as_tensor, common_form, require_shape
from .base import coefficients, finite_norm, require_right_hand_side
from .iterative import DEFAULT_MAXITER
from .options import RUN_OPTIONS, check_method
from .refinement import refine
from .result import Result
from .schur import SchurSolver
from .shifted import ShiftedSolver
from .sparse_auto import FEWEST_SWEEPS, is_acceptable, sweeps_worth_lu
from .splittings import SplittingLike
from .sylvester_iteration import DominantJacobi, NotDominantError, SylvesterIteration

_STEPS = ("alpha", "beta")
_STEPS_WORTH_TRYING = 200  # about what the Schur forms cost
_SMALLEST_ORDER_TO_ITERATE = 24


def _both_sides(A: object, B: object) -> dict[str, Tensor]:
    return coefficients(as_coefficient("A", A), as_coefficient("B", B))


class SylvesterSolver:
    """Solve A∗X + X∗B = C, for one C or many.

    There is a unique solution when no transformed slice of A shares an eigenvalue with that of −B.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p)
    B : array_like or SparseTensor, shape (n, n, p)
    M : str, array_like, pair of callables or Transform
    method : "auto", "direct", "jacobi", "gauss-seidel", SOR, AOR, or a pair of splittings
        ``"direct"`` keeps the Schur forms. A splitting iterates: it solves
        (F₁/α)∗Δ + Δ∗(F₂/β) = C − A∗X − X∗B and adds Δ to X. ``"auto"`` uses Jacobi where
        diagonal dominance proves that it converges quickly, and is direct otherwise. With a
        sparse side and no such proof, it tries Gauss-Seidel for as long as sparse LU would take.
    alpha, beta : positive float or "auto"
        For a splitting.

    Raises
    ------
    SingularTensorError
        If there is no unique solution.

    Examples
    --------
    >>> solver = mx.SylvesterSolver([[4, 1], [1, 3]], [[2]], method="gauss-seidel")
    >>> solver.solve([[8], [11]]).round(8)
    array([[1.],
           [2.]])
    """

    def __init__(
        self,
        A: TensorLike,
        B: TensorLike,
        *,
        M: TransformLike = "dft",
        method: SplittingLike = "auto",
        alpha: float | str = 1.0,
        beta: float | str = 1.0,
    ) -> None:
        steps = {name: step for name, step in (("alpha", alpha), ("beta", beta)) if step != 1}
        self._method = check_method(method, steps, _STEPS)
        self._options: dict[str, Any] = {"method": method, **steps}
        self._sides = {name: snapshot(side) for name, side in _both_sides(A, B).items()}
        self._M = transform_for(M, common_form(self._sides)[0])
        self._direct: SchurSolver | ShiftedSolver | None = None
        self._iteration: SylvesterIteration | None = None
        self._budget = _STEPS_WORTH_TRYING
        if self._method is None:
            self._iteration = SylvesterIteration(self._sides, self._M, method, **steps)
        elif self._method == "auto":
            self._iteration = self._proven_iteration() or self._sparse_iteration()
        if self._iteration is None:
            self._direct = self._direct_solver()

    def transformed(self, *, half: bool = False) -> "SylvesterSolver":
        """This solver for data that is already transformed. See `DirectSolver.transformed`."""
        domain = domain_for(self._M, *common_form(self._sides))
        A, B = (Operand(name, side, domain).as_tensor(half) for name, side in self._sides.items())
        return SylvesterSolver(A, B, M="identity", **self._options)

    def _direct_solver(self) -> SchurSolver | ShiftedSolver:
        kind = ShiftedSolver if is_sparse(*self._sides.values()) else SchurSolver
        return kind(self._sides, self._M)

    def _sparse_iteration(self) -> SylvesterIteration | None:
        """The direct method takes an LU for each column, so even a slow iteration may win."""
        other, factored = sorted(self._sides.values(), key=lambda x: (is_sparse(x), x.shape[0]))
        if not isinstance(factored, SparseTensor):
            return None
        width = other.shape[0]
        self._budget = int(min(sweeps_worth_lu(factored, width, width), DEFAULT_MAXITER))
        if self._budget < FEWEST_SWEEPS:
            return None
        try:
            return SylvesterIteration(self._sides, self._M, "gauss-seidel")
        except SingularTensorError:
            return None

    def _proven_iteration(self) -> SylvesterIteration | None:
        orders = [side.shape[0] for side in self._sides.values()]
        if max(orders) < _SMALLEST_ORDER_TO_ITERATE or min(orders) == 0:
            return None
        try:
            return DominantJacobi(self._sides, self._M)
        except (NotDominantError, SingularTensorError):
            return None

    def _apply(self, X: Array) -> Array:
        A, B = self._sides.values()
        return np.asarray(mprod(A, X, M=self._M) + mprod(X, B, M=self._M))

    def _try_iterating(self, C: Array, tolerances: dict[str, Any]) -> Result | None:
        if self._iteration is None:
            return None
        epsilon = np.finfo(np.result_type(C, common_form(self._sides)[1])).eps
        rule = tolerances or {"rtol": 12 * float(epsilon)}
        try:
            result = self._iteration.run(C, maxiter=self._budget, **rule)
        except NotDominantError:  # a C of a wider type gets a set-up of its own
            return None
        return result if result.converged or (not tolerances and is_acceptable(result)) else None

    def _solve_directly(self, C: Array, tolerances: dict[str, Any]) -> Array:
        if self._direct is None:
            self._direct = self._direct_solver()
        if not tolerances:
            return self._direct.solve(C)
        return refine(self._direct.solve, self._apply, C, **tolerances)

    def solve(self, C: ArrayLike, **options: Any) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        **options
            For a splitting, those of `TwoStepSolver.solve`. ``"auto"`` takes `rtol` and `atol`;
            without them it goes on to the level of rounding.
        """
        check_method(self._method or "jacobi", options, RUN_OPTIONS)
        if self._method is None and self._iteration is not None:
            return self._iteration.solve(C, **options)
        target = as_tensor("C", C)
        result = self._try_iterating(target, options)
        return self._solve_directly(target, options) if result is None else result.x

    def run(self, C: ArrayLike, **options: Any) -> Result:
        """Like `solve`, but return the whole record. A direct solve counts no iterations."""
        check_method(self._method or "jacobi", options, RUN_OPTIONS)
        if self._method is None and self._iteration is not None:
            return self._iteration.run(C, **options)
        target = as_tensor("C", C)
        if (result := self._try_iterating(target, options)) is not None:
            return dataclasses.replace(result, status="converged")
        try:
            X = self._solve_directly(target, options)
        except ConvergenceError as error:
            assert error.result is not None
            return error.result
        size = relative(finite_norm("X", target - self._apply(X)), finite_norm("C", target))
        return Result(x=X, status="converged", iterations=0, residual=size, history=np.empty(0))


def solve_sylvester(
    A: TensorLike,
    B: TensorLike,
    C: ArrayLike,
    *,
    M: TransformLike = "dft",
    method: SplittingLike = "auto",
    **options: Any,
) -> Array:
    """Solve A∗X + X∗B = C. `SylvesterSolver` and its `solve` describe the arguments.

    Examples
    --------
    >>> mx.solve_sylvester([[1, 1], [0, 1]], [[1, 1], [0, 1]], [[5, 9], [6, 11]])
    array([[1., 2.],
           [3., 4.]])
    """
    check_method(method, options, _STEPS + RUN_OPTIONS)
    target = as_tensor("C", C)
    steps = {name: options.pop(name) for name in _STEPS if name in options}
    sides = _both_sides(A, B)
    require_right_hand_side("C", target, sides)
    dtype = common_form({"C": target, **sides})[1]
    a, b = (side if side.dtype == dtype else snapshot(side, dtype) for side in sides.values())
    return SylvesterSolver(a, b, M=M, method=method, **steps).solve(target, **options)


def solve_lyapunov(A: ArrayLike, C: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """Solve A∗X + X∗Aᴴ = C, with one Schur form for each slice.

    There is a unique solution when λᵢ + conj(λⱼ) ≠ 0 for the eigenvalues of each transformed slice.

    Examples
    --------
    >>> mx.solve_lyapunov([[1, 0], [0, 2]], [[2, 3], [3, 8]])
    array([[1., 1.],
           [1., 2.]])
    """
    sides, target = coefficients(as_tensor("A", A), None), as_tensor("C", C)
    require_shape("C", target, sides["A"].shape, "A")
    X: Array = SchurSolver._for_one(target.dtype, sides, M).solve(target)
    return X


def solve_stein(A: ArrayLike, B: ArrayLike, C: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """Solve A∗X∗B + X = C, the discrete Sylvester equation.

    There is a unique solution when λμ ≠ −1 for the eigenvalues λ of Âₖ and μ of B̂ₖ.

    Examples
    --------
    >>> mx.solve_stein([[2]], [[3]], [[14]])
    array([[2.]])
    """
    sides, target = _both_sides(as_tensor("A", A), as_tensor("B", B)), as_tensor("C", C)
    require_right_hand_side("C", target, sides)
    X: Array = SchurSolver._for_one(target.dtype, sides, M, stein=True).solve(target)
    return X
