"""The Lyapunov equation, plain and generalized."""

from typing import Any

from numpy.typing import ArrayLike

from ..._equations import GeneralizedLyapunov, Lyapunov
from ..._factorizations.dense.doubling import balanced_doubling
from ..._factorizations.dense.qz import balanced_qz
from ..._factorizations.dense.schur import balanced_schur
from ..._operands import TensorLike
from ..._splittings.choices import SplittingLike
from ..._transform import TransformLike
from ..._types import Array
from ..auto.sylvester import automatic_lyapunov
from ..iterations.sylvester import SylvesterIteration
from ..plan import Recipe, read_call

# X is as large as a dense A, so the direct methods can afford to make a sparse one dense.
LYAPUNOV = Recipe(
    Lyapunov,
    balanced_schur,
    automatic_lyapunov,
    SylvesterIteration,
    takes_sparse=True,
    doubling=balanced_doubling,
)
GENERALIZED_LYAPUNOV = Recipe(GeneralizedLyapunov, balanced_qz, takes_sparse=True)


def lyapunov_recipe(A: object, E: object) -> tuple[Recipe, dict[str, object]]:
    return (LYAPUNOV, {"A": A}) if E is None else (GENERALIZED_LYAPUNOV, {"A": A, "E": E})


def solve_lyapunov(
    A: TensorLike,
    C: ArrayLike,
    *,
    E: TensorLike | None = None,
    M: TransformLike = "dft",
    method: SplittingLike = "auto",
    **options: Any,
) -> Array:
    """Solve A∗X + X∗Aᴴ = C; or, given E, A∗X∗Eᴴ + E∗X∗Aᴴ = C.

    There is a unique solution when λᵢ + conj(λⱼ) ≠ 0 for the eigenvalues of each transformed slice
    of A. With E, they are those of the pencil A − λE, and none may be infinite.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (n, n, p)
    C : array_like, shape (n, n, p)
    E : array_like or SparseTensor, shape (n, n, p), optional
        It is not inverted.
    M : str, array_like, pair of callables or Transform
    method : "auto", "direct", "doubling", or a splitting
        ``"direct"`` takes one Schur form for each slice, or with E one QZ decomposition.
        ``"doubling"`` is for eigenvalues whose real parts have one sign. ``"auto"`` tries that
        first, or iterates on a sparse A that is diagonally dominant enough, and is otherwise
        direct. A splitting iterates as `SylvesterSolver` does with B = Aᴴ. With E, only
        ``"auto"`` and ``"direct"`` apply.
    **options
        Without E, those of `SylvesterSolver` and of its `solve`. With E, only `progress`.

    Raises
    ------
    SingularTensorError
        If there is no unique solution.

    Examples
    --------
    >>> mx.solve_lyapunov([[1, 0], [0, 2]], [[2, 3], [3, 8]])
    array([[1., 1.],
           [1., 2.]])
    >>> mx.solve_lyapunov([[2]], [[24]], E=[[3]])
    array([[2.]])
    """
    return read_call(*lyapunov_recipe(A, E), C, M, method, options).solve()
