"""A Sylvester equation with a sparse side, as one shifted sparse solve for each column."""

import math
from collections.abc import Callable

import numpy as np

from .._factorizations.shifted_form import Keeper, ShiftedForm
from .._kernels.core.csr import SparseStack
from .._kernels.iteration.stopping import Status
from .._types import Array
from .sparse_krylov import SparseStage
from .stages import Report, StageOutcome, padded, part_of

_BYTES_PER_VALUE_BYTE = 5  # that a stage keeps, with all its levels


class ShiftedStage:
    """A `Stage`. Its residual is that of the shifted systems, turned by a unitary matrix."""

    def __init__(self, form: ShiftedForm, make_stage: Callable[[SparseStack], SparseStage]) -> None:
        self._form, self._make_stage = form, make_stage
        self.kept: Keeper[int, SparseStage] = Keeper()

    def stage(self, j: int) -> SparseStage | None:
        """For the j-th column of each slice; None if a pivot is zero."""
        if (stage := self.kept.get(j)) is None:
            stack = self._form.shifted(j)
            if not stack.diagonals.all():
                return None
            stage = self._make_stage(stack)
            self.kept.offer(j, stage, _BYTES_PER_VALUE_BYTE * stack.values.nbytes)
        return stage

    def solve(
        self, c: Array, tolerances: Array, weights: Array, limit: int, report: Report
    ) -> StageOutcome:
        T, Z, is_transposed = self._form.T, self._form.Z, self._form.is_transposed
        columns = Z.swapaxes(1, 2) @ (c if is_transposed else c.swapaxes(1, 2))
        columns = np.ascontiguousarray(columns, np.result_type(T, c))
        count, outcomes = columns.shape[1], []
        for j in range(count):
            given = (columns[:, j : j + 1] - T[:, np.newaxis, :j, j] @ columns[:, :j]).swapaxes(
                1, 2
            )
            if (stage := self.stage(j)) is None:
                return StageOutcome(
                    np.zeros_like(c), np.array([Status.MAXITER], np.intc), weights[:1]
                )
            share = tolerances / math.sqrt(count)
            x, *rest = stage.solve(given, share, weights, limit, part_of(report, j, count))
            columns[:, j] = x[:, :, 0]
            outcomes.append(rest)
            if stage.is_hopeless:
                break
        x = Z.conj() @ columns
        x = x if is_transposed else x.swapaxes(1, 2)
        statuses, squares = zip(*outcomes, strict=True)
        x = np.ascontiguousarray(x if c.dtype.kind == "c" else x.real)
        return StageOutcome(x, np.concatenate(statuses), padded(squares).sum(axis=0))
