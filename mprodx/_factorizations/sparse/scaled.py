"""One sparse slice in units that suit a factorization, and the analysis for its pattern."""

import numpy as np

from ... import _tuning
from ..._caching import pinned_property
from ..._kernels.multifrontal import scans
from ..._kernels.multifrontal.numeric import Kind
from ..._kernels.operands.equilibration import Start, equilibrate, spreads
from ..._kernels.sparse.csr import Pattern, csr_array, inverse_of
from ..._kernels.sparse.pattern_scans import missing_mirrors
from ..._operands.scaling import reciprocal_powers
from ..._operands.sparse_slice import SparseSlice
from ..._types import Array
from .ordering import Graph, by_minimum_degree, by_nested_dissection, can_dissect
from .symbolic import Analysis


def _kind_of(a: SparseSlice) -> Kind:
    is_hermitian, is_symmetric, _ = a.mirror_tests
    return Kind.SYMMETRIC if is_symmetric else Kind.HERMITIAN if is_hermitian else Kind.UNSYMMETRIC


def _has_transversal(pattern: Pattern, is_used: Array) -> bool:
    """Whether a unit can flow through every row and column. Dinic's method bounds the time that
    this takes; SciPy's `structural_rank` can search for minutes on an ordinary band."""
    from scipy.sparse.csgraph import maximum_flow

    order = pattern.shape[0]
    lines, source, sink = np.arange(order), 2 * order, 2 * order + 1
    tails = np.concatenate([np.full(order, source), pattern.rows()[is_used], order + lines])
    heads = np.concatenate([lines, order + pattern.indices[is_used], np.full(order, sink)])
    edges = np.ones(len(tails), np.intc), (tails.astype(np.intc), heads.astype(np.intc))
    flow = maximum_flow(csr_array(edges, (sink + 1, sink + 1)), source, sink, method="dinic")
    return bool(flow.flow_value == order)


