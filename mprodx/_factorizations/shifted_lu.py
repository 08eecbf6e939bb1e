"""The direct method for A∗X + X∗B = C with a sparse side.

A Schur form of the other side, or of the smaller one, leaves a sparse system with a shifted
diagonal for each of its eigenvalues.
"""

from typing import Any

import numpy as np

from .._algebra.singularity import warn_if_worthless
from .._equations import Equation
from .._kernels.core import runtime
from .._operands import Operand
from .._types import Array
from .base import Factorization, singular_equation
from .sparse_lu import estimate_condition, factor


def by_cost(equation: Equation) -> list[Operand]:
    """The side that gets the Schur form, and then the one that gets the sparse LUs."""
    return sorted(map(equation.operands.__getitem__, "BA"), key=lambda a: (a.is_sparse, a.shape[0]))


class ShiftedLU(Factorization):
    """K Y + Y (Z T Zᴴ) = C, where Y is X, or Xᵀ if K is Bᵀ. The LUs are put off, and not kept."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        import scipy.linalg

        super().__init__(equation, single_use=single_use)
        other, factored = by_cost(equation)
        self._is_transposed = factored is equation.operands["B"]
        sparse, dense = factored.sparse_slices(), other.densified().entries
        self._sparse = sparse.transposed if self._is_transposed else sparse
        self._schur = []
        for matrix in dense.swapaxes(1, 2) if self._is_transposed else dense:
            matrix = matrix if matrix.imag.any() else matrix.real
            T, Z = scipy.linalg.schur(matrix) if matrix.size else (matrix, matrix)
            self._schur.append(scipy.linalg.rsf2csf(T, Z) if T.diagonal(-1).any() else (T, Z))
        self._noise = other.eigenvalue_rounding() + factored.eigenvalue_rounding()
        self._condition = float("nan")

    @property
    def condition(self) -> float:
        return self._condition

    def _solve_slice(self, s: int, c: Array) -> float:
        """Overwrite c with Y. Returns the worst condition number of its systems."""
        import scipy.sparse

        (T, Z), worst = self._schur[s], 1.0
        Y = np.asfortranarray(c @ Z)
        K = self._sparse.matrix(s).astype(Y.dtype)
        identity = scipy.sparse.identity(len(Y), Y.dtype, "csr")
        scale = abs(K).max() + np.abs(T).max()
        for j, value in enumerate(T.diagonal()):
            shifted: Any = K + value * identity
            gap = 0.0  # about its smallest singular value
            if (factors := factor(shifted)) is not None:
                gap = float(abs(shifted).max()) / estimate_condition(shifted, factors)
            if not gap > self._noise[s]:
                raise singular_equation(self.equation, s)
            Y[:, j] = factors.solve(Y[:, j] - Y[:, :j] @ T[:j, j])
            worst = max(worst, scale / gap)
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
