"""The public functions: each builds a graph around its counterpart for one process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._algebra.products import require_chain
from .._kernels.csr import csr_array
from .._solvers import front, sylvester
from .._solvers import tikhonov as regularisation
from .._solvers.base import require_right_hand_side
from .._solvers.iterative import make_rule
from .._solvers.splittings import AOR, SOR, is_pair
from .._transform import SparseTensor, TransformLike
from .._transform.sparse import as_coefficient
from .._types import Array
from .._validation import require_shape, require_square
from . import _worker
from ._layout import Layout, Lazy, as_lazy, frobenius_norm, rechunk

_NEEDS_ONE_PROCESS = {"stop": "residual", "callback": None, "progress": False}


def _product(layout: Layout, factors: list[tuple[Any, Lazy]]) -> Any:
    """From each factor's slices. It starts at a dense factor, and so stays dense."""
    first = next(i for i, (_, tensor) in enumerate(factors) if tensor.pattern is None)
    product = factors[first][0]
    for stack, tensor in reversed(factors[:first]):
        shape = tensor.shape[0], product.shape[2]
        product = layout.map_slices(
            _worker.multiply_slices, shape, stack, product, tensor.pattern, None
        )
    for stack, tensor in factors[first + 1 :]:
        shape = product.shape[1], tensor.shape[1]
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
    factors = [(layout.to_slices(tensor.array), tensor) for tensor in tensors.values()]
    return layout.from_slices(_product(layout, factors))


def _take_tensors(name: str, option: Any, tensors: dict[str, Lazy]) -> Any:
    """Move the tensors in an option, or in a pair of them, to `tensors`."""
    if (name == "method" and is_pair(option)) or (
        name == "preconditioner" and isinstance(option, (tuple, list))
    ):
        return tuple(_take_tensors(f"{name}[{i}]", x, tensors) for i, x in enumerate(option))
    if option is None or isinstance(option, (str, SOR, AOR)):
        return option
    tensors[name] = as_lazy(name, option, may_be_sparse=name != "x0")
    return _worker.Placeholder(name)


def _check_shapes(tensors: dict[str, Lazy], *, square: bool) -> None:
    sides = {name: tensors[name] for name in "AB" if name in tensors}
    for name, side in sides.items() if square else ():
        require_square(name, side)
    require_right_hand_side("C", tensors["C"], sides)
    for name, tensor in tensors.items():
        fits = {"x0": "C", "method": "AB"}.get(name) or {"0]": "A", "1]": "B"}.get(name[-2:], "")
        for other in set(fits) & tensors.keys():
            require_shape(name, tensor, tensors[other].shape, other)


def _rehearse(function: Callable[..., Array], tensors: dict[str, Lazy], options: Any) -> None:
    """Solving a 1×1 equation now raises whatever is wrong with the options."""
    one = np.ones((1, 1))
    small: dict[str, Array | SparseTensor] = {
        name: one if tensor.pattern is None else as_coefficient(name, csr_array(one))
        for name, tensor in tensors.items()
    }
    given = {name: _worker.fill(option, small) for name, option in options.items()}
    if "x0" in given:
        given["x0"] = 0 * one
    function(small.get("A"), small.get("B"), 0 * one, **given)


def _goal(layout: Layout, tensors: dict[str, Lazy], options: dict[str, Any]) -> _worker.Goal | None:
    """None if the call asks for no residual: it is direct, or counts steps."""
    method = options.get("method", "direct")
    is_plain = method == "auto" and len(options) == 1
    is_sparse = any(tensor.pattern is not None for tensor in tensors.values())
    if method == "direct" or (is_plain and not is_sparse):
        return None
    limits = options.get("rtol"), options.get("atol", 0.0), options.get("maxiter")
    rule = make_rule(layout.domain.epsilon, *limits)
    return None if rule.exact_count else _worker.Goal(rule, not is_plain)


def _solve(
    function: Callable[..., Array], A: Any, B: Any, C: Any, M: TransformLike, options: Any
) -> Any:
    for name, default in _NEEDS_ONE_PROCESS.items():
        if (value := options.get(name, default)) != default:
            raise ValueError(
                f"{name} is {value!r}, which needs all slices in one process; use mprodx.solve"
            )
    tensors = {name: as_lazy(name, side) for name, side in (("A", A), ("B", B)) if side is not None}
    sides = tuple(tensors)
    tensors["C"] = as_lazy("C", C, may_be_sparse=False)
    for name in options.keys() & {"method", "preconditioner", "x0"}:
        options[name] = _take_tensors(name, options[name], tensors)
    _rehearse(function, tensors, options)
    layout = Layout(M, tensors)
    _check_shapes(tensors, square=function is not regularisation.tikhonov)

    goal = _goal(layout, tensors, options)
    c_norm = None if goal is None else frobenius_norm(tensors["C"].array)
    slices = {name: layout.to_slices(tensor.array, name) for name, tensor in tensors.items()}
    rows = tensors["A"].shape[1] if "A" in sides else tensors["C"].shape[0]
    cols = tensors["B"].shape[0] if "B" in sides else tensors["C"].shape[1]
    solved = layout.map_slices(
        _worker.solve_slices,
        (rows, cols),
        _worker.Job(function, options, layout.space, goal, tuple(tensors), sides),
        c_norm,
        *slices.values(),
        *(tensor.pattern for tensor in tensors.values()),
        *(layout.tube_norms(tensors[name].array) for name in sides),
    )
    X = layout.from_slices(solved)
    if goal is None or not goal.is_checked:
        return X

    # As in one process, it is the residual of the X that the caller gets that has to meet the goal.
    factors = {name: (slices[name], tensors[name]) for name in sides}
    factors["X"] = layout.to_slices(X), Lazy(X, X.shape)
    terms = ("AX", "XB") if function is sylvester.solve_sylvester else ("AXB",)
    products = [_product(layout, [factors[n] for n in term if n in factors]) for term in terms]
    product = layout.from_slices(sum(products[1:], products[0]))
    residual_norm = frobenius_norm(product - rechunk(layout.tubes(tensors["C"].array), X.chunks))
    return X.map_blocks(_worker.confirmed, residual_norm, c_norm, goal, meta=X._meta)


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
    return _solve(front.solve, A, B, C, M, {"method": method, **options})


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
    return _solve(sylvester.solve_sylvester, A, B, C, M, {"method": method, **options})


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
    return _solve(regularisation.tikhonov, A, B, C, M, {"lam": lam, "mu": mu})
