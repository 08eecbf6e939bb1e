"""What a sparse slice's statistics say about iterating on it."""

import math
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.singularity import NO_INVERSE, has_floating_part, singular_error
from ..._kernels.sparse.statistics import cluster_anchorages, least_dominance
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
    least_sum : the least row sum over the diagonal, if it is a diffusion operator; else None.
    anchorage : the size of the mean of those sums, for any slice.
    is_rough : whether it is such an operator whose coefficients jump from one row to the next.
    """

    omega: float
    steps: float
    suits_multigrid: bool
    is_complex: bool
    is_symmetric: bool
    anchorage: float
    least_sum: float | None = None
    is_rough: bool = False


def _least_eigenvalue(sums: Array, convection: float) -> float:
    """The least eigenvalue of D⁻¹A, as if A were a grid's. What most rows' sums have in common is a
    shift, and the rest comes from a boundary, whose share of the rows gives the grid's width."""
    sample = np.abs(sums[np.random.default_rng(0).integers(len(sums), size=_SAMPLES)])
    shift = float(np.median(sample))
    boundary = max(float(np.minimum(np.abs(sums), 1).mean()) - shift, 0)
    return shift + (math.pi * boundary) ** 2 / 2 + min(convection, 1) ** 2 / 2


def _is_rough(diagonal: Array) -> bool:
    rows = np.random.default_rng(0).integers(len(diagonal), size=_SAMPLES)
    jumps = np.abs(np.log(np.abs(diagonal[rows] / diagonal[rows - 1])))
    return bool(np.median(jumps) > math.log(_tuning.ROUGH_RATIO))


def _are_anchors(sums: Array) -> bool:
    """Whether the row sums hold the slice down, apart from the few negative ones that obtuse
    elements leave beside a wall. More would come from a shift towards an eigenvalue, or from
    units."""
    negative = sums[sums < -100 * np.finfo(sums.dtype).eps]
    return bool(50 * len(negative) <= len(sums) and -10 * negative.sum() <= abs(sums.sum()))


def forecast(a: SparseSlice, has_nodes: bool, has_vectors: bool, irregularity: float) -> Forecast:
    """The forecast from a slice's row sums. `irregularity` is 0 for a grid, and at most 1."""
    sums, positive_share = a.row_sums()
    least_sum, mean_sum = float(sums.real.min()), complex(sums.mean())
    is_symmetric = any(a.symmetries)
    kinds = a.values.dtype.kind == "c", is_symmetric, abs(mean_sum)
    if has_vectors or (has_nodes and positive_share > _tuning.MOST_POSITIVE_SHARE / 4):
        return Forecast(1.0, math.inf, has_vectors or a.symmetries[0], *kinds)
    if least_sum < -0.1 and has_uneven_unknowns(sums, positive_share):  # the sums say nothing
        return Forecast(1.0, math.inf, True, *kinds)
    gap = _least_eigenvalue(sums, 0 if is_symmetric else a.convection())
    omega = min(max(2 / (1 + math.sqrt(2 * gap)), 1), 2 / (1 + a.mirror_tests[2]), 1.95)
    if not (positive_share < _tuning.MOST_POSITIVE_SHARE and mean_sum.real > -1e-3):
        return Forecast(min(omega, 1), math.inf, False, *kinds)
    # The theory is for grids. On other meshes, ω should be less and there are more steps.
    omega = min(omega, 1 + (omega - 1) * (1 + _tuning.IRREGULAR["omega"] * irregularity))
    steps = _tuning.SSOR_STEPS / max(gap, 1e-30) ** 0.25
    steps *= 1 + _tuning.IRREGULAR["steps"] * irregularity
    if least_sum < 0 and not _are_anchors(sums.real):
        return Forecast(omega, steps, True, *kinds)
    return Forecast(
        omega, steps, True, *kinds, max(least_sum, 0), is_symmetric and _is_rough(a.diagonal)
    )


def condition_bound(operand: Operand, s: int, own: Forecast) -> float:
    """A pessimistic guess at a slice's condition number, for a pass or two; infinite if it has
    none.

    Diagonal dominance gives a bound: Varah, "A lower bound for the smallest singular value of a
    matrix", Linear Algebra Appl. 11 (1975). A diffusion operator is weakest for a constant on some
    cluster, and is taken to be no weaker than a grid with that one's anchorage. It
    raises for a cluster that has none.
    """
    least_sum, epsilon = own.least_sum, operand.domain.epsilon
    if least_sum is not None and least_sum > epsilon**0.5:
        return 2 / least_sum
    a = operand.sparse_slice(s)
    dominance = least_dominance(a.pattern.indptr, a.values, a.diagonal)
    if dominance > epsilon**0.5:
        return 2 / dominance
    anchorages, counts = cluster_anchorages(*a.csr, _STRONG_COUPLING)
    anchorages, counts = np.append(anchorages, own.anchorage), np.append(counts, len(a.diagonal))
    if anchorages.min() < 1e3 * epsilon:
        errors = None if operand.is_exact else a.pattern.matrix(operand.rounding_errors_of(s))
        if has_floating_part(a.pattern.matrix(a.values), epsilon, errors):
            raise singular_error(operand, s, NO_INVERSE)
    if least_sum is None:
        return math.inf
    if not a.has_symmetry and (sizes := np.abs(a.diagonal)).max() > _WIDEST_DIAGONAL * sizes.min():
        return math.inf
    # No cluster is weaker than a chain of its unknowns that is held at one end.
    gaps = np.maximum((math.pi * anchorages.clip(max=0.4)) ** 2 / 2, anchorages / counts)
    gap = max(float(gaps.min()), least_sum)
    return 2 / gap if gap > 0 else math.inf
