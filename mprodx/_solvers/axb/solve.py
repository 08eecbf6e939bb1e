"""One call that solves A∗X∗B = C by any method."""

from typing import Any

from numpy.typing import ArrayLike

from ..._equations import Product
from ..._factorizations.lu import factor_product
from ..._iteration.options import default_rtol
from ..._kernels.short.path import are_plain
from ..._operands import TensorLike
from ..._splittings.choices import SplittingLike
from ..._transform import Transform, TransformLike, deliver, transform_for
from ..._tuning import HARMLESS_SPREAD, LEAST_OPPOSITION
from ..._types import Array
from ..auto.axb import automatic
from ..iterations.two_step import TwoStep
from ..plan import Recipe, read_call

AXB = Recipe(Product, factor_product, automatic, TwoStep, takes_sparse=True)
_KAPPAS = {"jacobi": 0.0, "gauss-seidel": 1.0}


def take_short_path(
    arrays: tuple[Any, Any, Any], M: Transform, method: object, options: dict[str, Any], out: Any
) -> Array | None:
    """X, for an A, B and C that `are_plain`. None leaves the call, and any complaint about it, to
    the general path."""
    if not isinstance(method, str):
        return None
    domain, X = M._domain(arrays[2].shape[2:], arrays[2].dtype), None
    if method in ("auto", "direct") and not options:
        X = domain.short_path.solve(*arrays, out)
    elif method in _KAPPAS:
        given = ({"alpha": 1.0, "beta": 1.0, "rtol": default_rtol(domain)} | options).values()
        if len(given) == 3 and all(type(x) is float and 0 < x < 2 for x in given):
            alpha, beta, rtol = given
            spread = LEAST_OPPOSITION if "rtol" in options else HARMLESS_SPREAD
            X = domain.short_path.iterate(*arrays, _KAPPAS[method], alpha, beta, rtol, spread, out)
    return None if X is None else deliver(X, out)


def solve(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike,
    *,
    M: TransformLike = "dft",
    method: SplittingLike = "auto",
    out: Array | None = None,
    **options: Any,
) -> Array:
    """Solve A∗X∗B = C.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p), or None
    B : array_like or SparseTensor, shape (n, n, p), or None
        None leaves that side out of the equation.
    C : array_like, shape (m, n, p)
        With a matrix on one side only, it may be a vector, and then so is X.
    M : str, array_like, pair of callables or Transform
        See `Transform`.
    method : "auto", "direct", or a splitting
        A splitting is anything that `TwoStepSolver` takes as one. ``"auto"`` is the fastest
        safe method, which for dense tensors is the direct one. On a sparse side it iterates, to
        the default tolerance or as near as rounding allows, while that is cheaper than sparse LU.
        `AutoSolver` says what it chooses, and keeps the set-up.
    out : ndarray, optional
        An array of the result's shape and type, in any memory order, which is filled and returned.
        It may be one of the inputs. A call that fails leaves it as it was.
    **options
        For a splitting, those of `TwoStepSolver` and of its `run`. ``"auto"`` takes `rtol` and
        `atol`, and then confirms that the residual meets them; with a sparse side it takes `x0` and
        `near_nullspace` too. Every method takes `progress`.

    Returns
    -------
    ndarray, shape (m, n, p)

    Raises
    ------
    SingularTensorError
        If a side is singular, or a splitting has a zero on its diagonal. A splitting that you
        name may instead return one of a singular equation's solutions.
    ConvergenceError
        If the tolerance is not reached.

    Warns
    -----
    scipy.linalg.LinAlgWarning
        If fewer than two digits of X may be right.

    Examples
    --------
    >>> A, B, C, X = mx.gallery.diagonally_dominant(20, 10, 5, M="dct")
    >>> np.allclose(mx.solve(A, B, C, M="dct"), X)
    True
    >>> np.allclose(mx.solve(A, B, C, M="dct", method="jacobi", alpha=0.8, beta=0.8), X)
    True
    """
    target: Any = C
    if are_plain(C, A, B):
        M = transform_for(M, target.shape[2:])
        if (X := take_short_path((A, B, C), M, method, options, out)) is not None:
            return X
    return read_call(AXB, {"A": A, "B": B}, C, M, method, options, out).solve()
