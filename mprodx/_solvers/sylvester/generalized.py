"""The generalized Sylvester equation."""

from numpy.typing import ArrayLike

from ..._equations import GeneralizedSylvester
from ..._factorizations.shifted import factor_generalized
from ..._operands import TensorLike
from ..._transform import TransformLike
from ..._types import Array
from ..plan import Recipe, read_call

GENERALIZED_SYLVESTER = Recipe(GeneralizedSylvester, factor_generalized, takes_sparse=True)


def solve_generalized_sylvester(
    A: TensorLike,
    B: TensorLike,
    C: TensorLike,
    D: TensorLike,
    E: ArrayLike,
    *,
    M: TransformLike = "dft",
    progress: bool = False,
) -> Array:
    """Solve A∗X∗B + C∗X∗D = E, by QZ decompositions of each transformed slice.

    There is a unique solution when, in each transformed slice, the pencils A − λC and D + λB are
    regular and share no eigenvalue, ∞ included. No coefficient is inverted, so any of them may be
    singular. If one pair is large and sparse, only the other is decomposed.

    Parameters
    ----------
    A, C : array_like or SparseTensor, shape (m, m, p)
    B, D : array_like or SparseTensor, shape (n, n, p)
    E : array_like, shape (m, n, p)
    M : str, array_like, pair of callables or Transform
    progress : bool
        Draw a progress bar on standard error.

    Returns
    -------
    ndarray, shape (m, n, p)

    Raises
    ------
    SingularTensorError
        If there is no unique solution.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If the equation is so ill-conditioned that X may be worthless.

    Examples
    --------
    >>> A, C = [[1, 0], [0, 0]], [[0, 0], [0, 1]]  # both singular
    >>> mx.solve_generalized_sylvester(A, [[2]], C, [[4]], [[2], [8]])
    array([[1.],
           [2.]])
    """
    return read_call(
        GENERALIZED_SYLVESTER,
        {"A": A, "B": B, "C": C, "D": D},
        E,
        M,
        options={"progress": progress},
    ).solve()
