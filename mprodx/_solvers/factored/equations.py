"""Gramians and Sylvester equations with a right-hand side of low rank."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._algebra.products import finite_norm
from ..._equations import Product
from ..._factorizations.lu import factor_product
from ..._factorizations.pencil import Pencil, pencils_of
from ..._factorizations.sparse.slices import repeats_of
from ..._iteration.options import NO_OPTIONS, RunOptions, read_run_options
from ..._operands import Operand, TensorLike
from ..._transform import TransformLike
from ..._types import Array
from ..._validation import as_real, as_tensor, require_shape
from .. import driver
from ..plan import make_operands
from ..sylvester.lyapunov import lyapunov_recipe
from ..sylvester.sylvester import SYLVESTER
from .side import BalancedPencil
from .slices import Coefficients, solve_factored

_USUAL_STEPS = 30


def _read_options(rtol: float | None, maxiter: int | None, progress: bool) -> RunOptions:
    if rtol is not None:
        as_real("rtol", rtol, minimum=0, strict=True)
    return read_run_options({"rtol": rtol, "maxiter": maxiter, "progress": progress})


def _slices_of(name: str, factor: Array, side: Operand, columns: int) -> Array:
    require_shape(name, factor, (side.shape[0], columns, *side.shape[2:]), "the other arguments")
    finite_norm(name, factor)
    return side.domain.to_slices(factor)


def _pencils(operands: Mapping[str, Operand], name: str) -> Callable[[int], Pencil]:
    a = operands[name]
    repeats = repeats_of(_USUAL_STEPS * a.domain.count, a.domain.dtype)
    return pencils_of(a.adjoint() if name == "B" else a, operands.get("E"), repeats)


def gramian_factor(
    A: TensorLike,
    B: ArrayLike,
    E: TensorLike | None = None,
    discrete: bool = False,
    *,
    M: TransformLike = "dft",
    rtol: float | None = None,
    maxiter: int | None = None,
    progress: bool = False,
) -> Array:
    """A thin Z such that X = Z∗Zᴴ solves A∗X∗Eᴴ + E∗X∗Aᴴ + B∗Bᴴ = 0. X is never formed.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (n, n, p)
    B : array_like, shape (n, r, p)
    E : array_like or SparseTensor, shape (n, n, p), optional
        The default is the identity.
    discrete : bool
        Solve A∗X∗Aᴴ − E∗X∗Eᴴ + B∗Bᴴ = 0 instead.
    M : str, array_like, pair of callables or Transform
    rtol : float, optional
        On the residual's Frobenius norm, next to that of B∗Bᴴ. The default is 1e-10, or 1e-5 in
        single precision, or as near to that as rounding allows. If the states have very different
        units, the equation in balanced units is held to it too.
    maxiter : int, optional
        The most steps in a slice. A lightly damped system needs two or three for each state, and
        by default there are enough for that.
    progress : bool
        Draw a progress bar on standard error.

    Returns
    -------
    ndarray, shape (n, k, p)
        With as few columns as the tolerance allows. They are orthogonal, and the largest is first.

    Raises
    ------
    ConvergenceError
        If the tolerance is not reached. For an unstable system, the message gives an eigenvalue
        at fault. Its ``result.x`` is Z so far.
    SingularTensorError
        If E is singular.

    Examples
    --------
    >>> Z = mx.gramian_factor([[-1, 0], [0, -2]], [[6], [6]])
    >>> (Z @ Z.T).round(8)
    array([[18., 12.],
           [12.,  9.]])
    """
    options, inputs = _read_options(rtol, maxiter, progress), as_tensor("B", B)
    recipe, given = lyapunov_recipe(A, E)
    operands = make_operands(recipe.read(given), M, inputs)
    b, pencils = _slices_of("B", inputs, operands["A"], inputs.shape[1]), _pencils(operands, "A")

    if "E" in operands:  # this raises if E is singular, which no shift would show
        zeros = np.zeros((len(inputs), 1, *inputs.shape[2:]), inputs.dtype)
        driver.solve(
            factor_product(Product({"A": operands["E"]}), single_use=True), zeros, NO_OPTIONS
        )

    def side(s: int, given: Array) -> BalancedPencil:
        """Slice s's balanced pencil (A′, E′). Both forms become A′ X E′ᴴ + E′ X A′ᴴ = B Bᴴ; the
        discrete one by Cayley's transform."""
        own = BalancedPencil.balanced(pencils(s), given)
        own.pencil = own.pencil.mixed(*(((-0.5, 0.5), (1, 1)) if discrete else ((-1, 0), (0, 1))))
        return own

    def fault(value: complex) -> str:
        """The message that says the system is unstable, given an eigenvalue of A′ − λE′."""
        with np.errstate(all="ignore"):
            own = np.divide(1 - 2 * value, 1 + 2 * value) if discrete else 0 - value
        place = "inside the unit circle" if discrete else "in the left half-plane"
        return (
            f"the system is unstable: to within rounding, {'A' if E is None else 'A − λE'} has the "
            f"eigenvalue {own if own.imag else own.real:.4g}, and it needs them all to be {place}"
        )

    coefficients = Coefficients(b, side)
    return solve_factored(coefficients, coefficients, operands["A"].domain, options, fault)[0]


def solve_sylvester_factored(
    A: TensorLike,
    B: TensorLike,
    F: ArrayLike,
    G: ArrayLike,
    *,
    M: TransformLike = "dft",
    rtol: float | None = None,
    maxiter: int | None = None,
    progress: bool = False,
) -> tuple[Array, Array]:
    """Thin U and V such that X = U∗Vᴴ solves A∗X + X∗B = F∗Gᴴ. X is never formed.

    X has a low rank when the eigenvalues of A and of −B lie well apart, as when A and B are both
    stable.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, m, p)
    B : array_like or SparseTensor, shape (n, n, p)
    F, G : array_like, shapes (m, r, p) and (n, r, p)
    M, rtol, maxiter, progress
        As for `gramian_factor`.

    Returns
    -------
    U, V : ndarray, shapes (m, k, p) and (n, k, p)

    Raises
    ------
    ConvergenceError
        If the tolerance is not reached. Its ``result.x`` has U so far, above V.

    Examples
    --------
    >>> U, V = mx.solve_sylvester_factored([[1, 0], [0, 2]], [[1]], [[2], [6]], [[1]])
    >>> (U @ V.T).round(8)
    array([[1.],
           [2.]])
    """
    options, f, g = _read_options(rtol, maxiter, progress), as_tensor("F", F), as_tensor("G", G)
    operands = make_operands(SYLVESTER.read({"A": A, "B": B}), M, f, g)

    def coefficients(side: str, name: str, factor: Array) -> Coefficients:
        pencils = _pencils(operands, side)
        slices = _slices_of(name, factor, operands[side], f.shape[1])
        return Coefficients(slices, lambda s, given: BalancedPencil.balanced(pencils(s), given))

    def fault(_: complex) -> str:
        return (
            "the equation is singular or its X has no low rank, since the eigenvalues of A and of "
            "−B do not lie well apart"
        )

    left, right = coefficients("A", "F", f), coefficients("B", "G", g)
    return solve_factored(left, right, operands["A"].domain, options, fault)
