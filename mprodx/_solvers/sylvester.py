"""The Sylvester, Lyapunov and Stein equations."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.products import mprod, relative
from .._errors import ConvergenceError, SingularTensorError
from .._transform import TransformLike, transform_for
from .._types import Array
from .._validation import as_tensor, common_form, require_shape
from .base import coefficients, require_right_hand_side
from .front import check_method, refine
from .iterative import RUN_OPTIONS, finite_norm
from .result import Result
from .schur import SchurSolver
from .splittings import SplittingLike
from .sylvester_iteration import DominantJacobi, NotDominantError, SylvesterIteration

_STEPS = ("alpha", "beta")
_STEPS_WORTH_TRYING = 200  # about what the Schur forms cost
_SMALLEST_ORDER_TO_ITERATE = 24


def _both_sides(A: object, B: object) -> dict[str, Array]:
    return coefficients(as_tensor("A", A), as_tensor("B", B))


class SylvesterSolver:
    """Solve A∗X + X∗B = C, for one C or many.

    There is a unique solution when no transformed slice of A shares an eigenvalue with that of −B.

    Parameters
    ----------
    A : array_like, shape (m, m, p)
    B : array_like, shape (n, n, p)
    M : str, array_like, pair of callables or Transform
    method : "auto", "direct", "jacobi", "gauss-seidel", SOR, AOR, or a pair of splittings
        ``"direct"`` keeps the Schur forms. A splitting iterates: it solves
        (F₁/α)∗Δ + Δ∗(F₂/β) = C − A∗X − X∗B and adds Δ to X. ``"auto"`` uses Jacobi where
        diagonal dominance proves that it converges quickly, and is direct otherwise.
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
        A: ArrayLike,
        B: ArrayLike,
        *,
        M: TransformLike = "dft",
        method: SplittingLike = "auto",
        alpha: float | str = 1.0,
        beta: float | str = 1.0,
    ) -> None:
        steps = {name: step for name, step in (("alpha", alpha), ("beta", beta)) if step != 1}
        self._method = check_method(method, steps, _STEPS)
        self._sides = {name: side.copy() for name, side in _both_sides(A, B).items()}
        self._M = transform_for(M, common_form(self._sides)[0])
        self._direct: SchurSolver | None = None
        self._iteration: SylvesterIteration | None = None
        if self._method is None:
            self._iteration = SylvesterIteration(self._sides, self._M, method, **steps)
        elif self._method == "auto":
            self._iteration = self._proven_iteration()
        if self._iteration is None:
            self._direct = SchurSolver(self._sides, self._M)

    def _proven_iteration(self) -> SylvesterIteration | None:
        orders = [len(side) for side in self._sides.values()]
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
        epsilon = np.finfo(np.result_type(C, *self._sides.values())).eps
        rule = tolerances or {"rtol": 12 * float(epsilon)}
        try:
            result = self._iteration.run(C, maxiter=_STEPS_WORTH_TRYING, **rule)
        except NotDominantError:  # a C of a wider type gets a set-up of its own
            return None
        at_rounding_level = result.status == "stagnated" and not tolerances
        return result if result.converged or at_rounding_level else None

    def _solve_directly(self, C: Array, tolerances: dict[str, Any]) -> Array:
        if self._direct is None:
            self._direct = SchurSolver(self._sides, self._M)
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
            without them it is as accurate as the direct method.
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
    A: ArrayLike,
    B: ArrayLike,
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
    a, b = (side.astype(np.result_type(side, target), copy=False) for side in sides.values())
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
    sides, target = _both_sides(A, B), as_tensor("C", C)
    require_right_hand_side("C", target, sides)
    X: Array = SchurSolver._for_one(target.dtype, sides, M, stein=True).solve(target)
    return X
