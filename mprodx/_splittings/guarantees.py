"""The sufficient conditions for ρ(F⁻¹G) < 1 that a splitting meets."""

from collections.abc import Callable

from .._algebra.predicates import (
    Inexact,
    has_dominant_rows,
    has_m_matrix_signs,
    is_hermitian,
    is_positive_definite,
    splitting_classes,
)
from .._tuning import LARGEST_EXACT_ORDER
from .splitting import Splitting, Theorems

DOMINANT, DEFINITE = "strictly diagonally dominant", "Hermitian positive definite"


def _by_definitions(splitting: Splitting) -> dict[str, bool]:
    operand = splitting.operand.densified()
    a = Inexact.of(operand)
    f = splitting.matrix(a)
    applies = splitting.theorems().converges_if_definite
    holds = {DEFINITE: applies and is_positive_definite(operand, a)}
    if f is not None and (classes := splitting_classes(a, f)):
        inverse = a.inverse()
        for name in "regular", "weak regular":
            holds[f"{name} splitting"] = name in classes and inverse.is_nonnegative()
        holds["nonnegative splitting"] = inverse.times(f).is_nonnegative()
    return holds


def by_converses(
    theorems: Theorems, is_hermitian: Callable[[], bool], has_signs: Callable[[], bool]
) -> dict[str, bool]:
    """Which sufficient conditions hold, by name, for a splitting that converges. With no inverse or
    eigenvalues at hand, the theorems' converses stand in for them.

    Given ρ(F⁻¹G) < 1, a Hermitian matrix is definite if F is SOR's, and A⁻¹ ≥ 0 if the splitting
    is weak regular. Both tests are to include that the diagonal is positive.
    """
    is_weak_regular = theorems.is_weak_regular and has_signs()
    return {
        DEFINITE: theorems.converges_if_definite and is_hermitian(),
        "regular splitting": is_weak_regular and theorems.is_regular,
        "weak regular splitting": is_weak_regular,
        "nonnegative splitting": is_weak_regular,
    }


def guarantees(splitting: Splitting) -> tuple[str, ...]:
    """The names of the sufficient conditions that a splitting meets, once its ρ(F⁻¹G) was found to
    be below 1."""
    operand, theorems = splitting.operand, splitting.theorems()
    holds = {DOMINANT: theorems.converges_if_dominant and has_dominant_rows(operand, strict=True)}
    if operand.is_sparse and operand.shape[0] > LARGEST_EXACT_ORDER:
        diagonals = Inexact.of(operand).select(operand.diagonals_of)
        holds |= by_converses(
            theorems,
            lambda: bool((diagonals.values.real > 0).all()) and is_hermitian(operand),
            lambda: diagonals.is_nonnegative() and has_m_matrix_signs(operand),
        )
    else:
        holds |= _by_definitions(splitting)
    return tuple(name for name in holds if holds[name])
