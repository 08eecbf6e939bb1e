"""Sparse tensors: one pattern for all slices, so that M acts on the values alone."""

import copy
import numbers
from collections.abc import Iterable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _tuning
from .._kernels.sparse.csr import Pattern, Slices, SparseStack, csr_array, unite
from .._kernels.sparse.pattern_scans import is_canonical
from .._transform import Domain
from .._types import Array, DType, Shape
from .._validation import NotFiniteError, as_numbers, as_tensor, require_shape


def _is_scipy_sparse(value: object) -> bool:
    return hasattr(value, "tocoo")


def _is_ready(matrix: Any) -> bool:
    if getattr(matrix, "format", None) != "csr":
        return False
    indptr, indices, (rows, cols) = matrix.indptr, matrix.indices, matrix.shape
    is_plain = all(
        x.ndim == 1 and x.flags.carray and x.dtype == indptr.dtype for x in (indptr, indices)
    )
    fits = len(indptr) == rows + 1 and indices.shape == matrix.data.shape
    return (
        is_plain
        and fits
        and indptr.dtype in (np.intc, np.intp)
        and is_canonical(indptr, indices, cols)
    )


def _canonical(name: str, matrix: Any) -> Any:
    """In sorted CSR form without duplicates, and in a native number type. It may be the same."""
    if not _is_scipy_sparse(matrix):
        raise TypeError(
            f"{name} has type {type(matrix).__name__}; it needs to be a SciPy sparse matrix"
        )
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}; it needs two axes")
    dtype = as_numbers(name, np.empty(0, matrix.dtype)).dtype
    if matrix.dtype == dtype and _is_ready(matrix):
        return matrix
    try:
        # Converting would write through a damaged index, and summing small integers overflows.
        own = matrix.copy() if hasattr(matrix, "check_format") else matrix.tocoo(copy=True)
        if hasattr(own, "check_format"):
            own.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    own.data = own.data.astype(dtype, copy=False)
    canonical = csr_array(own)
    canonical.sum_duplicates()
    if matrix.dtype == bool:  # True twice is True
        np.minimum(canonical.data, 1, out=canonical.data)
    return canonical


