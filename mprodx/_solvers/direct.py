"""The direct solver for A∗X∗B = C."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from .._algebra.singularity import check_conditions, is_well_conditioned
from .._kernels import lu
from .._transform import Domain, Operand, TensorLike, TransformLike
from .._types import Array
from .base import Solver, coefficients, require_finite_solution
from .sparse_lu import SparseFactors


class _Factored(NamedTuple):
    domain: Domain
    operands: dict[str, Operand]
    dense: dict[str, lu.Factors]
    sparse: dict[str, SparseFactors]

    def estimates(self) -> list[tuple[Operand, Array]]:
        factors = self.dense | self.sparse
        return [(operand, factors[name].conditions) for name, operand in self.operands.items()]


class DirectSolver(Solver[_Factored]):
    """Solve A∗X∗B = C as X = A⁻¹∗C∗B⁻¹, by pivoted LU of each transformed slice.

    The factors are found once and kept for every C. Sparse slices go to SciPy's sparse LU.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    M : str, array_like, pair of callables or Transform
        See `Transform`.

    Raises
    ------
    SingularTensorError
        If a transformed slice is singular, or only the transform's rounding keeps it from being.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If `condition` leaves fewer than two correct digits.

    Examples
    --------
    >>> mx.DirectSolver([[0, 1], [1, 0]], [[2]]).solve([[2], [4]])
    array([[2.],
           [1.]])
    """

    def __init__(
        self, A: TensorLike | None, B: TensorLike | None, *, M: TransformLike = "dft"
    ) -> None:
        super().__init__(coefficients(A, B), M)

    @property
    def condition(self) -> float:
        """An estimate of cond(Âₖ)·cond(B̂ₖ) for the worst slice k.

        It is good to a factor of about the root of each side's order.
        """
        self._setup_for()
        return self._condition

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> _Factored:
        # For a single C, each slice is factored and used while it is in cache.
        keep = self._only_dtype is None
        factored = _Factored(domain, operands, {}, {})
        for name, operand in operands.items():
            if operand.is_sparse:
                factored.sparse[name] = SparseFactors(operand, on_right=name == "B")
            else:
                factored.dense[name] = lu.Factors(operand.slices, on_right=name == "B", keep=keep)
        if keep:
            for each in factored.dense.values():
                each.factor()
            self._condition = check_conditions(*factored.estimates())
        return factored

    def solve(self, C: ArrayLike) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)

        Returns
        -------
        ndarray, shape (m, n, p)
        """
        target = self._right_hand_side(C)
        factored = self._setup_for(target)
        stack = factored.domain.to_slices(target)
        for factors in factored.sparse.values():
            factors.solve(stack)
        lu.solve(factored.dense.get("A"), factored.dense.get("B"), stack)
        spent = None
        if self._only_dtype is not None:
            if not is_well_conditioned(*(estimates := factored.estimates())):
                check_conditions(*estimates)
            spent = next((factored.operands[name].slices for name in factored.dense), None)
        require_finite_solution(stack, target)
        return factored.domain.from_slices(stack, spent)
