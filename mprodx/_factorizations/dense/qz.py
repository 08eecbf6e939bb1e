"""The QZ method, for equations with two coefficients on each side of X. It inverts none of them.

It is that of Gardiner, Laub, Amato and Moler, "Solution of the Sylvester matrix equation
AXBᵀ + CXDᵀ = E".
"""

from functools import partial

import numpy as np

from ..._kernels.dense import stacks
from ..._kernels.sylvester import triangular_sylvester
from ..._kernels.sylvester.schur import lower_qz
from ..._operands import Operand
from ..._types import Array
from ..balanced import balance_if_needed
from ..base import singular_equation
from .triangular import TriangularForm, TriangularMethod, reduce_in_batches


class QZ(TriangularMethod):
    def _reduce(self, sides: list[list[Operand]]) -> list[TriangularForm]:
        parts = reduce_in_batches(lower_qz, sides, flops_per_cube=300)
        return [
            TriangularForm({a.name: first, b.name: second}, {a.name: alpha, b.name: beta}, u, v)
            for (a, b), (first, second, u, v, alpha, beta) in zip(sides, parts, strict=True)
        ]

    def _refuse_hidden_singularity(self, gaps: Array, solved: Array, conditions: Array) -> None:
        """Rounding moves a pencil's eigenvalues far more than the equation's least singular value.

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
        for s in np.flatnonzero(suspects & ~(least > noise))[:1]:
            raise singular_equation(self.equation, s)


balanced_qz = partial(balance_if_needed, QZ)
