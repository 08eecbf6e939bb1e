"""How tensors of one number type become stacks of transformed slices, and come back."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._caching import pinned_property
from .._errors import warn_ill_conditioned
from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._kernels.short.path import ShortPath
from .._kernels.transform import fourier, mode3
from .._tuning import FRESH_PAGES_BYTES, LONGEST_KRONECKER_TUBE, SCIPY_BLOCK_BYTES
from .._types import Array, DType, Shape
from .axes import Axis, Fourier, Functions, make_axis
from .memory import allocator, deliver, require_out


def along_axes(functions: Sequence[Callable[[Array], Array]], tensor: Array) -> Array:
    """Apply one last-axis function along each trailing axis."""
    for position, function in enumerate(functions, -len(functions)):
        tensor = function(tensor.swapaxes(position, -1)).swapaxes(position, -1)
    return tensor


def kron(factors: Sequence[Array]) -> Array:
    return functools.reduce(np.kron, factors)


def _padded(matrix: Array, dtype: DType) -> Array:
    """A copy whose rows are an odd number of cache lines apart, and so spread over the cache."""
    (rows, cols), line = matrix.shape, 64 // dtype.itemsize
    copy = np.empty((rows, (-(-cols // line) | 1) * line), dtype)[:, :cols]
    copy[...] = matrix
    return copy


class Domain:
    """The transformed side, as the kernels see it.

    When real data has a conjugate-symmetric transform, a stack holds one slice of each
    conjugate pair: the half spectrum.

    Attributes
    ----------
    tube_shape : the tensors' trailing axes; empty for matrices.
    tensor_dtype, dtype : the number types of tensors and of stacks.
    conjugates : for real data, the conjugate of each transformed slice; None if there is no rule.
    slice_numbers : the transformed slice that each slice of a stack is.
    whole_size : the number of transformed slices, which a part of a domain keeps.
    multiplicities : how many transformed slices it stands for, 1 or 2.
    weights : the factor on its norm in a tensor's norm; exact if `is_orthogonal`.
    is_exact : whether the slices are free of a transform's rounding errors.
    worst_rounding : the factor from the typical rounding error to one that is not exceeded.
    """

    def __init__(self, axes: Sequence[Axis], tube_shape: Shape, dtype: DType) -> None:
        self.axes, self.tube_shape, self.size = axes, tube_shape, math.prod(tube_shape)
        self.whole_size = self.size
        self.epsilon = float(np.finfo(dtype).eps)
        self.is_single = np.finfo(dtype).bits == 32
        self.worst_rounding = 4 * math.sqrt(self.size)
        self.is_orthogonal = all(axis.is_orthogonal for axis in axes)
        self.is_identity = all(type(axis) is Axis for axis in axes)
        self.is_exact = self.size == 1 or self.is_identity
        self.condition = math.prod(axis.condition for axis in axes)
        if self.condition > self.epsilon**-0.75:
            warn_ill_conditioned("M", self.condition)

        is_real = all(axis.is_real for axis in axes)
        self.dtype = dtype if is_real else np.promote_types(dtype, np.complex64)
        self.conjugates = self._find_conjugates()
        self._mirror = self.conjugates if self.dtype != dtype else None
        self.is_half = self._mirror is not None
        self.tensor_dtype = dtype if self.is_half else self.dtype

        self.slice_numbers = np.arange(self.size)
        self.multiplicities = np.ones(self.size)
        self.weights = kron([axis.weights() for axis in axes])
        if self._mirror is not None:
            self.slice_numbers = np.flatnonzero(self.slice_numbers <= self._mirror)
            self.multiplicities = 1.0 + (self.slice_numbers != self._mirror[self.slice_numbers])
            self.weights = self.weights[self.slice_numbers] * np.sqrt(self.multiplicities)
        self.count = len(self.slice_numbers)

        self._transformer = self._choose_transformer()

    def __reduce__(self) -> tuple[Any, ...]:
        return Domain, (self.axes, self.tube_shape, self.tensor_dtype)

    @pinned_property
    def short_path(self) -> ShortPath:
        return ShortPath(self, self._transformer)

    @property
    def real_slices(self) -> Array:
        """Whether each slice is one of a half spectrum that is its own conjugate."""
        return np.asarray((self.multiplicities == 1) & self.is_half)

    def _find_conjugates(self) -> Array | None:
        numbers = np.zeros(1, np.intp)
        for axis in self.axes:
            if (conjugates := axis.conjugates()) is None:
                return None
            numbers = np.add.outer(numbers * axis.size, conjugates).ravel()
        return numbers

    def _choose_transformer(self) -> mode3.Transformer | None:
        """The compiled transformer for this domain, or None where the axes' own functions are
        faster."""
        if self.is_identity:
            return mode3.Matrices(self.size)
        first, *others = self.axes
        if not others and first.prefers_fourier_kernel(self.tensor_dtype):
            return fourier.Fourier(self.size, self.tensor_dtype)
        if self.size <= LONGEST_KRONECKER_TUBE if others else first.prefers_matrix():
            return mode3.Matrices(self.size, *self._build_matrices())
        return None

    def _build_matrices(self) -> tuple[Array, Array]:
        forward, inverse = map(kron, zip(*(axis.matrices() for axis in self.axes), strict=True))
        if self.is_half:
            # Real matrices, with a row or a column each for real and imaginary parts.
            forward = forward[self.slice_numbers]
            inverse = inverse[:, self.slice_numbers] * self.multiplicities
            forward = np.stack([forward.real, forward.imag], 1).reshape(-1, self.size)
            inverse = np.stack([inverse.real, -inverse.imag], 2).reshape(self.size, -1)
            unused = 2 * np.flatnonzero(self.real_slices) + 1
            forward[unused] = inverse[:, unused] = 0
        dtype = self.dtype if forward.dtype.kind == "c" else np.finfo(self.dtype).dtype
        return _padded(forward, dtype), _padded(inverse.T, dtype).T

    def to_slices(self, tensor: Array, out: Array | None = None) -> Array:
        """A new stack, or `out` filled."""
        rows, cols = tensor.shape[:2]
        if tensor.ndim != 3 or tensor.dtype != self.tensor_dtype:
            tensor = tensor.astype(self.tensor_dtype, copy=False).reshape(rows, cols, self.size)
        stack = allocator.get()((self.count, rows, cols), self.dtype) if out is None else out
        flat = stack.reshape(self.count, rows * cols)
        if self._transformer is not None:
            self._transformer.to_slices(tensor, flat)
            return stack
        tubes = tensor.reshape(1, rows * cols, self.size)

        def transform(block: slice) -> None:
            mode3.to_slices(self._forward(tubes[:, block]), None, flat[:, block])

        self._for_each_block(transform, rows * cols)
        return stack

    def to_slices_precisely(self, tensor: Array) -> Array:
        """A new stack that is transformed in long double precision, and only then rounded."""
        rows, cols = tensor.shape[:2]
        tubes = tensor.astype(np.promote_types(self.tensor_dtype, np.longdouble))
        functions = [axis.forward_precisely for axis in self.axes]
        full = self._along_axes(functions, tubes.reshape(rows * cols, self.size))
        stack = full.T[self.slice_numbers if self.is_half else slice(None)]
        stack = np.array(stack.reshape(self.count, rows, cols), self.dtype, order="C")
        if self.is_half:
            stack.imag[self.real_slices] = 0
        return stack

    def from_slices(
        self, stack: Array, recycled: Array | None = None, *, out: Array | None = None
    ) -> Array:
        """The tensor: in `out`, or in a `recycled` stack's memory if that fits."""
        _, rows, cols = stack.shape
        flat = np.ascontiguousarray(stack, self.dtype).reshape(self.count, rows * cols)
        shape = (rows, cols, *self.tube_shape)
        if out is not None:
            require_out(out, shape, self.tensor_dtype)
            if not self._can_write_into(out):
                return deliver(self.from_slices(stack, recycled), out)
            tensor = out
        elif (
            recycled is not None
            and recycled.nbytes > FRESH_PAGES_BYTES
            and recycled.shape == stack.shape
        ):
            tensor = recycled.reshape(-1).view(self.tensor_dtype)[: math.prod(shape)].reshape(shape)
        else:
            tensor = allocator.get()(shape, self.tensor_dtype)
        tubes = tensor if len(shape) == 3 else np.asarray(tensor).reshape(rows, cols, self.size)
        if self._transformer is not None:
            self._transformer.from_slices(flat, tubes)
            return tensor
        tubes = np.asarray(tubes).reshape(1, rows * cols, self.size)

        def transform(block: slice) -> None:
            columns = flat[:, block]
            transformed = np.empty((1, columns.shape[1], self.count), self.dtype)
            mode3.from_slices(columns, None, transformed)
            tubes[:, block] = self._inverse(transformed)

        self._for_each_block(transform, rows * cols)
        return tensor

    def _can_write_into(self, out: Array) -> bool:
        """Whether transforming back can write straight into `out`. The kernels take any strides. A
        caller's function may fail halfway."""
        if self._transformer is None:
            is_safe = not any(isinstance(axis, Functions) for axis in self.axes)
            return is_safe and out.flags.aligned and out.flags.c_contiguous
        return out.flags.aligned and (out.ndim <= 3 or out.flags.c_contiguous)

    def _for_each_block(self, function: Callable[[slice], None], tubes: int) -> None:
        if not all(axis.is_thread_safe for axis in self.axes):
            return function(slice(None)) if tubes else None
        width = max(16, SCIPY_BLOCK_BYTES // (self.size * self.tensor_dtype.itemsize) // 16 * 16)
        starts = range(0, tubes, width)
        runtime.for_each(
            lambda b: function(slice(starts[b], starts[b] + width)),
            len(starts),
            200.0 * width * self.size,
        )

    def _forward(self, tubes: Array) -> Array:
        if self.is_half and len(self.axes) == 1 and isinstance(self.axes[0], Fourier):
            return self.axes[0].forward_half(tubes)
        full = self._along_axes([axis.forward for axis in self.axes], tubes)
        if not self.is_half:
            return full
        half = full[..., self.slice_numbers]
        half.imag[..., self.real_slices] = 0
        return half

    def _inverse(self, tubes: Array) -> Array:
        if self.is_half and len(self.axes) == 1 and isinstance(self.axes[0], Fourier):
            return self.axes[0].inverse_half(tubes)
        full = self._along_axes([axis.inverse for axis in self.axes], self.unfold(tubes.T).T)
        return full.real if self.is_half else full

    def _along_axes(self, functions: Sequence[Callable[[Array], Array]], tubes: Array) -> Array:
        shaped = tubes.reshape(*tubes.shape[:-1], *(axis.size for axis in self.axes))
        return along_axes(functions, shaped).reshape(tubes.shape)

    def adjoint(self, tensor: Array) -> Array:
        if self.conjugates is None:
            return self.from_slices(self.to_slices(tensor).conj().swapaxes(1, 2))
        # Where conjugating only permutes the transformed slices, it permutes the tubes alike.
        rows, cols = tensor.shape[:2]
        tubes = tensor.reshape(rows, cols, self.size).swapaxes(0, 1).take(self.conjugates, axis=2)
        return tubes.conj().reshape(cols, rows, *self.tube_shape)

    def unfold(self, stack: Array) -> Array:
        """Values for all p transformed slices, from those for a stack's."""
        if self._mirror is None:
            return stack
        full = np.empty((self.size, *stack.shape[1:]), stack.dtype)
        full[self._mirror[self.slice_numbers]] = stack.conj()
        full[self.slice_numbers] = stack
        return full

    def fold(self, name: str, values: Sequence[float]) -> Array:
        """Values for a stack's slices, from a parameter that the caller gives for each transformed
        slice. It is the reverse of `unfold`."""
        given = np.array(values)
        if len(given) != self.whole_size:
            raise ValueError(
                f"{name} has {len(given)} values; it needs one, or one for each of the "
                f"{self.whole_size} transformed slices"
            )
        if self._mirror is not None and (given != given[self._mirror]).any():
            raise ValueError(
                f"{name} differs between conjugate slices; for a real X it needs to be the same"
            )
        return np.asarray(given[self.slice_numbers])

    def for_each_slice(self, values: Array) -> Array:
        """What `fold` takes to these values."""
        whole = np.ones(self.whole_size)
        whole[self.slice_numbers] = values
        return self.unfold(values) if self.is_half else whole

    def numbers_of(self, places: Array) -> tuple[int, ...]:
        """The transformed slices that a stack's stand for, where `places` is true."""
        numbers = (
            np.flatnonzero(self.unfold(places)) if self.is_half else self.slice_numbers[places]
        )
        return tuple(numbers.tolist())

    def inverse_row(self, place: Shape) -> Array:
        """The factors on a stack's slices whose sum is the frontal slice at this place. Of a half
        spectrum's sum, only the real part counts."""
        row = kron([axis.inverse_row(k) for axis, k in zip(self.axes, place or (0,), strict=True)])
        return np.asarray(row[self.slice_numbers] * self.multiplicities)

    def as_tubes(self, values: Array) -> Array:
        """From values with a stack's slices on the first axis: those of all the transformed slices,
        on the trailing axes."""
        tubes = np.moveaxis(self.unfold(values), 0, -1)
        return np.ascontiguousarray(tubes).reshape(values.shape[1:] + self.tube_shape)

    def with_explicit_matrices(self) -> "Domain":
        """The same domain, with a caller's functions turned into matrices."""
        if not any(isinstance(axis, Functions) for axis in self.axes):
            return self
        axes = [make_axis(axis.description(), axis.size) for axis in self.axes]
        return Domain(axes, self.tube_shape, self.tensor_dtype)

    def exact_weights(self) -> Array:
        weights = kron([axis.exact_weights() for axis in self.axes])
        return np.asarray(weights[self.slice_numbers] * np.sqrt(self.multiplicities))

    def weighted_norm(self, slice_norms: Array) -> float:
        """A tensor's norm from those of its slices; an estimate unless `is_orthogonal`."""
        return stacks.weighted_norm(self.weights, slice_norms)

    def norm(self, stack: Array) -> float:
        """The Frobenius norm, in the caller's domain, of the tensor that a stack stands for."""
        if self.is_orthogonal:
            return self.weighted_norm(stacks.slice_norms(stack))
        return stacks.frobenius_norm(self.from_slices(stack))

    def rounding(self, stack: Array) -> Array:
        """The typical error that transforming left in each entry of a stack."""
        sizes = np.abs(self.from_slices(stack)).reshape(-1, self.size).astype(float)
        largest = np.maximum(sizes.max(axis=1, keepdims=True), np.finfo(float).tiny)
        variances = self._along_axes([axis.spread for axis in self.axes], (sizes / largest) ** 2)
        variances = variances[:, self.slice_numbers] if self.is_half else variances
        errors = self.epsilon * largest * np.sqrt(variances)
        return np.asarray(errors.T.reshape(stack.shape))

    def error_per_tube_norm(self) -> Array:
        """For each slice, `rounding` for a tube of norm 1 whose entries are all of one size."""
        even = np.full((1, self.size), 1 / self.size)
        variances = self._along_axes([axis.spread for axis in self.axes], even)
        return np.asarray(self.epsilon * np.sqrt(variances[0, self.slice_numbers]))

    def rounding_bounds(self, slice_norms: Array) -> Array:
        """For each slice, a cheap bound on the norm of `rounding`."""
        if self.is_exact:
            return self.epsilon * slice_norms
        return np.asarray(self._rounding_per_norm * self.weighted_norm(slice_norms) / self.weights)

    @pinned_property
    def rounding_ceiling(self) -> float:
        """The factor on the largest slice's norm that no `rounding_bounds` exceeds."""
        return float(self.rounding_bounds(np.ones(self.count)).max())

    @property
    def _rounding_per_norm(self) -> float:
        slack = 2 if self.is_orthogonal else 2 * math.sqrt(self.size) * self.condition
        return slack * self.epsilon


class SliceRange(Domain):
    """The identity on some of another domain's slices, which keep their numbers and errors."""

    def __init__(self, whole: Domain, places: slice | Array, dtype: DType | None = None) -> None:
        numbers = whole.slice_numbers[places]
        super().__init__(
            [Axis(len(numbers))], (len(numbers),), whole.dtype if dtype is None else dtype
        )
        self.slice_numbers, self.whole_size = numbers, whole.whole_size
        self.is_exact, self.worst_rounding = whole.is_exact, whole.worst_rounding
