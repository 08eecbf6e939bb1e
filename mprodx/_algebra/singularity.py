"""Telling zeros and singular slices from the rounding that a transform leaves."""

from typing import Any

import numpy as np

from .._errors import SingularTensorError, warn_ill_conditioned
from .._kernels.dense import stacks
from .._kernels.lu import lu
from .._kernels.operands import equilibration
from .._kernels.sparse.csr import csr_array
from .._operands import Operand
from .._operands.operand import scaled_lines
from .._tuning import CLEAR_OF_NOISE, HARMLESS_SPREAD, WORTHLESS_ERROR
from .._types import Array

WITHIN_ROUNDING = 0.2  # typical rounding moves a singular value by this share of itself
NO_INVERSE = "has no inverse, to within rounding"


def require_nonzero_diagonal(operand: Operand) -> None:
    """Raise for a zero on the transformed diagonal, by which the relaxations divide."""
    domain = operand.domain
    screen = domain.worst_rounding * operand.largest_rounding_bound()
    if stacks.extremes(operand.smallest_diagonals)[0] > screen:
        return
    for row in operand.rows_without_diagonal()[:1]:
        raise SingularTensorError(
            f"{operand.name} has no entry on its diagonal in row {row}, so a zero in transformed "
            "slice 0 and every other, which this splitting divides by; use method='direct'",
            0,
        )
    noise = 0 if domain.is_exact else domain.worst_rounding * operand.diagonal_rounding_errors()
    for s, row in np.argwhere(np.abs(operand.diagonals()) <= noise)[:1]:
        number = int(domain.slice_numbers[s])
        raise SingularTensorError(
            f"{operand.name} has a zero on its diagonal in transformed slice {number}, row {row}, "
            "which this splitting divides by; use method='direct'"
            + ("" if operand.is_sparse else ", or pass a tensor F"),
            number,
        )


def singular_error(operand: Operand, s: int, reason: str) -> SingularTensorError:
    number = int(operand.domain.slice_numbers[s])
    advice = "; lstsq and pinv take singular tensors" if operand.name in ("A", "B") else ""
    return SingularTensorError(
        f"{operand.name} is singular: transformed slice {number} {reason}{advice}", number
    )


def has_floating_part(matrix: Any, epsilon: float, errors: Any = None) -> bool:
    """Whether a constant on some connected unknowns is a null vector, from the right or the left,
    to within rounding and any further `errors`. Both are matrices, dense or sparse.

    That is how a Neumann problem or an ungrounded network is singular. It shows at any size, even
    where the next singular value is as small as rounding errors.
    """
    from scipy.sparse.csgraph import connected_components

    matrix = csr_array(matrix, dtype=np.result_type(matrix.dtype, float), copy=True)
    matrix.eliminate_zeros()
    sizes = abs(matrix)
    labels = connected_components(sizes, directed=False)[1]
    for axis in 0, 1:
        sums, slack = np.ravel(matrix.sum(axis)), epsilon / 2 * np.ravel(sizes.sum(axis))
        slack += 0 if errors is None else np.ravel(errors.sum(axis))
        has_anchor = np.bincount(labels, np.abs(sums) > 8 * slack) > 0
        totals = np.hypot(np.bincount(labels, sums.real), np.bincount(labels, sums.imag))
        if (~has_anchor & (totals <= np.bincount(labels, slack))).any():
            return True
    return False


def has_pivot_gap(sizes: Array, epsilon: float) -> bool:
    """Whether some tiny pivots stand well apart from the rest. Without such a gap, as in a Hilbert
    matrix, a slice that rounding could make singular counts as only ill-conditioned."""
    sizes = np.sort(sizes)
    return bool((sizes[:-1] < epsilon ** (1 / 3) * sizes[1:]).any())


def _refuse_rank_deficient(operand: Operand, suspects: Array) -> None:
    """Raise for a dense slice that only the rounding of its own entries keeps from being singular.
    The tests are those of `SliceLU`, for sparse slices."""
    from scipy.linalg import get_lapack_funcs

    part, epsilon = operand.with_entries(operand.entries[suspects]), operand.domain.epsilon
    slices = part.entries
    with np.errstate(over="ignore", invalid="ignore"):
        if part.spreads().max() > HARMLESS_SPREAD:
            scales = equilibration.equilibrate(slices, part.spreads() > HARMLESS_SPREAD)
            slices = scaled_lines(slices, *scales).astype(slices.dtype)
        products = np.abs(lu.invert(slices)[0].swapaxes(1, 2) * slices)
        sensitivities = epsilon / 2 * products.sum(axis=(1, 2))
    (getrf,) = get_lapack_funcs(("getrf",), (slices,))
    for k in np.flatnonzero(sensitivities > WORTHLESS_ERROR):
        has_gap = has_pivot_gap(np.abs(getrf(slices[k])[0].diagonal()), epsilon)
        if (has_gap and sensitivities[k] >= 1) or has_floating_part(part.entries[k], epsilon):
            raise singular_error(operand, suspects[k], NO_INVERSE)


