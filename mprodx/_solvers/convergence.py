"""Will an iteration converge, why, and how fast."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .guarantees import guarantees
from .sides import Side
from .spectrum import LARGEST_EXACT_ORDER, is_below_one, radii


@dataclass(frozen=True, repr=False, kw_only=True)
class ConvergenceReport:
    """What `TwoStepSolver.check` finds. Pairs are for (A, B), with None for a missing side.

    Attributes
    ----------
    converges : bool
        Whether the iteration, without acceleration, converges from every start.
    spectral_radius : pair of float
        ρ(I − αF₁⁻¹∗A) and ρ(I − βB∗F₂⁻¹).
    splitting_radius : pair of float
        ρ(F⁻¹∗G), which is the same with α = β = 1.
    exact : pair of bool
        True if the radii come from all the eigenvalues, False if they are Arnoldi's estimates.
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

    def __repr__(self) -> str:
        verdict = "does not converge"
        if self.converges:
            verdict = f"converges, in about {self.predicted_steps} steps to {self.rtol:g}"
        lines = [
            f"The iteration {verdict}. Slowest transformed slice: {self.slowest_slice}.",
            "side  spectral radius  splitting radius  radii      safe steps   guarantees",
        ]
        for i, side in enumerate("AB"):
            if self.spectral_radius[i] is not None:
                interval = self.parameter_range[i]
                lines.append(
                    f"{side:<6}{self.spectral_radius[i]:<17.6f}{self.splitting_radius[i]:<18.6f}"
                    f"{'exact' if self.exact[i] else 'estimated':<11}"
                    f"{f'(0, {interval[1]:.4f})' if interval else 'none':<13}"
                    f"{', '.join(self.guarantees[i] or ['none'])}"
                )
        return "\n".join(lines)


class _Findings(NamedTuple):
    spectral_radius: float
    splitting_radius: float
    exact: bool
    parameter_range: tuple[float, float] | None
    guarantees: tuple[str, ...]


def _examine(side: Side) -> tuple[_Findings, Array]:
    domain = side.operand.domain
    steps = np.broadcast_to(side.step, domain.count)
    with_step, without = radii(side.splitting, domain, steps)
    radius = float(without.max())
    has_range = is_below_one(radius, domain)
    is_in_range = has_range and bool((steps < 2 / (1 + without)).all())
    findings = _Findings(
        float(with_step.max()),
        radius,
        side.operand.shape[0] <= LARGEST_EXACT_ORDER,
        (0.0, 2 / (1 + radius)) if has_range else None,
        guarantees(side) if is_in_range else (),
    )
    return findings, with_step


def report_on(sides: dict[str, Side], rtol: float) -> ConvergenceReport:
    domain = next(iter(sides.values())).operand.domain
    examined = {name: _examine(side) for name, side in sides.items()}
    by_slice = np.max([with_step for _, with_step in examined.values()], axis=0)
    radius = float(by_slice.max())
    converges = is_below_one(radius, domain)
    steps = math.ceil(math.log(rtol) / math.log(radius)) if converges and radius else 1
    missing = [None] * len(_Findings._fields)
    columns = (examined[name][0] if name in examined else missing for name in "AB")
    pairs: dict[str, Any] = dict(zip(_Findings._fields, zip(*columns, strict=True), strict=True))
    return ConvergenceReport(
        converges=converges,
        slowest_slice=int(domain.numbers[by_slice.argmax()]),
        predicted_steps=max(steps, 1) if converges else None,
        rtol=rtol,
        **pairs,
    )