class ScaledSlice:
    """A square CSR matrix A, and powers of two that bring diag(rows) A diag(columns) near 1.

    Attributes
    ----------
    kind : the symmetry that the scaled matrix has.
    spreads, spread : how much the powers differ, for the rows and the columns; and together.
    """

    def __init__(
        self,
        a: SparseSlice,
        kind: Kind,
        rows: Array,
        columns: Array,
        matching: Array | None = None,
    ) -> None:
        self.given, self.pattern, self.values = a, a.pattern, a.values
        self.csr = (a.pattern.indptr, a.pattern.indices, a.values)
        self.kind, self.rows, self.columns, self._matching = kind, rows, columns, matching
        with np.errstate(over="ignore"):
            self.spreads = rows.max() / rows.min(), columns.max() / columns.min()
            self.spread = self.spreads[0] * self.spreads[1]

    @classmethod
    def of(cls, a: SparseSlice) -> "ScaledSlice":
        """The slice in the first units that serve: its diagonal's, the caller's, or equilibrated
        ones."""
        if (known := a.statistics.pop("scaling", None)) is not None:
            return cls(a, *known)
        if (kind := _kind_of(a)) != Kind.UNSYMMETRIC:
            scales = scans.symmetric_scales(*a.csr[:3], np.abs(a.diagonal).astype(float))
            if scales is not None:
                return cls(a, kind, scales, scales)
        if not spreads(a.as_stack())[0] > _tuning.HARMLESS_SPREAD:
            return cls.in_given_units(a)
        if kind == Kind.UNSYMMETRIC:
            return cls.equilibrated(a, Start.ROWS_FIRST)
        # Duff and Pralet, "Strategies for scaling and pivoting for sparse symmetric indefinite
        # problems", SIAM J. Matrix Anal. Appl. 27 (2005): the geometric means keep the symmetry.
        general = cls.equilibrated(a, Start.HALF_EACH)
        scales = np.exp2((np.log2(general.rows) + np.log2(general.columns)) // 2)
        return cls(a, kind, scales, scales, general._matching)

    def leave_for_factoring(self) -> None:
        """Let the next `of` on this slice take these units, and not find them again."""
        self.given.statistics["scaling"] = self.kind, self.rows, self.columns, self._matching

    @classmethod
    def in_given_units(cls, a: SparseSlice) -> "ScaledSlice":
        """The slice with only its overall size changed."""
        root = reciprocal_powers(np.sqrt(np.abs(a.values).max(initial=0)))
        scales = np.full(a.pattern.shape[0], root)
        return cls(a, _kind_of(a), scales, scales)

    @classmethod
    def equilibrated(cls, a: SparseSlice, start: Start) -> "ScaledSlice":
        """The slice with rows and columns scaled independently, whatever its symmetry."""
        matchings = np.empty((1, a.pattern.shape[0]), np.intp)
        (rows,), (columns,) = equilibrate(a.as_stack(), np.array([True]), start, matchings)
        return cls(a, Kind.UNSYMMETRIC, rows, columns, matchings[0])

    @property
    def is_equilibrated(self) -> bool:
        return bool(self.spread > _tuning.HARMLESS_SPREAD)

    @pinned_property
    def transposed_csr(self) -> tuple[Array, Array, Array]:
        pattern, sources = self.pattern.transposed
        return pattern.indptr, pattern.indices, self.values.take(sources)

    def is_structurally_singular(self) -> bool:
        """Whether no transversal has only entries that are not zero."""
        if self._matching is not None:
            return self.matching() is None
        return not (self.given.diagonal.all() or _has_transversal(self.pattern, self.values != 0))

    def matching(self) -> Array | None:
        """For each column, a row whose entry there is large. None if the pattern is singular."""
        if self._matching is None:
            return self.equilibrated(self.given, Start.ROWS_FIRST).matching()
        return None if self._matching.min() < 0 else self._matching.astype(np.intc)


def _after_partners(a: ScaledSlice, graph: Graph, order: Array, is_weak: Array) -> Array:
    """The order, in which a row with a weak diagonal waits for a neighbour to fill that in."""
    if not is_weak.any():
        return order
    places, rows = inverse_of(order), np.flatnonzero(is_weak)
    row_places = places.take(graph.nodes)
    rows = rows[np.argsort(row_places[rows])]
    found = scans.partner_places(
        *a.csr, a.columns, rows, np.where(is_weak, np.intc(-1), row_places)
    )
    keys, nodes = 2 * places.astype(np.intp), graph.nodes[rows]
    is_alone = np.bincount(nodes, minlength=len(order))[nodes] == graph.weights[nodes]
    np.maximum.at(keys, nodes[is_alone], 2 * found[is_alone].astype(np.intp) + 1)
    return order.take(np.argsort(keys.take(order), kind="stable"))


def _has_partners(a: ScaledSlice, is_weak: Array) -> bool:
    """Whether each weak row has a neighbour to fill in its diagonal, in a pattern that is all but
    symmetric."""
    if a.kind == Kind.UNSYMMETRIC and 20 * missing_mirrors(*a.csr[:2]).shape[1] > len(a.values):
        return False
    places, rows = -is_weak.astype(np.intc), np.flatnonzero(is_weak)
    return (
        2 * len(rows) <= len(places)
        and scans.partner_places(*a.csr, a.columns, rows, places).min() >= 0
    )


def saving_by_dissection(analysis: Analysis, repeats: float) -> float:
    """The nanoseconds that a better order would save, beyond its own cost, as far as is foreseen.

    `repeats` is the time of all the factorizations, in those of one real slice on one core.
    """
    times, graph = _tuning.DISSECTION_TIME, analysis.graph
    cost = times["node"] * len(graph.weights) + times["edge"] * len(graph.indices)
    gain = _tuning.DISSECTION_GAIN * repeats * _tuning.FRONT_TIME["flop"] * analysis.flops.sum()
    return 0.0 if analysis.is_final or not can_dissect() else max(float(gain - cost), 0.0)


def needs_analysis(pattern: Pattern, repeats: float = 0) -> bool:
    """Whether it has no analysis yet, or one that is worth improving for so many `repeats`."""
    return pattern.analysis is None or saving_by_dissection(pattern.analysis, repeats) > 0


def analyse(a: ScaledSlice, repeats: float = 0) -> Analysis:
    """The analysis of a slice's pattern, which keeps it. The values say where the pivots are."""
    pattern = a.pattern
    best: Analysis | None = pattern.analysis
    if best is not None and not needs_analysis(pattern, repeats):
        return best
    is_weak, matching = scans.weak_rows(*a.csr, a.columns), None if best is None else best.matching
    if best is None and is_weak.any() and not _has_partners(a, is_weak):
        matching = a.matching()
    is_weak &= matching is None
    graph = Graph.of(pattern, matching) if best is None else best.graph
    if best is None:
        order = _after_partners(a, graph, by_minimum_degree(graph), is_weak)
        best = Analysis(graph, order, matching)
    if saving_by_dissection(best, repeats):
        order = _after_partners(a, graph, by_nested_dissection(graph), is_weak)
        other = Analysis(graph, order, matching)
        best = other if other.times().sum() < best.times().sum() else best
        best.is_final = True
    pattern.analysis = best
    return best


def analyse_ahead(a: SparseSlice, repeats: float = 0) -> None:
    """Analyse the pattern by a slice that may be factored later."""
    scaled = ScaledSlice.of(a)
    analyse(scaled, repeats)
    scaled.leave_for_factoring()
