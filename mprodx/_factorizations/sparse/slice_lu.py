"""The factors of one sparse slice, with the checks that make them safe to use.

The multifrontal method pivots only within its fronts, which now and then is not enough. So every
solution is refined until its backward error is small, and SuperLU takes over if it stays large.
"""

import math
from typing import Protocol

import numpy as np

from ... import _tuning
from ..._algebra.singularity import has_floating_part, has_pivot_gap, is_worthless
from ..._correction import Corrections
from ..._kernels.core.stopping import StoppingRule
from ..._kernels.core.team import get_thread_count
from ..._kernels.dense.stacks import frobenius_norm
from ..._kernels.multifrontal.numeric import FrontalFactors, Kind
from ..._kernels.multifrontal.scans import find_residual
from ..._kernels.operands.equilibration import Start
from ..._kernels.sparse.csr import Pattern
from ..._operands.sparse_slice import SparseSlice
from ..._system import memory_size
from ..._types import Array
from . import superlu
from .scaled import ScaledSlice, analyse
from .symbolic import Analysis

_USUAL_ERROR, _LARGEST_ERROR = 16, 128  # backward errors in units of ε: to refine, and to give up
_HUGE = 1e300


class Triangular(Protocol):
    """Triangular factors in memory: ours, or a copy of SuperLU's."""

    def pivot_sizes(self) -> Array: ...
    def solve(self, c: Array, *, transposed: bool = False) -> Array: ...


def require_room(size: float, subject: str) -> None:
    if size > 1e8 and size > (available := memory_size()):
        raise MemoryError(
            f"{subject} need {size / 1e9:.3g} GB, and there are {available / 1e9:.3g} GB; use an "
            "iterative method, such as method='gauss-seidel' with acceleration='multigrid'"
        )


def multifrontal(analysis: Analysis, a: ScaledSlice) -> Triangular:
    kind = a.kind if analysis.matching is None else Kind.UNSYMMETRIC
    matrices = [a.csr, a.transposed_csr] if kind == Kind.UNSYMMETRIC else [a.csr]
    schedule = analysis.schedule(get_thread_count())
    entries = analysis.entries + schedule.peaks @ [1, schedule.threads, 1]
    require_room(entries * len(matrices) * a.values.itemsize, "the sparse factors of a slice")
    return FrontalFactors(
        analysis, schedule, kind, matrices, a.rows, a.columns, _tuning.PIVOT_THRESHOLD
    )


class _Checked:
    """A slice's factors in one choice of units, whose every solution is checked and refined.

    Attributes
    ----------
    condition : NaN until the first solve, which also solves for a random probe.
    bound : on the condition in the units of that solve's X.
    """

    def __init__(self, a: ScaledSlice, analysis: Analysis, blunt_limit: float) -> None:
        """An estimate of the condition under `blunt_limit` is not made sharp."""
        self.a, self.condition, self._blunt_limit = a, math.nan, blunt_limit
        self._analysis, self._method, self.bound = analysis, 0, math.inf
        self.factors: Triangular | None = None
        self.epsilon = float(np.finfo(a.values.dtype).eps)

    def _scales(self, transposed: bool) -> tuple[Array, Array]:
        """The factors on the right-hand sides, and those on the solutions."""
        rows, columns = self.a.rows[:, np.newaxis], self.a.columns[:, np.newaxis]
        return (columns, rows) if transposed else (rows, columns)

    def _factor(self, method: int) -> Triangular | None:
        if method == 0:
            return multifrontal(self._analysis, self.a)
        return superlu.by_columns(self.a) if method == 1 else superlu.in_other_order(self.a)

    def _refined(self, factors: Triangular, c: Array, transposed: bool) -> tuple[Array, Array]:
        """The solution, and each column's backward error in units of ε; NaN after overflow.

        In uneven units, refinement goes on for the error entry by entry, which no units change.
        An unsymmetric slice may have such units though all its rows are alike, as D A D⁻¹ has.
        """
        # Not A for Aᵀ even if it passed for symmetric: in other units, the difference may count.
        indptr, indices, values = self.a.transposed_csr if transposed else self.a.csr
        rows, columns = (each[:, 0] for each in self._scales(transposed))
        tiny = float(np.finfo(c.dtype).tiny) / self.epsilon
        rule = StoppingRule(_USUAL_ERROR, 0, math.inf, _tuning.MOST_REFINEMENTS)
        loop, r, steps = Corrections(None, math.inf, rule), c, 0
        errors = np.full(c.shape[1], np.nan)
        may_be_uneven = self.a.is_equilibrated or self.a.kind == Kind.UNSYMMETRIC
        while loop.is_running:
            x = loop.corrected(factors.solve(r, transposed=transposed))
            r, found, self._norm = find_residual(indptr, indices, values, c, x, rows, columns, tiny)
            strict, normwise = found / self.epsilon
            sizes = normwise + strict / 8 if may_be_uneven else normwise
            loop.judge(x, float(np.fmax.reduce(sizes, initial=0)), steps)
            errors, steps = (normwise if loop.x is x else errors), steps + 1
        return np.full_like(c, np.nan) if loop.x is None else loop.x, errors

    def solve(self, c: Array, transposed: bool) -> Array:
        """The solution by the first method that is good enough, or else by the last."""
        if is_first := math.isnan(self.condition):
            given = self._scales(transposed)[0]
            probe = np.random.default_rng(0).standard_normal(given.shape) / given
            c = np.hstack([probe.astype(c.dtype), c])
        for method in range(self._method, 3):
            factors = self.factors if method == self._method else None
            if factors is None:
                self.factors = None  # the next method needs the room
                factors = self._factor(method)
            self.factors, self._method = factors, method
            if factors is None:
                self.condition = math.inf
                return np.full_like(c[:, is_first:], np.nan)
            x, errors = self._refined(factors, c, transposed)
            # Factors that can solve for the probe are not to blame if another column overflows.
            has_failed = is_first and np.isnan(errors[0])
            error = math.inf if has_failed else float(np.fmax.reduce(errors, initial=0))
            if error <= _LARGEST_ERROR:
                break
        if is_first:
            self._estimate_condition(x[:, :1].copy(), transposed, error)
        return x[:, is_first:]

    def _estimate_condition(self, solved: Array, transposed: bool, error: float) -> None:
        """Take it from the probe's solution: Gudmundsson, Kenney and Laub, "Small-sample
        statistical estimates for matrix norms", SIAM J. Matrix Anal. Appl. 16 (1995)."""
        self._probe, (given, found) = (solved, transposed), self._scales(transposed)
        condition = self._norm * frobenius_norm(solved / found)
        # X is no smaller in the scaled units than in its own smallest. The probe may be unlucky.
        self.bound = 10 * self._norm * frobenius_norm(solved) / float(found.min())
        if not condition < self._blunt_limit:
            condition = self._norm * frobenius_norm(self._inverse_step()[0] / given)
        condition *= error if error > _LARGEST_ERROR else 1
        self.condition = condition if condition < _HUGE else _HUGE

    def _inverse_step(self) -> tuple[Array, Array]:
        """About u / σ and v, for the least singular value of the scaled matrix; in A's units."""
        x, transposed = self._probe
        found = self._scales(transposed)[1]
        v = x / frobenius_norm(x / found)
        assert self.factors is not None
        return self.factors.solve((v / found / found).conj(), transposed=not transposed), v

    def sensitivity(self, errors: Array) -> float:
        """How far such errors in the entries can move the least singular value, as a share of
        itself: |u|ᵀ E |v| / σ."""
        sizes = self.a.pattern.matrix(errors)
        with np.errstate(all="ignore"):
            u, v = self._inverse_step()
            share = np.abs(u[:, 0]) @ ((sizes.T if self._probe[1] else sizes) @ np.abs(v[:, 0]))
        return float(share) if self.condition < _HUGE else 0.0

    def is_singular(self) -> bool:
        """Whether it is by its pattern, or only the rounding of its entries keeps it from being."""
        a, epsilon = self.a, self.epsilon
        if self.factors is None or a.is_structurally_singular():
            return True
        has_gap = has_pivot_gap(self.factors.pivot_sizes(), epsilon)
        if has_gap and self.sensitivity(epsilon / 2 * np.abs(a.values)) >= 1:
            return True
        return has_floating_part(a.pattern.matrix(a.values), epsilon)


