"""What Tikhonov's parameters do to one right-hand side, and choosing them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..._algebra.slices import reciprocals
from ..._caching import pinned_property
from ..._equations import Equation, Product
from ..._factorizations.dense.svd import SVD
from ..._inverses.fixed import FixedInverse
from ..._inverses.in_turn import solve_within_range
from ..._operands import Operand
from ..._types import Array
from ..driver import require_finite_solution
from .sparse import by_kind_of_side, is_large, largest_norm

_MOST_ULPS = 16  # the filter tames small singular values, so only plain rounding is dropped


def _passed(values: Array, parameter: float | None) -> Array:
    """σ² / (σ² + λ), without squaring σ."""
    lengths = np.hypot(values, math.sqrt(parameter or 0))
    return np.asarray((values * reciprocals(lengths, lengths > 0)) ** 2)


class Problem(ABC):
    """One C, and the choice of its parameters. A `filter` is what they come to."""

    largest: list[float]  # each side's norm

    def __init__(self, equation: Equation, C: Array, is_joint: bool) -> None:
        self.equation, self.domain, self.C, self.is_joint = equation, equation.domain, C, is_joint
        self.c, self.sides = self.domain.to_slices(C), "".join(equation.operands)

    @abstractmethod
    def filter(self, lam: float | None, mu: float | None) -> Array: ...

    @abstractmethod
    def residual(self, passed: Array) -> float: ...

    @abstractmethod
    def solution(self, passed: Array) -> Array: ...

    def _transformed_back(self, x: Array) -> Array:
        require_finite_solution(self.equation, x, self.C)
        return self.domain.from_slices(x)

    def level_by_gcv(self) -> float:
        raise ValueError("GCV needs the SVD, which a large sparse side lacks; give lam, or noise")

    def parameters(self, level: float) -> tuple[float | None, float | None]:
        """λ and μ at this level, with None for one that is not used. Each is exp(level) times its
        operator's squared norm, so that scaling changes nothing."""
        a, b = self.largest
        if any(
            size and not 1e-100 < size < 1e100 for size in ([a * b] if self.is_joint else [a, b])
        ):
            raise ValueError("lam would be out of a float's range; A and B need rescaling")
        if self.is_joint:
            return math.exp(level) * (a * b) ** 2, None
        lam, mu = math.exp(level) * a * a, math.exp(level) * b * b
        return lam if "A" in self.sides else None, mu if "B" in self.sides else None

    def level_by_discrepancy(self, noise: float) -> float:
        from scipy.optimize import brentq

        root_size = math.sqrt(self.C.size) or 1.0

        @cache
        def misfit(level: float) -> float:
            return self.residual(self.filter(*self.parameters(level))) / root_size

        # Downwards, since a small parameter makes a sparse solve slow.
        least, low, high = 5 * math.log(self.domain.epsilon), 0.0, 40.0
        while misfit(low) >= noise and low > least:
            low = max(1.3 * low - 3, least)
        if not misfit(low) < noise < misfit(high):
            raise ValueError(
                f"noise is {noise:g}; it needs to lie between {misfit(least):.3g}, which the best "
                f"fit leaves, and {misfit(high):.3g}, the size of C's own entries"
            )
        high = (low + 3) / 1.3 if least < low < 0 else high
        return float(brentq(lambda level: misfit(level) - noise, low, high, xtol=1e-8))


class _Sparse(Problem):
    """A problem with sparse sides, whose filter is the solution's slices."""

    def __init__(self, equation: Equation, C: Array, is_joint: bool) -> None:
        super().__init__(equation, C, is_joint)
        if is_joint and len(self.sides) == 2:
            raise ValueError("form is 'joint', or GCV is asked for; sparse sides need 'two-step'")
        operands = equation.operands
        self.largest = [largest_norm(operands[x]) if x in operands else 1.0 for x in "AB"]

    def filter(self, lam: float | None, mu: float | None) -> Array:
        method = regularised(lam or 0, (lam if self.is_joint else mu) or 0)
        return method(self.equation, single_use=False).apply(self.c.copy())

    def residual(self, passed: Array) -> float:
        return self.domain.norm(self.equation.slice_residuals(self.c, passed))

    def solution(self, passed: Array) -> Array:
        return self._transformed_back(passed)


class _Spectral(Problem):
    """A problem in the singular vectors' coordinates, where a parameter costs only a filter."""

    def __init__(self, svd: SVD, C: Array, is_joint: bool) -> None:
        super().__init__(svd.equation, C, is_joint)
        self.svd, self.core = svd, svd.coordinates(self.c, svd.c_bases)
        self.largest = [float(s.max(initial=0)) for s in (svd.sigma, svd.tau)]

    @pinned_property
    def outside(self) -> Array:
        """The part of C that no X reaches."""
        return np.asarray(self.c - self.svd.expand(self.core, self.svd.c_bases))

    def filter(self, lam: float | None, mu: float | None) -> Array:
        sigma, tau = self.svd.sigma, self.svd.tau
        passed = (
            _passed(sigma * tau, lam) if self.is_joint else _passed(sigma, lam) * _passed(tau, mu)
        )
        return np.broadcast_to(passed, self.core.shape)

    def residual(self, passed: Array) -> float:
        domain, rest = self.svd.domain, np.ascontiguousarray((1 - passed) * self.core)
        if domain.is_orthogonal:
            return math.hypot(domain.norm(rest), domain.norm(self.outside))
        return domain.norm(self.outside + self.svd.expand(rest, self.svd.c_bases))

    def solution(self, passed: Array) -> Array:
        x = solve_within_range(self.equation, self.sides, self.svd.solve_core, self.core * passed)
        return self._transformed_back(x)

    def level_by_gcv(self) -> float:
        from scipy.optimize import minimize_scalar

        domain = self.svd.domain

        def score(level: float) -> float:
            passed = self.filter(*self.parameters(level))
            fitted = float(np.sum(domain.multiplicities * passed.sum(axis=(1, 2))))
            freedom = self.C.size - fitted
            # Where nearly everything is fitted, both terms are rounding errors.
            return self.residual(passed) / freedom if freedom > 1e-6 * self.C.size else math.inf

        levels = np.arange(2 * math.log(domain.epsilon), 8, 2.0)
        best = levels[np.argmin([score(level) for level in levels])]
        lowest = best - 2 if math.isfinite(score(best - 2)) else best
        return float(minimize_scalar(score, bounds=(lowest, best + 2), method="bounded").x)


def prepare(operands: dict[str, Operand]) -> Callable[[Array, bool], Problem]:
    if any(map(is_large, operands.values())):
        return partial(_Sparse, Product(operands))
    equation = Product({name: operand.densified() for name, operand in operands.items()})
    return partial(_Spectral, SVD(equation, most_ulps=_MOST_ULPS, equilibrates=False))


class _Regularised(SVD):
    def __init__(self, lam: float, mu: float, equation: Equation, *, single_use: bool) -> None:
        super().__init__(equation, single_use=single_use, most_ulps=_MOST_ULPS, equilibrates=False)
        self._passed = [
            _passed(values, parameter if side in equation.operands else None)
            for side, values, parameter in (("A", self.sigma, lam), ("B", self.tau, mu))
        ]

    def solve_core(self, core: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return super().solve_core(core * (self._passed[0] * self._passed[1]))


def regularised(lam: float, mu: float) -> Callable[..., FixedInverse]:
    return partial(by_kind_of_side, partial(_Regularised, lam, mu), {"A": lam, "B": mu})
