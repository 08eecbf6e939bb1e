"""SciPy's sparse LU of one matrix, with equilibration, a watch on pivot growth, and refinement."""

import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from ..._correction import Correction, correct
from ..._kernels.core.stopping import StoppingRule
from ..._kernels.dense.stacks import frobenius_norm
from ..._kernels.operands.equilibration import Start, equilibrate, spreads
from ..._kernels.sparse.csr import SparseStack
from ..._tuning import HARMLESS_SPREAD, LARGEST_SHUFFLED_ORDER, MOST_REFINEMENTS
from ..._types import Array
from .elimination import factor

_PROBES = 4
_USUAL_BACKWARD_ERROR = 32  # in units of ε


def _may_be_definite(matrix: Any) -> bool:
    """Hermitian, with a diagonal and a total of one sign."""
    signs, total = np.sign(matrix.diagonal().real), matrix.sum().real
    if not ((signs == signs[0]).all() and signs[0] * total > 0):
        return False
    roots = np.sqrt(np.abs(matrix.diagonal()))
    skew = (matrix - matrix.T.conj()).tocoo()
    slack = 8 * np.finfo(matrix.dtype).eps * roots[skew.row] * roots[skew.col]
    return bool((np.abs(skew.data) <= slack).all())


class _Sizes:
    """The absolute values of a matrix's entries, to be judged under scalings of both sides."""

    def __init__(self, matrix: Any) -> None:
        self._by_row, self._diagonal = abs(matrix).astype(float), np.abs(matrix.diagonal())
        self._by_column = self._by_row.T

    def _sums(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        return rows * (self._by_row @ columns), columns * (self._by_column @ rows)

    def is_dominant(self, rows: Array, columns: Array) -> bool:
        """By rows or by columns. LU then needs no pivoting, in any units."""
        twice = 2.000001 * (rows * self._diagonal * columns)
        return any((twice >= sums).all() for sums in self._sums(rows, columns))

    def norm_bound(self, rows: Array, columns: Array) -> float:
        return math.prod(math.sqrt(sums.max()) for sums in self._sums(rows, columns))


def _scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    entries = matrix.tocoo(copy=True)
    entries.data = (entries.data * rows[entries.row] * columns[entries.col]).astype(matrix.dtype)
    return entries


class SparseLU:
    """The factors of a square SciPy matrix that has at least one row.

    Attributes
    ----------
    condition : roughly that in the 2-norm, after any equilibration. Infinite for a zero pivot.
    is_equilibrated : whether its units were bad enough for that.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix, stack = matrix, SparseStack.of([matrix])
        self.is_equilibrated = bool(spreads(stack)[0] > HARMLESS_SPREAD)
        (self._rows,), (self._columns,) = equilibrate(stack, np.array([self.is_equilibrated]))
        self._order: Array | slice = slice(None)
        self._is_transposed, self._refines = False, self.is_equilibrated
        self._factors: Any = None
        sizes = _Sizes(matrix)
        probes = np.random.default_rng(0).standard_normal((matrix.shape[0], _PROBES))
        growth = self._factor(self._in_own_units(matrix), sizes, probes)
        if self._factors is None:
            self.condition = math.inf
            return
        self.condition = self._condition_under(self._rows, self._columns, sizes, probes)
        # Below this, not even two such sides together are worth a warning.
        harmless = 0.05 / math.sqrt(np.finfo(matrix.dtype).eps)
        for start in (Start.COLUMNS_FIRST, Start.HALF_EACH) if self.is_equilibrated else ():
            if self.condition > harmless:
                (rows,), (columns,) = equilibrate(stack, np.array([True]), start)
                other = self._condition_under(rows, columns, sizes, probes)
                self.condition = min(self.condition, other)
        self.condition = min(self.condition * growth, 1e300)

    @property
    def nbytes(self) -> int:
        """Roughly."""
        entries = self._matrix.nnz + (0 if self._factors is None else self._factors.entries)
        return int(entries * (self._matrix.dtype.itemsize + 4))

    def _in_own_units(self, matrix: Any) -> Any:
        return _scaled(matrix, self._rows, self._columns) if self.is_equilibrated else matrix

    def _factor(self, scaled: Any, sizes: _Sizes, probes: Array) -> float:
        """Returns the pivots' growth, if no order of the unknowns avoids it; and otherwise 1."""
        ones, own = np.ones_like(self._rows), (self._rows, self._columns)
        if sizes.is_dominant(ones, ones) or (self.is_equilibrated and sizes.is_dominant(*own)):
            self._factors = factor(scaled, "MMD_AT_PLUS_A")
            return 1.0
        if _may_be_definite(self._matrix):  # which needs no pivoting either, and fills in far less
            self._factors = factor(scaled, "MMD_AT_PLUS_A")
            if self._factors is not None and self._factors.is_definite:
                return 1.0
        self._factors = factor(scaled, "COLAMD")
        norm = sizes.norm_bound(*own)
        if (growth := self._growth(scaled, norm, probes)) == 1:
            return growth
        self._refines, order = True, scaled.shape[0]
        if order <= LARGEST_SHUFFLED_ORDER:
            self._order = np.random.default_rng(0).permutation(order)
            self._factors = factor(scaled.tocsc()[:, self._order], "NATURAL")
        else:  # its pivots then come from the rows
            self._factors, self._is_transposed = factor(scaled.T, "COLAMD"), True
        return self._growth(scaled, norm, probes)

    def _growth(self, scaled: Any, norm: float, probes: Array) -> float:
        """As the backward error of a solve shows it."""
        if self._factors is None:
            return 1.0
        with np.errstate(all="ignore"):
            x = self._solve_scaled(given := (norm * probes).astype(scaled.dtype))
            unit = float(np.finfo(scaled.dtype).eps) * norm * frobenius_norm(x)
            error = np.divide(frobenius_norm(given - scaled @ x), unit)
        return 1.0 if error <= _USUAL_BACKWARD_ERROR else float(np.fmin(error, 1e300))

    def _solve_scaled(self, c: Array, *, adjoint: bool = False) -> Array:
        c = np.asarray(c, self._matrix.dtype)
        if self._is_transposed:
            y = self._factors.solve(c.conj() if adjoint else c, transposed=not adjoint)
            return np.asarray(y.conj() if adjoint else y)
        if adjoint:
            return np.asarray(self._factors.solve(c[self._order].conj(), transposed=True).conj())
        x: Array = self._factors.solve(c)
        if isinstance(self._order, np.ndarray):
            x[self._order] = x.copy()
        return x

    def _condition_under(self, rows: Array, columns: Array, sizes: _Sizes, x: Array) -> float:
        """For any scaling, by one round of inverse iteration from x."""
        norm = sizes.norm_bound(rows, columns)
        left, right = (self._rows / rows)[:, np.newaxis], (self._columns / columns)[:, np.newaxis]
        with np.errstate(all="ignore"):
            x = right * self._solve_scaled(left * x * np.divide(norm, frobenius_norm(x)))
            x = right * x * np.divide(norm, frobenius_norm(x))
            size = frobenius_norm(left * self._solve_scaled(x, adjoint=True))
        return size if 0 < size < 1e300 else 1e300

    def reach(self, errors: Callable[[np.random.Generator], Any]) -> float:
        """The typical spectral radius of A⁻¹E, where `errors` draws a matrix E."""
        rng, radii = np.random.default_rng(0), []
        for _ in range(_PROBES):
            x = rng.standard_normal(len(self._rows))
            with np.errstate(all="ignore"):
                E = self._in_own_units(errors(rng))
                for _ in range(3 if self.is_equilibrated else 2):
                    x = self._solve_scaled(E @ (x / (frobenius_norm(x) or 1.0)))
            radii.append(frobenius_norm(x))
        return float(np.mean(radii))

    def solve(self, c: Array, *, transposed: bool = False) -> Array:
        """For a matrix c. Refinement goes on while the corrections shrink, in either units."""
        matrix, dtype = self._matrix.T if transposed else self._matrix, self._matrix.dtype
        rows, columns = (
            x[:, np.newaxis] for x in (self._rows, self._columns)[:: 1 - 2 * transposed]
        )

        def solve(r: Array) -> Array:
            if transposed:
                return self._solve_scaled(r.conj(), adjoint=True).conj()
            return self._solve_scaled(r)

        def find_correction(x: Array) -> tuple[Array, float]:
            y = solve(rows * (c - matrix @ x))
            change = (columns * y).astype(dtype)
            sizes = np.divide(frobenius_norm(y), size), frobenius_norm(change) / frobenius_norm(x)
            return change, float(np.max(sizes))

        if not self._refines:
            return solve(c)
        with np.errstate(all="ignore"):
            size = frobenius_norm(y := solve(rows * c))
            if not frobenius_norm(first := (columns * y).astype(dtype)) > 0:
                return np.asarray(first)
            rule, steps = (
                StoppingRule(4 * np.finfo(dtype).eps, 0, math.inf, MOST_REFINEMENTS),
                count(),
            )

            def take(change: Array, _: float) -> Correction:
                return Correction(change, steps=next(steps))

            x = correct(None, first, math.inf, take, find_correction, rule)[0]
        return np.asarray(first if x is None else x)
