"""LAPACK on every slice of a stack, on the library's threads, and what counts as zero."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._kernels.core import runtime, team
from .._kernels.dense import stacks
from .._kernels.svd import singular
from .._operands import Operand, make_operand
from .._transform import Domain, TransformLike, prepare
from .._tuning import LARGEST_OWN_SVD, LONGEST_OWN_SVD
from .._types import Array, Shape
from .._validation import as_integer, as_real, require_square

# NumPy releases the GIL only for calls with more than 500 results.
_ENOUGH_RESULTS = 512
_MOST_ULPS = 512  # in a rank cutoff


def operand_of(A: object, M: TransformLike, *, square: bool = False) -> Operand:
    domain, (tensor,) = prepare(M, A=A)
    if square:
        require_square("A", tensor)
    return make_operand("A", tensor, domain)


def hermitian(stack: Array) -> Array:
    return stack.conj().swapaxes(1, 2)


def batches(domain: Domain, size: int) -> list[tuple[Array, bool]]:
    """Batches of slices' places in a stack, each with whether they are the real ones of a half
    spectrum."""
    is_real = domain.real_slices
    groups = (np.flatnonzero(~is_real), False), (np.flatnonzero(is_real), True)
    return [(s[i : i + size], real) for s, real in groups for i in range(0, len(s), size)]


def map_slices(
    function: Callable[[Array], Sequence[Array]], stack: Array, domain: Domain
) -> list[Array]:
    """The results of a batched function, which is given real slices as real arrays.

    Under the half spectrum their factors have to be real, or the tensors would not be.
    """
    order = max(min(stack.shape[1:]), 1)
    size = max(-(-_ENOUGH_RESULTS // order), len(stack) // (16 * team.get_thread_count()))
    tasks = batches(domain, size)
    parts: list[Any] = [None] * len(tasks)

    def run(b: int) -> None:
        numbers, is_real = tasks[b]
        parts[b] = function(stack[numbers].real if is_real else stack[numbers])

    flops = 50.0 * min(size, len(stack)) * (stack[0].size * order + 1000)
    runtime.for_each(run, len(tasks), flops, calls_blas=True)
    results = []
    for pieces in zip(*parts, strict=True):
        dtype = np.result_type(*{piece.dtype for piece in pieces})
        results.append(np.empty((len(stack), *pieces[0].shape[1:]), dtype))
        for (numbers, _), piece in zip(tasks, pieces, strict=True):
            results[-1][numbers] = piece
    return results


def _is_long_and_flat(stack: Array) -> bool:
    """Whether the slices are wide, with long rows. LAPACK's errors grow with a row's length, and
    far more slowly with a column's."""
    return bool(stack.shape[2] > max(stack.shape[1], _MOST_ULPS))


def singular_values(operand: Operand) -> Array:
    slices, domain = operand.entries, operand.domain
    slices = slices.swapaxes(1, 2) if _is_long_and_flat(slices) else slices
    return map_slices(lambda a: [np.linalg.svd(a, compute_uv=False)], slices, domain)[0]


def eigenvalues(stack: Array, domain: Domain) -> Array:
    return map_slices(lambda a: [np.linalg.eigvals(a)], stack, domain)[0]


def _thin_svd(stack: Array) -> Sequence[Array]:
    if not _is_long_and_flat(stack):
        return np.linalg.svd(stack, full_matrices=False)
    v, s, ut = np.linalg.svd(stack.swapaxes(1, 2), full_matrices=False)
    return ut.swapaxes(1, 2), s, v.swapaxes(1, 2)


def suits_own_svd(stack: Array, largest_order: int = LARGEST_OWN_SVD) -> bool:
    order, length = sorted(stack.shape[1:])
    return bool(order <= largest_order and length <= LONGEST_OWN_SVD)


def widened(stack: Array) -> Array:
    """The stack in at least double precision. An SVD in double precision leaves single precision's
    factors orthogonal to rounding."""
    return stack.astype(np.promote_types(stack.dtype, float), copy=False)


def thin_svd(operand: Operand) -> tuple[Array, Array, Array]:
    stack = operand.entries
    if not suits_own_svd(stack):
        u, s, vh = map_slices(_thin_svd, stack, operand.domain)
        return u, s, vh
    u, s, vh = singular.decompose(widened(stack))
    dtype, real_dtype = stack.dtype, stack.real.dtype
    return u.astype(dtype, copy=False), s.astype(real_dtype), vh.astype(dtype, copy=False)


def rank_ulps(operand: Operand) -> int:
    """The rounding errors in a slice's singular values, in ulps of the largest. They add up with
    the size only so far, and less in single precision, whose SVD is in double."""
    return min(max(operand.shape[:2]), 32 if operand.domain.is_single else _MOST_ULPS)


