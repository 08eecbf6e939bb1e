"""Solving a `ShiftedForm` column by column, with any inverse for its sparse systems."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._equations import Equation
from .._errors import SingularTensorError
from .._inverses.first import merged
from .._inverses.inverse import Choice, Goal, Inverse, Solution, joined
from .._kernels.core.stopping import Status
from .._kernels.dense.stacks import slice_norms
from .._operands import Operand
from .._tuning import MOST_KEPT_BYTES
from .._types import Array
from .balanced import balance_if_needed
from .dense.qz import balanced_qz
from .pencil import is_large_and_sparse
from .shifted_form import ShiftedForm, large_and_small
from .singular import place_of, singular_equation
from .sparse.slices import SparseLU

_BYTES_PER_VALUE_BYTE = 5  # that a Krylov method keeps, with all its levels
_PROBE_MARGIN = 10  # a probe may show this much less growth than there is


def _times(operand: Operand | None, y: Array) -> Array:
    """The product with a stack of columns. A real operand takes both their parts at once."""
    if operand is None:
        return y
    return operand.apply(np.ascontiguousarray(y).view(operand.domain.dtype)).view(y.dtype)


class ShiftedSystems:
    """The inverses of a form's systems, which `build` sets up. Those that fit are kept."""

    def __init__(
        self, form: ShiftedForm, build: Callable[[Equation], Inverse], keeps: bool
    ) -> None:
        self._form, self._build, self._room = form, build, MOST_KEPT_BYTES if keeps else 0.0
        self.kept: dict[bytes, Inverse] = {}
        self._last: dict[bytes, Inverse] = {}

    def __call__(self, j: int) -> Inverse:
        key = self._form.shifts(j).tobytes()
        if (inverse := self.kept.get(key) or self._last.get(key)) is not None:
            return inverse
        self._last = {}
        inverse = self._build(self._form.system(j))
        self._last = {key: inverse}
        return inverse

    def offer(self, j: int, inverse: Inverse) -> None:
        """Keep one that has been used, if there is room."""
        form, key = self._form, self._form.shifts(j).tobytes()
        entries = _BYTES_PER_VALUE_BYTE * len(form.pattern.indices)
        if form.pattern.analysis is not None:
            entries = max(entries, 2 * form.pattern.analysis.entries)
        size = entries * form.domain.count * form.domain.dtype.itemsize
        if key not in self.kept and size <= self._room:
            self._room -= size
            self.kept[key] = inverse


