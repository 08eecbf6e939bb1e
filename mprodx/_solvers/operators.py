"""Maps of tensors as SciPy's LinearOperators, which act on ``X.ravel()``."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._equations import Product
from .._inverses.inverse import Inverse
from .._operands import Operand, TensorLike, as_coefficient
from .._transform import TransformLike, domain_for
from .._types import Array, Shape
from .._validation import as_integer, as_numbers
from .setups import Setups

Setup = TypeVar("Setup")


def _x_shape(operands: Mapping[str, Operand], shape: Any) -> Shape:
    """X's rows and columns. A missing side leaves one of them open, and 1 by default."""
    left, right = operands.get("A"), operands.get("B")
    known = [None if left is None else left.shape[1], None if right is None else right.shape[0]]
    if shape is None:
        return tuple(1 if size is None else size for size in known)
    sizes = tuple(as_integer("shape", size, minimum=0) for size in np.ravel(shape)[:2])
    if len(sizes) != 2 or any(a not in (None, b) for a, b in zip(known, sizes, strict=True)):
        needed = ", ".join("any" if size is None else str(size) for size in known)
        raise ValueError(f"shape is {shape}; it needs to be X's rows and columns: ({needed})")
    return sizes


def _apply(
    setups: Setups[Setup],
    act: Callable[[Setup, Array], Array],
    is_adjoint: bool,
    shape: Shape,
    x: object,
) -> Array:
    vector, own = as_numbers("x", x), setups.domain
    M = setups.transform._dual if is_adjoint else setups.transform
    domain = domain_for(M, own.tube_shape, np.promote_types(own.tensor_dtype, vector.dtype))
    stack = domain.to_slices(vector.reshape(*shape, *domain.tube_shape))
    return domain.from_slices(act(setups.serving(vector), stack)).ravel()


def _linear_operator(
    setups: Setups[Setup],
    shape: Any,
    act: Callable[[Setup, Array], Array],
    act_adjoint: Callable[[Setup, Array], Array],
) -> Any:
    from scipy.sparse.linalg import LinearOperator

    operands, domain, shape = setups.operands, setups.domain, _x_shape(setups.operands, shape)
    rows = operands["A"].shape[0] if "A" in operands else shape[0]
    cols = operands["B"].shape[1] if "B" in operands else shape[1]
    return LinearOperator(
        (rows * cols * domain.size, math.prod(shape) * domain.size),
        matvec=partial(_apply, setups, act, False, shape),
        rmatvec=partial(_apply, setups, act_adjoint, True, (rows, cols)),
        dtype=domain.tensor_dtype,
    )


def _precondition(inverse: Inverse, stack: Array) -> Array:
    return inverse.preconditioner.apply(stack)


def _precondition_adjoint(inverse: Inverse, stack: Array) -> Array:
    return inverse.preconditioner.adjoint.apply(stack)


def inverse_as_operator(setups: Setups[Inverse], shape: Any) -> Any:
    """A solver's `preconditioner` as a LinearOperator."""
    return _linear_operator(setups, shape, _precondition, _precondition_adjoint)


def as_operator(
    A: TensorLike | None,
    B: TensorLike | None,
    *,
    M: TransformLike = "dft",
    shape: tuple[int, int] | None = None,
) -> Any:
    """X ↦ A∗X∗B as a SciPy ``LinearOperator`` on ``X.ravel()``.

    Its adjoint is the true one of that vector space under every M, as ``lsqr`` needs. That is the
    product with Aᴴ and Bᴴ only when M's rows are orthogonal.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, k, p), or None
    B : array_like or SparseTensor, shape (l, n, p), or None
    M : str, array_like, pair of callables or Transform
    shape : (k, l), optional
        X's rows and columns. With a side of None, that size is 1 by default.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator, shape (m·n·p, k·l·p)

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 4)
    >>> np.allclose(mx.as_operator(A, B) @ X.ravel(), C.ravel())
    True
    """
    tensors = Product.read({"A": A, "B": B}, as_coefficient, square=False)
    setups = Setups(Product, Product, tensors, M)
    return _linear_operator(setups, shape, Product.apply, Product.apply_adjoint)
