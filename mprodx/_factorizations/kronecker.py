"""Any square equation as one sparse system for X's entries: exact about units, and expensive."""

from typing import Any

import numpy as np

from .._equations import Equation, Product
from .._errors import SingularTensorError
from .._inverses.fixed import FixedInverse
from .._kernels.sparse.csr import SparseStack, csr_array, unite
from .._operands import KnownRounding, Operand, SparseOperand
from .._tuning import KRONECKER_MOST_ENTRIES, KRONECKER_MOST_TIME
from .._types import Array
from .singular import place_of, singular_equation
from .sparse.cost import FactoringCost
from .sparse.slices import SparseLU


def _parts(operand: Operand | None, order: int, count: int) -> list[tuple[Any, Any, Any]]:
    """Each slice of a coefficient, its magnitudes, and bounds on its errors."""
    import scipy.sparse

    if operand is None:
        identity = csr_array(scipy.sparse.identity(order))
        return count * [(identity, identity, 0 * identity)]
    errors = operand.with_entries(operand.entry_errors())
    slices = zip(
        *(map(x.sparse_slices().matrix, range(count)) for x in (operand, errors)), strict=True
    )
    return [(matrix, abs(matrix), error) for matrix, error in slices]


def kronecker_matrices(equation: Equation) -> Operand | None:
    """Σ L ⊗ Rᵀ for each slice; None if its LU would cost too much."""
    from scipy.sparse import kron

    domain, (m, n) = equation.domain, (side.shape[0] for side in equation.sides(equation.operands))
    terms = []
    for left, right in equation.terms:
        lefts = _parts(equation.source(left), m, domain.count)
        rights = _parts(equation.source(right), n, domain.count)
        if equation.is_adjoint(right):
            terms.append((lefts, [[x.conj() for x in each] for each in rights]))
        else:
            terms.append((lefts, [[x.T for x in each] for each in rights]))
    if sum(a[0][2].nnz * b[0][2].nnz for a, b in terms) > KRONECKER_MOST_ENTRIES:
        return None
    values, errors = [], []
    for s in range(domain.count):
        pairs = [(lefts[s], rights[s]) for lefts, rights in terms]
        values.append(sum(kron(a[0], b[0], "csr") for a, b in pairs))
        errors.append(sum(kron(a[1], b[2], "csr") + kron(a[2], b[1], "csr") for a, b in pairs))
    both = [csr_array(matrix) for matrix in values + errors]
    for matrix in both:
        matrix.sum_duplicates()
    pattern, entries = unite(both)
    slices = SparseStack(pattern, entries[: domain.count].astype(domain.dtype))
    rounding = KnownRounding(entries[domain.count :, np.newaxis].real)
    matrices = SparseOperand(equation.subject, slices, domain, rounding)
    return matrices if FactoringCost(matrices).is_within(KRONECKER_MOST_TIME) else None


class KroneckerLU(FixedInverse):
    """The sparse LU of the `kronecker_matrices`."""

    def __init__(self, equation: Equation, matrices: Operand) -> None:
        super().__init__(equation)
        try:
            self._lu = SparseLU(Product({"A": matrices})).factor()
        except SingularTensorError as error:
            raise singular_equation(equation, place_of(error, self.domain)) from None
        self.conditions = {equation.subject: self._lu.conditions["A"]}

    def apply(self, c: Array) -> Array:
        return self._lu.apply(np.ascontiguousarray(c).reshape(len(c), -1, 1)).reshape(c.shape)

    def apply_adjoint(self, c: Array) -> Array:
        vectors = np.ascontiguousarray(c).reshape(len(c), -1, 1)
        return self._lu.adjoint.apply(vectors).reshape(c.shape)
