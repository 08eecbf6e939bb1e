"""Care for two-term equations whose rows or columns differ much in size.

Unitary reductions are accurate only next to the largest entry. So the coefficients are balanced
first, and the solution is refined until each entry's residual is small next to its own terms. No
balancing can do that for penalty rows, so those are set apart. If that fails too, LU of the
equation's own matrix takes over.
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from .._algebra.singularity import is_worthless
from .._equations import Equation
from .._equations.equation import ADJOINT
from .._errors import SingularTensorError
from .._inverses.first import Attempt, FirstThatWorks
from .._inverses.inverse import Goal, Inverse
from .._inverses.refined import Refined, Scaled
from .._inverses.verdict import worst_condition
from .._kernels.core.stopping import Status
from .._operands import Operand
from .._operands.scaling import Scales, balance, equilibrate_pencil
from .._tuning import HARMLESS_TWO_TERM_SPREAD
from .decoupled import decoupled
from .kronecker import KroneckerLU, kronecker_matrices

_EVEN = 8  # a spread that well-scaled coefficients have


def is_evenly_scaled(equation: Equation) -> bool:
    return all(operand.spreads().max() <= _EVEN for operand in equation.operands.values())


def _drifts(equation: Equation, names: Sequence[str]) -> bool:
    """Whether small steps in the units, from row to row, add up to a large one."""
    units = (balance(equation.operands[name].densified()).columns for name in names)
    return any((x.max(axis=1) > 2 * _EVEN * x.min(axis=1)).any() for x in units)


def balance_if_needed(
    method: Callable[..., Inverse],
    equation: Equation,
    *,
    single_use: bool = False,
    reduced: Sequence[str] | None = None,
) -> Inverse:
    """The method itself, unless a coefficient that it reduces by unitary bases is badly scaled.

    `reduced` names those; by default, all of them.
    """
    names = equation.names if reduced is None else reduced
    is_empty = any(0 in operand.shape for operand in equation.operands.values())
    spread = max(equation.operands[name].spreads().max() for name in names)
    if is_empty or spread <= _EVEN:
        return method(equation, single_use=single_use)
    if spread <= HARMLESS_TWO_TERM_SPREAD and not _drifts(equation, names):
        with contextlib.suppress(SingularTensorError):
            plain = method(equation, single_use=single_use)
            if not worst_condition(plain) > equation.domain.epsilon**-0.5:
                return plain
    return _balanced(method, equation, names)


def _scales_of(side: list[Operand]) -> Scales:
    return balance(*side) if len(side) == 1 else equilibrate_pencil(*side)


def _in_balanced_units(equation: Equation, names: Sequence[str]) -> tuple[Equation, Scales, Scales]:
    """The equation with these coefficients balanced, and the factors on the entries of C and X."""
    operands = dict(equation.operands)
    scales: list[Scales] = []
    for side in equation.names_by_side():
        if equation.is_adjoint(side[0]):
            scales.append(Scales(scales[0].columns, scales[0].rows))
        elif side[0] in names:
            dense = [operands[name].densified() for name in side]
            scales.append(_scales_of(dense))
            operands |= {each.name: each.scaled(*scales[-1]) for each in dense}
        else:
            ones = np.ones((equation.domain.count, operands[side[0]].shape[0]))
            scales.append(Scales(ones, ones))
    left, right = scales
    c_factors, x_factors = Scales(left.rows, right.columns), Scales(left.columns, right.rows)
    return type(equation)(operands), c_factors, x_factors


def _solves_for_noise(inverse: Inverse, c_factors: Scales) -> bool:
    """Whether it settles for a C that is random in the balanced units."""
    factors, domain = c_factors.entries(), inverse.domain
    c = (np.random.default_rng(0).standard_normal(factors.shape) / factors).astype(domain.dtype)
    return bool((inverse.solve(c, Goal.relative(0, c, domain)).statuses == Status.CONVERGED).all())


def _balanced(method: Callable[..., Inverse], equation: Equation, names: Sequence[str]) -> Inverse:
    """The three ways, in the order in which they are tried."""
    balanced, c_factors, x_factors = _in_balanced_units(equation, names)

    def refined(inverse: Inverse) -> Inverse:
        return Refined(Scaled(inverse, equation, c_factors, x_factors))

    @cache
    def by_groups() -> Inverse | None:
        are_split = [side[0].removesuffix(ADJOINT) in names for side in equation.names_by_side()]
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            sweep = decoupled(method, balanced, are_split)
            if sweep is not None and _solves_for_noise(inverse := refined(sweep), c_factors):
                return inverse
        return None

    @cache
    def written_out() -> Inverse | None:
        matrices = kronecker_matrices(equation)
        return None if matrices is None else KroneckerLU(equation, matrices)

    attempt = partial(Attempt, slices=np.ones(equation.domain.count, bool))
    others = [
        attempt("decoupled groups of rows", "balancing fell short", by_groups, may_refuse=True),
        attempt("LU of the equation's own matrix", "decoupling fell short", written_out),
    ]
    try:
        whole = method(balanced)
    except SingularTensorError:
        if not (by_groups() or written_out()):
            raise
        return FirstThatWorks(equation, others, aim=0)
    is_lost = is_worthless(worst_condition(whole), equation.domain.epsilon)
    if is_lost and (by_groups() or written_out()):
        return FirstThatWorks(equation, others, aim=0)
    first = attempt("balancing", "its rows differ", partial(refined, whole), may_refuse=True)
    return FirstThatWorks(equation, [first, *others], aim=0)
