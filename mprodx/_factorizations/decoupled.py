"""An approximate inverse for a two-term equation whose rows differ in a way that no balancing
evens out: penalty rows, or the fast states of a stiff system.

A unitary basis would spread the large rows' rounding errors over the others. So the rows are
grouped by size, and block elimination decouples the groups, as a singular perturbation does: Chang,
"Singular perturbations of a general boundary value problem", SIAM J. Math. Anal. 3 (1972). A sweep
of block Gauss-Seidel then all but solves the equation. Each block is an equation of the same kind.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._equations import Equation, GeneralizedSylvester, Stein, Sylvester
from .._inverses.fixed import FixedInverse
from .._inverses.inverse import Inverse
from .._operands import Operand, operand_from_slices
from .._transform import Domain, domain_for
from .._types import Array

_WIDEST_GROUP = math.log(1e4)  # the range of its rows' sizes


class _Part(NamedTuple):
    """A group's coefficients W A V. None stands for bases that are the identity."""

    operands: dict[str, Operand]
    w: Array | None
    v: Array | None

    @classmethod
    def whole(cls, side: Sequence[Operand]) -> "_Part":
        return cls({operand.name: operand for operand in side}, None, None)


def _log_rates(matrix: Array) -> Array:
    """For each row, the logarithm of about the eigenvalue that belongs to it, in any units: its
    diagonal entry, or what its coupling with one other row makes."""
    logs = np.log(np.abs(matrix).astype(float).clip(1e-300))
    couplings = logs + logs.T
    return np.asarray((couplings - np.maximum(logs.diagonal(), couplings / 2)).max(axis=1))


def _levels(matrices: Sequence[Array]) -> tuple[Array, int]:
    """For each row, the logarithm of how far it stands above the usual row; and which coefficient
    makes it so. In a pencil, either may stand above the other."""
    logs = [_log_rates(matrix) for matrix in matrices]
    if len(logs) == 1:
        return np.maximum(logs[0] - np.quantile(logs[0], 0.25), 0), 0
    ratios = logs[0] - logs[1]
    larger = int(ratios.max() + ratios.min() < 2 * np.median(ratios))
    ratios = -ratios if larger else ratios
    return np.maximum(ratios - np.quantile(ratios, 0.25), 0), larger


def _groups(levels: Array, rows: Array) -> list[Array]:
    """The groups of these rows, from the largest down. Each cut is at a wide gap near the middle of
    the range."""
    rising = np.sort(levels[rows])
    if rising[-1] - rising[0] <= _WIDEST_GROUP:
        return [rows]
    cut = rising[np.argmax((rising[1:] - rising[0]) * (rising[-1] - rising[:-1]))]
    is_above = levels[rows] > cut
    return _groups(levels, rows[is_above]) + _groups(levels, rows[~is_above])


def _parts(side: Sequence[Operand]) -> list[_Part]:
    """The groups of one slice's dense coefficients, in bases that make the larger block
    diagonal."""
    matrices = [operand.entries[0] for operand in side]
    levels, larger = _levels(matrices)
    groups = _groups(levels, np.arange(len(levels)))
    if len(groups) == 1:
        return [_Part.whole(side)]
    a, parts, rest = matrices[larger].copy(), [], np.arange(len(levels))
    w, v = np.eye(len(a), dtype=a.dtype), np.eye(len(a), dtype=a.dtype)
    for rows in groups:
        pivot, rest = a[np.ix_(rows, rows)], np.setdiff1d(rest, rows)
        blocks = [pivot if x is matrices[larger] else w[rows] @ x @ v[:, rows] for x in matrices]
        operands = {
            x.name: x.with_entries(y[np.newaxis]) for x, y in zip(side, blocks, strict=True)
        }
        parts.append(_Part(operands, w[rows], v[:, rows]))
        if rest.size:
            above = np.linalg.solve(pivot, a[np.ix_(rows, rest)])
            below = np.linalg.solve(pivot.T, a[np.ix_(rest, rows)].T).T
            a[np.ix_(rest, rest)] -= a[np.ix_(rest, rows)] @ above
            w[rest] -= below @ w[rows]
            v[:, rest] -= v[:, rows] @ above
    return parts


def _written_out(equation: Equation, s: int, domain: Domain) -> Equation:
    """The equation of slice s, with each adjoint as a coefficient of its own."""
    names = [*itertools.chain(*equation.terms)]
    for kind in Sylvester, Stein, GeneralizedSylvester:
        own_names = [*itertools.chain(*kind.terms)]
        if [name is None for name in own_names] == [name is None for name in names]:
            break
    operands: dict[str, Operand] = {}
    for own, operand in zip(own_names, map(equation.coefficient, names), strict=True):
        if own is not None and operand is not None:
            operands[own] = operand_from_slices(own, operand.slices[s : s + 1], domain)
    return kind(operands)


def _between(left: Array | None, x: Array, right: Array | None) -> Array:
    x = x if left is None else left @ x
    return np.array(x if right is None else x @ right, order="C")


class _Sweep:
    """Block Gauss-Seidel on one slice's equation, given the parts of its two sides."""

    def __init__(
        self, method: Callable[[Equation], Inverse], whole: Equation, sides: list[list[_Part]]
    ) -> None:
        self._whole = whole
        self._blocks = [
            (left, right, method(type(whole)(left.operands | right.operands)))
            for left, right in itertools.product(*sides)
        ]

    def solve(self, c: Array) -> Array:
        x = np.zeros_like(c)
        for left, right, factors in self._blocks + self._blocks[-2::-1]:  # there and back
            r = _between(left.w, self._whole.slice_residuals(c, x), right.v)
            x += _between(left.v, factors.apply(r), right.w)
        return x


class _DecoupledSweeps(FixedInverse):
    """A sweep for each slice, since each has groups of its own."""

    def __init__(
        self, equation: Equation, sweeps: list[_Sweep], make_adjoint: Callable[[], Inverse | None]
    ) -> None:
        super().__init__(equation)
        self._sweeps, self._make_adjoint = sweeps, make_adjoint

    def apply(self, c: Array) -> Array:
        return np.concatenate([each.solve(c[s : s + 1]) for s, each in enumerate(self._sweeps)])

    def _adjoint(self) -> Inverse:
        adjoint = self._make_adjoint()
        assert adjoint is not None  # its rows have the same sizes
        return adjoint


def decoupled(
    method: Callable[[Equation], Inverse], equation: Equation, are_split: Sequence[bool]
) -> Inverse | None:
    """The sweep for a stack, with each block factored by `method`. The sides that `are_split` have
    to be dense. None if their rows make only one group."""

    def sides_of(whole: Equation) -> list[list[_Part]]:
        sides = ([whole.operands[name] for name in names] for names in whole.names_by_side())
        return [
            _parts(side) if is_split else [_Part.whole(side)]
            for side, is_split in zip(sides, are_split, strict=True)
        ]

    domain = domain_for("identity", (1,), equation.domain.dtype)
    slices = [_written_out(equation, s, domain) for s in range(equation.domain.count)]
    parts = [sides_of(each) for each in slices]
    if all(len(left) == len(right) == 1 for left, right in parts):
        return None
    sweeps = [_Sweep(method, *each) for each in zip(slices, parts, strict=True)]
    return _DecoupledSweeps(
        equation, sweeps, lambda: decoupled(method, equation.adjoint, are_split)
    )