class SparseTensor:
    """A tensor whose frontal slices are sparse, for use as A or B.

    It keeps the union of the slices' patterns, with p values for each entry; or fewer, if most
    slices are zero. M mixes the slices but never the positions, so every transformed slice has that
    pattern too. It cannot be changed, but ``+``, ``-`` and scalar multiples give new ones.

    Parameters
    ----------
    slices : sequence of SciPy sparse matrices or arrays
        ``A[:, :, k]`` for each k, in any format, all of one shape; None is a zero slice. They are
        copied, and duplicate entries are added up, as in ``toarray``.

    Examples
    --------
    >>> from scipy.sparse import diags, identity
    >>> A = mx.SparseTensor([diags([-1.0, 4.0, -1.0], [-1, 0, 1], (100, 100)), identity(100)])
    >>> A
    <SparseTensor 100×100×2, float64, 298 entries in each slice>
    >>> C = np.ones((100, 3, 2))
    >>> mx.residual(A, None, C, mx.solve(A, None, C)) < 1e-10
    True
    """

    _is_sparse = True
    _tube_shape: Shape
    _depths: list[int] | None  # the frontal slices that are stored, unless all are

    def __init__(self, slices: Iterable[Any]) -> None:
        if _is_scipy_sparse(slices) or not isinstance(slices, Iterable):
            raise TypeError(
                f"slices has type {type(slices).__name__}; it needs to be a sequence of SciPy "
                "sparse matrices"
            )
        given = [*slices]
        matrices = {k: _canonical(f"slices[{k}]", x) for k, x in enumerate(given) if x is not None}
        if not matrices:
            what = "has only None" if given else "is empty"
            raise ValueError(f"slices {what}; it needs at least one matrix")
        first = min(matrices)
        for k, matrix in matrices.items():
            if matrix.shape != matrices[first].shape:
                raise ValueError(
                    f"slices[{k}] has shape {matrix.shape}; it needs {matrices[first].shape} to "
                    f"match slices[{first}]"
                )
        zero = csr_array(matrices[first].shape, dtype=matrices[first].dtype)
        self._store([matrices.get(k, zero) for k in range(len(given))])

    def _store(self, matrices: list[Any]) -> None:
        depths = [k for k, matrix in enumerate(matrices) if matrix.data.any()]
        is_few = 0 < len(depths) <= min(len(matrices) // 2, _tuning.MOST_COMBINED_SLICES)
        self._depths, self._tube_shape = depths if is_few else None, (len(matrices),)
        self._pattern, values = unite(matrices, self._depths)
        self._stored = values.T[np.newaxis]

    def _rows(self) -> dict[int, Array]:
        """The values of each frontal slice that is stored."""
        return dict(zip(self._depths or range(self.shape[2]), self._stored[0].T, strict=True))

    @classmethod
    def _from_rows(cls, pattern: Pattern, rows: dict[int, Array], count: int) -> "SparseTensor":
        tensor, first = cls.__new__(cls), next(iter(rows.values()))
        zero = csr_array(pattern.shape, dtype=first.dtype)
        tensor._store([pattern.matrix(rows[k]) if k in rows else zero for k in range(count)])
        return tensor

    def __add__(self, other: object) -> "SparseTensor":
        if not isinstance(other, SparseTensor):
            return NotImplemented
        require_shape("the second term", other, self.shape, "the first")
        # Entries that cancel stay in the pattern, so that one analysis serves every such sum.
        own, others = self._rows(), other._rows()
        matrices = [
            *map(self._pattern.matrix, own.values()),
            *map(other._pattern.matrix, others.values()),
        ]
        pattern, values = unite(matrices)
        sums: dict[int, Array] = {}
        for k, row in zip([*own, *others], values, strict=True):
            sums[k] = sums[k] + row if k in sums else row
        return self._from_rows(pattern, sums, self.shape[2])

    def __sub__(self, other: object) -> "SparseTensor":
        return self + -other if isinstance(other, SparseTensor) else NotImplemented

    def __mul__(self, factor: complex) -> "SparseTensor":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        scaled = copy.copy(self)
        scaled._stored = as_numbers("the product", self._stored * factor)
        return scaled

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that a NumPy scalar leaves its product to this class

    def __truediv__(self, divisor: complex) -> "SparseTensor":
        return self * (1 / divisor) if isinstance(divisor, numbers.Number) else NotImplemented

    def __neg__(self) -> "SparseTensor":
        return self * -1

    @classmethod
    def _of(cls, pattern: Pattern, tubes: Array) -> "SparseTensor":
        tensor = cls.__new__(cls)
        tensor._pattern, tensor._stored = pattern, tubes
        tensor._depths, tensor._tube_shape = None, tubes.shape[2:]
        return tensor

    def _moved_to(self, pattern: Pattern) -> "SparseTensor | None":
        """The same tensor, stored on another pattern. None if that lacks a place for a value."""
        moved = copy.copy(self)
        moved._pattern = pattern
        if pattern.equals(self._pattern):
            return moved
        places = pattern.places_of(self._pattern)
        has_place = places >= 0
        if self._stored[:, ~has_place].any():
            return None
        moved._stored = np.zeros((1, len(pattern.indices), *self._stored.shape[2:]), self.dtype)
        moved._stored[:, places[has_place]] = self._stored[:, has_place]
        return moved

    @property
    def _tubes(self) -> Array:
        """The entries, as a dense tensor of one row."""
        if self._depths is None:
            return self._stored
        values = np.zeros((*self._tube_shape, self.nnz), self.dtype)
        values[self._depths] = self._stored[0].T
        return values.T[np.newaxis]

    @property
    def shape(self) -> Shape:
        """(m, n, p)."""
        return (*self._pattern.shape, *self._tube_shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def dtype(self) -> DType:
        """The number type. Integers and booleans become float64."""
        return self._stored.dtype

    @property
    def nnz(self) -> int:
        """The number of entries in the pattern that the slices share."""
        return len(self._pattern.indices)

    def slices(self) -> list[Any]:
        """The frontal slices, each a new ``scipy.sparse.csr_array`` without stored zeros."""
        matrices = [self._pattern.matrix(row).copy() for row in np.atleast_2d(self._tubes[0].T)]
        for matrix in matrices:
            matrix.eliminate_zeros()
        return matrices

    def toarray(self) -> Array:
        """The dense tensor."""
        dense = np.zeros(self.shape, self.dtype)
        dense[self._pattern.rows(), self._pattern.indices] = self._tubes[0]
        return dense

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("a SparseTensor is never made dense unasked; use .toarray()")

    def __repr__(self) -> str:
        size = "×".join(map(str, self.shape))
        return f"<SparseTensor {size}, {self.dtype}, {self.nnz} entries in each slice>"


Tensor: TypeAlias = Array | SparseTensor
TensorLike: TypeAlias = ArrayLike | SparseTensor


def as_coefficient(name: str, value: Any) -> Tensor:
    """A tensor of either kind. A SciPy matrix becomes a SparseTensor with two axes."""
    if type(value) is np.ndarray or not is_sparse(value):
        if isinstance(value, (list, tuple)) and is_sparse(*value):
            raise TypeError(
                f"{name} is a list of sparse matrices; it needs mx.SparseTensor({name})"
            )
        return as_tensor(name, value)
    if isinstance(value, SparseTensor):
        return value
    if value.ndim == 3:
        return SparseTensor(_frontal_slices(value.tocoo()))
    pattern, values = unite([_canonical(name, value)])
    return SparseTensor._of(pattern, values)


def _frontal_slices(array: Any) -> list[Any]:
    rows, columns, depths = array.coords
    chosen = (depths == k for k in range(array.shape[2]))
    return [type(array)((array.data[k], (rows[k], columns[k])), array.shape[:2]) for k in chosen]


def is_sparse(*tensors: object) -> bool:
    for each in tensors:  # noqa: SIM110  (any() takes twice as long, on every call of solve)
        if getattr(each, "_is_sparse", False) or hasattr(each, "tocoo"):
            return True
    return False


def snapshot(tensor: Tensor) -> Tensor:
    """The tensor in a form that later changes to the caller's array do not reach."""
    return tensor if isinstance(tensor, SparseTensor) else np.array(tensor)


def require_finite_entries(name: str, tensor: SparseTensor) -> None:
    for _, entry, *depth in np.argwhere(~np.isfinite(tensor._tubes))[:1]:
        place = tensor._pattern.rows()[entry], tensor._pattern.indices[entry], *depth
        raise NotFiniteError(
            f"{name} has {tensor._tubes[(0, entry, *depth)]} at index {tuple(map(int, place))}; "
            "it needs finite values"
        )


def to_slices(domain: Domain, tensor: Tensor) -> Slices:
    if not isinstance(tensor, SparseTensor):
        return domain.to_slices(tensor)
    if domain.is_identity and domain.size == 1:
        values = tensor._tubes.reshape(1, -1)  # not a copy: sparse slices are never overwritten
        return SparseStack(tensor._pattern, values.astype(domain.dtype, copy=False))
    return SparseStack(tensor._pattern, domain.to_slices(tensor._tubes)[:, 0])


def sparse_adjoint(domain: Domain, tensor: SparseTensor) -> Any:
    """The adjoint of a sparse tensor, which is a SciPy array if the tensor is a matrix."""
    pattern, sources = tensor._pattern.transposed
    tubes = domain.adjoint(tensor._tubes.take(sources, axis=1))[:, 0]
    if not domain.tube_shape:
        return pattern.matrix(tubes).copy()
    return SparseTensor._from_rows(pattern, dict(enumerate(tubes.T)), domain.size)


def from_sparse_slices(domain: Domain, stack: SparseStack) -> Any:
    """A SparseTensor, or a SciPy array if the operands were matrices."""
    tensor = SparseTensor._of(stack.pattern, domain.from_slices(stack.values[:, np.newaxis]))
    return tensor if domain.tube_shape else tensor.slices()[0]
