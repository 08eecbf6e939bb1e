"""The Sylvester equation."""

from typing import Any

from numpy.typing import ArrayLike

from ..._equations import Sylvester
from ..._factorizations.dense.doubling import balanced_doubling
from ..._iteration.options import RUN_OPTIONS
from ..._operands import TensorLike
from ..._result import Result
from ..._splittings.choices import SplittingLike
from ..._splittings.report import ConvergenceReport
from ..._transform import TransformLike
from ..._types import Array
from ..auto.sylvester import automatic_sylvester, factor_sylvester
from ..iterations.iteration import as_iteration
from ..iterations.sylvester import SylvesterIteration
from ..kept import KeptPlan
from ..plan import Recipe, check_options, make_plan, read_call

SYLVESTER = Recipe(
    Sylvester,
    factor_sylvester,
    automatic_sylvester,
    SylvesterIteration,
    takes_sparse=True,
    doubling=balanced_doubling,
)


class SylvesterSolver(KeptPlan):
    """Solve A∗X + X∗B = C, for one C or many.

    There is a unique solution when no transformed slice of A shares an eigenvalue with that of −B.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p)
    B : array_like or SparseTensor, shape (n, n, p)
    M : str, array_like, pair of callables or Transform
    method : "auto", "direct", "doubling", a splitting, or a pair of splittings
        ``"direct"`` keeps the Schur forms. ``"doubling"`` needs only products, and keeps nothing;
        it is for A and B whose eigenvalues all have real parts of one sign.
        A splitting is "jacobi", "gauss-seidel", SOR, AOR or SSOR. It iterates: it solves
        (F₁/α)∗Δ + Δ∗(F₂/β) = C − A∗X − X∗B and adds Δ to X. SSOR takes such a step of SOR
        forwards, and then one backwards. `ILU`, `Multigrid` and `ApproximateInverse` iterate on a
        shifted sparse system of the larger side for each eigenvalue of the other.
        ``"auto"`` iterates where diagonal dominance proves that to be quick, and is direct
        otherwise. With a large sparse side it solves those shifted systems as `AutoSolver` would.
    alpha, beta : positive float or "auto"
        For a splitting.
    acceleration : "krylov" or "multigrid", optional
        Use the splitting as the preconditioner of a Krylov method: conjugate gradients if A and B
        are Hermitian and every aᵢᵢ + bⱼⱼ is positive, and otherwise BiCGSTAB. ``"multigrid"`` needs
        a sparse side, and solves those shifted systems with the splitting as the smoother.

    Raises
    ------
    SingularTensorError
        If there is no unique solution.

    Examples
    --------
    >>> solver = mx.SylvesterSolver([[4, 1], [1, 3]], [[2]], method="gauss-seidel")
    >>> solver.solve([[8], [11]]).round(8)
    array([[1.],
           [2.]])
    """

    def __init__(
        self,
        A: TensorLike,
        B: TensorLike,
        *,
        M: TransformLike = "dft",
        method: SplittingLike = "auto",
        alpha: float | str = 1.0,
        beta: float | str = 1.0,
        acceleration: str | None = None,
    ) -> None:
        options: dict[str, Any] = {} if acceleration is None else {"acceleration": acceleration}
        options |= {name: step for name, step in (("alpha", alpha), ("beta", beta)) if step != 1}
        tensors = SYLVESTER.read({"A": A, "B": B})
        super().__init__(make_plan(SYLVESTER, tensors, method, options), tensors, M)

    def solve(
        self, C: ArrayLike, *, adjoint: bool = False, out: Array | None = None, **options: Any
    ) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        adjoint : bool
            Solve Aᴴ∗X + X∗Bᴴ = C instead, with the same Schur forms or factors.
        out : ndarray, optional
            Where X goes, as for `mprodx.solve`. The solver then keeps its scratch memory too.
        **options
            For a splitting, those of `TwoStepSolver.solve`. ``"auto"`` takes `rtol` and `atol`;
            without them it goes on to the level of rounding. Every method takes `progress`.
        """
        check_options(self._plan.method, options, RUN_OPTIONS)
        return self._solve(C, options, out, adjoint)

    def run(self, C: ArrayLike, *, adjoint: bool = False, **options: Any) -> Result:
        """Like `solve`, but return the whole record. A direct solve counts no iterations."""
        check_options(self._plan.method, options, RUN_OPTIONS)
        return self._run(C, options, adjoint)

    def explain(self) -> str:
        """The method in use, and why. A solve that goes badly can change it.

        Examples
        --------
        >>> print(mx.SylvesterSolver([[4, 1], [1, 3]], [[2]]).explain())
        the direct method, since no iteration promises to be faster
        """
        return self._explain()

    def check(self, *, rtol: float | None = None) -> ConvergenceReport:
        """Find out whether the iteration converges, why, and how fast, without a C.

        `method` has to be a splitting. The radii are those of the whole step, which acts on the
        m·n entries of a slice of X. `rtol` is as for `TwoStepSolver.check`.

        Examples
        --------
        >>> report = mx.SylvesterSolver([[2, -1], [-1, 2]], [[2]], method="jacobi").check()
        >>> report.converges, round(report.spectral_radius[0], 6)
        (True, 0.25)
        """
        return as_iteration(self._setups.serving()).check(rtol)


def solve_sylvester(
    A: TensorLike,
    B: TensorLike,
    C: ArrayLike,
    *,
    M: TransformLike = "dft",
    method: SplittingLike = "auto",
    **options: Any,
) -> Array:
    """Solve A∗X + X∗B = C. `SylvesterSolver` and its `solve` describe the arguments.

    Since nothing has to be kept, ``"auto"`` tries doubling first on dense slices.

    Examples
    --------
    >>> mx.solve_sylvester([[1, 1], [0, 1]], [[1, 1], [0, 1]], [[5, 9], [6, 11]])
    array([[1., 2.],
           [3., 4.]])
    """
    return read_call(SYLVESTER, {"A": A, "B": B}, C, M, method, options).solve()
