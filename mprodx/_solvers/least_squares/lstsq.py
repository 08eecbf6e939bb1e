"""Minimum-norm least squares, and all the other solutions."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._algebra.products import finite_norm
from ..._equations import Product
from ..._factorizations.dense.svd import SVD
from ..._iteration.options import NO_OPTIONS
from ..._operands import TensorLike, is_sparse
from ..._transform import TransformLike
from ..._types import Array
from ..._validation import as_real, as_tensor, require_shape
from .. import driver
from ..plan import Recipe, make_operands, read_call
from .sparse import by_kind_of_side

LSTSQ = Recipe(
    Product, partial(by_kind_of_side, SVD, {"A": 0, "B": 0}), takes_sparse=True, is_square=False
)


def _factor(
    A: object, B: object, C: object, M: TransformLike, rcond: float | None, *others: Array
) -> tuple[SVD, Array]:
    target, tensors = as_tensor("C", C), LSTSQ.read({"A": A, "B": B}, as_tensor)
    equation = Product(make_operands(tensors, M, target, *others))
    equation.require_fit(target, tensors)
    finite_norm("C", target)
    return SVD(equation, rcond=rcond), target


def lstsq(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike,
    rcond: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """X = A†∗C∗B†: of the X that minimise ‖A∗X∗B − C‖, the one of least norm.

    The norms are the caller's Frobenius norms when M's rows are orthogonal, and otherwise those of
    the transformed slices.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, k, p), or None
    B : array_like or SparseTensor, shape (l, n, p), or None
    C : array_like, shape (m, n, p)
    rcond : float, optional
        See `pinv`. Without it, a side of full rank keeps that rank in any units.
        It needs dense sides.
    M : str, array_like, pair of callables or Transform

    Returns
    -------
    ndarray, shape (k, l, p)

    Examples
    --------
    >>> mx.lstsq([[1], [1]], None, [[1], [3]]).round(12)
    array([[2.]])
    """
    if is_sparse(A, B):
        if rcond is not None:
            raise ValueError("rcond is given, but a side is sparse; use tikhonov, or .toarray()")
        return read_call(LSTSQ, {"A": A, "B": B}, C, M).solve()
    svd, target = _factor(A, B, C, M, rcond)
    return driver.solve(svd, target, NO_OPTIONS)


def is_consistent(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    rcond: float | None = None,
    *,
    rtol: float | None = None,
    M: TransformLike = "dft",
) -> bool:
    """Whether A∗X∗B = C has a solution: ‖A∗A†∗C∗B†∗B − C‖_F ≤ rtol·‖C‖_F.

    `rtol` is √ε by default, since rounding moves the range of an ill-conditioned tensor by much
    more than ε. The other arguments are those of `lstsq`.

    Examples
    --------
    >>> A = [[1], [1]]
    >>> mx.is_consistent(A, None, [[2], [2]]), mx.is_consistent(A, None, [[1], [3]])
    (True, False)
    """
    svd, target = _factor(A, B, C, M, rcond)
    domain = svd.domain
    share = domain.epsilon**0.5 if rtol is None else as_real("rtol", rtol, minimum=0)
    c = domain.to_slices(target)
    return domain.norm(c - svd.project(c, svd.c_bases)) <= share * domain.norm(c)


def general_solution(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    Z: ArrayLike,
    rcond: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """X = A†∗C∗B† + Z − A†∗A∗Z∗B∗B†, which runs through all solutions as Z varies.

    For an inconsistent equation these are all the least-squares solutions. Z has X's shape, and
    the other arguments are those of `lstsq`.

    Examples
    --------
    >>> mx.general_solution([[1, 0]], None, [[2]], [[5], [7]])
    array([[2.],
           [7.]])
    """
    free = as_tensor("Z", Z)
    finite_norm("Z", free)
    svd, target = _factor(A, B, C, M, rcond, free)
    X = driver.solve(svd, target, NO_OPTIONS)
    require_shape("Z", free, X.shape, "the solution")
    z = svd.domain.to_slices(free)
    return np.asarray(X + svd.domain.from_slices(z - svd.project(z, svd.x_bases)))
