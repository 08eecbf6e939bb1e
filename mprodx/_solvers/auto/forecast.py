"""What a sparse slice's statistics say about iterating on it."""

import math
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.singularity import NO_INVERSE, has_floating_part, singular_error
from ..._kernels.sparse.statistics import least_anchorage, least_dominance
from ..._operands import Operand
from ..._operands.sparse_slice import SparseSlice
from ..._splittings.multigrid.strength import has_uneven_unknowns
from ..._types import Array

_SAMPLES = 999
_STRONG_COUPLING = 1e-4  # of the diagonal; a weaker one may leave a cluster all but afloat
_WIDEST_DIAGONAL = 1e3  # a wider range in an unsymmetric slice may be only its equations' units


class Forecast(NamedTuple):
    """The forecast for one slice.

    Attributes
    ----------
    omega, steps : those of SSOR under a Krylov method, for ten digits. The steps may be infinite.
    least_sum : the least row sum over the diagonal, if it is like a diffusion operator; else None.
    """

    omega: float
    steps: float
    suits_multigrid: bool
    is_complex: bool
    is_symmetric: bool
    least_sum: float | None = None


def _least_eigenvalue(sums: Array, convection: float) -> float:
    """The least eigenvalue of D⁻¹A, as if A were a grid's. What most rows' sums have in common is a
    shift, and the rest comes from a boundary, whose share of the rows gives the grid's width."""
    sample = np.abs(sums[np.random.default_rng(0).integers(len(sums), size=_SAMPLES)])
    shift = float(np.median(sample))
    boundary = max(float(np.minimum(np.abs(sums), 1).mean()) - shift, 0)
    return shift + (math.pi * boundary) ** 2 / 2 + min(convection, 1) ** 2 / 2


def forecast(a: SparseSlice, has_nodes: bool, has_vectors: bool, irregularity: float) -> Forecast:
    """The forecast from a slice's row sums. `irregularity` is 0 for a grid, and at most 1."""
    sums, positive_share = a.row_sums()
    kinds, least_sum = (a.values.dtype.kind == "c", a.has_symmetry), float(sums.real.min())
    if has_vectors or (has_nodes and positive_share > _tuning.MOST_POSITIVE_SHARE / 4):
        return Forecast(1.0, math.inf, has_vectors or a.symmetries[0], *kinds)
    if least_sum < -0.1 and has_uneven_unknowns(sums, positive_share):  # the sums say nothing
        return Forecast(1.0, math.inf, True, *kinds)
    gap = _least_eigenvalue(sums, a.convection())
    omega = min(max(2 / (1 + math.sqrt(2 * gap)), 1), 2 / (1 + a.mirror_tests[2]), 1.95)
    if not (positive_share < _tuning.MOST_POSITIVE_SHARE and sums.real.mean() > -1e-3):
        return Forecast(min(omega, 1), math.inf, False, *kinds)
    # The theory is for grids. On other meshes, ω should be less and there are more steps.
    omega = min(omega, 1 + (omega - 1) * (1 + _tuning.IRREGULAR["omega"] * irregularity))
    steps = _tuning.SSOR_STEPS / max(gap, 1e-30) ** 0.25
    steps *= 1 + _tuning.IRREGULAR["steps"] * irregularity
    return Forecast(omega, steps, True, *kinds, least_sum)


def condition_bound(operand: Operand, s: int, least_sum: float | None) -> float:
    """A pessimistic guess at a slice's condition number, for a pass or two; infinite if it has
    none.

    Diagonal dominance gives a bound: Varah, "A lower bound for the smallest singular value of a
    matrix", Linear Algebra Appl. 11 (1975). A diffusion operator is weakest for a constant on some
    cluster, and by Cheeger's inequality about as weak as the square of that one's anchorage. It
    raises for a cluster that has none.
    """
    a, epsilon = operand.sparse_slice(s), operand.domain.epsilon
    if least_sum is not None and least_sum > epsilon**0.5:
        return 2 / least_sum
    dominance = least_dominance(a.pattern.indptr, a.values, a.diagonal)
    if dominance > epsilon**0.5:
        return 2 / dominance
    anchorage = least_anchorage(*a.csr, _STRONG_COUPLING)
    if anchorage < 1e3 * epsilon:
        errors = None if operand.is_exact else a.pattern.matrix(operand.rounding_errors_of(s))
        if has_floating_part(a.pattern.matrix(a.values), epsilon, errors):
            raise singular_error(operand, s, NO_INVERSE)
    sizes = np.abs(a.diagonal)
    is_even = a.has_symmetry or sizes.max() < _WIDEST_DIAGONAL * sizes.min()
    if least_sum is None or least_sum < -100 * epsilon or not is_even:
        return math.inf
    gap = max(anchorage**2, least_sum)
    return 2 / gap if gap > 0 else math.inf
