"""min ‖A x − c‖² + λ‖x‖² for one sparse slice, by factoring its augmented system.

That is [αI A; Aᴴ −βI] [s; x] = [c; 0] with αβ = λ: Björck, "Numerical methods for least squares
problems" (1996), section 2.5.3. The work is in double precision, as that of a dense SVD is.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _tuning
from ..._algebra.slices import rank_ulps, widened
from ..._caching import pinned_property
from ..._factorizations.dense.svd import fits, is_about_as_good
from ..._factorizations.sparse import superlu
from ..._factorizations.sparse.cost import FactoringCost
from ..._factorizations.sparse.scaled import ScaledSlice
from ..._factorizations.sparse.slice_lu import SliceLU
from ..._kernels.sparse.csr import Pattern, SparseStack, csr_array, longest_sparse_row
from ..._operands import Operand, SparseOperand
from ..._operands.scaling import reciprocal_powers
from ..._operands.sparse_slice import SparseSlice
from ..._types import Array

_EPSILON = float(np.finfo(float).eps)
_LARGEST_SQUARED_CONDITION = _EPSILON**-0.65  # at which refinement still mends the squaring
_LEAST_CUTOFF = 256 * _EPSILON  # of the norm; below it, the factors' own errors would hide the rank
_SHARPENING = 4  # the power of a damped projection; at three times the cutoff, it leaks 1e-4
_MOST_PASSES = 20  # of a projection; each gains two digits or more


def spectral_norm(matrix: Any) -> float:
    """The largest singular value of a SciPy matrix with entries near 1, to about a percent."""
    v = np.random.default_rng(0).random(matrix.shape[1])
    for _ in range(20):  # the power method
        v = (matrix.T @ (matrix @ (v / (np.linalg.norm(v) or 1))).conj()).conj()
    return float(np.linalg.norm(v) ** 0.5)


class Entries(NamedTuple):
    """A slice's values, and bounds on the errors that the transform left in them."""

    values: Array
    errors: Array

    def times(self, factors: Array) -> "Entries":
        return Entries(self.values * factors, self.errors * factors)


def _without_null_part(null_part: Callable[[Array], Array], x: Array) -> Array:
    """x minus its projection, which is found to a few digits at a time."""
    sizes, before = np.maximum(np.linalg.norm(x, axis=0), 1e-300), math.inf
    for _ in range(_MOST_PASSES):
        part = x
        for _ in range(_SHARPENING):
            part = null_part(part)
        x, change = x - part, (np.linalg.norm(part, axis=0) / sizes).max()
        if not _EPSILON < change < before / 2:
            break
        before = change
    return x


class _Damped:
    """The factors of [ηI A; Aᴴ −ηI]. With partial pivoting, they lose only ‖A‖/η, not its square.

    Where η lies above A's rounding errors and below its other singular values, they give the
    projections onto both null spaces, and so the pseudoinverse.
    """

    def __init__(self, whole: SparseSlice, rows: int, damping: float) -> None:
        self._factors = superlu.by_columns(ScaledSlice.in_given_units(whole))
        self._rows, self._order, self._damping = rows, whole.pattern.shape[0], damping
        self._dtype = whole.values.dtype

    def _solve(self, block: slice, given: Array) -> Array:
        assert self._factors is not None  # no eigenvalue is nearer to 0 than η
        whole = np.zeros((self._order, given.shape[1]), np.result_type(given, self._dtype))
        whole[block] = given
        # A real matrix takes both parts at once.
        return np.ascontiguousarray(self._factors.solve(whole.view(self._dtype))).view(whole.dtype)

    def solve(self, c: Array) -> Array:
        """(AᴴA + η²I)⁻¹ Aᴴ c."""
        return self._solve(slice(self._rows), c)[self._rows :]

    def left_null_part(self, c: Array) -> Array:
        """η² (A Aᴴ + η²I)⁻¹ c."""
        return self._damping * self._solve(slice(self._rows), c)[: self._rows]

    def right_null_part(self, x: Array) -> Array:
        """η² (AᴴA + η²I)⁻¹ x."""
        return -self._damping * self._solve(slice(self._rows, None), x)[self._rows :]


