"""Each form of M, as a map on the last axis of an array."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _tuning
from .._kernels.dense import stacks
from .._kernels.lu import lu
from .._kernels.transform import fourier
from .._types import Array, DType
from .._validation import as_choice, as_numbers, require_finite


def _fft() -> Any:
    import scipy.fft  # slow to import, and a dense M never needs it

    return scipy.fft


def apply_matrix(matrix: Array, tubes: Array) -> Array:
    """matrix @ tube for each tube, in the tubes' precision."""
    dtype = np.promote_types(tubes.dtype, np.complex64 if matrix.dtype.kind == "c" else np.float32)
    rows = tubes.astype(dtype, copy=False).reshape(-1, tubes.shape[-1])
    product = stacks.multiply(rows, np.ascontiguousarray(matrix.T, dtype))
    return product.reshape(*tubes.shape[:-1], len(matrix))


class Axis:
    """An invertible linear map on tubes of one length. The base class is the identity."""

    name = "identity"
    is_real = True
    is_orthogonal = True  # M's rows are, so norms can be taken on the transformed side
    is_thread_safe = True
    condition = 1.0

    def __init__(self, size: int) -> None:
        self.size = size

    def forward(self, tubes: Array) -> Array:
        return tubes.copy()

    def inverse(self, tubes: Array) -> Array:
        return tubes.copy()

    def forward_precisely(self, tubes: Array) -> Array:
        """`forward`, for tubes in long double precision."""
        return self.forward(tubes)

    def matrices(self) -> tuple[Array, Array]:
        """M and M⁻¹."""
        identity = np.eye(self.size)[np.newaxis]
        return self.forward(identity)[0].T, self.inverse(identity)[0].T

    def inverse_row(self, k: int) -> Array:
        """Row k of M⁻¹. This serves wherever M⁻¹ is symmetric."""
        return np.asarray(self.inverse(np.eye(1, self.size, k))[0].copy())

    def description(self) -> str | Array:
        """A name or a matrix, from which `make_axis` makes the same map."""
        return self.name if self.name in _NAMED else self.matrices()[0]

    def prefers_matrix(self) -> bool:
        """Whether to apply the map as a matrix. A product that also changes the layout beats a fast
        transform on short tubes."""
        if fourier.radices_of(self.size) is None:
            return self.size <= _tuning.LONGEST_MATRIX_TUBE_IF_PRIME
        return self.size <= _tuning.LONGEST_MATRIX_TUBE

    def prefers_fourier_kernel(self, dtype: DType) -> bool:
        return False

    def weights(self) -> Array:
        """The norms of M⁻¹'s columns: what a slice's norm counts for in the caller's domain."""
        return np.ones(self.size)

    def exact_weights(self) -> Array:
        """`weights`, also for the maps where those are only estimates."""
        if self.is_orthogonal:
            return self.weights()
        blocks = (np.eye(min(64, self.size - k), self.size, k) for k in range(0, self.size, 64))
        return np.concatenate([np.linalg.norm(self.inverse(rows), axis=1) for rows in blocks])

    def conjugates(self) -> Array | None:
        """For real tubes, the entry that is each entry's conjugate; None if there is no rule."""
        return np.arange(self.size) if self.is_real else None

    def spread(self, variances: Array) -> Array:
        """|M|² @ variances: how independent errors in a tube reach its transform."""
        if type(self) is Axis:
            return variances
        mean = variances.mean(axis=-1, keepdims=True)
        return np.asarray(mean / self.weights() ** 2)


class Fourier(Axis):
    name = "dft"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.is_real = size <= 2

    def forward(self, tubes: Array) -> Array:
        return self._restore_type(_fft().fft(tubes), tubes)

    def inverse(self, tubes: Array) -> Array:
        return self._restore_type(_fft().ifft(tubes), tubes)

    def _restore_type(self, result: Array, tubes: Array) -> Array:
        return result.real if self.is_real and tubes.dtype.kind == "f" else result

    def prefers_fourier_kernel(self, dtype: DType) -> bool:
        kind = "complex" if dtype.kind == "c" else "odd" if self.size % 2 else "even"
        shortest = _tuning.SHORTEST_FOURIER_TUBE
        if fourier.radices_of(self.size) is None:
            shortest = _tuning.SHORTEST_FOURIER_TUBE_IF_PRIME
        return shortest[kind] <= self.size <= _tuning.LONGEST_FOURIER_TUBE

    def forward_half(self, tubes: Array) -> Array:
        return np.asarray(_fft().rfft(tubes))

    def inverse_half(self, tubes: Array) -> Array:
        return np.asarray(_fft().irfft(tubes, self.size))

    def weights(self) -> Array:
        return np.full(self.size, self.size**-0.5)

    def conjugates(self) -> Array:
        return -np.arange(self.size) % self.size


