"""One call that solves A∗X∗B = C by any method."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.products import mprod, relative
from .._errors import ConvergenceError
from .._transform import TensorLike, TransformLike, is_sparse, transform_for
from .._transform.sparse import snapshot
from .._types import Array
from .._validation import as_tensor, common_form
from .base import coefficients, finite_norm, require_right_hand_side
from .direct import DirectSolver
from .iterative import make_rule
from .options import RUN_OPTIONS, SET_UP_OPTIONS, check_method
from .refinement import refine
from .sparse_auto import SparseAuto, is_acceptable
from .splittings import SplittingLike
from .twostep import TwoStepSolver


def _solve_iteratively(A: Any, B: Any, C: Array, **options: Any) -> Array:
    run = {name: options.pop(name) for name in RUN_OPTIONS if name in options}
    given = [C] if run.get("x0") is None else [C, as_tensor("x0", run["x0"])]
    solver = TwoStepSolver._for_one(np.result_type(*given), A, B, **options)
    X: Array = solver._solve_last(C, **run)
    return X


def _apply(A: Any, B: Any, M: TransformLike, X: Array) -> Array:
    return np.asarray(mprod(*(factor for factor in (A, X, B) if factor is not None), M=M))


def _solve_directly(A: Any, B: Any, C: Array, M: TransformLike, tolerances: Any) -> Array:
    if not tolerances:
        X: Array = DirectSolver._for_one(C.dtype, A, B, M=M).solve(C)
        return X
    M = transform_for(M, C.shape[2:])
    sides = coefficients(A, B)
    dtype = np.result_type(C, *(side.dtype for side in sides.values()))
    A, B = (snapshot(sides[name], dtype) if name in sides else None for name in "AB")
    return refine(DirectSolver(A, B, M=M).solve, partial(_apply, A, B, M), C, **tolerances)


def _solve_sparse(sides: dict[str, Any], C: Array, M: TransformLike, **tolerances: Any) -> Array:
    require_right_hand_side("C", C, sides)
    tube_shape, dtype = common_form({"C": C, **sides})
    C, M = C.astype(dtype, copy=False), transform_for(M, tube_shape)
    rule = make_rule(
        float(np.finfo(dtype).eps), tolerances.get("rtol"), tolerances.get("atol", 0), None
    )
    c_norm = finite_norm("C", C)
    solver = SparseAuto(sides, M, C, relative(rule.tolerance(c_norm), c_norm))
    if solver.iterated_sides == 0:
        return _solve_directly(sides.get("A"), sides.get("B"), C, M, tolerances)
    if not tolerances and solver.iterated_sides == 1:
        return solver.solve(C)
    try:
        return refine(
            solver.solve, partial(_apply, sides.get("A"), sides.get("B"), M), C, **tolerances
        )
    except ConvergenceError as error:
        if tolerances or error.result is None or not is_acceptable(error.result):
            raise
        return error.result.x


def solve(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike,
    *,
    M: TransformLike = "dft",
    method: SplittingLike = "auto",
    **options: Any,
) -> Array:
    """Solve A∗X∗B = C.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    C : array_like, shape (m, n, p)
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    method : "auto", "direct", or a splitting
        A splitting is anything that `TwoStepSolver` takes as one. ``"auto"`` is the fastest
        safe method, which for dense tensors is the direct one. On a sparse side it iterates, to
        the default tolerance or as near as rounding allows, while that is cheaper than sparse LU.
    **options
        For a splitting, those of `TwoStepSolver` and of its `run`. ``"auto"`` takes `rtol` and
        `atol`, and then confirms that the residual meets them.

    Returns
    -------
    ndarray, shape (m, n, p)

    Raises
    ------
    SingularTensorError
        If a side that is factored is singular, or a splitting has a zero on its diagonal. An
        iteration may instead return one of a singular equation's solutions.
    ConvergenceError
        If the tolerance is not reached.

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(20, 10, 5, M="dct")
    >>> np.allclose(mx.solve(A, B, C, M="dct"), X)
    True
    >>> np.allclose(mx.solve(A, B, C, M="dct", method="jacobi", alpha=0.8, beta=0.8), X)
    True
    """
    target = as_tensor("C", C)
    if check_method(method, options, SET_UP_OPTIONS + RUN_OPTIONS) is None:
        return _solve_iteratively(A, B, target, M=M, splitting=method, **options)
    if method == "auto" and is_sparse(A, B):
        return _solve_sparse(coefficients(A, B), target, M, **options)
    return _solve_directly(A, B, target, M, options)
