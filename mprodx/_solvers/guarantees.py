"""The sufficient conditions for ρ(F⁻¹G) < 1 that a side meets."""

import numpy as np

from .._algebra.predicates import (
    Inexact,
    has_dominant_rows,
    is_hermitian,
    is_positive_definite,
    splitting_classes,
)
from .._kernels.csr import SparseStack
from .sides import Side
from .spectrum import LARGEST_EXACT_ORDER
from .splittings import aor_factors


def _splitting_part(side: Side, a: Inexact) -> Inexact:
    """F itself."""
    if side.tensor is not None:
        return Inexact.of(side.tensor)
    factors = aor_factors(a.values.shape[1], side.omega, side.kappa)
    return Inexact((a.values * factors).astype(a.values.dtype), a.errors * np.abs(factors))


def _is_damped(side: Side) -> bool:
    omega, kappa = np.asarray(side.omega), np.asarray(side.kappa)
    return side.tensor is None and bool(np.all((omega <= 1) & (kappa >= 0) & (kappa <= 1)))


def _is_sor(side: Side) -> bool:
    return side.tensor is None and bool(np.all((side.omega == side.kappa) & (side.omega < 2)))


def _of_dense(side: Side) -> dict[str, bool]:
    operand = side.operand.densified()
    a = Inexact.of(operand)
    f = _splitting_part(side, a)
    holds = {"Hermitian positive definite": _is_sor(side) and is_positive_definite(operand, a)}
    if classes := splitting_classes(a, f):
        inverse = a.inverse()
        for name in "regular", "weak regular":
            holds[f"{name} splitting"] = name in classes and inverse.is_nonnegative()
        holds["nonnegative splitting"] = inverse.times(f).is_nonnegative()
    return holds


def _of_large_sparse(side: Side, stack: SparseStack) -> dict[str, bool]:
    """With no inverse or eigenvalues at hand, the theorems' converses stand in for them.

    Given ρ(F⁻¹G) < 1, a Hermitian matrix with a positive diagonal is definite if F is SOR's, and
    A⁻¹ ≥ 0 if the splitting is weak regular.
    """
    is_positive = bool((stack.diagonals.real > 0).all())
    a = Inexact.of(side.operand)
    signs = np.where(stack.pattern.rows() == stack.pattern.columns, 1, -1)
    is_weak_regular = _is_damped(side) and Inexact(a.values * signs, a.errors).is_nonnegative()
    return {
        "Hermitian positive definite": _is_sor(side) and is_positive and is_hermitian(side.operand),
        "regular splitting": is_weak_regular and bool(np.all(side.kappa <= side.omega)),
        "weak regular splitting": is_weak_regular,
        "nonnegative splitting": is_weak_regular,
    }


def guarantees(side: Side) -> tuple[str, ...]:
    """For a side whose ρ(F⁻¹G) was found to be below 1."""
    matrices = side.operand.matrices
    is_dominant = _is_damped(side) and has_dominant_rows(side.operand, strict=True)
    holds = {"strictly diagonally dominant": is_dominant}
    if isinstance(matrices, SparseStack) and matrices.shape[1] > LARGEST_EXACT_ORDER:
        holds |= _of_large_sparse(side, matrices)
    else:
        holds |= _of_dense(side)
    return tuple(name for name in holds if holds[name])
