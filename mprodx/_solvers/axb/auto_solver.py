"""``method="auto"`` as an object."""

from typing import Any

from numpy.typing import ArrayLike

from ..._inverses.inverse import Choice
from ..._operands import TensorLike
from ..._result import Result
from ..._transform import TransformLike
from ..._types import Array
from ..kept import KeptPlan
from ..plan import AUTO, make_plan
from .solve import AXB


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


class AutoSolver(KeptPlan):
    """Solve A∗X∗B = C as `solve` does by default, and keep the set-up for more right-hand sides.

    A dense side is factored. For a sparse one it chooses, slice by slice, between a factorization
    and Krylov methods with Jacobi, SSOR or multigrid, and moves on from one that proves slow.
    A slice that is solved again and again is factored, once that would have paid.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    near_nullspace : array_like, shape (m, k), or a pair for A and B, optional
        For `Multigrid` on a sparse side.

    Examples
    --------
    >>> A = mx.gallery.laplacian((20, 20, 20), 2)
    >>> solver, C = mx.AutoSolver(A, None), np.ones((8000, 1, 2))
    >>> mx.residual(A, None, C, solver.solve(C)) <= 1e-10
    True
    >>> print(solver.explain())
    A: conjugate gradients with SSOR, since its row sums promise few steps (2 slices, up to ...)
    """

    def __init__(
        self,
        A: TensorLike | None,
        B: TensorLike | None,
        *,
        M: TransformLike = "dft",
        near_nullspace: Any = None,
    ) -> None:
        tensors = AXB.read({"A": A, "B": B})
        super().__init__(
            make_plan(AXB, tensors, AUTO, _given(near_nullspace=near_nullspace)), tensors, M
        )

    def solve(
        self,
        C: ArrayLike,
        *,
        x0: ArrayLike | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        adjoint: bool = False,
        progress: bool = False,
        out: Array | None = None,
    ) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
            With a matrix on one side only, it may be a vector, and then so is X.
        x0 : array_like, optional
            The initial guess; zero by default. A good one saves steps.
        rtol, atol : float, optional
            With either, the residual meets max(rtol·‖C‖_F, atol), or `ConvergenceError` is raised.
        adjoint : bool
            Solve Aᴴ∗X∗Bᴴ = C instead, with the same factors and choices.
        progress : bool
            Draw a progress bar on standard error.
        out : ndarray, optional
            Where X goes, as for `mprodx.solve`. The solver then keeps its scratch memory too.

        Returns
        -------
        ndarray, shape (m, n, p)
        """
        return self._solve(C, _given(x0=x0, rtol=rtol, atol=atol, progress=progress), out, adjoint)

    def run(
        self,
        C: ArrayLike,
        x0: ArrayLike | None = None,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        adjoint: bool = False,
        progress: bool = False,
    ) -> Result:
        """Like `solve`, but return the whole record. A missed tolerance is a status, not an error.

        A direct solve counts no iterations.

        Examples
        --------
        >>> A, C = mx.gallery.laplacian((20, 20, 20), 2), np.ones((8000, 1, 2))
        >>> first = (solver := mx.AutoSolver(A, None)).run(C)
        >>> first.iterations > 0, solver.run(C, first.x).iterations
        (True, 0)
        """
        return self._run(C, _given(x0=x0, rtol=rtol, atol=atol, progress=progress), adjoint)

    def refactor(self, A: TensorLike | None, B: TensorLike | None) -> "AutoSolver":
        """A solver for new values of the same shapes, as `DirectSolver.refactor` describes."""
        return self._with_values(AXB.read({"A": A, "B": B}))

    @property
    def choices(self) -> list[Choice]:
        """The methods in use, as named tuples.

        Each has the ``side``, "A" or "B"; the numbers of its transformed ``slices``; the
        ``method``; the most ``steps`` that it has taken; and the ``reason``. The wording may
        change. Before the first solve, they are those for a C with one column.

        Examples
        --------
        >>> mx.AutoSolver(mx.eye(3, 2), None).choices[0][:4]
        ('A', (0, 1), 'dense LU', 0)
        """
        return self._last_used.explain()

    def explain(self) -> str:
        """The `choices`, as a line of text for each."""
        return self._explain()
