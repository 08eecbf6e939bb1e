"""Will an iteration converge, why, and how fast."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._transform import Domain
from .._types import Array
from .guarantees import guarantees
from .spectrum import (
    PreconditionedOperator,
    PreconditionedSide,
    is_below_one,
    radii,
    transient_growth,
)
from .split_side import SplitSide


@dataclass(frozen=True, repr=False, kw_only=True)
class ConvergenceReport:
    """What a solver's `check` finds. Pairs are for (A, B), with None for a missing side.

    A Sylvester iteration has one iteration matrix for both sides, so each of its pairs holds one
    value twice, and its range is for α = β.

    Attributes
    ----------
    converges : bool
        Whether the iteration, without acceleration, converges from every start.
    spectral_radius : pair of float
        ρ(I − αF₁⁻¹∗A) and ρ(I − βB∗F₂⁻¹).
    splitting_radius : pair of float
        ρ(F⁻¹∗G), which is the same with α = β = 1.
    exact : pair of bool
        True if the radii come from all the eigenvalues, and rounding does not move them. False
        for Arnoldi's estimates, and for an iteration too far from normal for that.
    parameter_range : pair of (float, float)
        The interval (0, 2 / (1 + ρ(F⁻¹∗G))), in which α, or β, is sure to converge. Values outside
        it may converge too. None if ρ(F⁻¹∗G) ≥ 1.
    guarantees : pair of tuple of str
        The theorems that apply, with the α and β in use: ``"strictly diagonally dominant"``,
        ``"Hermitian positive definite"``, ``"regular splitting"``, ``"weak regular splitting"``,
        ``"nonnegative splitting"``.
    slowest_slice : int
        The transformed slice with the largest spectral radius.
    predicted_steps : int or None
        The steps to reach `rtol` at the asymptotic rate; None if it does not converge.
    rtol : float
    growth : float
        How much a random error grew before it fell, on the worse side. If that is large, a run
        takes more steps than predicted, and near 1/ε it can fail. 1 if the iteration diverges.
    """

    converges: bool
    spectral_radius: tuple[float | None, float | None]
    splitting_radius: tuple[float | None, float | None]
    exact: tuple[bool | None, bool | None]
    parameter_range: tuple[tuple[float, float] | None, tuple[float, float] | None]
    guarantees: tuple[tuple[str, ...] | None, tuple[str, ...] | None]
    slowest_slice: int
    predicted_steps: int | None
    rtol: float
    growth: float = 1.0

    def _row_names(self) -> tuple[str, ...]:
        return "A", "B"

    def __repr__(self) -> str:
        verdict = "does not converge"
        if self.converges:
            verdict = f"converges, in about {self.predicted_steps} steps to {self.rtol:g}"
        lines = [
            f"The iteration {verdict}. Slowest transformed slice: {self.slowest_slice}.",
            "side  spectral radius  splitting radius  radii      safe weights guarantees",
        ]
        for i, side in enumerate(self._row_names()):
            if self.spectral_radius[i] is not None:
                interval = self.parameter_range[i]
                lines.append(
                    f"{side:<6}{self.spectral_radius[i]:<17.6f}{self.splitting_radius[i]:<18.6f}"
                    f"{'exact' if self.exact[i] else 'estimated':<11}"
                    f"{f'(0, {interval[1]:.4f})' if interval else 'none':<13}"
                    f"{', '.join(self.guarantees[i] or ['none'])}"
                )
        if self.growth > 1e3:
            lines.append(f"The error can first grow about {self.growth:.0e}-fold.")
        return "\n".join(lines)


class JointReport(ConvergenceReport):
    def _row_names(self) -> tuple[str, ...]:
        return ("both",)


class Findings(NamedTuple):
    spectral_radius: float
    splitting_radius: float
    exact: bool
    parameter_range: tuple[float, float] | None
    guarantees: tuple[str, ...]
    by_slice: Array  # the spectral radii
    growth: float


def examine(
    matrices: PreconditionedOperator,
    steps: Array,
    find_guarantees: Callable[[], tuple[str, ...]],
    with_unit_steps: PreconditionedOperator | None = None,
) -> Findings:
    """An iteration's spectral radii, range of steps, guarantees and transient growth.
    `with_unit_steps` is for steps that are no mere factor of the approximate inverse."""
    if with_unit_steps is None:
        with_step, without, is_exact = radii(matrices, steps)
    else:
        first, second = (radii(x, np.ones_like(steps)) for x in (matrices, with_unit_steps))
        with_step, without, is_exact = first[0], second[0], first[2] and second[2]
    radius = float(without.max())
    has_range = is_below_one(radius, matrices.domain)
    is_in_range = has_range and bool((steps < 2 / (1 + without)).all())
    return Findings(
        float(with_step.max()),
        radius,
        is_exact,
        (0.0, 2 / (1 + radius)) if has_range else None,
        find_guarantees() if is_in_range else (),
        with_step,
        transient_growth(matrices) if is_below_one(with_step.max(), matrices.domain) else 1.0,
    )


def examine_side(side: SplitSide) -> Findings:
    splitting, operand = side.splitting, side.splitting.operand
    matrices = PreconditionedSide(operand, splitting.side(side.step, False))
    steps = np.broadcast_to(side.step, operand.domain.count)
    return examine(matrices, steps, lambda: guarantees(splitting))


def report_on(
    findings: Mapping[str, Findings],
    domain: Domain,
    rtol: float,
    kind: type[ConvergenceReport] = ConvergenceReport,
) -> ConvergenceReport:
    by_slice = np.max([each.by_slice for each in findings.values()], axis=0)
    radius = float(by_slice.max())
    converges = is_below_one(radius, domain)
    steps = math.ceil(math.log(rtol) / math.log(radius)) if converges and radius else 1
    pairs: dict[str, Any] = {
        field: tuple(getattr(findings.get(side), field, None) for side in "AB")
        for field in Findings._fields[:-2]
    }
    return kind(
        converges=converges,
        slowest_slice=int(domain.slice_numbers[by_slice.argmax()]),
        predicted_steps=max(steps, 1) if converges else None,
        rtol=rtol,
        growth=max(each.growth for each in findings.values()),
        **pairs,
    )