def rank_cutoffs(
    operand: Operand, values: Array, rcond: float | None, most_ulps: float = math.inf
) -> Array:
    """For each slice, the singular values that count as zero: by default, up to its own rounding
    errors, and to what the transform may have brought from the other slices."""
    domain = operand.domain
    if rcond is not None:
        cutoff = as_real("rcond", rcond, minimum=0) * float(values.max(initial=0))
        return np.full(len(values), cutoff)
    ulps = min(rank_ulps(operand), most_ulps)
    cutoffs = ulps * domain.epsilon * values.max(axis=1, initial=0).astype(float)
    if not operand.is_exact and values.size:
        cutoffs = np.maximum(cutoffs, operand.rounding.rank_cutoffs(domain, operand.norms))
        if not operand.rounding.is_even(domain):
            cutoffs = np.maximum(cutoffs, operand.worst_rounding_norms())
    return np.asarray(cutoffs)


def significant(
    operand: Operand, values: Array, rcond: float | None, most_ulps: float = math.inf
) -> Array:
    return np.asarray(values > rank_cutoffs(operand, values, rcond, most_ulps)[:, np.newaxis])


def all_but_share(values: Array, domain: Domain, share: float) -> Array:
    """The fewest singular values, from all slices, that leave out at most this share of the sum of
    squares."""
    pairs = domain.multiplicities[:, np.newaxis]
    sizes = values * (domain.exact_weights()[:, np.newaxis] / np.sqrt(pairs))
    if not sizes.any():
        return np.zeros(values.shape, bool)
    squares = ((sizes / sizes.max()) ** 2 * pairs).ravel()
    # Summing from the small end keeps a tiny remainder accurate.
    ascending = np.argsort(sizes, axis=None)
    dropped = np.cumsum(squares[ascending])
    first_kept = np.searchsorted(dropped[:-1], share * dropped[-1], side="right")
    return np.asarray(sizes >= sizes.flat[ascending[first_kept]])


def as_rank(rank: object, shape: Shape) -> int:
    if (r := as_integer("rank", rank, minimum=0)) > min(shape[:2]):
        raise ValueError(f"rank is {r}; it needs to be ≤ {min(shape[:2])} for the shape {shape}")
    return r


def hermitian_part(operand: Operand) -> Array | None:
    """The slices' Hermitian parts. None unless each slice is Hermitian, apart from errors that
    computing it may have left."""
    roots = np.sqrt(np.abs(operand.entries).max(axis=2, initial=0).astype(float))
    slack = operand.domain.epsilon**0.75 * operand.outer(roots, roots)
    if not operand.is_hermitian_within(operand.entry_errors() + slack):
        return None
    return np.asarray(operand.entries / 2 + hermitian(operand.entries) / 2)


def is_adjoint_of(a: Operand, b: Operand, sign: int = 1) -> bool:
    """Whether A = ±Bᴴ to within a few roundings, in any units D A D. Both are dense."""
    if not 0 < a.shape[0] == a.shape[1] == b.shape[0] == b.shape[1]:
        return False
    far = a.domain.epsilon**0.5 * stacks.extremes(a.norms)[1]
    j = min(a.shape[0] - 1, 1)  # one pair of entries settles it for most tensors
    if abs(a.entries.item(-1, 0, j) - sign * b.entries.item(-1, j, 0).conjugate()) > far:
        return False
    with np.errstate(over="ignore"):
        gaps = np.abs(a.entries - sign * hermitian(b.entries))
    if not 0 < (widest := gaps.max()) <= far:
        return bool(widest == 0)
    sizes = np.abs(a.diagonals()).astype(float)
    is_triangular = (a.entries == 0) | (b.entries == 0).swapaxes(1, 2)  # and has to stay so
    smaller = np.minimum(sizes[:, :, np.newaxis], sizes[:, np.newaxis])
    slack = (
        np.where(is_triangular, smaller, a.outer(sizes**0.5, sizes**0.5)) * 16 * a.domain.epsilon
    )
    return bool((gaps <= slack + a.entry_errors() + b.entry_errors().swapaxes(1, 2)).all())


def hermitian_like(operand: Operand, stack: Array) -> Array:
    """The stack's Hermitian part if the operand is Hermitian, and otherwise the stack. A real
    function of a Hermitian tensor is Hermitian, but magnified errors would hide that."""
    if not is_adjoint_of(operand, operand):
        return stack
    with np.errstate(invalid="ignore"):
        return np.asarray(stack / 2 + hermitian(stack) / 2)


def reciprocals(values: Array, where: Array) -> Array:
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=where))


def by_parts(function: Callable[[Array], Array], x: Array) -> Array:
    """A real linear map of x, which may be complex."""
    if x.dtype.kind != "c":
        return function(x)
    result = np.array(function(np.ascontiguousarray(x.real)), x.dtype)
    if x.imag.any():
        result.imag = function(np.ascontiguousarray(x.imag))
    return result
