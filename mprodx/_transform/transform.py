"""The public transform, and the way from a call's arguments to their domain."""

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._caching import pinned_property
from .._tuning import LARGEST_REMEMBERED_M
from .._types import Array, DType, Shape
from .._validation import as_integer, as_numbers, as_tensor, common_form
from .axes import Axis, Dense, apply_matrix, is_function_pair, make_axis
from .domain import Domain, along_axes, kron

TransformLike: TypeAlias = "str | ArrayLike | tuple[Any, ...] | list[Any] | Transform"


class Transform:
    """The invertible map ``Â[i, j, :] = M @ A[i, j, :]`` that defines an M-product.

    Pass one as ``M=`` to check and invert a matrix once instead of on every call.

    Parameters
    ----------
    M : str, array_like, pair of callables or Transform
        ``"dft"``, ``"dct"``, ``"c-product"`` or ``"identity"``; an invertible p×p matrix; or
        ``(forward, inverse)``, linear functions on the last axis. For several trailing axes,
        one of these for all of them, or a list with one for each.
    p : int or tuple of int, optional
        The length of the tubes, or the trailing shape. A matrix gives its own.

    Examples
    --------
    >>> transform = mx.Transform("dft", 2)
    >>> transform.forward([[[1.0, 2.0]]])
    array([[[ 3., -1.]]])
    >>> transform.matrix
    array([[ 1.,  1.],
           [ 1., -1.]])
    """

    def __init__(self, M: TransformLike = "dft", p: int | Shape | None = None) -> None:
        if p is None:
            if isinstance(M, Transform):
                p = M.shape
            elif isinstance(M, str) or is_function_pair(M):
                raise ValueError("p is None; it needs to be given unless M is a matrix")
            else:
                p = as_numbers("M", M).shape[:1]
        sizes = p if isinstance(p, (tuple, list)) else (p,)
        self._shape = tuple(as_integer("p", size, minimum=1) for size in sizes) or (1,)
        self._axes = _make_axes(M, self._shape)
        self._domains: dict[tuple[Shape, DType], Domain] = {}

    @property
    def p(self) -> int:
        """The number of frontal slices."""
        return math.prod(self._shape)

    @property
    def shape(self) -> Shape:
        """The trailing shape of the tensors that it applies to."""
        return self._shape

    @property
    def matrix(self) -> Array:
        """M as a new p×p array; for several axes, the Kronecker product of theirs."""
        return np.array(kron([axis.matrices()[0] for axis in self._axes]))

    def forward(self, A: ArrayLike) -> Array:
        """Transform every tube: ``Â[i, j, :] = M @ A[i, j, :]``. The shape stays the same."""
        return self._apply([axis.forward for axis in self._axes], A)

    def inverse(self, A: ArrayLike) -> Array:
        """Undo `forward`. A complex argument gives a complex result."""
        return self._apply([axis.inverse for axis in self._axes], A)

    def _apply(self, functions: list[Any], A: ArrayLike) -> Array:
        tensor = as_tensor("A", A)
        self._require_fit(tensor.shape[2:])
        shaped = tensor.reshape(*tensor.shape[:2], *self._shape)
        return np.ascontiguousarray(along_axes(functions, shaped)).reshape(tensor.shape)

    def _require_fit(self, tube_shape: Shape) -> None:
        if (tube_shape or (1,)) != self._shape:
            built, got = (" × ".join(map(str, s or (1,))) for s in (self._shape, tube_shape))
            raise ValueError(f"M was built for p = {built}; it needs to be built for p = {got}")

    def _domain(self, tube_shape: Shape, dtype: DType) -> Domain:
        key = tube_shape, dtype
        if key not in self._domains:
            self._require_fit(tube_shape)
            self._domains.setdefault(key, Domain(self._axes, tube_shape, dtype))
        return self._domains[key]

    @pinned_property
    def _dual(self) -> "Transform":
        """M⁻ᴴ, up to the scale of its rows: the Euclidean adjoint of a product is one under it."""
        # A matrix passes as orthogonal to 1e-7, which serves for norms but not here.
        is_own = [axis.is_orthogonal and not isinstance(axis, Dense) for axis in self._axes]
        if all(is_own):
            return self
        dual = Transform(self)
        dual._axes = [
            axis if own else Dense(axis.matrices()[1].conj().T)
            for axis, own in zip(self._axes, is_own, strict=True)
        ]
        return dual

    def __getstate__(self) -> dict[str, Any]:
        return {"_shape": self._shape, "_axes": self._axes, "_domains": {}}

    def __repr__(self) -> str:
        names = " ⊗ ".join(axis.name for axis in self._axes)
        return f"<Transform {names}, p = {' × '.join(map(str, self._shape))}>"


