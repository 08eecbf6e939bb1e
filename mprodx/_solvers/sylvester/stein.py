"""The Stein equation."""

from numpy.typing import ArrayLike

from ..._equations import Stein
from ..._factorizations.dense.doubling import balanced_doubling
from ..._factorizations.dense.schur import balanced_schur
from ..._transform import TransformLike
from ..._types import Array
from ..auto.sylvester import automatic_dense
from ..plan import Recipe, read_call

STEIN = Recipe(Stein, balanced_schur, automatic_dense, doubling=balanced_doubling)


def solve_stein(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    *,
    M: TransformLike = "dft",
    method: str = "auto",
    progress: bool = False,
) -> Array:
    """Solve A∗X∗B + X = C, the discrete Sylvester equation.

    There is a unique solution when λμ ≠ −1 for the eigenvalues λ of Âₖ and μ of B̂ₖ.

    Parameters
    ----------
    A, B, C : array_like, shapes (m, m, p), (n, n, p) and (m, n, p)
    M : str, array_like, pair of callables or Transform
    method : "auto", "direct" or "doubling"
        ``"direct"`` takes Schur forms. ``"doubling"`` needs |λμ| < 1; ``"auto"`` tries it first.
    progress : bool
        Draw a progress bar on standard error.

    Examples
    --------
    >>> mx.solve_stein([[2]], [[3]], [[14]])
    array([[2.]])
    """
    return read_call(STEIN, {"A": A, "B": B}, C, M, method, {"progress": progress}).solve()
