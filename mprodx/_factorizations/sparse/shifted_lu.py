"""The direct method for A∗X + X∗B = C with a sparse side.

A Schur form of the other side, or of the smaller one, leaves a sparse system with a shifted
diagonal for each of its eigenvalues.
"""

import functools
from typing import Any

import numpy as np

from ..._algebra.singularity import warn_if_worthless
from ..._equations import Equation
from ..._kernels.core import runtime
from ..._kernels.sparse.csr import SparseStack
from ..._types import Array
from ..base import Factorization, singular_equation
from .shifted_form import BoundedCache, ShiftedForm, by_cost
from .superlu import SparseLU


class ShiftedLU(Factorization):
    """The LUs are put off until the first solve, and then kept as far as they fit."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        super().__init__(equation, single_use=single_use)
        other, factored = by_cost(equation)
        self._form = ShiftedForm(equation)
        self._is_transposed = self._form.is_transposed
        self._kept: BoundedCache[tuple[int, int], tuple[SparseLU, float]] = (
            BoundedCache(0) if single_use else BoundedCache()
        )
        self._factored, self._shift_noise = factored, other.eigenvalue_rounding()
        self._noise = self._shift_noise + factored.eigenvalue_rounding()
        self._condition = float("nan")

    @property
    def condition(self) -> float:
        return self._condition

    @functools.cached_property
    def _errors(self) -> SparseStack:
        errors = SparseStack(
            self._factored.sparse_slices().pattern, self._factored.entry_errors()[:, 0]
        )
        return errors.transposed if self._is_transposed else errors

    def _condition_of(self, s: int, lu: SparseLU, size: float, scale: float) -> float:
        """Of a shifted matrix of this size, next to the sides' `scale`; infinite if singular."""
        import scipy.sparse

        if not lu.is_equilibrated or lu.condition == np.inf:
            gap = size / lu.condition  # about its smallest singular value
            return scale / gap if gap > self._noise[s] else np.inf
        pattern, errors = self._errors.pattern, self._errors.values[s]
        shift = self._shift_noise[s] * scipy.sparse.identity(pattern.shape[0], format="csr")
        reach = lu.reach(
            lambda rng: pattern.matrix(errors * rng.choice([-1, 1], len(errors))) + shift
        )
        return max(lu.condition, reach / (4 * self.domain.epsilon)) if reach < 1 else np.inf

    def _solve_slice(self, s: int, c: Array) -> float:
        """Overwrite c with Y. Returns the worst condition number of its systems."""
        import scipy.sparse

        (T, Z), worst = self._form.schur[s], 1.0
        Y = np.asfortranarray(c @ Z)
        K = self._form.sparse.matrix(s).astype(Y.dtype)
        identity = scipy.sparse.identity(len(Y), Y.dtype, "csr")
        scale = abs(K).max() + np.abs(T).max()
        for j, value in enumerate(T.diagonal()):
            if (kept := self._kept.get((s, j))) is None:
                shifted: Any = K + value * identity
                lu = SparseLU(shifted)
                kept = lu, self._condition_of(s, lu, float(abs(shifted).max()), float(scale))
                self._kept.offer((s, j), kept, lu.nbytes)
            lu, worst = kept[0], max(worst, kept[1])
            if worst == np.inf:
                raise singular_equation(self.equation, s)
            Y[:, j : j + 1] = lu.solve(Y[:, j : j + 1] - Y[:, :j] @ T[:j, j : j + 1])
        solution = Y @ Z.conj().T
        c[...] = solution if c.dtype.kind == "c" else solution.real
        return worst

    def solve_slices(self, c: Array) -> Array:
        conditions = np.ones(len(c))

        def solve_slice(s: int) -> None:
            with np.errstate(all="ignore"):
                conditions[s] = self._solve_slice(s, c[s].T if self._is_transposed else c[s])

        if c.size:
            runtime.for_each(solve_slice, len(c), 1e4 * c[0].size, calls_blas=True)
        self._condition = float(conditions.max())
        number = self.domain.slice_numbers[conditions.argmax()]
        subject = f"the equation in transformed slice {number}"
        warn_if_worthless(subject, self._condition, self.domain.epsilon)
        return c
