"""The Drazin inverse, and deciding which eigenvalues are zero.

Golub and Wilkinson, "Ill-conditioned eigensystems and the computation of the Jordan canonical
form" (1976).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from .._errors import warn
from .._kernels.core import runtime
from .._kernels.dense import stacks
from .._operands import Operand
from .._transform import Domain, TransformLike
from .._types import Array
from .singularity import determinant_errors
from .slices import hermitian_like, operand_of, rank_cutoffs, singular_values, widened

_LARGEST_LEAK = 0.005  # a row's sum over the largest diagonal entry; a larger one is surely meant
_FEW_STATES = 8  # more errors than this are all but sure to differ in sign
_CLEAR_ULPS = 400  # for each row, in a determinant that owes nothing to cancellation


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


def _errors_in_sums(operand: Operand, axis: int) -> Array:
    """For each slice, the largest sum along this axis, if the sums look like the errors in a Markov
    generator's zeros. It is 0 for other slices. A leak that is meant is the same throughout, or has
    one sign; but so may a few errors have."""
    diagonals = widened(operand.diagonals())
    sums = widened(operand.entries).sum(axis) * np.exp(-1j * np.angle(diagonals))
    low, high = sums.real.min(axis=1, initial=np.inf), sums.real.max(axis=1, initial=-np.inf)
    largest = np.abs(sums).max(axis=1, initial=0)
    is_small = largest <= _LARGEST_LEAK * np.abs(diagonals).max(axis=1, initial=0)
    variation = high - low if operand.shape[0] <= _FEW_STATES else np.minimum(high, -low)
    return np.where(is_small & (variation > 0.01 * largest), largest, 0)


def _has_doubtful_rank(operand: Operand, values: Array, cutoffs: Array) -> Array:
    """For each slice, whether a singular value above the cutoff may be only an error of an earlier
    computation. Scaling a difference such as I − P hides how much was lost in it."""
    epsilon, counts = operand.domain.epsilon, values > cutoffs[:, np.newaxis]
    # A value that was found to be zero shows that the errors are not far above the cutoff.
    largest_errors = np.where(
        counts.all(axis=1), epsilon**0.4 * values.max(axis=1, initial=0), epsilon**-0.25 * cutoffs
    )
    is_small = counts & (values <= largest_errors[:, np.newaxis])
    stands_apart = values[:, 1:] < epsilon**0.35 * values[:, :-1]
    is_doubtful = (is_small[:, 1:] & stands_apart).any(axis=1)
    # Mending a generator's diagonal would change no singular value by more than its errors.
    for axis in 1, 2:
        errors = _errors_in_sums(operand, axis)[:, np.newaxis]
        is_doubtful |= (counts & (values <= 2 * errors)).any(axis=1)
    if not is_doubtful.any():
        return np.asarray(is_doubtful)
    is_due_to_units = determinant_errors(operand) < _CLEAR_ULPS * epsilon * operand.shape[0]
    return np.asarray(is_doubtful & ~is_due_to_units)


def _commute(a: Array, x: Array, epsilon: float) -> Array:
    errors = stacks.slice_norms(stacks.multiply(a, x) - stacks.multiply(x, a))
    return np.asarray(errors <= epsilon**0.33 * stacks.slice_norms(a) * stacks.slice_norms(x))


def _rank_at_widest_gap(values: Array, norm: float, least: float, most: Array) -> tuple[int, bool]:
    """The rank, and whether its gap is clear. A singular value between `least` and its own entry
    of `most` may be an error."""
    lowest = np.flatnonzero(values > most).max(initial=-1) + 1
    ranks = np.arange(lowest, np.count_nonzero(values > least) + 1)
    if len(ranks) == 1:
        return int(ranks[0]), True
    logs = np.log10(np.maximum([norm, *values, least], max(least, np.finfo(float).tiny)))
    gaps = logs[ranks] - logs[ranks + 1]
    return int(ranks[gaps.argmax()]), bool(np.diff(np.sort(gaps))[-1] > 1)


class _Errors(NamedTuple):
    """What rounding has left in a matrix that was restricted to a range.

    The range's basis is off by `tilts` along its vectors, towards the null space, and the
    `coupling` carries that into the matrix. `inherited` bounds all the earlier errors.
    """

    inherited: float
    coupling: Array
    tilts: Array

    def _from_tilts(self) -> float:
        return float(np.abs(self.coupling).max() * self.tilts.max())

    def in_singular_values(self, u: Array, vh: Array) -> Array:
        """The error in each singular value, to first order, from its pair of singular vectors."""
        left = np.linalg.norm(u.conj().T @ self.coupling, axis=1)
        right = np.linalg.norm(vh * self.tilts, axis=1)
        return np.asarray(self.inherited + np.minimum(left * right, self._from_tilts()))

    def after_restricting(self, coupling: Array, kept: Array, cutoff: float) -> "_Errors":
        """The errors of the next matrix, on the range of the singular values that are `kept`."""
        total = self.inherited + self._from_tilts()
        return _Errors(total + cutoff, coupling, np.minimum(total / kept, 1))


def _drazin_inverse(a: Array, norm: float, cutoff: float, is_rounding: bool) -> tuple[Array, bool]:
    """Q (Pᴴ a Q)⁻¹ Pᴴ, where Q and P span the ranges of a high power of a and of aᴴ. They are found
    by restricting to a range again and again, since powers would lose the small eigenvalues.
    Also says if every rank was clear."""
    q = p = np.eye(len(a), dtype=a.dtype)
    errors, is_clear = _Errors(float(cutoff), np.zeros((len(a), 1)), np.zeros(len(a))), True
    while q.size:
        u, values, vh = np.linalg.svd(restricted := q.conj().T @ a @ q)
        most = errors.in_singular_values(u, vh) if is_rounding else np.array(cutoff)
        rank, has_gap = _rank_at_widest_gap(values, norm, cutoff, most)
        is_clear &= has_gap
        if rank == len(values):
            break
        q, p = q @ u[:, :rank], p @ np.linalg.svd(p.conj().T @ a.conj().T @ p)[0][:, :rank]
        coupling = u[:, :rank].conj().T @ restricted @ u[:, rank:]
        errors = errors.after_restricting(coupling, values[:rank], cutoff)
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
    inverses = np.empty_like(slices)
    is_clear = np.empty(len(slices), bool)
    is_real = domain.real_slices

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