class SliceLU:
    """The factors of one slice, in the best units that can be found.

    The factoring is put off until the first solve, which also estimates the condition. Unless it
    `is_thorough`, that estimate is only made sharp if it is near a warning.

    Attributes
    ----------
    condition : roughly that in the 2-norm, of the scaled matrix. Infinite if it is singular.
    """

    def __init__(self, a: ScaledSlice, analysis: Analysis, *, is_thorough: bool = True) -> None:
        epsilon, self.condition = float(np.finfo(a.values.dtype).eps), math.nan
        # Below this, it is not worth a warning: by itself, or beside another such side.
        self._harmless = 0.05 / epsilon**0.5 if is_thorough else 1e-5 / epsilon
        self._analysis = analysis
        self._best = _Checked(a, analysis, 0 if is_thorough else self._harmless)

    @classmethod
    def of(
        cls, pattern: Pattern, values: Array, repeats: float = 0, *, is_thorough: bool = True
    ) -> "SliceLU":
        """The factors of the matrix with these values. `repeats` is as for `analyse`."""
        scaled = ScaledSlice.of(SparseSlice.of(pattern, values))
        return cls(scaled, analyse(scaled, repeats), is_thorough=is_thorough)

    @property
    def a(self) -> ScaledSlice:
        return self._best.a

    @property
    def bound(self) -> float:
        """A bound on the condition in the caller's units, for the side of the first solve."""
        return self._best.bound

    def sensitivity(self, errors: Array) -> float:
        """How far such errors in the entries can move the least singular value, as a share of
        itself."""
        return self._best.sensitivity(errors)

    def _other_units(self) -> list[Start]:
        """The equilibrations that are worth a try. It leaves a similarity free, and a poor one
        makes the condition look bad."""
        is_free = self.a.kind == Kind.UNSYMMETRIC and self.a.is_equilibrated
        return [Start.COLUMNS_FIRST, Start.HALF_EACH] if is_free else []

    def solve(self, c: Array, *, transposed: bool = False) -> Array:
        """A⁻¹c, or A⁻ᵀc, for a matrix c."""
        c = np.require(c, np.result_type(c, self.a.values), ["C", "W"])
        parts = c.view(self.a.values.dtype)  # a real matrix takes both parts at once
        with np.errstate(all="ignore"):
            x = self._best.solve(parts, transposed)
            if math.isnan(self.condition):
                for start in self._other_units():
                    if self._harmless < self._best.condition < math.inf:
                        other = _Checked(
                            ScaledSlice.equilibrated(self.a.given, start), self._analysis, 0
                        )
                        y = other.solve(parts, transposed)
                        if other.condition < self._best.condition:
                            self._best, x = other, y
                best = self._best
                is_singular = is_worthless(best.condition, best.epsilon) and best.is_singular()
                self.condition = math.inf if is_singular else best.condition
        return np.ascontiguousarray(x).view(c.dtype)
