"""The two-step parameterized iteration for A∗X∗B = C."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from .._kernels.equation import System
from .._kernels.stacks import largest_product
from .._transform import Domain, Operand, TensorLike, TransformLike
from .._types import Array
from .._validation import as_choice, as_real
from .base import coefficients
from .convergence import ConvergenceReport, report_on
from .iterative import IterativeSolver, default_rtol
from .krylov import KrylovIteration, krylov_method
from .operators import linear_operator, x_shape
from .result import State
from .run import Ending, Equation, Task
from .sides import parameters_of, prepare_side, read_choices
from .splittings import Auto, SplittingLike

PreconditionerLike: TypeAlias = str | tuple[TensorLike | None, TensorLike | None] | None


def _precondition(equation: Equation, stack: Array, opposite: bool) -> Array:
    for side in equation.sides.values():
        splitting = side.for_original
        stack = (splitting.apply_inverse_opposite if opposite else splitting.apply_inverse)(stack)
    return stack


class TwoStepSolver(IterativeSolver):
    """Solve A∗X∗B = C by a two-step iteration, for one C or many.

    With splittings A = F₁ − G₁ and B = F₂ − G₂, and from Y₀ = X₀∗B, each step is ::

        Y ← Y + α F₁⁻¹ ∗ (C − A∗Y)
        X ← X + β (Y − X∗B) ∗ F₂⁻¹

    It converges from every start when ρ(I − αF₁⁻¹∗A) < 1 and ρ(I − βB∗F₂⁻¹) < 1.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    splitting : "jacobi", "gauss-seidel", SOR, AOR or a tensor F
        A 2-tuple gives A's and B's separately. A sparse side takes no tensor F.
    alpha, beta : positive float or "auto"
        ``"auto"`` chooses a value for each transformed slice, and raises `ConvergenceError` if
        none converges. So does an ω of ``"auto"``.
    preconditioner : (P1, P2) or "I+S", optional
        Invertible tensors, or None for either. The iteration runs on P₁∗A, B∗P₂ and P₁∗C∗P₂,
        and `splitting` splits those. Residuals are still those of the original equation.
        A sparse side's preconditioner is sparse.
        ``"I+S"`` cancels the first superdiagonal, which speeds up Gauss-Seidel on M-matrices.
    acceleration : "krylov", optional
        Use each splitting as the preconditioner of a Krylov method: conjugate gradients for a
        Hermitian side with a positive diagonal, and otherwise BiCGSTAB. It chooses its own steps.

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
        A: TensorLike | None,
        B: TensorLike | None,
        *,
        M: TransformLike = "dft",
        splitting: SplittingLike = "gauss-seidel",
        alpha: float | Auto = 1.0,
        beta: float | Auto = 1.0,
        preconditioner: PreconditionerLike = None,
        acceleration: str | None = None,
    ) -> None:
        sides = coefficients(A, B)
        self._choices, tensors = read_choices(sides, splitting, alpha, beta, preconditioner)
        self._is_accelerated = acceleration is not None
        if acceleration is not None:
            as_choice("acceleration", acceleration, ["krylov"], also="None")
            if alpha != 1 or beta != 1:
                raise ValueError(
                    "alpha or beta is given, but acceleration chooses its own steps; they need "
                    "to be left out"
                )
        super().__init__(tensors, M)

    def check(self, *, rtol: float | None = None) -> ConvergenceReport:
        """Find out whether the iteration converges, why, and how fast, without a C.

        This takes eigenvalues, and usually costs more than a solve.

        Parameters
        ----------
        rtol : float, optional
            The tolerance to predict the steps for; that of `run` by default.

        Returns
        -------
        ConvergenceReport

        Examples
        --------
        >>> report = mx.TwoStepSolver([[2, -1], [-1, 2]], None, splitting="jacobi").check()
        >>> report.converges, round(report.spectral_radius[0], 6), report.predicted_steps
        (True, 0.5, 34)
        """
        equation = self._setup_for()
        if rtol is None:
            rtol = default_rtol(equation.domain.epsilon)
        return report_on(equation.sides, as_real("rtol", rtol, minimum=0, strict=True))

    def as_preconditioner(self, shape: tuple[int, int] | None = None) -> Any:
        """The splittings as a SciPy ``LinearOperator``: R ↦ αβ F₁⁻¹∗R∗F₂⁻¹, one step from zero.

        It approximates the inverse of `as_operator`, which also describes `shape`.

        Examples
        --------
        >>> from scipy.sparse.linalg import gmres
        >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 4)
        >>> P = mx.TwoStepSolver(A, B).as_preconditioner()
        >>> x, failed = gmres(mx.as_operator(A, B), C.ravel(), M=P, atol=0)
        >>> np.allclose(x.reshape(X.shape), X, atol=1e-3)
        True
        """
        return linear_operator(self, x_shape(self._operands, shape), _precondition)

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Equation:
        sides = {name: prepare_side(name, each, operands) for name, each in self._choices.items()}
        left, right = (sides[name].for_original if name in sides else None for name in "AB")
        gain = largest_product(*(operands[name].gains() for name in sides))
        equation = Equation(domain, System(left, right), gain, parameters_of(sides, domain), sides)
        if self._is_accelerated:
            equation.iteration = partial(KrylovIteration, [*map(krylov_method, sides.values())])
        return equation

    def _iterate(
        self, task: Task, by_step: bool, callback: Callable[[State], object] | None
    ) -> Ending:
        if self._is_accelerated and (by_step or callback is not None):
            raise ValueError(
                f"{'stop' if by_step else 'callback'} is given, but acceleration solves one side "
                "after the other, with no X in between; it needs acceleration=None"
            )
        return super()._iterate(task, by_step, callback)