def _refuse_rounded_singular(operand: Operand, suspects: Array) -> Array:
    """Raise for a slice that only the transform's rounding keeps from being singular.

    Returns how far that rounding typically moves each one's inverse, which no scaling changes.
    """
    errors, slices = operand.rounding_errors()[suspects], operand.entries[suspects]
    with np.errstate(over="ignore", invalid="ignore"):
        sensitivities = stacks.slice_norms(
            np.abs(lu.invert(slices)[0].swapaxes(1, 2) * errors, order="C")
        )
    for s, matrix, error, sensitivity in zip(suspects, slices, errors, sensitivities, strict=True):
        if (np.abs(matrix) <= operand.domain.worst_rounding * error).all():
            raise singular_error(operand, s, "is zero, apart from rounding errors")
        if not sensitivity < WITHIN_ROUNDING:
            raise singular_error(operand, s, "is within rounding errors of a singular matrix")
    return sensitivities


def may_be_singular(operand: Operand, estimates: Array) -> Array:
    """Whether each slice needs a closer look. Rounding is relative to the whole tensor, so a small
    slice is worse than it looks."""
    with np.errstate(all="ignore"):
        noise = operand.rounding_bounds() / operand.norms
        return np.asarray(~(estimates[1] * noise < 0.1 / operand.domain.worst_rounding))


def _allow_for_rounding(operand: Operand, estimates: Array, conditions: Array) -> None:
    """Raise for a singular slice, and raise the `conditions` of those that M's rounding spoils."""
    domain, suspect = operand.domain, may_be_singular(operand, estimates)
    first_zero_pivot = np.flatnonzero(estimates[0] == np.inf)[:1]
    suspects = np.flatnonzero(suspect[: min(first_zero_pivot, default=None)])
    is_equilibrated = estimates[1, suspects] > estimates[0, suspects]
    if suspects.size and not operand.is_sparse:  # a sparse slice's factors have looked
        if not operand.is_exact:
            effective = _refuse_rounded_singular(operand, suspects) / domain.epsilon
            conditions[suspects] = np.maximum(conditions[suspects], effective * is_equilibrated)
        if (lost := suspects[is_worthless(estimates[0, suspects], domain.epsilon)]).size:
            _refuse_rank_deficient(operand, lost)
    for s in first_zero_pivot:
        raise singular_error(operand, s, "has no inverse")
    if domain.is_orthogonal and not domain.is_exact:
        plain = suspects[~is_equilibrated]
        noise = operand.rounding_bounds()[plain] / operand.norms[plain]
        conditions[plain] *= np.maximum(noise / (2 * domain.epsilon * domain.size**0.5), 1)


def conditions_of(operand: Operand, estimates: Array) -> Array:
    """Each slice's condition number after equilibration, and in a second row before it. The
    `estimates` are those of `lu.DenseFactors`. It raises for a singular slice."""
    order, worst = operand.shape[0], stacks.extremes(estimates[1])[1]
    conditions = estimates * (order or 1) ** -0.5
    noise = operand.domain.worst_rounding * operand.largest_rounding_bound()
    if order and not worst * noise < CLEAR_OF_NOISE * operand.smallest_norm:
        _allow_for_rounding(operand, estimates, conditions[0])
        conditions[1] = conditions.max(axis=0)
    return np.asarray(conditions)


def is_worthless(condition: Any, accuracy: float) -> Any:
    """Whether relative errors of this size would leave fewer than two right digits."""
    return condition * accuracy > WORTHLESS_ERROR


def determinant_errors(operand: Operand) -> Array:
    """For each dense slice, the relative change that its entries' errors can make in its
    determinant. That does not depend on units, as its singular values do."""
    inverses, estimates = lu.invert(operand.entries)
    with np.errstate(over="ignore", invalid="ignore"):
        change = (np.abs(inverses).swapaxes(1, 2) * operand.entry_errors()).sum(axis=(1, 2))
    return np.where((estimates[0] < np.inf) & (change < np.inf), change, np.inf)


def inverse_slices(operand: Operand) -> Array:
    """The inverses of dense slices, with a warning if they may be worthless."""
    (inverses, estimates), domain = lu.invert(operand.entries), operand.domain
    conditions = conditions_of(operand, estimates)[0]
    if is_worthless(conditions.max(), domain.epsilon):
        subject = f"transformed slice {domain.slice_numbers[conditions.argmax()]} of {operand.name}"
        warn_ill_conditioned(subject, float(conditions.max()))
    return inverses
