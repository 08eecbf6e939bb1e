"""The QZ method, for equations with two coefficients on each side of X. It inverts none of them.

It is that of Gardiner, Laub, Amato and Moler, "Solution of the Sylvester matrix equation
AXBᵀ + CXDᵀ = E".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs

from ..._kernels.dense import stacks
from ..._kernels.sylvester import triangular_sylvester
from ..._kernels.sylvester.schur import lower_qz
from ..._operands import Operand
from ..._types import Array
from ..balanced import balance_if_needed
from ..singular import refuse_singular
from .schur import is_hermitian
from .triangular import TriangularForm, TriangularMethod, reduce_in_batches


def _diagonalized(a: Array, b: Array) -> tuple[Array, ...] | None:
    """What `lower_qz` gives, if the pencils are Hermitian and b is definite and well-conditioned.

    With the eigenvectors as W, both Wᴴ A W and Wᴴ B W are diagonal.
    """
    if not (is_hermitian(a[:, :4, :4].copy()) and is_hermitian(a) and is_hermitian(b)):
        return None
    potrf, pocon = get_lapack_funcs(("potrf", "pocon"), (b,))
    vectors, values = np.empty_like(a), np.empty((2, *a.shape[:2]), a.dtype)
    for k, sign in enumerate(np.sign(b[:, 0, 0].real)):
        factor, info = potrf(definite := sign * b[k])
        norm = np.abs(definite).sum(axis=0).max()
        if info or not pocon(factor, norm)[0] > np.finfo(a.dtype).eps ** 0.2:
            return None
        eigenvalues, w = eigh(a[k], definite, check_finite=False)
        # As unit vectors, they leave the rounding errors the size that unitary bases would.
        squares = np.linalg.norm(w, axis=0) ** 2
        vectors[k], values[:, k] = (
            w.conj().T / squares[:, np.newaxis] ** 0.5,
            (eigenvalues / squares, sign / squares),
        )
    lowers = np.zeros((2, *a.shape), a.dtype)
    np.einsum("lkii->lki", lowers)[...] = values
    return *lowers, vectors, vectors, *values


def _decompose(a: Array, b: Array) -> Sequence[Array]:
    if not a.size:
        return lower_qz(a, b)
    if (found := _diagonalized(a, b)) is not None:
        return found
    if (swapped := _diagonalized(b, a)) is not None:
        second, first, u, v, beta, alpha = swapped
        return first, second, u, v, alpha, beta
    return lower_qz(a, b)


class QZ(TriangularMethod):
    def _reduce(self, sides: list[list[Operand]]) -> list[TriangularForm]:
        parts = reduce_in_batches(_decompose, sides, flops_per_cube=300)
        return [
            TriangularForm({a.name: first, b.name: second}, {a.name: alpha, b.name: beta}, u, v)
            for (a, b), (first, second, u, v, alpha, beta) in zip(sides, parts, strict=True)
        ]

    def _refuse_hidden_singularity(self, gaps: Array, solved: Array, conditions: Array) -> None:
        """Raise for a singular slice that the computed eigenvalues miss.

        Rounding moves a pencil's eigenvalues far more than the equation's least singular value.
        So where an eigenvalue is small, a step of inverse iteration finds that singular value.
        """
        epsilon, sizes = self.domain.epsilon, self._typical_size()
        # A singular pencil's computed eigenvalues are arbitrary, and need not be that small.
        small = np.where(conditions * epsilon > 0.1, 0.05, epsilon ** (1 / 3))
        suspects = (conditions * epsilon > 1e-6) & (gaps < small * sizes)
        if not suspects.any():
            return
        with np.errstate(all="ignore"):
            # The adjoint equation, conjugated and transposed, has its sides exchanged.
            probes = solved.conj().swapaxes(1, 2) * (sizes / conditions).reshape(-1, 1, 1)
            exchanged = [(right, left) for left, right in self._terms]
            again = triangular_sylvester.solve(exchanged, probes.astype(solved.dtype, order="C"))
            least = sizes / stacks.slice_norms(again)
        noise = self.equation.noise(Operand.eigenvalue_rounding)
        refuse_singular(self.equation, suspects & ~(least > noise))


balanced_qz = partial(balance_if_needed, QZ)
