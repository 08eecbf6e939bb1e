"""Maps of tensors as SciPy's LinearOperators, which act on ``X.ravel()``."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._algebra.slices import hermitian
from .._kernels.sparse import multiply
from .._transform import Domain, Operand, TensorLike, TransformLike, as_coefficient
from .._types import Array, Shape
from .._validation import as_integer, as_numbers
from .base import Solver, require_a_side

# action(set-up, stack, opposite) is L @ stack @ R, or R @ stack @ L if `opposite`.
Action = Callable[[Any, Array, bool], Array]


def x_shape(operands: Mapping[str, Operand], shape: Any) -> Shape:
    """X's rows and columns. A missing side leaves one of them open, and 1 by default."""
    known = [
        operands[name].shape[axis] if name in operands else None
        for name, axis in (("A", 1), ("B", 0))
    ]
    if shape is None:
        return tuple(1 if size is None else size for size in known)
    sizes = tuple(as_integer("shape", size, minimum=0) for size in np.ravel(shape)[:2])
    if len(sizes) != 2 or any(a not in (None, b) for a, b in zip(known, sizes, strict=True)):
        needed = ", ".join("any" if size is None else str(size) for size in known)
        raise ValueError(f"shape is {shape}; it needs to be X's rows and columns: ({needed})")
    return sizes


def _apply(solver: Solver[Any], action: Action, shape: Shape, adjoint: bool, x: object) -> Array:
    vector = as_numbers("x", x)
    setup = solver._setup_for(vector)
    domain: Domain = setup.domain
    if adjoint:
        domain = solver._transform._dual._domain(domain.tube_shape, domain.tensor_dtype)
    stack = domain.to_slices(vector.reshape(*shape, *domain.tube_shape))
    if not adjoint:
        return domain.from_slices(action(setup, stack, False)).ravel()
    result = action(setup, np.ascontiguousarray(hermitian(stack)), True)
    return domain.from_slices(hermitian(result)).ravel()


def linear_operator(solver: Solver[Any], shape: Shape, action: Action) -> Any:
    from scipy.sparse.linalg import LinearOperator

    operands, domain = solver._operands, solver._domain
    rows = operands["A"].shape[0] if "A" in operands else shape[0]
    cols = operands["B"].shape[1] if "B" in operands else shape[1]
    return LinearOperator(
        (rows * cols * domain.size, math.prod(shape) * domain.size),
        matvec=partial(_apply, solver, action, shape, False),
        rmatvec=partial(_apply, solver, action, (rows, cols), True),
        dtype=domain.tensor_dtype,
    )


class _Factors(NamedTuple):
    domain: Domain
    operands: dict[str, Operand]


class _Product(Solver[_Factors]):
    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> _Factors:
        return _Factors(domain, operands)


def _multiply(factors: _Factors, stack: Array, opposite: bool) -> Array:
    for name, operand in factors.operands.items():
        is_left = (name == "A") != opposite
        stack = multiply(operand.matrices, stack) if is_left else multiply(stack, operand.matrices)
    return stack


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
    sides = {name: as_coefficient(name, side) for name, side in require_a_side(A, B).items()}
    product = _Product(sides, M)
    return linear_operator(product, x_shape(product._operands, shape), _multiply)
