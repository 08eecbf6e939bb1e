"""Functions of square tensors: the exponential, the square root and the Drazin inverse."""

import warnings

import numpy as np
import scipy.linalg
from numpy.linalg import LinAlgError
from numpy.typing import ArrayLike

from .._errors import warn
from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._operands import Operand
from .._transform import TransformLike, domain_for
from .._types import Array
from .slices import (
    hermitian,
    hermitian_part,
    map_slices,
    operand_of,
    rank_cutoffs,
    singular_values,
    widened,
)


def expm(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The exponential, I + A + A∗A/2! + …

    Examples
    --------
    >>> np.allclose(mx.expm([[[0, 1]]]), [np.cosh(1), np.sinh(1)])
    True
    """
    operand = operand_of(A, M, square=True)
    domain, slices = operand.domain, operand.entries

    def exponentials(stack: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            return [scipy.linalg.expm(widened(stack)).astype(stack.dtype)]

    result = domain.from_slices(
        map_slices(exponentials, slices, domain)[0] if slices.size else slices
    )
    if not np.isfinite(result).all():
        raise ValueError(f"the exponential of A overflows {domain.tensor_dtype}")
    return result


def _roots(operand: Operand, noise: Array) -> Array:
    """Of each slice, as a complex stack. What is within its `noise` of zero gets the root 0."""
    if (slices := hermitian_part(operand)) is not None:
        values, vectors = map_slices(np.linalg.eigh, widened(slices), operand.domain)
        values[(values < 0) & (-values <= noise[:, np.newaxis])] = 0
        roots = np.sqrt(values.astype(complex))
        return np.asarray((vectors * roots[:, np.newaxis]) @ hermitian(vectors))
    slices = widened(operand.entries) * (operand.norms > noise)[:, np.newaxis, np.newaxis]
    units = np.ldexp(1.0, np.frexp(operand.norms)[1] // 2)[:, np.newaxis, np.newaxis]
    slices = slices / units / units  # SciPy multiplies entries, which could overflow
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of singular slices; the caller checks each root
        (roots,) = map_slices(
            lambda stack: [
                np.array([scipy.linalg.sqrtm(a) if a.any() else a for a in stack], complex)
            ],
            slices,
            operand.domain,
        )
    with np.errstate(invalid="ignore"):
        return np.asarray(roots * units)


def sqrtm(A: ArrayLike, *, M: TransformLike = "dft") -> Array:
    """The principal square root: X∗X = A, and no eigenvalue of X has a negative real part.

    The root of a real A is real, unless a real transformed slice has a negative eigenvalue.

    Raises
    ------
    numpy.linalg.LinAlgError
        If a transformed slice has no such root, like [[0, 1], [0, 0]], or is too near to that.

    Examples
    --------
    >>> mx.sqrtm([[[5, 4]]])
    array([[[2., 1.]]])
    """
    operand = operand_of(A, M, square=True)
    domain = operand.domain
    if not operand.entries.size:
        return domain.from_slices(operand.entries)
    noise = rank_cutoffs(operand, singular_values(operand), None)
    roots = _roots(operand, noise)
    for s in np.flatnonzero(~np.isfinite(stacks.slice_norms(roots))):
        roots[s] = 0
    is_real = domain.real_slices | (domain.dtype.kind == "f")
    # Imaginary parts whose squares are rounding errors come from a zero eigenvalue.
    if (stacks.slice_norms(roots.imag.copy()) <= np.sqrt(len(roots[0]) * noise))[is_real].all():
        roots.imag[is_real] = 0
        X = domain.from_slices(roots.real if domain.dtype.kind == "f" else roots)
    else:
        whole = domain_for(M, domain.tube_shape, np.promote_types(domain.dtype, np.complex64))
        X = whole.from_slices(domain.unfold(roots))
        operand, noise, domain = operand.as_complex(whole), domain.unfold(noise), whole

    roots = domain.to_slices(X)
    errors = stacks.slice_norms(stacks.multiply(roots, roots) - operand.entries)
    allowed = domain.epsilon**0.5 * operand.norms + 4 * len(roots[0]) * noise
    for s in np.flatnonzero(~(errors <= allowed))[:1]:
        raise LinAlgError(
            f"A has no principal square root: transformed slice {domain.slice_numbers[s]} has a "
            "Jordan block for the eigenvalue 0, or is too near to a matrix that has one"
        )
    return X


def _rank_at_widest_gap(values: Array, norm: float, least: float, most: float) -> tuple[int, bool]:
    """Singular values between `least` and `most` may be errors. Also says if the gap is clear."""
    ranks = np.arange(np.count_nonzero(values > most), np.count_nonzero(values > least) + 1)
    if len(ranks) == 1:
        return int(ranks[0]), True
    logs = np.log10(np.maximum([norm, *values, least], max(least, np.finfo(float).tiny)))
    gaps = logs[ranks] - logs[ranks + 1]
    return int(ranks[gaps.argmax()]), bool(np.diff(np.sort(gaps))[-1] > 1)


def _drazin_inverse(a: Array, norm: float, cutoff: float, is_rounding: bool) -> tuple[Array, bool]:
    """Q (Pᴴ a Q)⁻¹ Pᴴ, where Q and P span the ranges of a high power of a and of aᴴ. They are found
    by restricting to a range again and again, since powers would lose the small eigenvalues.
    Also says if every rank was clear."""
    q = p = np.eye(len(a), dtype=a.dtype)
    error, is_clear = float(cutoff), True
    while q.size:
        u, values, _ = np.linalg.svd(restricted := q.conj().T @ a @ q)
        rank, has_gap = _rank_at_widest_gap(values, norm, cutoff, error)
        is_clear &= has_gap
        if rank == len(values):
            break
        q, p = q @ u[:, :rank], p @ np.linalg.svd(p.conj().T @ a.conj().T @ p)[0][:, :rank]
        if rank and is_rounding:  # the range may be off by error / σ, and so the next matrix
            coupling = np.abs(u[:, :rank].conj().T @ restricted @ u[:, rank:]).max()
            error = min(cutoff + error * max(1, coupling / values[rank - 1]), norm)
    return q @ np.linalg.solve(p.conj().T @ a @ q, p.conj().T), is_clear


def drazin(A: ArrayLike, rcond: float | None = None, *, M: TransformLike = "dft") -> Array:
    """The Drazin inverse: the X with A∗X = X∗A, X∗A∗X = X, and Aᵏ⁺¹∗X = Aᵏ for all large k.

    It is A⁻¹ if that exists. `rcond` is as for `pinv`. Without it, a `LinAlgWarning` says if
    rounding makes it hard to tell which eigenvalues are zero.

    Examples
    --------
    >>> mx.drazin([[2, 0, 0], [0, 0, 1], [0, 0, 0]])
    array([[0.5, 0. , 0. ],
           [0. , 0. , 0. ],
           [0. , 0. , 0. ]])
    """
    operand = operand_of(A, M, square=True)
    domain, slices = operand.domain, widened(operand.entries)
    cutoffs, is_real = rank_cutoffs(operand, singular_values(operand), rcond), domain.real_slices

    norms, is_clear = operand.norms, np.ones(len(slices), bool)

    def invert(s: int) -> None:
        a = slices[s].real if is_real[s] else slices[s]
        slices[s], is_clear[s] = _drazin_inverse(a, norms[s], cutoffs[s], rcond is None)

    runtime.for_each(invert, len(slices), 100.0 * slices.shape[1] ** 3, calls_blas=True)
    for s in np.flatnonzero(~is_clear)[:1]:
        warn(
            f"rounding leaves it unclear which eigenvalues of A's transformed slice "
            f"{domain.slice_numbers[s]} are zero, so the result may be wrong; rcond decides it",
            scipy.linalg.LinAlgWarning,
        )
    return domain.from_slices(slices)
