"""The Drazin inverse, and deciding which eigenvalues are zero.

Golub and Wilkinson, "Ill-conditioned eigensystems and the computation of the Jordan canonical
form" (1976).
"""

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._errors import warn
from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._operands import Operand
from .._transform import Domain, TransformLike
from .._types import Array
from .singularity import is_clearly_regular
from .slices import hermitian_like, operand_of, rank_cutoffs, singular_values, widened


def _cancellation_errors(A: Array, domain: Domain) -> Array:
    """For each slice, the error that cancellation has left on the diagonal, as in I − P.

    The difference keeps the spacing of the larger numbers, so its last bits are zeros. Numbers with
    few bits are taken to be exact, or to come from a lower precision.
    """
    if A.dtype.kind not in "fc":
        return np.zeros(domain.count)
    tubes = A.diagonal().real.reshape(domain.size, -1)
    bits = np.finfo(np.promote_types(tubes.dtype, np.float32)).nmant + 1
    fractions, exponents = np.frexp(tubes.astype(float))
    integers = np.ldexp(fractions, 53).astype(np.int64)
    spacings = np.ldexp((integers & -integers).astype(float), exponents - 53)
    with np.errstate(invalid="ignore"):
        kept = np.log2(np.abs(tubes) / spacings)
    is_from_one = (kept >= 0.3 * bits) & (spacings <= 2.0 ** (8 - bits))
    is_rounded = is_from_one | (kept >= 0.7 * bits)
    # One number's last bits may be zeros by chance, so the finest spacing stands for all.
    finest = np.where(is_rounded, spacings, np.inf).min(axis=1, initial=np.inf)
    finest[finest == np.inf] = 0
    if domain.is_identity:
        return np.asarray(finest)
    return np.asarray(domain.error_per_tube_norm() / domain.epsilon * domain.size * finest.max())


def _has_doubtful_rank(operand: Operand, values: Array, cutoffs: Array) -> Array:
    """A lone singular value just above the cutoff may be an error of an earlier computation."""
    margin = operand.domain.epsilon**-0.25
    is_near = (values > cutoffs[:, np.newaxis]) & (values <= margin * cutoffs[:, np.newaxis])
    is_lone = (is_near[:, 1:] & (values[:, :-1] > margin**2 * values[:, 1:])).any(axis=1)
    return np.asarray(is_lone & ~is_clearly_regular(operand) if is_lone.any() else is_lone)


def _commute(a: Array, x: Array, epsilon: float) -> Array:
    errors = stacks.slice_norms(stacks.multiply(a, x) - stacks.multiply(x, a))
    return np.asarray(errors <= epsilon**0.33 * stacks.slice_norms(a) * stacks.slice_norms(x))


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
    domain, slices, norms = operand.domain, widened(operand.entries), operand.norms
    cutoffs = rank_cutoffs(operand, values := singular_values(operand), rcond)
    if rcond is None:
        cutoffs = np.maximum(cutoffs, _cancellation_errors(np.asarray(A), domain))
    inverses, is_clear, is_real = (
        np.empty_like(slices),
        np.empty(len(slices), bool),
        domain.real_slices,
    )

    def invert(s: int) -> None:
        a = slices[s].real if is_real[s] else slices[s]
        inverses[s], is_clear[s] = _drazin_inverse(a, norms[s], cutoffs[s], rcond is None)

    runtime.for_each(invert, len(slices), 100.0 * slices.shape[1] ** 3, calls_blas=True)
    if rcond is None:
        is_clear &= _commute(slices, inverses, domain.epsilon)
        is_clear &= ~_has_doubtful_rank(operand, values, cutoffs)
    for s in np.flatnonzero(~is_clear)[:1]:
        warn(
            f"rounding leaves it unclear which eigenvalues of A's transformed slice "
            f"{domain.slice_numbers[s]} are zero, so the result may be wrong; rcond decides it",
            scipy.linalg.LinAlgWarning,
        )
    return domain.from_slices(hermitian_like(operand, inverses))
