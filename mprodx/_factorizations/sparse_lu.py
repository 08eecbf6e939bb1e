"""SciPy's sparse LU on each transformed slice."""

import math
from typing import Any

import numpy as np

from .._algebra.singularity import WITHIN_ROUNDING, may_be_singular, singular_error
from .._kernels.core import runtime
from .._kernels.core.csr import Pattern
from .._kernels.linalg.stacks import frobenius_norm
from .._operands import Operand
from .._tuning import LU_ORDERING_FLOPS
from .._types import Array

_PROBES = 4


def factor(matrix: Any) -> Any:
    """SuperLU's factors, or None for a zero pivot."""
    from scipy.sparse.linalg import splu

    columns = matrix.tocsc(copy=True)
    columns.eliminate_zeros()
    if max(columns.nnz, *columns.shape) > np.iinfo(np.intc).max:
        raise ValueError(
            f"a slice has {columns.nnz} entries, more than SciPy's sparse LU can index; it needs "
            "an iterative method"
        )
    columns.indices, columns.indptr = (x.astype(np.intc) for x in (columns.indices, columns.indptr))
    # Under dominance the pivots stay on the diagonal, so a symmetric ordering holds.
    margins = 2.000001 * np.abs(columns.diagonal()) - np.ravel(abs(columns).sum(0))
    is_dominant = bool((margins >= 0).all())
    try:
        ordering = "MMD_AT_PLUS_A" if is_dominant else "COLAMD"
        return splu(columns, permc_spec=ordering, options={"SymmetricMode": is_dominant})
    except RuntimeError as error:
        if "alloc" in str(error).lower():
            raise MemoryError("the sparse LU factors do not fit; iterate instead") from error
        return None


def estimate_condition(matrix: Any, factors: Any) -> float:
    """Roughly the condition number in the 2-norm, by one round of inverse iteration."""
    sizes = abs(matrix)
    norm = math.sqrt(sizes.sum(0).max()) * math.sqrt(sizes.sum(1).max())
    probes = np.random.default_rng(0).standard_normal((matrix.shape[0], _PROBES))
    with np.errstate(all="ignore"):
        for form in "NH":
            probes = factors.solve(
                (probes * (norm / frobenius_norm(probes))).astype(matrix.dtype), form
            )
    return size if (size := frobenius_norm(probes)) < 1e300 else 1e300


def work_of_lu(pattern: Pattern) -> float:
    """Roughly the operations of one LU: those within the envelope, in the better of two orders."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order, rows, columns = pattern.shape[0], pattern.rows(), pattern.columns

    def within_envelope(rows: Array, columns: Array) -> float:
        firsts = np.arange(order)
        np.minimum.at(firsts, np.maximum(rows, columns), np.minimum(rows, columns))
        # How many rows reach across each column: the size of the front there.
        fronts = np.cumsum(np.bincount(firsts, minlength=order) - 1.0)
        return 2 * float(np.sum(fronts * fronts))

    if not 0 < len(columns) <= np.iinfo(np.intc).max:
        return within_envelope(rows, columns)
    graph = pattern.matrix(np.ones(len(columns), bool))
    graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    places = np.empty(order, np.intp)
    places[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(order)
    return min(within_envelope(rows, columns), within_envelope(places[rows], places[columns]))


def sweeps_worth_lu(operand: Operand, width: int, factorizations: int = 1) -> float:
    """How many sweeps over `width` columns cost about as much as the LUs. 0 if it is dense."""
    if not operand.is_sparse:
        return 0
    pattern = operand.sparse_slices().pattern
    lu = work_of_lu(pattern) + LU_ORDERING_FLOPS * (entries := len(pattern.columns))
    return factorizations * lu / (2 * max(width, 8) * (entries + 4 * operand.shape[0]) + 1e6)


class SparseFactors:
    """The factors of each slice; of its transpose, for a coefficient on the right.

    `conditions` is on the scale of `lu.Factors.conditions`.
    """

    def __init__(self, operand: Operand, *, on_right: bool) -> None:
        domain, order = operand.domain, operand.shape[0]
        self._operand, self._stack, self._on_right = operand, operand.sparse_slices(), on_right
        self._is_real = domain.real_slices
        self._factors: list[Any] = [None] * domain.count
        self._flops = 1e3 * operand.entries.shape[2]
        self.conditions = np.ones(domain.count)
        if order:
            runtime.for_each(self._factor, domain.count, self._flops, calls_blas=True)
        self.conditions *= max(order, 1) ** 0.5
        self._require_regular()

    def _matrix(self, s: int, values: Array) -> Any:
        matrix = self._stack.pattern.matrix(values.real.copy() if self._is_real[s] else values)
        return matrix.T if self._on_right else matrix

    def _factor(self, s: int) -> None:
        matrix = self._matrix(s, self._stack.values[s])
        self._factors[s] = factors = factor(matrix)
        self.conditions[s] = np.inf if factors is None else estimate_condition(matrix, factors)

    def _require_regular(self) -> None:
        """Raise for a slice that is singular, or that only the transform's rounding saves."""
        operand, domain = self._operand, self._operand.domain
        suspects = np.flatnonzero(may_be_singular(operand, self.conditions))
        errors = None
        for s in map(int, suspects) if operand.shape[0] else ():
            if self._factors[s] is None:
                raise singular_error(operand, s, "has no inverse")
            if domain.is_exact:
                continue
            errors = operand.rounding_errors()[:, 0] if errors is None else errors
            if not self._reach_of(s, errors[s]) < WITHIN_ROUNDING:
                raise singular_error(operand, s, "is within rounding errors of a singular matrix")

    def _reach_of(self, s: int, errors: Array) -> float:
        """The typical radius of A⁻¹E, for errors E of these sizes and random signs."""
        rng, radii = np.random.default_rng(0), []
        for _ in range(_PROBES):
            signed = errors * rng.choice([-1.0, 1.0], len(errors))
            E = self._matrix(s, signed.astype(self._stack.dtype))
            x = rng.standard_normal(E.shape[0]).astype(E.dtype)
            with np.errstate(all="ignore"):
                for _ in range(2):
                    x = self._factors[s].solve(E @ (x / (frobenius_norm(x) or 1.0)))
            radii.append(frobenius_norm(x))
        return float(np.mean(radii))

    def solve(self, c: Array) -> None:
        """Overwrite c with A⁻¹ c, or with c A⁻¹."""

        def solve_slice(s: int) -> None:
            given = c[s].T if self._on_right else c[s]
            given[...] = self._factors[s].solve(given.real if self._is_real[s] else given)

        if c.size:
            runtime.for_each(solve_slice, len(c), self._flops, calls_blas=True)
