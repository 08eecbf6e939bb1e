"""The stopping rule's statuses as the caller sees them: names, errors and advice."""

import math

import numpy as np

from .._errors import ConvergenceError
from .._kernels.core.stopping import Status
from .._result import Result, StatusName
from .options import DEFAULT_RTOLS, RunOptions

NAMES: dict[Status, StatusName] = {
    Status.CONVERGED: "converged",
    Status.MAXITER: "maxiter",
    Status.DIVERGED: "diverged",
    Status.STAGNATED: "stagnated",
    Status.STOPPED: "stopped",
}


def explain_stagnation(at: str) -> str:
    return (
        f"the iteration stagnated {at}: rounding errors allow no less. Raise rtol or atol, "
        "or use double precision or a better-conditioned M"
    )


def explain_failure(result: Result, is_accelerated: bool) -> str:
    """Why a run did not converge, and what to try."""
    at = f"after {result.iterations} steps, at a relative residual of {result.residual:.2e}"
    if result.status == "stagnated":
        return explain_stagnation(at)
    # A transient can leave the residual above its start, long after it has begun to fall.
    later = result.history[(len(result.history) - 1) // 2 :]
    is_falling = len(later) > 1 and later[-1] < 0.999 * later[:-1].min()
    is_converging = result.status == "maxiter" and (result.residual < 1 or is_falling)
    remedies = "another splitting"
    if not is_accelerated:
        remedies = "mx.SOR('auto')" if is_converging else f"alpha=beta='auto', {remedies}"
        remedies += ", acceleration='krylov'"
    remedies += ", or method='direct'"
    if is_converging:
        return f"the iteration reached maxiter {at}. Raise maxiter, or try {remedies}"
    if any(omega is not None and np.max(omega) > 1 for omega in result.omega):
        remedies = f"a smaller omega, {remedies}"
    if result.status == "diverged":
        return f"the iteration diverged {at}. Try {remedies}"
    return f"the iteration reached maxiter {at}, and is not converging. Try {remedies}"


def require_success(result: Result, options: RunOptions, is_accelerated: bool = False) -> None:
    """Raise unless the run ended as it was asked to."""
    is_counted = result.status == "maxiter" and options.counts_steps
    if result.status not in ("converged", "stopped") and not is_counted:
        message = explain_failure(result, is_accelerated)
        default = DEFAULT_RTOLS[np.finfo(result.x.dtype).bits]
        if not (options.names_tolerance or options.by_step) and result.residual <= default:
            message = (
                f"after {result.iterations} steps the residual is small, but the equation's small "
                "rows are not solved. Try more steps, another splitting, or method='direct'; or "
                "give rtol, which asks for the residual alone"
            )
        raise ConvergenceError(message, result)


def is_acceptable(result: Result) -> bool:
    """Whether it met its tolerance, or came as near as rounding lets any method."""
    rounding = math.sqrt(float(np.finfo(result.x.dtype).eps))
    return result.converged or (result.status == "stagnated" and result.residual < rounding)
