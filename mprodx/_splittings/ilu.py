"""The incomplete LU factorization as a splitting."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._errors import SingularTensorError
from .._kernels.core import runtime
from .._kernels.sparse import ilu
from .._kernels.sparse.csr import SparseStack
from .._kernels.stationary.factors import Factor, PerSlice, scaling, triangular_solve
from .._operands import Operand
from .splitting import Splitting, SplittingOption


def _factored(operand: Operand) -> SparseStack:
    given = operand.sparse_slices().with_diagonal()
    pattern, values = given.pattern, given.values.copy()
    places = pattern.indptr, pattern.indices, pattern.diagonal_at
    # Whether M leaves an exact zero or a rounding error must not change the factors.
    is_kept = values != 0 if operand.is_exact else np.broadcast_to(given.is_used(), values.shape)

    def factor(s: int) -> None:
        ilu.factor(*places, values[s], is_kept[s].view(np.uint8))

    runtime.for_each(factor, len(values), 50.0 * values.shape[1])
    factors = SparseStack(pattern, values)
    noise = 4 * operand.domain.epsilon * np.abs(given.diagonals)
    if not operand.is_exact:
        noise = noise + operand.domain.worst_rounding * operand.diagonal_rounding_errors()
    is_sound = (np.abs(factors.diagonals) > noise) & np.isfinite(factors.diagonals)
    for s, row in np.argwhere(~is_sound)[:1]:
        number = int(operand.domain.slice_numbers[s])
        raise SingularTensorError(
            f"the incomplete factorization of {operand.name} meets a zero on its diagonal in "
            f"transformed slice {number}, row {row}; use method='direct'",
            number,
        )
    return factors


class IncompleteFactors(Splitting):
    def __init__(self, operand: Operand) -> None:
        self.operand, factors = operand, _factored(operand)
        self._diagonals = factors.diagonals
        self._slices = factors if operand.is_sparse else factors.toarray()

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        """F⁻¹ = (D + U)⁻¹ D (D + L)⁻¹."""
        upper, lower = (triangular_solve(self._slices, 1.0, is_lower) for is_lower in (False, True))
        return 1.0, [upper, scaling(self._diagonals), lower]

    def symmetrised(self) -> Splitting | None:
        return self if (self._diagonals.real > 0).all() else None


@dataclass(frozen=True)
class ILU(SplittingOption, word="ilu"):
    """The incomplete factorization without fill: F = (D + L) D⁻¹ (D + U).

    D is diagonal, and L and U are strictly triangular, on the nonzero pattern of each transformed
    slice. F equals the slice on that pattern, and is Hermitian if the slice is.

    Raises
    ------
    SingularTensorError
        From a solver, if D has a zero. That cannot happen to an M-matrix or a dominant one.

    References
    ----------
    Meijerink and van der Vorst, "An iterative solution method for linear systems of which the
    coefficient matrix is a symmetric M-matrix", Math. Comp. 31 (1977).

    Examples
    --------
    >>> A, C = mx.gallery.laplacian((20, 20), 2), np.ones((400, 1, 2))
    >>> X = mx.solve(A, None, C, method=mx.ILU(), acceleration="krylov")
    >>> mx.residual(A, None, C, X) <= 1e-10
    True
    """

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        return IncompleteFactors(operand)
