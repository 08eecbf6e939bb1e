"""The direct method for A∗X + X∗B = C with a sparse side.

A Schur form of the other side, or of the smaller one, leaves a sparse system with a shifted
diagonal for each of its eigenvalues.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.singularity import warn_if_worthless
from .._errors import SingularTensorError
from .._kernels import runtime
from .._kernels.csr import SparseStack
from .._transform import Domain, Operand
from .._types import Array
from .base import Solver, require_finite_solution
from .sparse_lu import estimate_condition, factor


class _Forms(NamedTuple):
    """K Y + Y (Z T Zᴴ) = C, where Y is X, or Xᵀ if the equation is `transposed`."""

    domain: Domain
    transposed: bool
    sparse: SparseStack
    schur: list[tuple[Array, Array]]
    noise: Array  # for each slice, how far rounding may move an eigenvalue


class ShiftedSolver(Solver[_Forms]):
    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> _Forms:
        import scipy.linalg

        name = max("AB", key=lambda name: (operands[name].is_sparse, operands[name].shape[0]))
        sparse, transposed = operands[name].matrices, name == "B"
        assert isinstance(sparse, SparseStack)
        dense = operands["A" if transposed else "B"].densified().slices
        schur = []
        for matrix in dense.swapaxes(1, 2) if transposed else dense:
            matrix = matrix if matrix.imag.any() else matrix.real
            T, Z = scipy.linalg.schur(matrix) if matrix.size else (matrix, matrix)
            schur.append(scipy.linalg.rsf2csf(T, Z) if T.diagonal(-1).any() else (T, Z))
        noise = sum(operand.eigenvalue_rounding() for operand in operands.values())
        sparse = sparse.transposed if transposed else sparse
        return _Forms(domain, transposed, sparse, schur, np.asarray(noise))

    def _solve_slice(self, forms: _Forms, s: int, c: Array) -> float:
        """Overwrite c with Y. Returns the worst condition number of its systems."""
        import scipy.sparse

        (T, Z), worst, number = forms.schur[s], 1.0, int(forms.domain.numbers[s])
        Y = np.asfortranarray(c @ Z)
        K = forms.sparse.matrix(s).astype(Y.dtype)
        identity = scipy.sparse.identity(len(Y), Y.dtype, "csr")
        scale = abs(K).max() + np.abs(T).max()
        for j, value in enumerate(T.diagonal()):
            shifted: Any = K + value * identity
            gap = 0.0  # about its smallest singular value
            if (factors := factor(shifted)) is not None:
                gap = float(abs(shifted).max()) / estimate_condition(shifted, factors)
            if not gap > forms.noise[s]:
                raise SingularTensorError(
                    f"the equation is singular: in transformed slice {number}, an eigenvalue of A "
                    "plus one of B is 0, to within rounding errors",
                    number,
                )
            Y[:, j] = factors.solve(Y[:, j] - Y[:, :j] @ T[:j, j])
            worst = max(worst, scale / gap)
        solution = Y @ Z.conj().T
        c[...] = solution if c.dtype.kind == "c" else solution.real
        return worst

    def solve(self, C: ArrayLike) -> Array:
        target = self._right_hand_side(C)
        forms = self._setup_for(target)
        domain, stack = forms.domain, forms.domain.to_slices(target)
        conditions = np.ones(domain.count)

        def solve_slice(s: int) -> None:
            with np.errstate(all="ignore"):
                c = stack[s].T if forms.transposed else stack[s]
                conditions[s] = self._solve_slice(forms, s, c)

        if stack.size:
            runtime.for_each(solve_slice, domain.count, 1e4 * stack[0].size, calls_blas=True)
        require_finite_solution(stack, target)
        subject = f"the equation in transformed slice {domain.numbers[conditions.argmax()]}"
        warn_if_worthless(subject, conditions.max(), domain.epsilon)
        return domain.from_slices(stack)
