"""The public functions: each builds a graph around its counterpart for one process."""

from typing import Any

from .._algebra.products import require_chain
from .._solvers.axb.solve import AXB
from .._solvers.least_squares.tikhonov import tikhonov_recipe
from .._solvers.sylvester.generalized import GENERALIZED_SYLVESTER
from .._solvers.sylvester.lyapunov import lyapunov_recipe
from .._solvers.sylvester.stein import STEIN
from .._solvers.sylvester.sylvester import SYLVESTER
from .._transform import TransformLike
from . import _worker
from ._layout import WHOLE, Layout, Lazy, as_lazy
from ._solving import solve_lazily


def _product(layout: Layout, factors: list[tuple[Any, Lazy]]) -> Any:
    """The slices of the product, from each factor's slices.

    It starts at a dense factor, and so stays dense.
    """
    first = next(i for i, (_, tensor) in enumerate(factors) if tensor.pattern is None)
    product = factors[first][0]
    for stack, tensor in reversed(factors[:first]):
        shape = tensor.shape[0], product.chunks[2]
        product = layout.map_slices(
            _worker.multiply_slices, shape, stack, product, tensor.pattern, None
        )
    for stack, tensor in factors[first + 1 :]:
        shape = product.chunks[1], stack.chunks[2] if tensor.pattern is None else tensor.shape[1]
        product = layout.map_slices(
            _worker.multiply_slices, shape, product, stack, None, tensor.pattern
        )
    return product


def mprod(A: Any, B: Any, *more: Any, M: TransformLike = "dft") -> Any:
    """The M-product A∗B∗…, lazily. The arguments are those of `mprodx.mprod`.

    Returns
    -------
    dask.array.Array

    Examples
    --------
    >>> import dask.array as da
    >>> from mprodx import distributed
    >>> distributed.mprod(da.from_array([[[1, 2, 3]]], chunks=1), [[[4, 5, 6]]]).compute()
    array([[[31., 31., 28.]]])
    """
    named = {"A": A, "B": B} | {f"operand {i}": tensor for i, tensor in enumerate(more, 3)}
    tensors = {name: as_lazy(name, value) for name, value in named.items()}
    layout = Layout(M, tensors)
    require_chain(tensors)
    if all(tensor.pattern is not None for tensor in tensors.values()):
        raise TypeError("every operand is sparse, and so in memory; it needs mprodx.mprod")
    arrays, factors = [tensor.array for tensor in tensors.values()], []
    for i, tensor in enumerate(tensors.values()):
        cuts = WHOLE
        if tensor.pattern is None and i in (0, len(arrays) - 1):
            cuts = layout.cut_along(int(i > 0), arrays[i], arrays[:i] + arrays[i + 1 :])
        factors.append((layout.to_slices(tensor.array, cuts=cuts), tensor))
    return layout.from_slices(_product(layout, factors))


def solve(
    A: Any, B: Any, C: Any, *, M: TransformLike = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X∗B = C, lazily.

    The arguments are those of `mprodx.solve`, without ``stop="step"``, `callback` and `progress`.
    Tensors may be Dask arrays with any chunks, Zarr arrays, or anything that it takes.

    Returns
    -------
    dask.array.Array

    Examples
    --------
    >>> import dask.array as da
    >>> from mprodx import distributed
    >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 8)
    >>> lazy = distributed.solve(A, B, da.from_array(C, chunks=3), method="gauss-seidel")
    >>> np.allclose(lazy.compute(), X)
    True
    """
    return solve_lazily(AXB, {"A": A, "B": B}, C, M, method, options)


def solve_sylvester(
    A: Any, B: Any, C: Any, *, M: TransformLike = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗B = C, lazily. See `solve` and `mprodx.solve_sylvester`.

    Examples
    --------
    >>> from mprodx import distributed
    >>> distributed.solve_sylvester([[1]], [[2]], [[6]]).compute()
    array([[2.]])
    """
    return solve_lazily(SYLVESTER, {"A": A, "B": B}, C, M, method, options)


def solve_generalized_sylvester(
    A: Any, B: Any, C: Any, D: Any, E: Any, *, M: TransformLike = "dft"
) -> Any:
    """Solve A∗X∗B + C∗X∗D = E, lazily. See `solve` and `mprodx.solve_generalized_sylvester`.

    Examples
    --------
    >>> from mprodx import distributed
    >>> distributed.solve_generalized_sylvester([[1]], [[2]], [[3]], [[4]], [[28]]).compute()
    array([[2.]])
    """
    return solve_lazily(GENERALIZED_SYLVESTER, {"A": A, "B": B, "C": C, "D": D}, E, M)


def solve_lyapunov(
    A: Any, C: Any, *, E: Any = None, M: TransformLike = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗Aᴴ = C, or A∗X∗Eᴴ + E∗X∗Aᴴ = C, lazily. See `mprodx.solve_lyapunov`.

    Examples
    --------
    >>> from mprodx import distributed
    >>> distributed.solve_lyapunov([[2]], [[24]], E=[[3]]).compute()
    array([[2.]])
    """
    return solve_lazily(*lyapunov_recipe(A, E), C, M, method, options)


def solve_stein(A: Any, B: Any, C: Any, *, M: TransformLike = "dft", method: str = "auto") -> Any:
    """Solve A∗X∗B + X = C, lazily. See `solve` and `mprodx.solve_stein`.

    Examples
    --------
    >>> from mprodx import distributed
    >>> distributed.solve_stein([[2]], [[3]], [[14]]).compute()
    array([[2.]])
    """
    return solve_lazily(STEIN, {"A": A, "B": B}, C, M, method)


def tikhonov(
    A: Any, B: Any, C: Any, lam: float, mu: float | None = None, *, M: TransformLike = "dft"
) -> Any:
    """X = (Aᴴ∗A + λI)⁻¹∗Aᴴ∗C∗Bᴴ∗(B∗Bᴴ + μI)⁻¹, lazily. See `solve` and `mprodx.tikhonov`.

    Examples
    --------
    >>> from mprodx import distributed
    >>> distributed.tikhonov([[1]], [[2]], [[10]], 1.0).compute().round(12)
    array([[2.]])
    """
    return solve_lazily(tikhonov_recipe(B is not None, lam, mu), {"A": A, "B": B}, C, M)
