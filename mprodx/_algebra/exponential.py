"""The exponential, by scaling and squaring a Padé approximant of degree 13.

Al-Mohy and Higham, "A new scaling and squaring algorithm for the matrix exponential" (2009).
SciPy's loses every digit above the diagonal of a triangular matrix with close eigenvalues.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._transform import TransformLike
from .._types import Array
from .slices import hermitian_like, map_slices, operand_of, widened

_DEGREE = 13
_PADE = [math.comb(_DEGREE, j) / math.perm(2 * _DEGREE, j) for j in range(_DEGREE + 1)]
_THETA = 4.25  # up to this norm, the approximant is exact to rounding
_LEADING_ERROR = 1 / (math.comb(2 * _DEGREE, _DEGREE) * math.factorial(2 * _DEGREE + 1))
_SAFE_NORM = 1e40  # whose sixth power is finite


def _norms(a: Array) -> Array:
    return np.asarray(np.abs(a).sum(axis=1).max(axis=1))


def _halvings(excess: Array) -> Array:
    return np.asarray(np.ceil(np.log2(np.fmax(excess, 1))).clip(max=1100).astype(int))


def _halved(a: Array, counts: Array) -> Array:
    return np.asarray(a * np.ldexp(1.0, -counts)[:, np.newaxis, np.newaxis])


def _halvings_against_rounding(a: Array) -> Array:
    """The further halvings that each slice needs, where the powers of |A| are far larger than those
    of A. This is the paper's ℓ."""
    sizes, sums = np.abs(a), np.ones((len(a), 1, a.shape[1]))
    for _ in range(2 * _DEGREE + 1):
        sums = sums @ sizes
    errors = _LEADING_ERROR * sums.max(axis=(1, 2)) / _norms(a)
    return _halvings((errors * 2.0**53) ** (0.5 / _DEGREE))


def _scaled_pade(a: Array) -> tuple[Array, Array]:
    """exp(A / 2ˢ), and s."""
    first = _halvings(_norms(a) / _SAFE_NORM)
    a = _halved(a, first)
    a2 = a @ a
    a4 = a2 @ a2
    a6 = a4 @ a2
    s = _halvings(np.maximum(_norms(a4) ** (1 / 4), _norms(a6) ** (1 / 6)) / _THETA)
    s = np.minimum(s + _halvings_against_rounding(_halved(a, s)), _halvings(_norms(a) / _THETA))
    a, a2, a4, a6 = (_halved(x, k * s) for k, x in ((1, a), (2, a2), (4, a4), (6, a6)))
    identity = np.eye(a.shape[1])

    def polynomial(b: list[float]) -> Array:
        high = a6 @ (b[6] * a6 + b[5] * a4 + b[4] * a2)
        return np.asarray(high + b[3] * a6 + b[2] * a4 + b[1] * a2 + b[0] * identity)

    even, odd = polynomial(_PADE[::2]), a @ polynomial(_PADE[1::2])
    return identity + 2 * np.linalg.solve(even - odd, odd), first + s


def _set_known_entries(x: Array, a: Array) -> Array:
    """Write the diagonal and the superdiagonal of exp(A) into x, for upper triangular slices."""
    i, d = np.arange(a.shape[1]), a.diagonal(axis1=1, axis2=2)
    larger, smaller = np.maximum(d[:, :-1], d[:, 1:]), np.minimum(d[:, :-1], d[:, 1:])
    gap = smaller - larger
    slope = np.exp(larger) * np.where(np.abs(gap) < 1e-100, 1, np.expm1(gap) / gap)
    x[:, i, i], x[:, i[:-1], i[1:]] = np.exp(d), a[:, i[:-1], i[1:]] * slope
    return x


def _exponentials(stack: Array) -> Array:
    is_lower = ~np.triu(stack, 1).any(axis=(1, 2))
    is_triangular = is_lower | ~np.tril(stack, -1).any(axis=(1, 2))
    flip = np.reshape(is_lower, (-1, 1, 1))
    a = widened(np.where(flip, stack.swapaxes(1, 2), stack))
    x, squarings = _scaled_pade(a)
    for left in range(squarings.max(), -1, -1):
        if (chosen := squarings > left).any():
            part = x[chosen]
            x[chosen] = part @ part
        if (chosen := is_triangular & (squarings >= left)).any():
            x[chosen] = _set_known_entries(x[chosen], a[chosen] * 0.5**left)
    return np.where(flip, x.swapaxes(1, 2), x).astype(stack.dtype)


def expm(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The exponential, I + A + A∗A/2! + …

    Examples
    --------
    >>> np.allclose(mx.expm([[[0, 1]]]), [np.cosh(1), np.sinh(1)])
    True
    """
    operand = operand_of(A, M, square=True)
    domain, slices = operand.domain, operand.entries

    def quietly(stack: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [_exponentials(stack)]

    if slices.size:
        slices = hermitian_like(operand, map_slices(quietly, slices, domain)[0])
    if not np.isfinite(result := domain.from_slices(slices)).all():
        raise ValueError(f"the exponential of A overflows {domain.tensor_dtype}")
    return result
