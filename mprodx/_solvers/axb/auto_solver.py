"""``method="auto"`` as an object."""

from numpy.typing import ArrayLike

from ..._operands import TensorLike
from ..._transform import TransformLike
from ..._types import Array
from ..plan import AUTO, Plan
from ..setups import KeptPlan
from .solve import AXB


class AutoSolver(KeptPlan):
    """Solve A∗X∗B = C as `solve` does by default, and keep the set-up for more right-hand sides.

    A dense side is factored. For a sparse one it chooses, slice by slice, among Krylov methods with
    SSOR, multigrid and sparse LU, and moves on from a method that turns out to be slow.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    M : str, array_like, pair of callables or Transform
        See `Transform`.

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
        self, A: TensorLike | None, B: TensorLike | None, *, M: TransformLike = "dft"
    ) -> None:
        super().__init__(Plan(AXB, AUTO), AXB.read({"A": A, "B": B}), M)

    def solve(
        self,
        C: ArrayLike,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        progress: bool = False,
    ) -> Array:
        """Solve for X.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        rtol, atol : float, optional
            With either, the residual meets max(rtol·‖C‖_F, atol), or `ConvergenceError` is raised.
        progress : bool
            Draw a progress bar on standard error.

        Returns
        -------
        ndarray, shape (m, n, p)
        """
        tolerances = {name: x for name, x in (("rtol", rtol), ("atol", atol)) if x is not None}
        return self._solve(C, {"progress": progress, **tolerances})

    def explain(self) -> str:
        """The methods in use, and why: a line of text for each, whose wording may change.

        Before the first solve, they are those for a C with one column.
        """
        return self._explain()