def _is_one_per_axis(M: Any) -> bool:
    """A list of transforms, and not a matrix written as a list of rows."""
    if not isinstance(M, (tuple, list)) or is_function_pair(M):
        return False
    return any(
        isinstance(item, (str, Transform)) or is_function_pair(item) or np.ndim(item) == 2
        for item in M
    )


def _make_axes(M: Any, shape: Shape) -> list[Axis]:
    if isinstance(M, Transform):
        M._require_fit(shape)
        return M._axes
    if not _is_one_per_axis(M):
        return [make_axis(M, size) for size in shape]
    if len(M) != len(shape):
        raise ValueError(f"M lists {len(M)} transforms; it needs one for each axis of {shape}")
    return [_make_axes(item, (size,))[0] for item, size in zip(M, shape, strict=True)]


_named_transform = functools.lru_cache(maxsize=32)(Transform)


@functools.lru_cache(maxsize=8)
def _matrix_transform(values: bytes, dtype: DType, shape: Shape, p: Shape) -> Transform | None:
    """A small M's `Transform`, to be cached, or None if it may need a warning. Checking and
    inverting a small M costs more than using it."""
    transform = Transform(np.frombuffer(values, dtype).reshape(shape), p)
    return transform if math.prod(axis.condition for axis in transform._axes) < 1e5 else None


def transform_for(M: TransformLike, tube_shape: Shape) -> Transform:
    if isinstance(M, Transform):
        return M
    if isinstance(M, str):
        return _named_transform(M, tube_shape)
    if type(M) is np.ndarray and M.dtype.kind in "fc" and M.size <= LARGEST_REMEMBERED_M**2:
        return _matrix_transform(M.tobytes(), M.dtype, M.shape, tube_shape) or Transform(
            M, tube_shape
        )
    return Transform(M, tube_shape)


def domain_for(M: TransformLike, tube_shape: Shape, dtype: DType) -> Domain:
    return transform_for(M, tube_shape)._domain(tube_shape, dtype)


def prepare(M: TransformLike, /, **arguments: object) -> tuple[Domain, list[Array]]:
    """The named arguments as tensors, and the domain that they share."""
    tensors = {name: as_tensor(name, value) for name, value in arguments.items()}
    return domain_for(M, *common_form(tensors)), list(tensors.values())


def mode3(A: ArrayLike, matrix: ArrayLike) -> Array:
    """The mode-3 product: ``result[i, j, :] = matrix @ A[i, j, :]``.

    Parameters
    ----------
    A : array_like, shape (m, n, p)
    matrix : array_like, shape (q, p)

    Returns
    -------
    ndarray, shape (m, n, q)

    Examples
    --------
    >>> mx.mode3([[[1, 2, 3]]], [[1, 1, 1], [0, 0, 2]])
    array([[[6., 6.]]])
    """
    tensor, factor = as_tensor("A", A), as_numbers("matrix", matrix)
    if tensor.ndim > 3:
        raise ValueError(f"A has shape {tensor.shape}; it needs (m, n, p)")
    tubes = tensor if tensor.ndim == 3 else tensor[:, :, np.newaxis]
    if factor.ndim != 2 or factor.shape[1] != tubes.shape[2]:
        raise ValueError(f"matrix has shape {factor.shape}; it needs (q, {tubes.shape[2]})")
    result = apply_matrix(factor, tubes.astype(np.result_type(tubes, factor), copy=False))
    return result[:, :, 0] if tensor.ndim == 2 and len(factor) == 1 else result
