"""One sparse slice: what is known of it, and its levels."""

import functools

import numpy as np

from ... import _tuning
from ..._types import Array
from ..core.csr import Pattern, SparseStack, csr_array
from .aggregation import pair_up, sum_blocks, typical_cost
from .cycle import Symmetry
from .level import Level
from .rows import Rows, flux_weights, smooth_vector
from .survey import column_excess, compare_with_transpose, sum_rows

MOST_ENTRIES = 2**31 - 2
_SYMMETRY_ULPS = 64


class Survey:
    """A slice whose pivots are not zero. One with no imaginary parts is kept as a real matrix.

    Attributes
    ----------
    symmetry : which Krylov method it gets. It is general unless the pivots are on one side of 0.
    skewness : the size of its skew part next to the rest, off the diagonal.
    """

    def __init__(self, stack: SparseStack, s: int) -> None:
        parts = stack.values[s], stack.diagonals[s]
        if stack.dtype.kind == "c" and not parts[0].imag.any():
            parts = parts[0].real, parts[1].real
        values, pivots = (np.require(each, requirements=["C", "W"]) for each in parts)
        self.pattern = stack.pattern
        self.rows = Rows(stack.pattern.starts, stack.pattern.columns, values, pivots)
        slack = _SYMMETRY_ULPS * float(np.finfo(values.dtype).eps)
        is_hermitian, is_symmetric, self.skewness = compare_with_transpose(*self.rows, slack)
        self.symmetry = Symmetry.GENERAL
        if (is_hermitian or is_symmetric) and ((pivots * _turn(pivots[0])).real > 0).all():
            self.symmetry = Symmetry.HERMITIAN if is_hermitian else Symmetry.COMPLEX_SYMMETRIC

    def row_sums(self) -> tuple[Array, float]:
        """Over the pivots; and the share of the other entries that have their pivot's sign."""
        return sum_rows(*self.rows[:3], 1 / self.rows.pivots)

    def convection(self) -> float:
        """The skewness, less what the equations' units explain. Flow leaves columns balanced."""
        if self.symmetry != Symmetry.GENERAL:
            return 0
        return max(self.skewness - column_excess(*self.rows[1:]), 0)

    @functools.cached_property
    def stretches(self) -> Array | None:
        """Units for the unknowns, if rows' sums of both signs show that theirs are uneven."""
        sums, positive_share = self.row_sums()
        imbalance = min(np.clip(side * sums.real, 0, 1).mean() for side in (-1, 1))
        if imbalance > _tuning.HARMLESS_IMBALANCE and positive_share < _tuning.MOST_POSITIVE_SHARE:
            return smooth_vector(self.rows, self.symmetry != Symmetry.GENERAL)
        return None


def _turn(pivots: Array) -> Array:
    """What makes them positive."""
    return np.asarray(np.abs(pivots) / pivots)


def _strengths(rows: Rows, symmetry: Symmetry) -> Rows:
    """A real symmetric matrix with a positive diagonal, whose couplings are like the slice's."""
    values, sizes = rows.values, np.abs(rows.pivots).astype(float)
    if not (values.dtype.kind == "f" and rows.pivots.min() > 0):
        values = (values * np.repeat(_turn(rows.pivots), np.diff(rows.starts))).real
    values = np.ascontiguousarray(values, float)
    if not 1e-100 < (largest := sizes.max()) < 1e100:
        values, sizes = values / largest, sizes / largest
    if symmetry != Symmetry.GENERAL:
        return Rows(rows.starts, rows.columns, values, sizes)
    graph = csr_array((0.5 * values, rows.columns, rows.starts), 2 * sizes.shape)
    graph = graph + graph.T
    return Rows(graph.indptr.astype(np.intp), graph.indices.astype(np.intp), graph.data, sizes)


