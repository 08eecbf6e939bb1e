"""The one verdict on a solution, whichever method found it: it stands, or it gets a warning.

It rests on the condition numbers that the inverse reports. Where those in the caller's units
leave room for doubt, it is this very X that decides: Arioli, Demmel and Duff,
"Solving sparse linear systems with sparse backward error", SIAM J. Matrix Anal. Appl. 10 (1989).
"""

import math

import numpy as np

from .._algebra.singularity import is_worthless
from .._equations.equation import WHOLE_EQUATION
from .._errors import warn_ill_conditioned
from .._kernels.core.stopping import Status, worst_status
from .._kernels.dense import stacks
from .._tuning import WORTHLESS_ERROR
from .._types import Array
from .inverse import Conditions, Goal, Inverse, Solution

_BAD_LUCK = 1e3  # a random probe falls this far short about once in as many times
_PROBES = 4  # near a warning, one is too few to call it off


def ratios(sizes: Array, references: Array) -> Array:
    """The sizes over their references, and 0 where a reference is 0."""
    return np.asarray(np.divide(sizes, references, out=np.zeros(sizes.shape), where=references > 0))


def together(conditions: Conditions) -> Array:
    """The condition numbers of the whole equation, which are the products of its sides'."""
    with np.errstate(over="ignore"):
        return np.asarray(math.prod(conditions.values(), start=np.ones((2, 1))))


def worst_condition(inverse: Inverse) -> float:
    """The worst slice's condition number in the best units, as far as the set-up has shown it."""
    return float(together(inverse.conditions)[0].max())


def moved_by_rounding(inverse: Inverse, sizes: Array, seed: int = 0) -> Array:
    """The change in X that random errors of these sizes in C would make."""
    signs = np.random.default_rng(seed).standard_normal(sizes.shape[1:])
    return inverse.apply((sizes * signs).astype(inverse.domain.dtype))


def _warn(inverse: Inverse, conditions: Conditions, s: int, condition: float) -> None:
    number = inverse.domain.slice_numbers[s]
    if WHOLE_EQUATION in conditions:
        return warn_ill_conditioned(f"the equation in transformed slice {number}", condition)
    # The sides that take a good part of the blame.
    row = int(together(conditions)[0, s] < condition)
    least = min(condition**0.25, max(values[row, s] for values in conditions.values()))
    names = " and ".join(name for name in sorted(conditions) if conditions[name][row, s] >= least)
    return warn_ill_conditioned(f"transformed slice {number} of {names}", condition)


def _is_beyond_doubt(conditions: Conditions, accuracy: float) -> bool:
    """A quick proof that a relative residual of this size leaves two digits, in any units."""
    bound = accuracy
    for values in conditions.values():
        bound *= stacks.extremes(values[1])[1]
    return bound <= WORTHLESS_ERROR


def judge_set_up(inverse: Inverse) -> Inverse:
    """The inverse, after a warning if its set-up has shown that solutions may be worthless."""
    if not _is_beyond_doubt(inverse.conditions, inverse.domain.epsilon):
        best = together(inverse.conditions)[0]
        if is_worthless(best.max(), inverse.domain.epsilon):
            _warn(inverse, inverse.conditions, int(best.argmax()), float(best.max()))
            inverse.has_warned = True
    return inverse


def _sharpen(inverse: Inverse, c: Array, x: Array, places: Array) -> None:
    """Take these slices of x on to the level of rounding, where a direct method would be."""
    goal = Goal.relative(inverse.domain.epsilon, c, inverse.domain).only(places)
    change = inverse.solve(inverse.equation.slice_residuals(c, x), goal).x
    x[places] += change[places]


def _conditions_of_x(inverse: Inverse, c: Array, x: Array, best: Array) -> Array:
    """For each slice, the relative change that rounding makes in this x, in units of ε."""
    equation, epsilon = inverse.equation, inverse.domain.epsilon
    sizes = equation.term_sizes(c, np.abs(x)) + np.abs(equation.slice_residuals(c, x)) / epsilon
    sizes[~np.isfinite(stacks.slice_norms(sizes))] = 0  # out of range, so there is no telling
    moved = np.zeros_like(sizes)
    for seed in range(_PROBES):
        moved = np.maximum(moved, np.abs(moved_by_rounding(inverse, sizes, seed)))
        in_norm = np.nan_to_num(ratios(stacks.slice_norms(moved), stacks.slice_norms(x)), nan=0)
        if not is_worthless(np.maximum(best, _BAD_LUCK * in_norm), epsilon).any():
            break
    # Equilibration does not always find the best units. If no entry moves, they do not matter.
    is_steady = (10 * epsilon * moved < WORTHLESS_ERROR * np.abs(x)).all(axis=(1, 2))
    return np.where(is_steady & sizes.any(axis=(1, 2)), in_norm, np.maximum(best, in_norm))


def judge(inverse: Inverse, C: Array, found: Solution, rtol: float, has_warned: bool) -> None:
    """Warn if the solution for this tensor may have fewer than two right digits.

    `rtol` is the tolerance that an iteration was given for want of the caller's. Where that is too
    loose for the condition, the solution is first improved, in place. One that `has_warned` of its
    set-up does not warn again.
    """
    domain, conditions, x = inverse.domain, found.conditions, found.x
    is_settled = worst_status(found.statuses) == Status.CONVERGED
    if not conditions or (is_settled and _is_beyond_doubt(conditions, rtol or domain.epsilon)):
        return
    if not (x.size and np.isfinite(stacks.slice_norms(x)).all()):
        return  # the driver says what is not finite
    best, given = together(conditions)
    with np.errstate(all="ignore"):
        is_rough = is_worthless(best, rtol) & (found.residuals > 0)
        if is_rough.any():
            _sharpen(inverse, domain.to_slices(C), x, is_rough)
        if has_warned:
            return
        if is_worthless(given, domain.epsilon).any():
            best = _conditions_of_x(inverse, domain.to_slices(C), x, best)
    is_doubtful = is_worthless(best, domain.epsilon) | (found.statuses != Status.CONVERGED)
    if is_doubtful.any():
        worst = int(np.where(is_doubtful, best, 0).argmax())
        _warn(inverse, conditions, worst, float(best[worst]))
