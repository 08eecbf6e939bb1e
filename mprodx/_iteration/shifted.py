"""A Sylvester equation with a sparse side, as one shifted sparse solve for each column."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._equations import Product
from .._factorizations.sparse.shifted_form import BoundedCache, ShiftedForm
from .._kernels.core.stopping import Status
from .._operands import Operand
from .._types import Array
from .attempts import Attempt, fall_back
from .task import Goal, Progress, joined

_BYTES_PER_VALUE_BYTE = 5  # that a Krylov method keeps, with all its levels


class ShiftedSolver:
    """A `SliceSolver`. Its residual is that of the shifted systems, turned by a unitary matrix.

    `policy` gives the attempts for the systems of one column.
    """

    def __init__(self, form: ShiftedForm, policy: Callable[[Operand], Sequence[Attempt]]) -> None:
        self._form, self._policy = form, policy
        self.kept: BoundedCache[int, tuple[Product, Sequence[Attempt]]] = BoundedCache()

    def systems(self, j: int) -> tuple[Product, Sequence[Attempt]]:
        if (kept := self.kept.get(j)) is None:
            operand = self._form.shifted(j)
            attempts = self._policy(operand) if operand.smallest_diagonals.all() else ()
            kept = Product({"A": operand}), attempts
            self.kept.offer(j, kept, _BYTES_PER_VALUE_BYTE * operand.entries.nbytes)
        return kept

    def __call__(self, c: Array, goal: Goal) -> Progress:
        T, Z, is_transposed = self._form.T, self._form.Z, self._form.is_transposed
        y = Z.swapaxes(1, 2) @ (c if is_transposed else c.swapaxes(1, 2))  # a row for each system
        y = np.ascontiguousarray(y, np.result_type(T, c))
        count, steps, squares = y.shape[1], goal.steps, np.empty(0)
        statuses, residuals = np.full(len(c), Status.CONVERGED, np.intc), np.zeros(len(c))
        for j in range(count):
            # (K + tⱼⱼI) yⱼ = cⱼ − Σ tᵢⱼ yᵢ, over i < j
            given = (y[:, j : j + 1] - T[:, np.newaxis, :j, j] @ y[:, :j]).swapaxes(1, 2)
            part = goal.part(j, count, goal.tolerances / math.sqrt(count))
            equation, attempts = self.systems(j)
            found = fall_back(attempts, equation, given, part)
            y[:, j], steps = found.x[:, :, 0], np.maximum(steps, part.steps)
            statuses, squares = np.maximum(statuses, found.statuses), joined(squares, found.squares)
            residuals = np.hypot(residuals, found.residuals)
            if not np.any([attempt.slices for attempt in attempts]):
                break
        goal.steps[:], x = steps, Z.conj() @ y
        x = x if is_transposed else x.swapaxes(1, 2)
        x = np.ascontiguousarray(x if c.dtype.kind == "c" else x.real)
        return Progress(x, statuses, squares, residuals)
