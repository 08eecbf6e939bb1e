"""The one driver: transform, solve, give the verdict, transform back.

An inverse solves from zero. An initial guess, and whatever rounding or a non-orthogonal M leaves
above the tolerance, are handled alike: by solving for a correction from the caller's residual.
"""

import math

import numpy as np

from .._algebra.products import finite_norm, relative
from .._correction import Corrections
from .._equations import Equation
from .._inverses.inverse import Goal, Inverse
from .._inverses.units import may_hide_rows
from .._inverses.verdict import judge
from .._iteration.lockstep import iterate_in_lockstep
from .._iteration.options import RunOptions
from .._iteration.progress import StepCounter
from .._iteration.solves import Solves
from .._iteration.statuses import NAMES, require_success
from .._iteration.step_rule import iterate_by_stretches
from .._iteration.task import Outcome, Task
from .._kernels.core.progress import progress_reporter
from .._kernels.core.stopping import Status, worst_status
from .._kernels.dense import stacks
from .._result import Result
from .._types import Array
from .._validation import NotFiniteError, overflow_error, require_finite
from .iterations.iteration import Iteration
from .small_rows import hold_small_rows
from .symmetry import has_hermitian_solution, hermitian_part


def require_finite_solution(equation: Equation, x: Array, C: Array) -> None:
    """Raise unless X's slices are finite. A NaN in C reaches them, so one look serves for both."""
    if not stacks.extremes(stacks.slice_norms(x))[1] < math.inf:
        require_finite(equation.right_hand_side, C)
        raise NotFiniteError(f"the solution overflows {x.dtype}; the equation needs rescaling")


def solve(inverse: Inverse, C: Array, options: RunOptions, *, single_use: bool = False) -> Array:
    """X, or an error. With `single_use`, X may take over a coefficient's memory."""
    equation, domain = inverse.equation, inverse.domain
    is_hermitian = equation.adjoint_signs and has_hermitian_solution(equation, C, options)
    # An iteration's residual in the slices is the caller's only if M's rows are orthogonal.
    is_one_pass = inverse.aim == 0 or (inverse.aim is not None and domain.is_orthogonal)
    if is_one_pass and not options.has_tolerance and options.x0 is None:
        inverse, has_warned = inverse.for_shape(C.shape[:2]), inverse.has_warned
        if aim := inverse.aim or 0.0:
            finite_norm(equation.right_hand_side, C)  # an iteration would not pass a NaN on
        c = domain.to_slices(C)
        found = inverse.solve(c, Goal.relative(aim, c, domain, progress_reporter.get()))
        del c
        require_finite_solution(equation, found.x, C)
        judge(inverse, C, found, aim, has_warned)
        recycled = equation.recyclable() if single_use else None
        X = domain.from_slices(found.x, recycled, out=options.out)
        X = X.ravel() if options.is_vector else X
    else:
        result = run(inverse, C, options, single_use=single_use)
        is_accelerated = isinstance(inverse, Iteration) and inverse.choices.is_accelerated
        require_success(result, options, is_accelerated)
        X = result.x
    return hermitian_part(domain, X) if is_hermitian else X


def run(inverse: Inverse, C: Array, options: RunOptions, *, single_use: bool = False) -> Result:
    """The whole record, in which a missed tolerance is a status and not an error.

    With `single_use`, only its X and its status count, and the equation is used up.
    """
    equation, domain = inverse.equation, inverse.domain
    named = inverse if isinstance(inverse, Iteration) else None
    C = C.astype(domain.tensor_dtype, copy=False)
    c_norm = finite_norm(equation.right_hand_side, C)
    is_textbook = named is None or options.names_tolerance or options.by_step
    has_small_rows = not is_textbook and c_norm > 0 and may_hide_rows(equation)
    if has_small_rows:  # the first X may not be the last
        options, single_use = options._replace(out=None), False
    x0 = options.start(C, c_norm, domain)
    with StepCounter(options.progress) as counter:
        task = Task(equation, C, c_norm, x0, options, counter.report, single_use)
        outcome = (named and _watch_steps(named, task)) or _correct(inverse, task)
        if named and has_small_rows and outcome.status == Status.CONVERGED:
            outcome = hold_small_rows(named, task, outcome)
        if outcome.status == Status.CONVERGED and (named or options.has_tolerance):
            outcome = _allow_for_the_transform(task, outcome)
        counter.ending = status, steps = NAMES[outcome.status], len(outcome.history)
    return Result(
        x=outcome.x.ravel() if options.is_vector else outcome.x,
        status=status,
        iterations=steps,
        residual=relative(outcome.residual_norm, c_norm),
        history=outcome.history,
        **inverse.parameters,
    )