class Cosine(Axis):
    name = "dct"

    def forward(self, tubes: Array) -> Array:
        return np.asarray(_fft().dct(tubes, norm="ortho"))

    def inverse(self, tubes: Array) -> Array:
        return np.asarray(_fft().idct(tubes, norm="ortho"))

    def inverse_row(self, k: int) -> Array:
        return self.forward(np.eye(1, self.size, k)[0])


class CProduct(Cosine):
    """The c-product's transform, W⁻¹ C (I + Z)."""

    name = "c-product"
    is_orthogonal = False

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._first_column = super().forward(np.eye(1, size)[0])
        self._signs = 1 - 2 * (np.arange(size) % 2)

    def forward(self, tubes: Array) -> Array:
        sums = tubes.copy()
        sums[..., :-1] += tubes[..., 1:]
        result = super().forward(sums)
        result /= self._first_column.astype(result.real.dtype)
        return result

    def inverse(self, tubes: Array) -> Array:
        real_type = tubes.real.dtype
        sums = super().inverse(tubes * self._first_column.astype(real_type))
        # Back substitution in I + Z is an alternating sum from the end.
        signs = self._signs.astype(real_type)
        return np.asarray(np.cumsum((sums * signs)[..., ::-1], axis=-1)[..., ::-1] * signs)

    def inverse_row(self, k: int) -> Array:
        alternating = self._signs[k] * self._signs * (np.arange(self.size) >= k)
        return np.asarray(super().forward(alternating.astype(float)) * self._first_column)

    def weights(self) -> Array:
        return np.full(self.size, self.size**-0.5)  # each is within a factor of 2 of this


def _invert(matrix: Array, row_norms: Array) -> tuple[Array, float]:
    """The inverse and about ‖M‖_F ‖M⁻¹‖_F. Rows that are orthogonal to rounding need no LU."""
    if len(matrix) > _tuning.LARGEST_ALWAYS_FACTORED_M and row_norms.all():
        inverse = (matrix.conj() / row_norms[:, np.newaxis] ** 2).T
        probes = np.random.default_rng(0).standard_normal((len(matrix), 8)).astype(matrix.dtype)
        images = stacks.multiply(matrix, probes)
        error = stacks.multiply(np.ascontiguousarray(images.T), inverse.T) - probes.T
        if stacks.frobenius_norm(error) <= 12 * np.finfo(float).eps * stacks.frobenius_norm(probes):
            return inverse, stacks.frobenius_norm(row_norms) * stacks.frobenius_norm(1 / row_norms)
    # Unlike its rows, M's columns cannot be scaled without mixing tubes' entries unequally.
    (inverse,), (_, (estimate,)) = lu.invert(matrix[np.newaxis])
    return inverse, estimate


class Dense(Axis):
    name = "matrix"

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix))
        require_finite("M", matrix)
        self.is_real = matrix.dtype.kind == "f" or not matrix.imag.any()
        self._matrix = matrix.real.astype(float) if self.is_real else matrix.astype(complex)

        # Scaling M's rows changes no result's accuracy, so it should not count as conditioning.
        row_norms = stacks.slice_norms(np.ascontiguousarray(self._matrix[:, np.newaxis]))
        scales = np.ldexp(1.0, -np.frexp(row_norms)[1])
        scaled = np.ascontiguousarray(self._matrix * scales[:, np.newaxis])
        inverse, estimate = _invert(scaled, row_norms * scales)
        self.condition = estimate / self.size**0.5
        if not self.condition * np.finfo(float).eps < 1:
            raise ValueError(
                f"M is singular (condition number {self.condition:.1e}); it needs to be invertible"
            )
        self._inverse = inverse * scales
        column_norms = np.sqrt(np.add.reduce((inverse * inverse.conj()).real))
        self._weights = column_norms * scales
        # ‖row‖ ‖column of the inverse‖ = 1 just when the row is orthogonal to all the others.
        self.is_orthogonal = bool((column_norms * row_norms * scales).max() < 1 + 1e-13)

    def forward(self, tubes: Array) -> Array:
        return apply_matrix(self._matrix, tubes)

    def forward_precisely(self, tubes: Array) -> Array:
        return np.asarray(tubes @ self._matrix.T)

    def inverse(self, tubes: Array) -> Array:
        return apply_matrix(self._inverse, tubes)

    def matrices(self) -> tuple[Array, Array]:
        return self._matrix, self._inverse

    def inverse_row(self, k: int) -> Array:
        return np.asarray(self._inverse[k])

    def prefers_matrix(self) -> bool:
        return True

    def weights(self) -> Array:
        return np.asarray(self._weights)

    def spread(self, variances: Array) -> Array:
        return apply_matrix(np.abs(self._matrix) ** 2, variances)


