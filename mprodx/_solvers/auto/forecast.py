"""What a sparse slice's statistics say about iterating on it."""

import math
from typing import NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.singularity import NO_INVERSE, has_floating_part, singular_error
from ..._kernels.sparse.statistics import cluster_anchorages, column_excess, least_dominance
from ..._operands import Operand
from ..._operands.sparse_slice import SparseSlice
from ..._splittings.multigrid.strength import has_uneven_unknowns
from ..._types import Array

_SAMPLES = 999
# Of the diagonal, in each precision. A weaker coupling may leave a cluster all but afloat.
_STRONG_COUPLING, _STRONG_COUPLING_IN_SINGLE = 1e-4, 5e-3
_GRADE, _MOST_GRADES = 32, 8  # diagonal entries within this factor count as of one material
_OBTUSE_SHARE = 0.01  # of the couplings; fewer with the diagonal's sign explain no negative sum


class Forecast(NamedTuple):
    """The forecast for one slice.

    Attributes
    ----------
    mean_sum : the size of the mean of its row sums over the diagonal.
    omega, steps : those of SSOR under a Krylov method, for ten digits. The steps may be infinite.
    is_diffusion : whether it is weakest for a vector that is constant on some of its unknowns.
    dominance : the least share by which its diagonal outweighs the rest, if the row sums show it.
    is_rough : whether it is a diffusion operator whose coefficients jump from row to row.
    """

    is_complex: bool
    is_symmetric: bool
    mean_sum: float
    omega: float = 1.0
    steps: float = math.inf
    suits_multigrid: bool = False
    is_diffusion: bool = False
    dominance: float = 0.0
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


def _are_anchors(sums: Array, positive_share: float) -> bool:
    """Whether no row sum is negative, but for a few small ones that obtuse elements leave beside a
    wall. Others would come from a shift towards an eigenvalue, or from units."""
    negative = sums[sums < -100 * np.finfo(sums.dtype).eps]
    if not len(negative):
        return True
    are_few = 50 * len(negative) <= len(sums) and -10 * negative.sum() <= sums.sum()
    return bool(are_few and positive_share > _OBTUSE_SHARE and negative.min() > -1)


def forecast(a: SparseSlice, has_nodes: bool, has_vectors: bool, irregularity: float) -> Forecast:
    """The forecast from a slice's row sums. `irregularity` is 0 for a grid, and at most 1."""
    (sums, positive_share), (is_hermitian, is_transpose) = a.row_sums(), a.symmetries
    least_sum, mean_sum = float(sums.real.min()), complex(sums.mean())
    is_complex, is_symmetric = a.values.dtype.kind == "c", is_hermitian or is_transpose
    blind = Forecast(is_complex, is_symmetric, abs(mean_sum))
    if has_vectors or (has_nodes and positive_share > _tuning.MOST_POSITIVE_SHARE / 4):
        return blind._replace(suits_multigrid=has_vectors or is_hermitian)
    if least_sum < -0.1 and has_uneven_unknowns(sums, positive_share):  # the sums say nothing
        return blind._replace(suits_multigrid=True)
    # Flow leaves the columns balanced. The equations' units make a slice skew too, but do not.
    skewness, excess = a.mirror_tests[2], 0.0 if is_symmetric else column_excess(*a.csr[1:])
    gap = _least_eigenvalue(sums, 0 if is_symmetric else max(skewness - excess, 0))
    omega = min(max(2 / (1 + math.sqrt(2 * gap)), 1), 2 / (1 + skewness), 1.95)
    if not (positive_share < _tuning.MOST_POSITIVE_SHARE and mean_sum.real > -1e-3):
        return blind._replace(omega=min(omega, 1))
    # A flow that piles up can trap a constant for exponentially long, and phases move it elsewhere.
    epsilon = float(np.finfo(sums.dtype).eps)
    is_balanced = is_transpose or (not is_complex and excess < 100 * epsilon)
    is_diffusion = is_balanced and (least_sum >= 0 or _are_anchors(sums.real, positive_share))
    # The theory is for grids. On other meshes, ω should be less and there are more steps.
    steps = _tuning.SSOR_STEPS / max(gap, 1e-30) ** 0.25
    return blind._replace(
        omega=min(omega, 1 + (omega - 1) * (1 + _tuning.IRREGULAR["omega"] * irregularity)),
        steps=steps * (1 + _tuning.IRREGULAR["steps"] * irregularity),
        suits_multigrid=True,
        is_diffusion=is_diffusion,
        # As if one row had all the positive couplings. Rounding can make their share negative.
        dominance=least_sum - 2 * abs(positive_share) * len(sums),
        is_rough=is_diffusion and is_symmetric and _is_rough(a.diagonal),
    )


def _coupling_floors(diagonal: Array) -> Array:
    """For each grade of diagonal entries above the softest, the least coupling within it."""
    sizes = np.abs(diagonal)
    softest = float(sizes.min())
    if sizes.max() < _GRADE * softest:
        return np.empty(0)
    grades = (np.log(sizes) - math.log(softest)) / math.log(_GRADE)
    stiffer = np.flatnonzero(np.bincount(grades.astype(int)))[1:]
    return softest * _GRADE ** (stiffer - 1.0)  # a coupling is a fraction of its diagonal entry


def _least_gap(anchorages: Array, counts: Array) -> float:
    """The least eigenvalue of D⁻¹A that these clusters may cause. Each is taken for a grid, but
    none is weaker than a chain of its unknowns that is held at one end."""
    gaps = np.maximum((math.pi * anchorages.clip(max=0.4)) ** 2 / 2, anchorages / counts)
    return float(gaps.min(initial=1))


def condition_bound(operand: Operand, s: int, own: Forecast) -> float:
    """A pessimistic guess at a slice's condition number, for a pass or two; infinite if it has
    none.

    Diagonal dominance gives a bound: Varah, "A lower bound for the smallest singular value of a
    matrix", Linear Algebra Appl. 11 (1975). A diffusion operator is weakest for a constant on some
    cluster: of strongly coupled unknowns, or of those that are stiffer than their surroundings.
    It raises for a cluster that has no anchorage.
    """
    epsilon = operand.domain.epsilon
    if own.dominance > epsilon**0.5:
        return 2 / own.dominance
    a = operand.sparse_slice(s)
    dominance = least_dominance(a.pattern.indptr, a.values, a.diagonal)
    if dominance > epsilon**0.5:
        return 2 / dominance
    strength = _STRONG_COUPLING if epsilon < 1e-10 else _STRONG_COUPLING_IN_SINGLE
    anchorages, counts = cluster_anchorages(*a.csr, strength, 0)
    # Within one grade, the mean row sum is about the anchorage of the whole.
    anchorages, counts = np.append(anchorages, own.mean_sum), np.append(counts, len(a.diagonal))
    if anchorages.min() < 1e3 * epsilon:
        errors = None if operand.is_exact else a.pattern.matrix(operand.rounding_errors_of(s))
        if has_floating_part(a.pattern.matrix(a.values), epsilon, errors):
            raise singular_error(operand, s, NO_INVERSE)
    gap = 0.0
    if own.is_diffusion and len(floors := _coupling_floors(a.diagonal)) <= _MOST_GRADES:
        gap = _least_gap(anchorages, counts)
        for floor in floors:
            gap = min(gap, _least_gap(*cluster_anchorages(*a.csr, 0, floor)))
    gap = max(gap, dominance)
    return 2 / gap if gap > 0 else math.inf
