"""Norms, rank and eigenvalues."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.dense import stacks
from .._transform import TransformLike, prepare
from .._types import Array
from .._validation import as_choice
from .slices import eigenvalues, operand_of, significant, singular_values


def norm(A: ArrayLike, ord: str = "fro", *, M: TransformLike = "dft") -> float:
    """A norm of a tensor.

    Parameters
    ----------
    A : array_like, shape (m, n, p)
    ord : {"fro", "tubal", "nuclear"}
        ``"fro"``: the root of the sum of A's squared entries. ``"tubal"``: maxₖ ‖Âₖ‖₂.
        ``"nuclear"``: Σₖ wₖ² ‖Âₖ‖_*, where wₖ is the norm of column k of M⁻¹. So wₖ² is 1/p for
        the DFT, and 1 for an orthogonal M.
    M : str, array_like, pair of callables or Transform

    Examples
    --------
    >>> round(mx.norm([[[1, 2, 3]]], "tubal"), 10), round(mx.norm([[[1, 2, 3]]], "nuclear"), 10)
    (6.0, 3.1547005384)
    """
    if as_choice("ord", ord, ("fro", "tubal", "nuclear")) == "fro":
        return stacks.frobenius_norm(prepare(M, A=A)[1][0])
    operand = operand_of(A, M)
    values = singular_values(operand)
    if ord == "tubal":
        return float(values.max(initial=0))
    return float(np.sum(operand.domain.exact_weights() ** 2 * values.sum(axis=1)))


def cond(A: ArrayLike, *, M: TransformLike = "dft") -> float:
    """The condition number ‖A‖ ‖A⁻¹‖ in the tubal norm.

    It is the largest singular value of any transformed slice over the smallest of any.

    Examples
    --------
    >>> mx.cond([[[3, 1]]])
    2.0
    """
    operand = operand_of(A, M)
    if 0 in operand.shape:
        raise ValueError(f"A has shape {operand.shape}; it needs at least one entry")
    values = singular_values(operand)
    return float(values.max()) / float(values.min()) if values.min() else math.inf


def tubal_rank(A: ArrayLike, rcond: float | None = None, *, M: TransformLike = "dft") -> int:
    """The largest rank of a transformed slice. `rcond` is as for `pinv`.

    Examples
    --------
    >>> mx.tubal_rank(np.ones((4, 5, 6)))
    1
    """
    return int(multirank(A, rcond, M=M).max())


def multirank(A: ArrayLike, rcond: float | None = None, *, M: TransformLike = "dft") -> Array:
    """The rank of each transformed slice Âₖ. `rcond` is as for `pinv`.

    Returns
    -------
    ndarray of int, shape (p,)

    Examples
    --------
    >>> mx.multirank(np.ones((4, 5, 3)))
    array([1, 0, 0])
    """
    operand = operand_of(A, M)
    counted = significant(operand, singular_values(operand), rcond)
    return operand.domain.as_tubes(counted.sum(axis=1))


def svdvals(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The singular values of the transformed slices.

    Returns
    -------
    real ndarray, shape (min(m, n), p)
        Column k has those of Âₖ, falling.

    Examples
    --------
    >>> mx.svdvals([[[1, 3]]])
    array([[4., 2.]])
    """
    operand = operand_of(A, M)
    return operand.domain.as_tubes(singular_values(operand))


def eigvals(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The eigenvalues of the transformed slices.

    Returns
    -------
    complex ndarray, shape (n, p)
        Column k has those of Âₖ, in no particular order.

    Examples
    --------
    >>> mx.eigvals([[[3, 1]]])
    array([[4.+0.j, 2.+0.j]])
    """
    operand = operand_of(A, M, square=True)
    domain = operand.domain
    values = domain.as_tubes(eigenvalues(operand.entries, domain))
    return values.astype(np.promote_types(domain.dtype, np.complex64), copy=False)


def spectral_radius(A: ArrayLike, *, M: TransformLike = "dft") -> float:
    """ρ(A), the largest magnitude of an eigenvalue of a transformed slice.

    Examples
    --------
    >>> mx.spectral_radius([[[3, 1]]])
    4.0
    """
    return float(np.abs(eigvals(A, M=M)).max(initial=0))