class Functions(Axis):
    """A caller's (forward, inverse) pair."""

    name = "functions"
    is_orthogonal = False
    is_thread_safe = False

    def __init__(self, forward: Callable[..., Any], inverse: Callable[..., Any], size: int) -> None:
        super().__init__(size)
        self._functions = {"forward": forward, "inverse": inverse}
        probe = np.random.default_rng(0).standard_normal((2, 2, size))
        image = self.forward(probe)
        self.is_real = image.dtype.kind == "f"
        if not np.allclose(self.inverse(image), probe, rtol=0, atol=1e-5):
            raise ValueError("M's second function does not undo its first; it needs to")
        mixed = self.forward(probe[:1, :1] - 2 * probe[1:, 1:])
        expected = image[:1, :1] - 2 * image[1:, 1:]
        if not np.allclose(mixed, expected, rtol=0, atol=1e-5 * np.abs(image).max()):
            raise ValueError("M's functions need to be linear and to act on the last axis alone")
        self._weight = np.sqrt(np.mean(np.abs(self.inverse(probe.astype(image.dtype))) ** 2))

    def _call(self, which: str, tubes: Array) -> Array:
        if self.is_real and tubes.dtype.kind == "c":  # a real function may drop imaginary parts
            return np.asarray(self._call(which, tubes.real) + 1j * self._call(which, tubes.imag))
        given = tubes.reshape(1, -1, self.size).copy()  # the function may write to it
        try:
            returned = self._functions[which](given)
        except (ValueError, AssertionError) as error:
            message = f"M's {which} function fails on tubes of length {self.size}: {error}"
            raise ValueError(message) from error
        result = as_numbers(f"the result of M's {which} function", returned)
        if result.shape != given.shape:
            raise ValueError(
                f"M's {which} function turns shape {given.shape} into {result.shape}; "
                f"it needs to keep the tubes' length, {self.size}"
            )
        kind = np.complex64 if result.dtype.kind == "c" else np.float32
        return result.reshape(tubes.shape).astype(np.promote_types(tubes.dtype, kind), copy=False)

    def forward(self, tubes: Array) -> Array:
        return self._call("forward", tubes)

    def forward_precisely(self, tubes: Array) -> Array:
        return np.asarray(tubes @ self.matrices()[0].T)  # the function may not take such numbers

    def inverse(self, tubes: Array) -> Array:
        return self._call("inverse", tubes)

    def inverse_row(self, k: int) -> Array:
        return np.asarray(self.matrices()[1][k])

    def weights(self) -> Array:
        return np.full(self.size, self._weight)


_NAMED = {kind.name: kind for kind in (Fourier, Cosine, CProduct, Axis)}
NAMES = tuple(_NAMED)


def is_function_pair(M: object) -> bool:
    return isinstance(M, (tuple, list)) and len(M) == 2 and all(map(callable, M))


@functools.lru_cache(maxsize=64)
def _named_axis(name: str, size: int) -> Axis:
    return _NAMED[name](size) if size > 1 else Axis(1)


def make_axis(M: Any, size: int) -> Axis:
    if isinstance(M, str):
        also = "an invertible matrix, a (forward, inverse) pair or a Transform"
        return _named_axis(as_choice("M", M, NAMES, also=also), size)
    if is_function_pair(M):
        functions = Functions(M[0], M[1], size)
        if size > _tuning.LONGEST_SAMPLED_TUBE:
            return functions
        return Dense(functions.forward(np.eye(size)).T)
    matrix = as_numbers("M", M)
    if matrix.shape != (size, size):
        raise ValueError(f"M has shape {matrix.shape}; it needs {(size, size)} for p = {size}")
    return Dense(matrix)