class AugmentedSystem:
    """Least squares for the slices of one sparse operand, by factoring their augmented systems.
    `damping` is √λ, and their entries are near 1."""

    def __init__(self, operand: Operand) -> None:
        self._operand, self._pattern = operand, operand.sparse_slices().pattern
        self._rows, self._cols = self._pattern.shape

    @pinned_property
    def _whole(self) -> tuple[Pattern, Array]:
        """The pattern of [I A; Aᴴ −I], and its entries' places in (A's, their conjugates, ±1)."""
        from scipy.sparse import bmat, identity

        pattern, count = self._pattern, len(self._pattern.indices)
        first, second = (pattern.matrix(np.arange(1.0, count + 1) + k) for k in (0, count))
        top, bottom = (identity(n) * (2 * count + k) for k, n in enumerate(pattern.shape, 1))
        whole = csr_array(bmat([[top, first], [second.T, bottom]]))
        whole.sum_duplicates()
        return Pattern(whole.shape, whole.indptr, whole.indices), whole.data.astype(np.intp) - 1

    def _whole_values(self, values: Array, top: float, bottom: float) -> Array:
        corners = np.array([top, -bottom], values.dtype)
        return np.concatenate([values, values.conj(), corners]).take(self._whole[1])

    @property
    def fills_in_under_pivoting(self) -> bool:
        """Whether partial pivoting is likely to make the factors dense, as a long line does."""
        whole = self._whole[0]
        return whole.is_expander or np.diff(whole.indptr).max() > longest_sparse_row(whole.shape[0])

    def cost(self, values: Array) -> FactoringCost:
        """The factoring cost of `solve_if_well_conditioned`."""
        stack = SparseStack(self._whole[0], self._whole_values(values, 1, 1)[np.newaxis])
        return FactoringCost(SparseOperand(self._operand.name, stack, self._operand.domain))

    def _cutoff(self, a: Entries) -> tuple[float, float]:
        """The singular value up to which the rank ends, as for a dense slice; and the largest."""
        norm = spectral_norm(self._pattern.matrix(a.values))
        share = max(rank_ulps(self._operand) * self._operand.domain.epsilon, _LEAST_CUTOFF)
        return max(share * norm, float(np.linalg.norm(a.errors))), norm

    def _has_full_rank(self, a: Entries, condition: float) -> bool:
        cutoff, norm = self._cutoff(a)
        return condition * cutoff < norm

    def _best_fit(self, a: Entries, c: Array, x: Array, condition: float) -> Array:
        """x, which was found with the equations in other units; unless it does not fit c, and the
        solution in the caller's units does far better."""

        def misfit(solution: Array) -> float:
            return float(np.linalg.norm(c - self._pattern.matrix(a.values) @ solution))

        own = misfit(x)
        if fits(own, np.linalg.norm(c), condition, self._operand.domain.epsilon):
            return x
        plain = self._solve_in_given_units(a, c, 0)
        return x if is_about_as_good(own, misfit(plain)) else plain

    def _in_even_units(self, a: Entries, c: Array) -> tuple[Entries, Array, Array]:
        """A and c with the lines of A's short side evened out, and the factors that x then needs.
        That changes nothing if the rank is full."""
        is_tall = self._rows >= self._cols
        lines = self._pattern.indices if is_tall else self._pattern.rows()
        squares = np.bincount(lines, np.abs(a.values) ** 2, min(self._rows, self._cols))
        units = reciprocal_powers(np.sqrt(squares))[:, np.newaxis]
        even = a.times(units.take(lines))
        return (even, c, units) if is_tall else (even, c * units, np.ones(1))

    def _by_inverting(self, a: Entries, c: Array) -> Array | None:
        """A square slice's solution by LU, or None unless it has full rank in the best units."""
        lu = SliceLU.of(self._pattern, a.values)
        x, units = lu.solve(c), lu.a.rows[self._pattern.rows()]
        even = a.times(units).times(lu.a.columns[self._pattern.indices])
        if not self._has_full_rank(even, lu.condition):
            return None
        return self._best_fit(a, c, x, lu.condition)

    def solve_if_well_conditioned(self, a: Entries, c: Array, damping: float) -> Array | None:
        """The solution by the multifrontal method, or None if the normal equations are too
        ill-conditioned. Its pivots make this as good as those equations with refinement."""
        a, c = a._replace(values=widened(a.values)), widened(c)
        if self._rows == self._cols and not damping:
            return self._by_inverting(a, c)
        even, given, units = (a, c, np.ones(1)) if damping else self._in_even_units(a, c)
        is_tall, weight = self._rows >= self._cols, max(damping, 1.0)
        corners = (weight, damping**2 / weight) if is_tall else (damping**2 / weight, weight)
        lu = SliceLU.of(self._whole[0], self._whole_values(even.values, *corners))
        given = np.pad(given, [(0, self._cols), (0, 0)])
        found = lu.solve(given)
        if not lu.condition < _LARGEST_SQUARED_CONDITION:
            return None
        # A small backward error in the whole system still leaves x the square of A's condition.
        whole = self._whole[0].matrix(lu.a.values)
        for _ in range(2 if lu.condition > _tuning.LARGEST_LSMR_CONDITION else 0):
            found += lu.solve(given - whole @ found)
        x = units * found[self._rows :]
        if damping:
            return x
        if not self._has_full_rank(even, condition := lu.condition**0.5):
            return None
        return x if is_tall else self._best_fit(a, c, x, condition)

    def _damped(self, a: Entries, damping: float) -> _Damped:
        whole = SparseSlice.of(self._whole[0], self._whole_values(a.values, damping, damping))
        return _Damped(whole, self._rows, damping)

    def _pseudoinverse(self, a: Entries, factors: _Damped, c: Array) -> Array:
        """A†c. Solving again for the residual takes the damping out: Riley, "Solving systems of
        linear equations with a positive definite, symmetric, but possibly ill-conditioned matrix",
        Math. Tables Aids Comput. 9 (1955)."""
        matrix, c = self._pattern.matrix(a.values), _without_null_part(factors.left_null_part, c)
        x = factors.solve(c)
        for _ in range(_SHARPENING):
            x = x + factors.solve(c - matrix @ x)
        return _without_null_part(factors.right_null_part, x)

    def _solve_if_full_rank(self, a: Entries, c: Array) -> Array | None:
        """The solution in even units, or None unless the slice has full rank there. The caller's
        units may hide a full rank."""
        even, given, units = self._in_even_units(a, c)
        cutoff, norm = self._cutoff(even)
        factors, is_tall = self._damped(even, cutoff), self._rows > self._cols
        null_part = factors.right_null_part if is_tall else factors.left_null_part
        probe = np.random.default_rng(0).standard_normal((min(self._rows, self._cols), 1))
        for _ in range(2):  # inverse iteration finds η² / (σ² + η²) for the least σ
            probe = null_part(probe / np.linalg.norm(probe))
        if not (share := float(np.linalg.norm(probe))) < 0.5:
            return None
        x = units * self._pseudoinverse(even, factors, given)
        return x if is_tall else self._best_fit(a, c, x, max(norm * share**0.5 / cutoff, 1))

    def _solve_in_given_units(self, a: Entries, c: Array, damping: float) -> Array:
        cutoff = self._cutoff(a)[0]
        factors = self._damped(a, cutoff)
        if damping <= cutoff:
            return self._pseudoinverse(a, factors, c)
        x = self._damped(a, damping).solve(_without_null_part(factors.left_null_part, c))
        return _without_null_part(factors.right_null_part, x)

    def solve(self, a: Entries, c: Array, damping: float, spread: float) -> Array:
        """The solution for any rank and any condition, given the `short_side_spread`. Singular
        values well below the cutoff count as zero, and those within a few times of it count in
        part."""
        a, c = a._replace(values=widened(a.values)), widened(c)
        is_uneven = self._rows != self._cols and spread > _tuning.HARMLESS_SPREAD
        if is_uneven and not damping and (x := self._solve_if_full_rank(a, c)) is not None:
            return x
        return self._solve_in_given_units(a, c, damping)


def short_side_spread(pattern: Pattern, values: Array, floor: float = 0.0) -> float:
    """How much the norms differ along a slice's short side: those of a tall one's columns, a wide
    one's rows, or both for a square one. Zeros apart, a norm counts as at least `floor`."""
    rows, cols = pattern.shape
    squares = np.abs(values).astype(float) ** 2
    short_sides = []
    if rows >= cols:
        short_sides.append(pattern.indices)
    if rows <= cols:
        short_sides.append(pattern.rows())
    spread = 1.0
    for lines in short_sides:
        norms = np.sqrt(np.bincount(lines, squares))
        spread = max(spread, norms.max() / max(norms[norms > 0].min(), floor))
    return float(spread)
