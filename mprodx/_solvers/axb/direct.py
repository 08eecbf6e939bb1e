"""The direct solver for A∗X∗B = C."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._inverses.verdict import worst_condition
from ..._operands import Operand, TensorLike
from ..._splittings.inverse import InverseSplitting
from ..._splittings.splitting import Splitting, SplittingOption
from ..._transform import Domain, TransformLike
from ..._types import Array
from ..._validation import require_shape
from ..kept import KeptPlan
from ..plan import DIRECT, Plan
from .solve import AXB


def _are_alike(first: Domain, second: Domain) -> bool:
    """Whether they make the same slices of a tube."""
    if first is second or (first.count, first.dtype) != (second.count, second.dtype):
        return first is second
    tube = np.random.default_rng(0).standard_normal((1, 1, *first.tube_shape))
    one, other = first.to_slices(tube), second.to_slices(tube)
    return bool(np.linalg.norm(one - other) <= first.epsilon**0.5 * np.linalg.norm(one))


class DirectSolver(KeptPlan, SplittingOption):
    """Solve A∗X∗B = C as X = A⁻¹∗C∗B⁻¹, by pivoted LU of each transformed slice.

    The factors are found once and kept for every C. A slice whose rows or columns differ much in
    size is equilibrated, and its solutions are refined. Sparse slices get a multifrontal
    factorization, which makes use of any symmetry, and each solution's backward error is checked.

    It is also a splitting. In ``TwoStepSolver(A2, B2, splitting=DirectSolver(A, B))``, F₁ = A and
    F₂ = B, so that a nearby equation is solved with the old factors.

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
        If a transformed slice is singular, or only rounding keeps it from being.
    MemoryError
        If sparse factors would not fit. It gives their size.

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

    _given_as = "a DirectSolver"

    def __init__(
        self, A: TensorLike | None, B: TensorLike | None, *, M: TransformLike = "dft"
    ) -> None:
        super().__init__(Plan(AXB, DIRECT), AXB.read({"A": A, "B": B}), M)

    @property
    def condition(self) -> float:
        """An estimate of cond(Âₖ)·cond(B̂ₖ) for the worst slice k, after any equilibration.

        It is good to a factor of about the root of each side's order.
        """
        return worst_condition(self._setups.serving())

    def refactor(self, A: TensorLike | None, B: TensorLike | None) -> "DirectSolver":
        """A solver for new values of the same shapes, as Newton's method and time stepping give.

        A sparse side keeps its ordering and symbolic analysis if its entries lie on this solver's
        pattern, or on a part of it. With new entries, it is analysed again. This solver stays as
        it is.

        Examples
        --------
        >>> A, shifted = (mx.gallery.laplacian((9, 9), 2, shift=shift) for shift in (0, 1))
        >>> C = np.ones((81, 1, 2))
        >>> X = mx.DirectSolver(A, None).refactor(shifted, None).solve(C)
        >>> mx.residual(shifted, None, C, X) < 1e-14
        True
        """
        return self._with_values(AXB.read({"A": A, "B": B}))

    def solve(self, C: ArrayLike, *, adjoint: bool = False, out: Array | None = None) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
            With a matrix on one side only, it may be a vector, and then so is X.
        adjoint : bool
            Solve Aᴴ∗X∗Bᴴ = C instead, with the same factors.
        out : ndarray, optional
            Where X goes, as for `mprodx.solve`. The solver then keeps its scratch memory too.

        Returns
        -------
        ndarray, shape (m, n, p)

        Examples
        --------
        >>> mx.DirectSolver([[1, 2], [0, 1]], None).solve([1, 4], adjoint=True)
        array([1., 2.])
        """
        return self._solve(C, {}, out, adjoint)

    def _transformed(self, half: bool) -> SplittingOption:
        return self.transformed(half=half)

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        name, own = "B" if operand.name.startswith("B") else "A", self._setups.operands
        if name not in own:
            raise ValueError(
                f"{name}'s splitting is a DirectSolver whose {name} is None; it needs one that has "
                "that side, or a pair of splittings"
            )
        require_shape(f"the DirectSolver's {name}", own[name], operand.shape, name)
        dtype = operand.domain.tensor_dtype
        inverse = self._setups.serving(np.empty(0, dtype))
        if inverse.domain.tensor_dtype != dtype:
            raise ValueError(
                f"the splitting is a DirectSolver for {inverse.domain.tensor_dtype}, but the "
                f"equation is in {dtype}; {name} needs to be of that type too"
            )
        if not _are_alike(inverse.domain, operand.domain):
            raise ValueError("the splitting is a DirectSolver for another M; it needs the same M")
        return InverseSplitting(operand, inverse.of_side(name))