def _coarsen(rows: Rows, symmetry: Symmetry) -> tuple[Array, Rows]:
    """Pairs of pairs, or more if those are too many. Returns the aggregates and PᵀAP."""
    graph = _strengths(rows, symmetry)
    limit = max(_tuning.WORST_AGGREGATE, 1.1 * typical_cost(*graph))
    is_own_graph = graph.values is rows.values
    pairs, count = pair_up(*graph, limit, True)
    aggregates = pairs
    for pairing in range(1, _tuning.MOST_PAIRINGS):
        if count * _tuning.LEAST_COARSENING <= len(aggregates) and (pairing > 1 or count == 0):
            break
        pivots = np.bincount(pairs + 1, graph.pivots, count + 1)[1:]
        graph = Rows(*sum_blocks(*graph[:3], pairs, count)[:3], pivots)
        pairs, count = pair_up(*graph, limit * _tuning.RELAXATION ** (pairing - 1), False)
        aggregates = np.append(pairs, np.intc(-1)).take(aggregates)
    finer, numbers = (graph, pairs) if is_own_graph else (rows, aggregates)
    return aggregates, Rows(*sum_blocks(*finer[:3], numbers, count))


def _pseudoinverse(rows: Rows) -> Array:
    """The coarsest matrix is singular if the slice is, as under Neumann conditions."""
    scales = np.abs(rows.pivots).astype(float) ** -0.5
    scales = np.outer(scales, scales)
    matrix = csr_array((rows.values, rows.columns, rows.starts), scales.shape).toarray() * scales
    return np.asarray(np.linalg.pinv(matrix, 16 * np.finfo(rows.values.dtype).eps) * scales)


def _level(rows: Rows, threads: int) -> Level:
    return Level(*rows, max(min(threads, len(rows.columns) // _tuning.ENTRIES_PER_THREAD), 1))


def _is_scattered(pattern: Pattern) -> bool:
    """Whether a row's neighbours are typically far from it, and so out of cache."""
    if (order := pattern.shape[0]) <= _tuning.LARGEST_REORDERED:
        return False
    sample = np.random.default_rng(0).integers(len(pattern.columns), size=200)
    rows = np.searchsorted(pattern.starts, sample, "right") - 1
    return bool(np.abs(rows - pattern.columns[sample]).mean() > order / 8)


def _in_good_order(survey: Survey) -> tuple[Rows, Array | None]:
    """And where each row comes from, if they were reordered."""
    rows, pattern = survey.rows, survey.pattern
    if not _is_scattered(pattern):
        return rows, None
    (banded, sources), order = pattern.banded, pattern.band_order
    values, pivots = rows.values.take(sources), rows.pivots.take(order)
    return Rows(banded.starts, banded.columns, values, pivots), order


def make_levels(survey: Survey, threads: int, is_multigrid: bool) -> list[Level]:
    """They end early where smoothing is enough, or where coarsening fails."""
    rows, order = _in_good_order(survey)
    matrices = [rows]
    links: list[tuple[Array, Array, Array | None]] = []  # the arguments of `attach`
    stretches = survey.stretches if is_multigrid else None
    if stretches is not None:
        stretches = stretches if order is None else stretches.take(order)
        rows = rows.times_columns(stretches)
    is_general = survey.symmetry == Symmetry.GENERAL
    if (weights := flux_weights(rows) if is_multigrid and is_general else stretches) is not None:
        rows = rows.times_rows(weights)
    while is_multigrid and len(rows.pivots) > _tuning.LARGEST_INVERTED_LEVEL:
        aggregates, coarse = _coarsen(rows, survey.symmetry)
        is_sound = np.isfinite(coarse.pivots).all() and coarse.pivots.all()
        if not (is_sound and 0 < len(coarse.columns) < 0.8 * len(rows.columns)):
            break
        links.append((aggregates, rows.pivots, None if links else stretches))
        matrices.append(rows := coarse)
    # From the coarsest up, so that the largest level reuses the memory of all the coarsening.
    levels = [_level(matrices.pop(), threads)]
    if links and len(rows.pivots) <= _tuning.LARGEST_INVERTED_LEVEL:
        levels[0].set_inverse(_pseudoinverse(rows))
    while matrices:
        levels.insert(0, _level(matrices.pop(), threads))
        levels[0].attach(levels[1], *links.pop())
    if order is not None:
        levels[0].origins = order.take(levels[0].sources)
    visits = 1
    for level in levels[1:]:
        # A second step is taken unless a cycle would then do more work here than on the finest.
        level.visits = 2 if 2 * visits * level.entries <= levels[0].entries else 1
        visits *= level.visits
    return levels