def _correct(inverse: Inverse, task: Task) -> Outcome:
    """Solve, and then solve for the residual until that meets the tolerance.

    An inverse that has an aim of its own is trusted with x0, and gets the verdict. Any other is
    held to the caller's residual alone, and is not called if x0 meets that.
    """
    equation, domain, C, options = task.equation, inverse.domain, task.C, task.options
    inverse, has_warned = inverse.for_shape(C.shape[:2]), inverse.has_warned
    aim, start, R, size = inverse.aim, None, C, task.c_norm
    is_promised = aim is None or options.has_tolerance
    if aim is None:
        R, size = (R, size) if task.x0 is None else equation.residual(C, task.x0)
        rule = options.rule(domain, C.shape, task.c_norm, size)
        loop = Corrections(task.x0, size, rule)
        loop.status = rule.judge(size, 0)
    else:
        aimed = options if is_promised else options._replace(rtol=aim)
        rule = aimed.rule(domain, C.shape, task.c_norm, 0.0)
        loop = Corrections(None, math.inf, rule)
        start = domain.to_slices(task.x0) if aim and task.x0 is not None else None
    solves = Solves(task, rule, by_slice=aim is not None)
    while loop.is_running:
        c, is_first = domain.to_slices(R), solves.is_first
        found = inverse.solve(c, solves.goal(c, size, loop.x, start if is_first else None))
        del c
        if aim is not None:
            require_finite_solution(equation, found.x, R)
            if is_first:
                judge(inverse, R, found, 0.0 if options.names_tolerance else aim, has_warned)
        steps, known = solves.record(found), solves.known_residual(found)
        recycled = equation.recyclable() if task.single_use and known is not None else None
        out = options.out if known is not None and solves.cannot_fail else None
        X = loop.corrected(domain.from_slices(found.x, recycled, out=out))
        R, size = equation.residual(C, X, found.x) if known is None else (R, known)
        if aim is not None and not size < math.inf:
            raise overflow_error("the residual", R)
        loop.judge(X, size, steps, worst_status(found.statuses) if aim is None else Status.RUNNING)
        if not (is_promised or len(found.squares)):
            break  # a direct solution stands
    X = np.zeros(C.shape, domain.tensor_dtype) if loop.x is None else loop.x
    status = loop.status if is_promised else Status.CONVERGED  # as near as rounding allows
    return Outcome(X, status, loop.size, solves.history(loop.size, status))


def _watch_steps(iteration: Iteration, task: Task) -> Outcome | None:
    """The outcome with all slices in step, if the paper's rule or a callback needs that."""
    options, system = task.options, iteration.system
    if not options.by_step and options.callback is None:
        return None
    iteration.require_steps_if(options.by_step, options.callback)
    if system is None:
        return None  # a Krylov method shows its steps to the goal's watcher
    outcome = iterate_by_stretches(system, task) if options.by_step else None
    return outcome or iterate_in_lockstep(system, task)


def _allow_for_the_transform(task: Task, outcome: Outcome) -> Outcome:
    """A converged run's outcome, which stagnates if M's rounding may hide a larger residual."""
    if task.options.by_step or not (unseen := task.equation.unseen_residual(outcome.x)):
        return outcome
    size = math.hypot(outcome.residual_norm, unseen)
    is_met = size <= task.options.tolerance(task.equation.domain, task.c_norm)
    return outcome._replace(
        status=Status.CONVERGED if is_met else Status.STAGNATED, residual_norm=size
    )
