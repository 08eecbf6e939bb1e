"""Tikhonov regularisation of A∗X∗B = C, and the choice of its parameters."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._algebra.products import finite_norm, relative
from ..._algebra.slices import reciprocals
from ..._equations import Equation, Product
from ..._factorizations.base import finish
from ..._factorizations.dense.svd import SVD
from ..._kernels.dense import stacks
from ..._operands import Operand
from ..._transform import TransformLike
from ..._types import Array
from ..._validation import as_choice, as_real
from ..plan import Recipe, solve_once
from ..setups import KeptSetups, Setups
from .lstsq import LSTSQ

_MOST_ULPS = 16  # the filter tames small singular values, so only plain rounding is dropped
_NEEDLESS_MU = "mu is given; it needs form='two-step', a B, and a number for lam"


@dataclass(frozen=True, eq=False, kw_only=True)
class TikhonovResult:
    """A regularised solution, with the parameters that gave it.

    Attributes
    ----------
    x : ndarray
    lam, mu : float or None
        None where the form, or a missing side, has no use for it.
    residual : float
        ‖C − A∗X∗B‖_F / ‖C‖_F.
    """

    x: Array = field(repr=False)
    lam: float | None
    mu: float | None
    residual: float


def _passed(values: Array, parameter: float | None) -> Array:
    """σ² / (σ² + λ), without squaring σ."""
    lengths = np.hypot(values, math.sqrt(parameter or 0))
    return np.asarray((values * reciprocals(lengths, lengths > 0)) ** 2)


class _Problem:
    """One C in the singular vectors' coordinates, where a parameter costs only a filter."""

    def __init__(self, svd: SVD, C: Array, sides: str, is_joint: bool) -> None:
        self.svd, self.C, self.sides, self.is_joint = svd, C, sides, is_joint
        self.c = svd.domain.to_slices(C)
        self.core = svd.coordinates(self.c, svd.c_bases)
        self.largest = [float(s.max(initial=0)) for s in (svd.sigma, svd.tau)]

    @cached_property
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
        return finish(
            self.svd.equation,
            self.svd.solve_core(self.core * passed),
            self.C,
            single_use=self.svd.single_use,
        )

    def parameters(self, level: float) -> tuple[float | None, float | None]:
        """Each is exp(level) times its operator's squared norm, so that scaling changes nothing."""
        a, b = self.largest
        if any(
            size and not 1e-100 < size < 1e100 for size in ([a * b] if self.is_joint else [a, b])
        ):
            raise ValueError("lam would be out of a float's range; A and B need rescaling")
        if self.is_joint:
            return math.exp(level) * (a * b) ** 2, None
        lam, mu = math.exp(level) * a * a, math.exp(level) * b * b
        return lam if "A" in self.sides else None, mu if "B" in self.sides else None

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

    def level_by_discrepancy(self, noise: float) -> float:
        from scipy.optimize import brentq

        root_size = math.sqrt(self.C.size) or 1.0

        def misfit(level: float) -> float:
            return self.residual(self.filter(*self.parameters(level))) / root_size

        low, high = 5 * math.log(self.svd.domain.epsilon), 40.0
        if not misfit(low) < noise < misfit(high):
            raise ValueError(
                f"noise is {noise:g}; it needs to lie between {misfit(low):.3g}, which the best "
                f"fit leaves, and {misfit(high):.3g}, the size of C's own entries"
            )
        return float(brentq(lambda level: misfit(level) - noise, low, high, xtol=1e-8))


def _factor(operands: dict[str, Operand]) -> SVD:
    return SVD(Product(operands), most_ulps=_MOST_ULPS, equilibrates=False)


