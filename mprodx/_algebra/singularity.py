"""Telling zeros and singular slices from the rounding that a transform leaves."""

import numpy as np

from .._errors import SingularTensorError, warn_ill_conditioned
from .._kernels.linalg import lu, stacks
from .._operands import Operand
from .._types import Array

_WORTHLESS = 0.01  # condition × ε above which a warning is due
WITHIN_ROUNDING = 0.2  # typical rounding moves a singular value by this share of itself


def require_nonzero_diagonal(operand: Operand) -> None:
    """Jacobi, Gauss-Seidel, SOR and AOR divide by the transformed diagonal."""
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
    return SingularTensorError(
        f"{operand.name} is singular: transformed slice {number} {reason}", number
    )


def _refuse_rounded_singular(operand: Operand, suspects: Array) -> None:
    """Raise for a slice that only the transform's rounding keeps from being singular."""
    domain = operand.domain
    errors = operand.rounding_errors()[suspects]
    slices = operand.entries[suspects]
    inverses, _ = lu.invert(slices)
    for s, matrix, inverse, error in zip(suspects, slices, inverses, errors, strict=True):
        if (np.abs(matrix) <= domain.worst_rounding * error).all():
            raise singular_error(operand, s, "is zero, apart from rounding errors")
        with np.errstate(over="ignore", invalid="ignore"):
            if not np.sum(np.abs(inverse.T * error) ** 2) < WITHIN_ROUNDING**2:
                raise singular_error(operand, s, "is within rounding errors of a singular matrix")


def may_be_singular(operand: Operand, estimates: Array) -> Array:
    """Rounding is relative to the whole tensor, so a small slice is worse than it looks."""
    with np.errstate(all="ignore"):
        noise = operand.rounding_bounds() / operand.norms
        return np.asarray(~(estimates * noise < 0.1 / operand.domain.worst_rounding))


def effective_conditions(operand: Operand, estimates: Array) -> Array:
    """Each slice's condition number, from LU's estimates of ‖A‖_F ‖A⁻¹‖_F. Raises if singular."""
    domain, order = operand.domain, max(operand.shape[0], 1)
    conditions = np.asarray(estimates / order**0.5)
    if operand.shape[0] == 0:
        return conditions
    suspect = may_be_singular(operand, estimates)
    if not suspect.any():
        return conditions
    first_zero_pivot = np.flatnonzero(estimates == np.inf)[:1]
    suspects = np.flatnonzero(suspect[: min(first_zero_pivot, default=None)])
    if suspects.size and not (domain.is_exact or operand.is_sparse):  # its factors have looked
        _refuse_rounded_singular(operand, suspects)
    for s in first_zero_pivot:
        raise singular_error(operand, s, "has no inverse")
    if domain.is_orthogonal and not domain.is_exact:
        noise = operand.rounding_bounds()[suspects] / operand.norms[suspects]
        conditions[suspects] *= np.maximum(noise / (2 * domain.epsilon * domain.size**0.5), 1)
    return conditions


def warn_if_worthless(subject: str, condition: float, epsilon: float) -> None:
    if condition * epsilon > _WORTHLESS:
        warn_ill_conditioned(subject, condition)


def is_well_conditioned(*sides: tuple[Operand, Array]) -> bool:
    """A quick proof that `check_conditions` would neither raise nor warn."""
    domain, together = sides[0][0].domain, 1.0
    for operand, estimates in sides:
        worst = stacks.extremes(estimates)[1]
        noise = domain.worst_rounding * operand.largest_rounding_bound()
        if not worst * noise < 0.1 * operand.smallest_norm:
            return False
        together *= worst
    return together * domain.epsilon <= _WORTHLESS


def check_conditions(*sides: tuple[Operand, Array]) -> float:
    """The worst slice's condition number for the sides together, with a warning if it is due."""
    domain = sides[0][0].domain
    each = [effective_conditions(operand, estimates) for operand, estimates in sides]
    with np.errstate(over="ignore"):
        together = each[0] if len(each) == 1 else each[0] * each[1]
    worst = int(together.argmax())
    condition = float(together[worst])
    names = " and ".join(
        operand.name
        for (operand, _), conditions in zip(sides, each, strict=True)
        if conditions[worst] >= condition**0.25
    )
    subject = f"transformed slice {domain.slice_numbers[worst]} of {names}"
    warn_if_worthless(subject, condition, domain.epsilon)
    return condition


def inverse_slices(operand: Operand) -> Array:
    inverses, estimates = lu.invert(operand.entries)
    check_conditions((operand, estimates))
    return inverses
