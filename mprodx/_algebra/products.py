"""Products of tensors."""

import numpy as np
from numpy.typing import ArrayLike

from .._kernels import stacks
from .._transform import TransformLike, prepare
from .._types import Array
from .._validation import require_shape


def _require_chain(names: list[str], tensors: list[Array]) -> None:
    for i in range(1, len(tensors)):
        shape = (tensors[i - 1].shape[1], *tensors[i].shape[1:])
        require_shape(names[i], tensors[i], shape, f"the columns of {names[i - 1]}")


def mprod(A: ArrayLike, B: ArrayLike, *more: ArrayLike, M: TransformLike = "dft") -> Array:
    """The M-product A∗B∗…, whose transformed slices are ``Â[:, :, k] @ B̂[:, :, k] @ …``.

    Parameters
    ----------
    A, B, *more : array_like, shapes (m, k, p), (k, n, p), …
        Each is transformed once.
    M : str, array_like, pair of callables or Transform
        See `Transform`.

    Returns
    -------
    ndarray, shape (m, n, p)

    Examples
    --------
    >>> mx.mprod([[[1, 2, 3]]], [[[4, 5, 6]]])
    array([[[31., 31., 28.]]])
    """
    named = {"A": A, "B": B} | {f"operand {i}": tensor for i, tensor in enumerate(more, 3)}
    domain, tensors = prepare(M, **named)
    _require_chain(list(named), tensors)
    # Starting from the thinner end keeps the intermediate products small.
    if tensors[0].shape[0] < tensors[-1].shape[1]:
        product = domain.to_slices(tensors[0])
        for tensor in tensors[1:]:
            spent = product
            product = stacks.multiply(spent, domain.to_slices(tensor), overwrite_b=True)
    else:
        product = domain.to_slices(tensors[-1])
        for tensor in reversed(tensors[:-1]):
            spent = domain.to_slices(tensor)
            product = stacks.multiply(spent, product, overwrite_b=True)
    return domain.from_slices(product, spent)


def facewise(A: ArrayLike, B: ArrayLike) -> Array:
    """The slice-wise product: ``result[:, :, k] = A[:, :, k] @ B[:, :, k]``.

    Examples
    --------
    >>> mx.facewise([[[1, 2, 3]]], [[[4, 5, 6]]])
    array([[[ 4., 10., 18.]]])
    """
    return mprod(A, B, M="identity")


def relative(size: float, reference: float) -> float:
    return size / reference if reference else size


def residual(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    X: ArrayLike,
    *,
    M: TransformLike = "dft",
) -> float:
    """The relative residual ‖C − A∗X∗B‖_F / ‖C‖_F; the absolute one if C = 0.

    Parameters
    ----------
    A, B : array_like or None
        None leaves that side out.
    C, X : array_like
    M : str, array_like, pair of callables or Transform
        See `Transform`.

    Examples
    --------
    >>> mx.residual([[2.0]], [[3.0]], [[8.0]], [[1.0]])
    0.25
    """
    factors = {name: value for name, value in (("A", A), ("X", X), ("B", B)) if value is not None}
    domain, (target, *tensors) = prepare(M, C=C, **(factors | {"X": X}))
    _require_chain(list(factors), tensors)
    shape = (tensors[0].shape[0], tensors[-1].shape[1], *domain.tube_shape)
    require_shape("C", target, shape, "∗".join(factors))
    product = domain.to_slices(tensors.pop())
    while tensors:
        product = stacks.multiply(domain.to_slices(tensors.pop()), product, overwrite_b=True)
    difference = domain.from_slices(product)
    with np.errstate(invalid="ignore", over="ignore"):
        difference -= target
    return relative(stacks.frobenius_norm(difference), stacks.frobenius_norm(target))