class ByColumns(Inverse):
    """Solves a shifted form column by column. `aim` is that of the inverses of its `systems`.

    Its residual is that of the shifted systems, turned by a unitary matrix.
    """

    def __init__(
        self,
        equation: Equation,
        form: ShiftedForm,
        systems: ShiftedSystems,
        aim: float | None = 0.0,
        is_adjoint: bool = False,
    ) -> None:
        super().__init__(equation)
        self._form, self._systems, self.aim, self._is_adjoint = form, systems, aim, is_adjoint

    def _right_hand_side(self, j: int, y: Array) -> Array:
        """(C Z)ⱼ − Σᵢ (sᵢⱼK + tᵢⱼL) yᵢ over i < j. The columns of y run along its second axis."""
        given, rows = y[:, j].copy(), y.reshape(*y.shape[:2], -1)
        for operand, triangle in zip(self._form.large, self._form.triangles, strict=True):
            if (used := np.flatnonzero(triangle[:, :j, j].any(axis=0))).size:
                known = triangle[:, np.newaxis, used[0] : j, j] @ rows[:, used[0] : j]
                given -= _times(operand, known.reshape(given.shape))
        return given

    def _columns(self, c: Array, basis: Array) -> Array:
        """The columns of a stack times a basis, along the second axis."""
        columns = basis.swapaxes(1, 2) @ (c if self._form.is_transposed else c.swapaxes(1, 2))
        return np.ascontiguousarray(columns[..., np.newaxis], self._form.domain.dtype)

    def solve(self, c: Array, goal: Goal) -> Solution:
        form, steps, squares = self._form, goal.steps, np.empty(0)
        if not np.isfinite(c).all():
            return Solution(c.copy())  # the driver names the entry
        y = self._columns(c, form.Z)
        start = None if goal.start is None else self._columns(goal.start, form.Q)
        # Errors grow from column to column. With factors, a random probe shows that cheaply.
        is_direct = self.aim == 0
        if is_direct:
            probe = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, y.shape[1:])  # variance 1
            y = np.concatenate([y, probe * form.sizes.reshape(-1, 1, 1, 1)], axis=3, dtype=y.dtype)
        statuses, residuals = np.full(len(c), Status.CONVERGED, np.intc), np.zeros(len(c))
        conditions, inverse_norms = np.ones((2, len(c))), np.zeros((len(c), form.order))
        for j in range(form.order):
            number = form.order - 1 - j if self._is_adjoint else j
            system = self._systems(number)
            part = goal.part(j, form.order, goal.tolerances / math.sqrt(form.order))
            part = part._replace(
                may_overwrite=True, start=None if start is None else start[:, j].copy()
            )
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    given = self._right_hand_side(j, y)
                inverse = system.for_shape(given.shape[1:])
                found = (inverse.adjoint if self._is_adjoint else inverse).solve(given, part)
            except SingularTensorError as error:
                raise singular_equation(self.equation, place_of(error, self.domain)) from None
            self._systems.offer(number, system)
            y[:, j], steps = found.x, np.maximum(steps, part.steps)
            statuses, squares = np.maximum(statuses, found.statuses), joined(squares, found.squares)
            residuals = np.hypot(residuals, found.residuals)
            if (own := found.conditions.get("A")) is not None:  # ‖A⁻¹‖ is about cond·√n / ‖A‖_F
                conditions = np.maximum(conditions, own)
                inverse_norms[:, j] = (
                    own[0] * y.shape[2] ** 0.5 / system.equation.operands["A"].norms
                )
        goal.steps[:] = steps
        with np.errstate(over="ignore", invalid="ignore"):
            if is_direct:
                growth = _PROBE_MARGIN * slice_norms(y[..., 1].copy())
            else:
                growth = form.growth(inverse_norms)
            conditions[1] = np.maximum(conditions[1], np.nan_to_num(growth, nan=np.inf))
            x = form.Q.conj() @ y[..., 0]
        x = x if form.is_transposed else x.swapaxes(1, 2)
        x = np.ascontiguousarray(x if c.dtype.kind == "c" else x.real)
        return Solution(x, statuses, squares, residuals, None, {self.equation.subject: conditions})

    def _adjoint(self) -> Inverse:
        form = self._form.adjoint()
        return ByColumns(self.equation.adjoint, form, self._systems, self.aim, not self._is_adjoint)

    def _choices(self) -> list[Choice]:
        choices = (each for system in self._systems.kept.values() for each in system.explain())
        large, small = (" and ".join(names) for names in large_and_small(self.equation))
        method = f"a sparse solve with {large} for each eigenvalue of {small}"
        slices = self.domain.numbers_of(np.ones(self.domain.count, bool))
        whole = Choice("", slices, method, 0, f"that costs less than a Schur form of {large}")
        return [whole, *merged(each._replace(side=large) for each in choices)]


def shifted_lu(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The direct method: a sparse LU for each column, which is found when it is first needed."""
    form = ShiftedForm(equation)
    is_once = single_use and not form.has_repeats
    build = partial(SparseLU, single_use=is_once, is_alone=True, relatives=form.order)
    return ByColumns(equation, form, ShiftedSystems(form, build, keeps=not single_use))


def factor_generalized(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The direct method for A∗X∗B + C∗X∗D = E: by QZ forms of both sides, or of the small one."""
    is_empty = any(0 in operand.shape for operand in equation.operands.values())
    if is_empty or not is_large_and_sparse(*equation.operands.values()):
        return balanced_qz(equation, single_use=single_use)
    small = large_and_small(equation)[1]  # sparse LU takes care of the other pair's units
    return balance_if_needed(shifted_lu, equation, single_use=single_use, reduced=small)
