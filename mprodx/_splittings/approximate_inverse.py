"""A splitting whose F⁻¹ is the caller's own function."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._algebra.slices import by_parts
from .._caching import pinned_property
from .._kernels.dense.stacks import frobenius_norm
from .._kernels.stationary.factors import Factor, PerSlice, functions
from .._operands import Operand
from .._types import Array
from .splitting import Splitting, SplittingOption


class _SliceInverse:
    """The function for one slice, and the checks on what it returns."""

    def __init__(self, build: Callable[[Any], Any], operand: Operand, s: int, lock: Any) -> None:
        number = operand.domain.slice_numbers[s]
        self._subject = f"the approximate inverse of {operand.name} in transformed slice {number}"
        matrix = operand.copy_of_slice(s)
        self._is_real, self._lock = matrix.dtype.kind == "f", lock
        self._function = build(matrix)
        if not callable(self._function):
            raise TypeError(
                f"build returned a {type(self._function).__name__} as {self._subject}; it needs to "
                "return a callable or a LinearOperator"
            )

    def _call(self, function: Callable[[Array], Any], r: Array) -> Array:
        if not np.isfinite(r).all():  # the iteration has diverged, and will say so
            return r
        size = np.abs(r).max()  # before the function has had a chance to change it
        with self._lock:
            result = np.asarray(function(r))
        fault = None
        if result.shape != r.shape and (*result.shape, 1) != r.shape:
            fault = f"shape {result.shape} for a residual of shape {r.shape}; it needs that shape"
        elif result.dtype.kind not in ("biuf" if self._is_real else "biufc"):
            fault = f"dtype {result.dtype} for a residual of dtype {r.dtype}; it needs that type"
        elif not np.isfinite(result).all() and size < np.finfo(r.dtype).max ** 0.5:
            fault = "NaN or infinity for a finite residual; it needs to return finite values"
        if fault is not None:
            raise ValueError(f"{self._subject} returned {fault}")
        return np.array(result, r.dtype).reshape(r.shape)

    def __call__(self, r: Array, transposed: bool) -> Array:
        function = getattr(self._function, "T", None) if transposed else self._function
        if function is None:
            raise ValueError(
                f"{self._subject} is a plain function, so it has no adjoint; it needs to be a "
                "LinearOperator with rmatvec"
            )
        call = partial(self._call, function)
        return by_parts(call, r) if self._is_real else call(r)


class FunctionSplitting(Splitting):
    def __init__(self, operand: Operand, build: Callable[[Any], Any]) -> None:
        self.operand, lock = operand, threading.RLock()
        count = operand.domain.count
        self._functions = [_SliceInverse(build, operand, s, lock) for s in range(count)]
        self._factor = functions([*self._functions])

    @pinned_property
    def is_linear(self) -> bool:
        """Whether the first slice's function is additive, as neither a random sweep nor a few steps
        of a Krylov method are."""
        domain, function = self.operand.domain, self._functions[0]
        a, b = np.random.default_rng(0).standard_normal((2, self.operand.shape[0], 1))
        if not a.size:
            return True
        first, second, both = (function(r.astype(domain.dtype), False) for r in (a, b, a + b))
        sizes = [frobenius_norm(x) for x in (first + second - both, first, second)]
        return bool(sizes[0] <= domain.epsilon**0.75 * (sizes[1] + sizes[2]))

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        return 1.0, [self._factor]


@dataclass(frozen=True)
class ApproximateInverse(SplittingOption):
    """Any map R ↦ F⁻¹R as the splitting.

    Parameters
    ----------
    build : callable
        It gets a copy of each transformed slice once: an array, or a SciPy CSR array for a sparse
        side, and real if the slice is. A B side hands over its slice's transpose. It returns a
        callable or a ``LinearOperator``, which maps a matrix R to one of the same shape. A side's
        functions are called one at a time, though perhaps from different threads. One that is
        not a fixed linear map, such as a randomized sweep, gets slower loops that allow for that.

    Raises
    ------
    ValueError
        From a solve, if a function returns the wrong shape, or NaN. What a function raises itself
        comes through unchanged. The solver stays usable.

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(20, 10, 5)
    >>> jacobi = mx.ApproximateInverse(lambda a: lambda r: r / a.diagonal()[:, None])
    >>> np.allclose(mx.solve(A, B, C, method=jacobi), X)
    True
    """

    build: Callable[[Any], Any]

    _acts_from_left = True

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise TypeError(f"build is {self.build!r}; it needs to be callable")

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return FunctionSplitting(operand, self.build)
