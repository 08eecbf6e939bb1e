"""What the policies of ``method="auto"`` share: transform, try in turn, transform back."""

import dataclasses
import math
from abc import abstractmethod

import numpy as np

from ..._algebra.products import finite_norm, relative
from ..._factorizations.base import finish
from ..._iteration.options import DEFAULT_MAXITER, RunOptions
from ..._iteration.refinement import refine
from ..._iteration.safeguard import at_least_noise
from ..._iteration.statuses import is_acceptable, require_success
from ..._iteration.task import Goal, SliceSolver
from ..._kernels.core.progress import progress_reporter
from ..._kernels.core.stopping import Status, worst_status
from ..._kernels.dense.stacks import slice_norms
from ..._kernels.stationary.slicewise import history_of
from ..._result import Result
from ..._types import Array, Shape
from ..solver import Solver


class Automatic(Solver):
    """A subclass gives the `SliceSolver` for a shape of C.

    Attributes
    ----------
    aim : the relative residual for iterations, if the caller names none.
    is_checked : whether the residual has to be formed even then, in the caller's domain.
    """

    aim: float
    is_checked: bool
    single_use: bool

    @abstractmethod
    def _slice_solver(self, shape: Shape) -> SliceSolver: ...

    def _goal(self, c: Array, rtol: float, c_norm: float) -> Goal:
        domain, rtol = self.equation.domain, max(rtol, self.equation.domain.epsilon)
        tolerances = rtol * at_least_noise(slice_norms(c), domain, rtol)
        weights, steps = domain.weights / (c_norm or 1.0), np.zeros(len(c), np.intp)
        return Goal(
            tolerances, weights, steps, DEFAULT_MAXITER, False, progress_reporter.get(), True
        )

    def run(self, C: Array, options: RunOptions) -> Result:
        equation, domain = self.equation, self.equation.domain
        C, solver = C.astype(domain.tensor_dtype, copy=False), self._slice_solver(C.shape)
        aimed = options if options.has_tolerance else options._replace(rtol=self.aim)
        tolerance = aimed.tolerance(domain, c_norm := finite_norm("C", C))
        histories: list[Array] = [np.empty(0)]
        statuses: list[Status] = []

        def solve(R: Array) -> Array:
            rtol = min(relative(tolerance, finite_norm("C", R)), 0.01 if statuses else 1)
            goal = self._goal(c := domain.to_slices(R), rtol, c_norm)
            found = solver(c, goal)
            histories.append(history_of([found.squares], goal.steps, goal.weights, found.residuals))
            statuses.append(worst_status(found.statuses))
            return finish(equation, found.x, R)

        if options.x0 is None:
            aimed = aimed._replace(x0=solve(C))
            if not (options.has_tolerance or len(histories[-1])):  # a direct solution stands
                aimed = aimed._replace(atol=math.inf)
        result = refine(equation, solve, C, aimed)
        if not options.has_tolerance and (is_acceptable(result) or statuses[0] == Status.CONVERGED):
            result = dataclasses.replace(result, status="converged")  # as near as rounding allows
        if len(history := np.concatenate(histories)) or result.converged:
            history[-1:] = result.residual
            result = dataclasses.replace(result, iterations=len(history), history=history)
        return result

    def solve(self, C: Array, options: RunOptions) -> Array:
        solver, domain = self._slice_solver(C.shape), self.equation.domain
        if options.has_tolerance or options.x0 is not None or self.is_checked:
            require_success(result := self.run(C, options), options)
            return result.x
        c_norm = finite_norm("C", C := C.astype(domain.tensor_dtype, copy=False))
        x = solver(c := domain.to_slices(C), self._goal(c, self.aim, c_norm)).x
        del c
        return finish(self.equation, x, C, options.out, single_use=self.single_use)
