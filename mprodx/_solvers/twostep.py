"""The two-step parameterized iteration for A∗X∗B = C."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.equation import System
from .._transform import Domain, Operand, TransformLike
from .base import coefficients
from .iterative import IterativeSolver
from .run import Equation
from .sides import parameters_of, prepare_side, read_choices
from .splittings import Auto, SplittingLike

PreconditionerLike: TypeAlias = tuple[ArrayLike | None, ArrayLike | None] | None


class TwoStepSolver(IterativeSolver):
    """Solve A∗X∗B = C by a two-step iteration, for one C or many.

    With splittings A = F₁ − G₁ and B = F₂ − G₂, and from Y₀ = X₀∗B, each step is ::

        Y ← Y + α F₁⁻¹ ∗ (C − A∗Y)
        X ← X + β (Y − X∗B) ∗ F₂⁻¹

    It converges from every start when ρ(I − αF₁⁻¹∗A) < 1 and ρ(I − βB∗F₂⁻¹) < 1.

    Parameters
    ----------
    A : array_like, shape (m, m, p), or None
    B : array_like, shape (n, n, p), or None
        None leaves that side out of the equation.
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    splitting : "jacobi", "gauss-seidel", SOR, AOR or a tensor F
        A 2-tuple gives A's and B's separately.
    alpha, beta : positive float
    preconditioner : (P1, P2), optional
        Invertible tensors, or None for either. The iteration runs on P₁∗A, B∗P₂ and P₁∗C∗P₂,
        and `splitting` splits those. Residuals are still those of the original equation.

    References
    ----------
    Behera, Panda and Sahoo, "Two-step parameterized tensor-based iterative methods for solving
    A ∗M X ∗M B = C".

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(20, 10, 5)
    >>> solver = mx.TwoStepSolver(A, B, splitting="gauss-seidel", alpha=0.95, beta=0.95)
    >>> np.allclose(solver.solve(C), X)
    True
    >>> solver.run(C, maxiter=2).status
    'maxiter'
    """

    def __init__(
        self,
        A: ArrayLike | None,
        B: ArrayLike | None,
        *,
        M: TransformLike = "dft",
        splitting: SplittingLike = "gauss-seidel",
        alpha: float | Auto = 1.0,
        beta: float | Auto = 1.0,
        preconditioner: PreconditionerLike = None,
    ) -> None:
        sides = coefficients(A, B)
        self._choices, tensors = read_choices(sides, splitting, alpha, beta, preconditioner)
        super().__init__(tensors, M)

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Equation:
        sides = {name: prepare_side(name, each, operands) for name, each in self._choices.items()}
        left, right = (sides[name].for_original if name in sides else None for name in "AB")
        with np.errstate(over="ignore"):
            gain = float(np.prod([operands[name].norms for name in sides], axis=0).max())
        return Equation(domain, System(left, right), gain, parameters_of(sides))
