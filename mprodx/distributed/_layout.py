"""Lazy tensors in their two layouts: blocks of whole tubes, and blocks of whole slices."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._kernels.dense import stacks
from .._operands import SparseTensor, as_coefficient
from .._operands.sparse_tensor import require_finite_entries
from .._optional import require
from .._transform import TransformLike, transform_for
from .._types import DType, Shape
from .._validation import as_numbers, as_tensor, common_form
from . import _worker

dask = require("dask", "dask")
da = require("dask.array", "dask")

Cuts = tuple[int | tuple[int, ...], ...]  # the chunks of a slice's rows, and of its columns
WHOLE: Cuts = (-1, -1)


class Lazy(NamedTuple):
    """A tensor. If it is sparse, `array` holds its entries as one row of tubes."""

    array: Any
    shape: Shape
    pattern: Any = None  # delayed

    @property
    def _is_sparse(self) -> bool:
        return self.pattern is not None

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> DType:
        dtype: DType = self.array.dtype
        return dtype


def as_lazy(name: str, value: Any, *, may_be_sparse: bool = True) -> Lazy:
    if not isinstance(value, da.Array):
        if hasattr(value, "chunks") and hasattr(value, "dtype"):  # Zarr or HDF5: leave it on disk
            return as_lazy(name, da.from_array(value))
        tensor = as_coefficient(name, value) if may_be_sparse else as_tensor(name, value)
        if not isinstance(tensor, SparseTensor):
            return Lazy(da.from_array(tensor), tensor.shape)
        require_finite_entries(name, tensor)
        return Lazy(da.from_array(tensor._tubes), tensor.shape, dask.delayed(tensor._pattern))
    if any(map(math.isnan, value.shape)):
        raise ValueError(f"{name} has chunks of unknown size; it needs .compute_chunk_sizes()")
    dtype = as_numbers(name, value._meta).dtype
    as_tensor(name, np.broadcast_to(dtype.type(0), value.shape))
    meta = np.empty((0,) * value.ndim, dtype)
    return Lazy(value.map_blocks(_worker.plain_block, name, dtype, meta=meta), value.shape)


def _even_parts(size: int, parts: float) -> tuple[int, ...]:
    count = max(min(math.ceil(parts), size), 1)
    return tuple(size * (i + 1) // count - size * i // count for i in range(count))


def _regular_parts(size: int, parts: float) -> tuple[int, ...]:
    """The sizes of about `parts` equal chunks of an axis.

    Only the last may be shorter, as Zarr needs.
    """
    step = max(_even_parts(size, parts)) or 1
    count, rest = divmod(size, step)
    full = (step,) * count
    return (*full, rest) if rest > 0 or not count else full


def rechunk(array: Any, chunks: Any) -> Any:
    # Dask raises this limit to the old and new blocks' size. By default it would gather 128 MB.
    return array.rechunk(chunks, block_size_limit=1)


class Layout:
    """Cuts tensors into as many blocks as the most finely chunked of them has chunks.

    No block is larger than Dask's ``array.chunk-size``, unless a single tube is, or a slice that
    has to stay whole.
    """

    def __init__(self, M: TransformLike, tensors: Mapping[str, Lazy]) -> None:
        tube_shape, dtype = common_form(tensors)
        self.space = _worker.Space(transform_for(M, tube_shape), tube_shape, dtype)
        self.domain = self.space.domain
        arrays = [tensor.array for tensor in tensors.values()]
        largest = max(array.size for array in arrays) * self.domain.tensor_dtype.itemsize
        limit = dask.utils.parse_bytes(dask.config.get("array.chunk-size"))
        self._blocks = max(largest / limit, *(array.npartitions for array in arrays))
        self._slice_chunks = _even_parts(self.domain.count, self._blocks)

    def _face_chunks(self, rows: int, cols: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
        long, short = max(rows, cols), min(rows, cols)
        cuts = (
            _regular_parts(long, self._blocks),
            _regular_parts(short, self._blocks / max(long, 1)),
        )
        return cuts if rows >= cols else (cuts[1], cuts[0])

    def cut_along(self, axis: int, array: Any, others: list[Any]) -> Cuts:
        """The cuts along an array's independent rows (0) or columns (1).

        It is cut only if its slices are too few to give enough blocks. Each part needs the others
        whole, so it is no smaller than they.
        """
        parts = min(
            self._blocks / self.domain.count, array.size / max(1, *(x.size for x in others))
        )
        cut = _regular_parts(array.shape[axis], math.floor(parts))
        return (-1, cut) if axis else (cut, -1)

    def tubes(self, array: Any) -> Any:
        """The array in blocks of whole tubes.

        The caller's chunks serve if they already hold whole tubes, and are small enough.
        """
        if math.prod(array.numblocks[2:]) == 1 and array.npartitions >= self._blocks / 2:
            return array
        return rechunk(array, (*self._face_chunks(*array.shape[:2]), *array.shape[2:]))

    def to_slices(self, array: Any, label: str | None = None, cuts: Cuts = WHOLE) -> Any:
        tubes = self.tubes(array)
        # Blockwise, with the stack's axis first and the tubes' axes gone.
        stack = tubes.map_blocks(
            _worker.to_slices,
            self.space,
            label,
            drop_axis=list(range(2, tubes.ndim)),
            new_axis=0,
            chunks=((self.domain.count,), *tubes.chunks[:2]),
            meta=np.empty((0, 0, 0), self.domain.dtype),
        )
        return rechunk(stack, (self._slice_chunks, *cuts))

    def map_slices(self, function: Any, chunks: Cuts, *arguments: Any) -> Any:
        """Call a function on each block of slices. It returns their rows and columns in these
        chunks, or whole where a size is given."""
        return da.map_blocks(
            function,
            *arguments,
            chunks=(self._slice_chunks, *(x if isinstance(x, tuple) else (x,) for x in chunks)),
            meta=np.empty((0, 0, 0), self.domain.dtype),
        )

    def from_slices(self, stack: Any) -> Any:
        tubes = rechunk(stack, (-1, *self._face_chunks(*stack.shape[1:])))
        tube_shape = self.domain.tube_shape
        return tubes.map_blocks(
            _worker.from_slices,
            self.space,
            drop_axis=0,
            new_axis=list(range(2, 2 + len(tube_shape))),
            chunks=(*tubes.chunks[1:], *((size,) for size in tube_shape)),
            meta=np.empty((0,) * (2 + len(tube_shape)), self.domain.tensor_dtype),
        )

    def slice_norms(self, stack: Any) -> Any:
        """The norms of all slices, as one slice, which every block of slices gets."""
        norms = self.map_slices(_worker.slice_norms, (1, 1), stack)
        return norms.rechunk(-1).transpose(1, 2, 0)

    def tube_norms(self, array: Any) -> Any:
        """The norms of all tubes, as one slice, which every block of slices gets."""
        tubes = self.tubes(array)
        norms = tubes.map_blocks(
            _worker.tube_norms,
            drop_axis=list(range(2, tubes.ndim)),
            new_axis=0,
            chunks=((1,), *tubes.chunks[:2]),
            meta=np.empty((0, 0, 0)),
        )
        return norms.rechunk(-1)


def frobenius_norm(array: Any) -> Any:
    """The Frobenius norm as a delayed number, found without overflow."""
    ones = tuple((1,) * count for count in array.numblocks)
    norms = array.map_blocks(_worker.block_norm, chunks=ones, meta=np.empty((0,) * array.ndim))
    return norms.rechunk(-1).map_blocks(
        stacks.frobenius_norm, drop_axis=list(range(array.ndim)), meta=np.empty(())
    )
