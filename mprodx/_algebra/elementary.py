"""Identity, adjoint, inverses, powers and block tensors."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._kernels.dense import stacks
from .._kernels.sparse.csr import csr_array
from .._operands import SparseTensor, TensorLike, as_coefficient, is_sparse
from .._operands.sparse_tensor import sparse_adjoint
from .._transform import TransformLike, domain_for, prepare, transform_for
from .._types import Array, Shape
from .._validation import as_integer, as_numbers, as_tensor, common_form
from .singularity import inverse_slices
from .slices import hermitian, hermitian_like, operand_of, reciprocals, significant, thin_svd


def eye(
    n: int,
    p: int | Shape,
    *,
    M: TransformLike = "dft",
    dtype: DTypeLike = float,
    sparse: bool = False,
) -> Any:
    """The identity tensor, whose transformed slices are all the n×n identity.

    Parameters
    ----------
    n : int
    p : int or tuple of int
        The number of slices, or the trailing shape.
    M : str, array_like, pair of callables or Transform
    dtype : data-type
    sparse : bool
        Return a `SparseTensor`, which has three axes.

    Examples
    --------
    >>> mx.eye(1, 4)
    array([[[1., 0., 0., 0.]]])
    """
    order = as_integer("n", n, minimum=0)
    sizes = p if isinstance(p, (tuple, list)) else (p,)
    shape = tuple(as_integer("p", size, minimum=1) for size in sizes)
    transform = transform_for(M, shape)
    ones = as_numbers("dtype", np.ones((1, 1, *shape), dtype))
    domain, tube = prepare(transform, A=ones)[0], transform.inverse(ones)[0, 0]
    tube = (tube if domain.tensor_dtype.kind == "c" else tube.real).astype(domain.tensor_dtype)
    if sparse:
        if len(shape) != 1:
            raise ValueError(f"p is {p}; a sparse tensor needs one number of slices")
        places = np.arange(order), np.arange(order + 1)
        return SparseTensor(
            [csr_array((np.full(order, x), *places), (order, order)) if x else None for x in tube]
        )
    identity = np.zeros((order, order, *shape), domain.tensor_dtype)
    identity[range(order), range(order)] = tube
    return identity


def adjoint(A: TensorLike, *, M: TransformLike = "dft") -> Any:
    """Aᴴ, whose transformed slices are the conjugate transposes of A's. A sparse A stays sparse.

    Examples
    --------
    >>> mx.adjoint([[[1, 2, 3]]])
    array([[[1., 3., 2.]]])
    """
    if is_sparse(A) and isinstance(given := as_coefficient("A", A), SparseTensor):
        return sparse_adjoint(domain_for(M, given.shape[2:], given.dtype), given)
    domain, (tensor,) = prepare(M, A=A)
    return domain.adjoint(tensor)


def inv(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The inverse: A∗A⁻¹ = A⁻¹∗A = I. To solve an equation, `solve` is faster and more accurate.

    Raises
    ------
    SingularTensorError
        If a transformed slice is singular.

    Examples
    --------
    >>> mx.inv([[[3, 1]]])
    array([[[ 0.375, -0.125]]])
    """
    return power(A, -1, M=M)


def pinv(A: ArrayLike, rcond: float | None = None, *, M: TransformLike = "dft") -> Array:
    """The Moore-Penrose inverse A†, slice by transformed slice.

    Parameters
    ----------
    A : array_like, shape (m, n, p)
    rcond : float, optional
        Singular values up to `rcond` times the largest of *any* slice count as zero. The default
        is each slice's level of rounding.
    M : str, array_like, pair of callables or Transform

    Returns
    -------
    ndarray, shape (n, m, p)

    Examples
    --------
    >>> mx.pinv([[[1, 1]]])
    array([[[0.25, 0.25]]])
    """
    operand = operand_of(A, M)
    u, s, vh = thin_svd(operand)
    u *= reciprocals(s, significant(operand, s, rcond))[:, np.newaxis]
    return operand.domain.from_slices(hermitian_like(operand, hermitian(stacks.multiply(u, vh))))


def power(A: ArrayLike, k: int, *, M: TransformLike = "dft") -> Array:
    """Aᵏ = A∗A∗…∗A, for any integer k. A⁰ is the identity, and A⁻ᵏ is (A⁻¹)ᵏ.

    Examples
    --------
    >>> mx.power([[[1, 2]]], 3)
    array([[[13., 14.]]])
    """
    exponent, operand = as_integer("k", k), operand_of(A, M, square=True)
    domain = operand.domain
    if exponent == 0:
        return np.asarray(eye(operand.shape[0], domain.tube_shape, M=M, dtype=domain.tensor_dtype))
    result = base = operand.entries if exponent > 0 else inverse_slices(operand)
    for bit in f"{abs(exponent):b}"[1:]:
        result = stacks.multiply(result, result)
        if bit == "1":
            result = stacks.multiply(base, result, overwrite_b=True)
    if not np.isfinite(stacks.slice_norms(result)).all():
        raise ValueError(f"A to the power {exponent} overflows {domain.tensor_dtype}")
    return domain.from_slices(hermitian_like(operand, result))


def block(nested: list[Any]) -> Array:
    """A block tensor, from a list of rows of tensors. A flat list is one row.

    Examples
    --------
    >>> I, O = mx.eye(2, 3), np.zeros((2, 2, 3))
    >>> np.array_equal(mx.block([[I, O], [O, I]]), mx.eye(4, 3))
    True
    """
    if not isinstance(nested, (list, tuple)):
        raise TypeError(f"nested is a {type(nested).__name__}; it needs to be a list of rows")
    rows = nested if any(isinstance(row, (list, tuple)) for row in nested) else [nested]
    if not all(isinstance(row, (list, tuple)) and row for row in rows):
        raise ValueError("nested needs each of its rows to be a list of one or more tensors")
    named = [
        {(name := f"nested[{i}][{j}]"): as_tensor(name, item) for j, item in enumerate(row)}
        for i, row in enumerate(rows)
    ]
    common_form({name: tensor for row in named for name, tensor in row.items()})
    for i, row in enumerate(named):
        if len(heights := {len(tensor) for tensor in row.values()}) > 1:
            raise ValueError(f"nested[{i}] has blocks of heights {heights}; it needs one height")
    joined = [np.concatenate(list(row.values()), axis=1) for row in named]
    if len(widths := {row.shape[1] for row in joined}) > 1:
        raise ValueError(f"nested has rows of widths {widths}; it needs one width")
    return np.concatenate(joined)
