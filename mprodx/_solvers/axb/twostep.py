"""The two-step parameterized iteration for A∗X∗B = C."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from ..._operands import TensorLike
from ..._result import Result, State
from ..._splittings.choices import PreconditionerLike, SplittingLike
from ..._splittings.report import ConvergenceReport
from ..._transform import TransformLike
from ..._types import Array
from ..iterations.iteration import as_iteration
from ..kept import KeptPlan
from ..plan import plan_iteration
from .solve import AXB


class TwoStepSolver(KeptPlan):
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
    splitting : str, splitting, or a tensor F
        "jacobi", "gauss-seidel", `SOR`, `AOR`, `SSOR`, `ILU`, `Multigrid` or `ApproximateInverse`;
        or a `DirectSolver`, whose sides are then F₁ and F₂. A 2-tuple gives A's and B's separately.
        A sparse side's F is sparse.
    alpha, beta : positive float, array or "auto"
        ``"auto"`` chooses a value for each transformed slice, and raises `ConvergenceError` if
        none converges. So does an ω of ``"auto"``. An array gives them, as a `Result` lists them.
    preconditioner : (P1, P2) or "I+S", optional
        Invertible tensors, or None for either. The iteration runs on P₁∗A, B∗P₂ and P₁∗C∗P₂,
        and `splitting` splits those. Residuals are still those of the original equation.
        A sparse side's preconditioner is sparse.
        ``"I+S"`` cancels the first superdiagonal, which speeds up Gauss-Seidel on M-matrices.
    acceleration : "krylov" or "multigrid", optional
        Use each splitting as the preconditioner of a Krylov method: conjugate gradients for a
        Hermitian side with a positive diagonal, and otherwise BiCGSTAB. It takes no weights.
        With ``"multigrid"``, a sparse side's splitting is the smoother of algebraic multigrid,
        which is then the preconditioner.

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
        alpha: ArrayLike | None = 1.0,
        beta: ArrayLike | None = 1.0,
        preconditioner: PreconditionerLike = None,
        acceleration: str | None = None,
    ) -> None:
        tensors, steps = AXB.read({"A": A, "B": B}), {"alpha": alpha, "beta": beta}
        options = steps | {"preconditioner": preconditioner, "acceleration": acceleration}
        super().__init__(plan_iteration(AXB, tensors, splitting, options), tensors, M)

    def solve(
        self,
        C: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        stop: str = "residual",
        callback: Callable[[State], object] | None = None,
        progress: bool = False,
        out: Array | None = None,
    ) -> Array:
        """Solve for X. The arguments are those of `run`, and this one.

        Parameters
        ----------
        out : ndarray, optional
            Where X goes, as for `mprodx.solve`. The solver then keeps its scratch memory too.

        Returns
        -------
        ndarray
            The solution; or the iterate that was asked for, by ``rtol=0, maxiter=k`` or by a
            callback that returned True.

        Raises
        ------
        ConvergenceError
            If the iteration diverges, stagnates, or reaches `maxiter` before its tolerance.
        """
        options = {"x0": x0, "rtol": rtol, "atol": atol, "maxiter": maxiter, "stop": stop}
        return self._solve(C, options | {"callback": callback, "progress": progress}, out)

    def run(
        self,
        C: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float = 0.0,
        maxiter: int | None = None,
        stop: str = "residual",
        callback: Callable[[State], object] | None = None,
        progress: bool = False,
    ) -> Result:
        """Iterate, and return the whole record. Failure to converge is a status, not an error.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        x0 : array_like, optional
            The initial guess; zero by default.
        rtol, atol : float
            `rtol` is 1e-10 by default, or 1e-5 in single precision. If neither is given, the
            equilibrated residual has to meet that too, so that small rows are solved. If both are
            0 and `maxiter` is given, the result is exactly that iterate.
        maxiter : int, optional
            The most steps for any slice; 10,000 by default.
        stop : {"residual", "step"}
            ``"residual"``: the returned X's residual, in the caller's domain, has a norm of at
            most max(rtol·‖C‖_F, atol). ``"step"``, the paper's rule: all slices advance together
            until ‖Xₖ₊₁ − Xₖ‖_F ≤ max(rtol·‖Xₖ₊₁‖_F, atol).
        callback : callable, optional
            Called after each step with an object that has ``iteration``, ``residual`` and
            ``x``. Returning True stops the run. All slices then advance together, which is slower.
            With two sides, an accelerated run takes none.
        progress : bool
            Draw a progress bar on standard error.

        Returns
        -------
        Result
        """
        options = {"x0": x0, "rtol": rtol, "atol": atol, "maxiter": maxiter, "stop": stop}
        return self._run(C, options | {"callback": callback, "progress": progress})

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
        return as_iteration(self._setups.serving()).check(rtol)
