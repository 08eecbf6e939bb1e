"""The stopping rule's statuses as the caller sees them: names, errors and advice."""

import math

import numpy as np

from .._errors import ConvergenceError
from .._kernels.iteration.stopping import Status
from .._result import Result, StatusName
from .options import RunOptions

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


def explain_failure(result: Result) -> str:
    """Why a run did not converge, and what to try."""
    at = f"after {result.iterations} steps, at a relative residual of {result.residual:.2e}"
    if result.status == "stagnated":
        return explain_stagnation(at)
    remedies = "alpha=beta='auto', another splitting, acceleration='krylov', or method='direct'"
    if result.status == "diverged":
        return f"the iteration diverged {at}. Try {remedies}"
    if result.residual >= 1:
        return f"the iteration reached maxiter {at}, and is not converging. Try {remedies}"
    return (
        f"the iteration reached maxiter {at}. Raise maxiter, or try mx.SOR('auto'), "
        "acceleration='krylov', or method='direct'"
    )


def require_success(result: Result, options: RunOptions) -> None:
    """Raise unless the run ended as it was asked to."""
    is_counted = result.status == "maxiter" and options.counts_steps
    if result.status not in ("converged", "stopped") and not is_counted:
        raise ConvergenceError(explain_failure(result), result)


def is_acceptable(result: Result) -> bool:
    """It met its tolerance, or came as near as rounding lets any method."""
    rounding = math.sqrt(float(np.finfo(result.x.dtype).eps))
    return result.converged or (result.status == "stagnated" and result.residual < rounding)