class TikhonovSolver(KeptSetups[SVD]):
    """Regularised solutions of A∗X∗B = C. The SVDs are kept, so each costs only products.

    Parameters
    ----------
    A : array_like, shape (m, k, p), or None
    B : array_like, shape (l, n, p), or None
    M : str, array_like, pair of callables or Transform

    Examples
    --------
    >>> A, B, C, X = mx.gallery.positive_definite(20, 20, 3, condition=1e3)
    >>> noisy = C + 100 * np.random.default_rng(0).standard_normal(C.shape)
    >>> result = mx.TikhonovSolver(A, B).run(noisy)
    >>> result.lam > 0 and mx.norm(result.x - X) < mx.norm(mx.solve(A, B, noisy) - X)
    True
    """

    def __init__(
        self, A: ArrayLike | None, B: ArrayLike | None, *, M: TransformLike = "dft"
    ) -> None:
        self._setups = Setups(Product, _factor, LSTSQ.read({"A": A, "B": B}), M)

    def solve(
        self,
        C: ArrayLike,
        lam: float | str = "auto",
        mu: float | None = None,
        *,
        form: str | None = None,
        noise: float | None = None,
    ) -> Array:
        """The regularised X. The arguments are those of `run`."""
        problem, chosen = self._choose(C, lam, mu, form, noise)
        return problem.solution(problem.filter(*chosen))

    def run(
        self,
        C: ArrayLike,
        lam: float | str = "auto",
        mu: float | None = None,
        *,
        form: str | None = None,
        noise: float | None = None,
    ) -> TikhonovResult:
        """The regularised X, with the parameters that were used.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        lam, mu : float ≥ 0
            `mu` defaults to `lam`. ``lam="auto"`` chooses both: by the discrepancy principle if
            `noise` is given, and otherwise by generalised cross-validation (GCV).
        form : {"two-step", "joint"}
            ``"two-step"`` is X = (Aᴴ∗A + λI)⁻¹∗Aᴴ∗C∗Bᴴ∗(B∗Bᴴ + μI)⁻¹. ``"joint"`` minimises
            ‖A∗X∗B − C‖² + λ‖X‖². The default is ``"two-step"``, except under GCV, which is
            reliable only for ``"joint"``.
        noise : float, optional
            The standard deviation of the error in each entry of C.

        Returns
        -------
        TikhonovResult
        """
        problem, (lam_used, mu_used) = self._choose(C, lam, mu, form, noise)
        passed = problem.filter(lam_used, mu_used)
        residual = relative(problem.residual(passed), stacks.frobenius_norm(problem.C))
        return TikhonovResult(
            x=problem.solution(passed), lam=lam_used, mu=mu_used, residual=residual
        )

    def _choose(
        self, C: object, lam: object, mu: object, form: str | None, noise: object
    ) -> tuple[_Problem, tuple[float | None, float | None]]:
        is_auto = isinstance(lam, str) and bool(as_choice("lam", lam, ["auto"], also="a number"))
        by_gcv = is_auto and noise is None
        form = ("joint" if by_gcv else "two-step") if form is None else form
        is_joint = as_choice("form", form, ("two-step", "joint")) == "joint"
        sides = "".join(self._setups.operands)
        if mu is not None and (is_auto or is_joint or "B" not in sides):
            raise ValueError(_NEEDLESS_MU)
        if noise is not None and not is_auto:
            raise ValueError("noise is given; it needs lam='auto'")
        if by_gcv and not is_joint:
            raise ValueError("GCV is unreliable for form='two-step'; it needs lam, or noise")

        target = self._setups.right_hand_side(C)
        finite_norm("C", target)
        problem = _Problem(self._setups.serving(target), target, sides, is_joint)
        if by_gcv:
            return problem, problem.parameters(problem.level_by_gcv() if problem.C.size else 0)
        if is_auto:
            deviation = as_real("noise", noise, minimum=0, strict=True)
            return problem, problem.parameters(problem.level_by_discrepancy(deviation))
        first = as_real("lam", lam, minimum=0)
        second = first if mu is None else as_real("mu", mu, minimum=0)
        if is_joint:
            return problem, (first, None)
        return problem, (first if "A" in sides else None, second if "B" in sides else None)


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


def tikhonov_recipe(has_b: bool, lam: object, mu: object) -> Recipe:
    first = as_real("lam", lam, minimum=0)
    if mu is not None and not has_b:
        raise ValueError(_NEEDLESS_MU)
    second = first if mu is None else as_real("mu", mu, minimum=0)
    return LSTSQ._replace(factorization=partial(_Regularised, first, second))


def tikhonov(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    lam: float,
    mu: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """Two-step Tikhonov regularisation: X = (Aᴴ∗A + λI)⁻¹∗Aᴴ∗C∗Bᴴ∗(B∗Bᴴ + μI)⁻¹.

    This is the paper's Algorithm 4, computed from SVDs and not from the normal equations. As λ and
    μ go to 0 it tends to `lstsq`.

    Parameters
    ----------
    A, B, C : array_like
        As for `lstsq`.
    lam, mu : float ≥ 0
        `mu` defaults to `lam`. `TikhonovSolver` can choose them.
    M : str, array_like, pair of callables or Transform

    Examples
    --------
    >>> mx.tikhonov([[1]], [[2]], [[10]], 1.0).round(12)
    array([[2.]])
    """
    return solve_once(tikhonov_recipe(B is not None, lam, mu), {"A": A, "B": B}, C, M)
