"""The `solve` and `run` that all iterative solvers share."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.products import relative
from .._errors import ConvergenceError
from .._types import Array
from .._validation import as_choice, as_integer, as_real, as_tensor, require_shape
from .base import Solver, finite_norm
from .lockstep import iterate_in_lockstep
from .progress import ProgressBar
from .result import Result, State, explain_failure
from .run import Ending, Equation, Rule, Task
from .slicewise import iterate_slicewise

DEFAULT_MAXITER = 10_000


def default_rtol(epsilon: float) -> float:
    return 1e-5 if epsilon > 1e-10 else 1e-10


def _asks_for_a_count(rtol: object, atol: object, maxiter: object) -> bool:
    return rtol == atol == 0 and maxiter is not None


def require_success(result: Result, rtol: object, atol: object, maxiter: object) -> None:
    """Raise unless the run ended as it was asked to."""
    counted = result.status == "maxiter" and _asks_for_a_count(rtol, atol, maxiter)
    if result.status not in ("converged", "stopped") and not counted:
        raise ConvergenceError(explain_failure(result), result)


def make_rule(epsilon: float, rtol: object, atol: object, maxiter: object) -> Rule:
    rtol = default_rtol(epsilon) if rtol is None else as_real("rtol", rtol, minimum=0)
    atol = as_real("atol", atol, minimum=0)
    limit = DEFAULT_MAXITER if maxiter is None else as_integer("maxiter", maxiter, minimum=0)
    return Rule(rtol, atol, min(limit, sys.maxsize // 2), _asks_for_a_count(rtol, atol, maxiter))


class IterativeSolver(Solver[Equation]):
    def solve(
        self,
        C: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        stop: str = "residual",
        callback: Callable[[State], object] | None = None,
        progress: bool = False,
    ) -> Array:
        """Solve for X. The arguments are those of `run`.

        Returns
        -------
        ndarray
            The solution; or the iterate that was asked for, by ``rtol=0, maxiter=k`` or by a
            callback that returned True.

        Raises
        ------
        ConvergenceError
            If the iteration diverges, stagnates, or reaches `maxiter` before its tolerance.
        """
        result = self.run(
            C,
            x0=x0,
            rtol=rtol,
            atol=atol,
            maxiter=maxiter,
            stop=stop,
            callback=callback,
            progress=progress,
        )
        require_success(result, rtol, atol, maxiter)
        return result.x

    def run(
        self,
        C: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        stop: str = "residual",
        callback: Callable[[State], object] | None = None,
        progress: bool = False,
    ) -> Result:
        """Iterate, and return the whole record. Failure to converge is a status, not an error.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        x0 : array_like, optional
            The initial guess; zero by default.
        rtol, atol : float
            `rtol` is 1e-10 by default, or 1e-5 in single precision. If both are 0 and `maxiter`
            is given, the result is exactly that iterate.
        maxiter : int, optional
            The most steps for any slice; 10,000 by default.
        stop : {"residual", "step"}
            ``"residual"``: the returned X's residual, in the caller's domain, has a norm of at
            most max(rtol·‖C‖_F, atol). ``"step"``, the paper's rule: all slices advance together
            until ‖Xₖ₊₁ − Xₖ‖_F ≤ max(rtol·‖Xₖ₊₁‖_F, atol).
        callback : callable, optional
            Called after each step with an object that has ``iteration``, ``residual`` and
            ``x``. Returning True stops the run. All slices then advance together, which is slower.
        progress : bool
            Draw a progress bar on standard error.

        Returns
        -------
        Result
        """
        target = self._right_hand_side(C)
        start = None if x0 is None else as_tensor("x0", x0)
        by_step = as_choice("stop", stop, ("residual", "step")) == "step"
        if callback is not None and not callable(callback):
            raise TypeError(f"callback is {callback!r}; it needs to be callable")
        if start is not None:
            require_shape("x0", start, target.shape, "C")
            finite_norm("x0", start)
        equation = self._setup_for(target) if start is None else self._setup_for(target, start)
        rule = make_rule(equation.domain.epsilon, rtol, atol, maxiter)
        target = target.astype(equation.domain.tensor_dtype, copy=False)
        c_norm = finite_norm("C", target)
        if start is not None:
            # No iteration from elsewhere reaches a relative residual of C = 0.
            is_trivial = c_norm == 0 and rule.atol == 0 and not rule.exact_count
            start = None if is_trivial else np.array(start, target.dtype, order="C")

        bar = ProgressBar() if progress else None
        task = Task(equation, target, c_norm, start, rule, bar.update if bar else None)
        summary, complete = "interrupted", False
        try:
            ending = self._iterate(task, by_step, callback)
            summary = f"{ending.status} after {len(ending.history)} steps"
            complete = ending.status == "converged"
        finally:
            if bar is not None:
                bar.close(summary, complete=complete)
        return Result(
            x=ending.x,
            status=ending.status,
            iterations=len(ending.history),
            residual=relative(ending.residual_norm, c_norm),
            history=ending.history,
            **equation.parameters,
        )

    def _solve_last(self, C: Array, **options: Any) -> Array:
        """X may take over a coefficient's memory, which ends this solver's life."""
        self._setup_for().is_final = True
        return self.solve(C, **options)

    def _iterate(
        self, task: Task, by_step: bool, callback: Callable[[State], object] | None
    ) -> Ending:
        if by_step or callback is not None:
            return iterate_in_lockstep(task, by_step, callback)
        return iterate_slicewise(task)
