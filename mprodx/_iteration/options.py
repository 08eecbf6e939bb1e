"""What a caller may ask of one run, and the stopping rule that it comes to."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._algebra.products import finite_norm
from .._inverses.inverse import DEFAULT_MAXITER
from .._kernels.core.stopping import StoppingRule
from .._result import State
from .._transform import Domain
from .._types import Array, Shape
from .._validation import as_choice, as_integer, as_numbers, as_real, require_shape

DEFAULT_RTOLS = {32: 1e-5, 64: 1e-10}  # by the bits of a real number
RUN_OPTIONS = ("x0", "rtol", "atol", "maxiter", "stop", "callback", "progress")
TOLERANCES = ("rtol", "atol")


def default_rtol(domain: Domain) -> float:
    return DEFAULT_RTOLS[32 if domain.is_single else 64]


class RunOptions(NamedTuple):
    x0: Array | None = None
    rtol: float | None = None
    atol: float = 0.0
    maxiter: int | None = None
    by_step: bool = False  # the paper's rule
    callback: Callable[[State], object] | None = None
    progress: bool = False
    has_tolerance: bool = False  # the caller named one, so a direct solution has to meet it too
    out: Array | None = None  # a last step that cannot fail may put X here; else the caller copies
    names_tolerance: bool = False  # the caller chose its value, and so asks only for that residual
    is_vector: bool = False  # the caller's C was one, and so is every X that the caller sees

    @property
    def counts_steps(self) -> bool:
        """Whether exactly the iterate number `maxiter` is asked for."""
        return self.rtol == self.atol == 0 and self.maxiter is not None

    def tolerance(self, domain: Domain, reference: float) -> float:
        return max(
            (default_rtol(domain) if self.rtol is None else self.rtol) * reference, self.atol
        )

    def start(self, C: Array, c_norm: float, domain: Domain) -> Array | None:
        """A copy of x0; or None, for zero."""
        if self.x0 is None:
            return None
        require_shape("x0", self.x0, C.shape, "C")
        finite_norm("x0", self.x0)
        # No iteration from elsewhere reaches a relative residual of C = 0.
        is_trivial = c_norm == 0 and self.atol == 0 and not self.counts_steps
        return None if is_trivial else np.array(self.x0, domain.tensor_dtype, order="C")

    def is_stopped_at(
        self, steps: int, x: Callable[[], Array], residual: Callable[[], float]
    ) -> bool:
        """Whether the callback, if there is one, ends the run after this step."""
        if self.callback is None:
            return False
        state = State(steps, (lambda: x().ravel()) if self.is_vector else x, residual)
        answer = self.callback(state)
        return isinstance(answer, (bool, np.bool_)) and bool(answer)

    def rule(self, domain: Domain, shape: Shape, c_norm: float, start: float) -> StoppingRule:
        """The rule for the residual of an X of this shape, which is `start` before the first
        step."""
        return StoppingRule(
            self.tolerance(domain, c_norm),
            start,
            c_norm,
            DEFAULT_MAXITER if self.maxiter is None else self.maxiter,
            shape[0] + shape[1],
            self.counts_steps,
            domain.is_single,
        )


NO_OPTIONS = RunOptions()


def read_run_options(given: dict[str, Any]) -> RunOptions:
    """The options among a call's keywords. Those that are not in `RUN_OPTIONS` are passed over."""
    x0, rtol, maxiter, callback = map(given.get, ("x0", "rtol", "maxiter", "callback"))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback is {callback!r}; it needs to be callable")
    if maxiter is not None:
        maxiter = min(as_integer("maxiter", maxiter, minimum=0), sys.maxsize // 2)
    return RunOptions(
        None if x0 is None else as_numbers("x0", x0),
        None if rtol is None else as_real("rtol", rtol, minimum=0),
        as_real("atol", given["atol"], minimum=0) if "atol" in given else 0.0,
        maxiter,
        "stop" in given and as_choice("stop", given["stop"], ("residual", "step")) == "step",
        callback,
        given.get("progress", False),
        "rtol" in given or "atol" in given,
        None,
        rtol is not None or bool(given.get("atol")),
    )
