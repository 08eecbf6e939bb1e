"""Products of tensors."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.dense import stacks
from .._kernels.short.path import are_plain
from .._kernels.sparse.csr import SparseStack
from .._kernels.sparse.products import multiply
from .._operands import SparseTensor, Tensor, TensorLike, as_coefficient
from .._operands.opposed import are_opposed, precise_slices, unseen_residual
from .._operands.sparse_tensor import from_sparse_slices, to_slices
from .._transform import Domain, TransformLike, deliver, domain_for, transform_for
from .._types import Array
from .._validation import as_numbers, as_tensor, common_form, overflow_error, require_shape


def require_chain(tensors: Mapping[str, Any]) -> None:
    for (before, left), (name, right) in pairwise(tensors.items()):
        if right.shape[0] != left.shape[1]:
            shape = left.shape[1], *right.shape[1:]
            require_shape(name, right, shape, f"the columns of {before}")


def _chain_product(domain: Domain, tensors: Sequence[Tensor], out: Array | None = None) -> Any:
    # Starting from the thinner end keeps the intermediate products small, and starting from a
    # dense factor saves multiplying sparse ones together.
    places = range(len(tensors))
    for first in places if tensors[0].shape[0] < tensors[-1].shape[1] else reversed(places):
        if type(tensors[first]) is not SparseTensor:
            break
    product: Any = to_slices(domain, tensors[first])
    used = None
    for tensor in reversed(tensors[:first]):
        used = to_slices(domain, tensor)
        product = multiply(used, product, overwrite_b=True)
    for tensor in tensors[first + 1 :]:
        used = product
        product = multiply(used, to_slices(domain, tensor), overwrite_b=True)
    if isinstance(product, SparseStack):
        if out is not None:
            raise ValueError("out is given, but a product of sparse factors alone is sparse")
        return from_sparse_slices(domain, product)
    return domain.from_slices(product, used if isinstance(used, np.ndarray) else None, out=out)


@overload
def mprod(A: SparseTensor, B: SparseTensor, *more: SparseTensor, M: TransformLike = ...) -> Any: ...
@overload
def mprod(
    A: TensorLike, B: TensorLike, *more: TensorLike, M: TransformLike = ..., out: Array | None = ...
) -> Array: ...
def mprod(
    A: TensorLike,
    B: TensorLike,
    *more: TensorLike,
    M: TransformLike = "dft",
    out: Array | None = None,
) -> Any:
    """The M-product A∗B∗…, whose transformed slices are ``Â[:, :, k] @ B̂[:, :, k] @ …``.

    Parameters
    ----------
    A, B, *more : array_like or SparseTensor, shapes (m, k, p), (k, n, p), …
        Each is transformed once.
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    out : ndarray, optional
        An array of the result's shape and type, in any memory order, which is filled and returned.
        It may be one of the inputs. A call that fails leaves it as it was.

    Returns
    -------
    ndarray, shape (m, n, p)
        A product of sparse factors alone is sparse.

    Examples
    --------
    >>> mx.mprod([[[1, 2, 3]]], [[[4, 5, 6]]])
    array([[[31., 31., 28.]]])
    """
    first: Any = A
    if not more and are_plain(A, B):
        M = transform_for(M, tubes := first.shape[2:])
        if (X := M._domain(tubes, first.dtype).short_path.product(A, B, out)) is not None:
            return deliver(X, out)
    tensors = {"A": as_coefficient("A", A), "B": as_coefficient("B", B)}
    for i, value in enumerate(more, 3):
        tensors[f"operand {i}"] = as_coefficient(f"operand {i}", value)
    domain = domain_for(M, *common_form(tensors))
    require_chain(tensors)
    return _chain_product(domain, list(tensors.values()), out)


def facewise(A: ArrayLike, B: ArrayLike) -> Array:
    """The slice-wise product: ``result[:, :, k] = A[:, :, k] @ B[:, :, k]``.

    Examples
    --------
    >>> mx.facewise([[[1, 2, 3]]], [[[4, 5, 6]]])
    array([[[ 4., 10., 18.]]])
    """
    return mprod(A, B, M="identity")


def finite_norm(name: str, tensor: Array) -> float:
    size = stacks.frobenius_norm(tensor)
    if not math.isfinite(size):
        raise overflow_error(name, tensor)
    return size


def relative(size: float, reference: float) -> float:
    return size / reference if reference else size


def _between_sides(domain: Domain, A: Tensor, X: Any, B: Tensor) -> tuple[Array, float]:
    """A∗X∗B; and the norm of what the transform's rounding hides, if A and B `are_opposed`."""
    sides, x, unseen = [to_slices(domain, side) for side in (A, B)], domain.to_slices(X), 0.0
    entries = (a.values[:, np.newaxis] if isinstance(a, SparseStack) else a for a in sides)
    left_norms, right_norms = map(stacks.slice_norms, entries)
    if x.size and are_opposed(left_norms, right_norms):
        sides = [precise_slices(domain, side) for side in (A, B)]
        unseen = unseen_residual(domain, left_norms, right_norms, x)
    product = multiply(sides[0], multiply(x, sides[1]), overwrite_b=True)
    return domain.from_slices(product), unseen


def residual(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike,
    X: ArrayLike,
    *,
    M: TransformLike = "dft",
) -> float:
    """The relative residual ‖C − A∗X∗B‖_F / ‖C‖_F; the absolute one if C = 0.

    Parameters
    ----------
    A, B : array_like, SparseTensor or None
        None leaves that side out.
    C, X : array_like
    M : str, array_like, pair of callables or Transform
        See `Transform`.

    Examples
    --------
    >>> mx.residual([[2.0]], [[3.0]], [[8.0]], [[1.0]])
    0.25
    """
    target, X = as_numbers("C", C), as_numbers("X", X)
    if target.ndim == X.ndim == 1 and (A is None) != (B is None):
        target, X = (np.expand_dims(each, int(B is None)) for each in (target, X))
    target, named = as_tensor("C", target), {"A": A, "X": as_tensor("X", X), "B": B}
    factors = {name: as_coefficient(name, each) for name, each in named.items() if each is not None}
    domain = domain_for(M, *common_form({"C": target, **factors}))
    require_chain(factors)
    tensors = list(factors.values())
    shape = (tensors[0].shape[0], tensors[-1].shape[1], *domain.tube_shape)
    require_shape("C", target, shape, "∗".join(factors))
    if len(tensors) < 3 or domain.is_exact:
        difference, unseen = _chain_product(domain, tensors), 0.0
    else:
        difference, unseen = _between_sides(domain, *tensors)
    with np.errstate(invalid="ignore", over="ignore"):
        difference -= target
    size = math.hypot(stacks.frobenius_norm(difference), unseen)
    return relative(size, stacks.frobenius_norm(target))
