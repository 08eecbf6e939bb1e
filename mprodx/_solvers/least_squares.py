"""A∗X∗B = C for rectangular or singular A and B."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._algebra.slices import hermitian, reciprocals, significant, thin_svd
from .._kernels import stacks
from .._transform import Domain, Operand, TransformLike
from .._types import Array
from .._validation import as_real, as_tensor, require_shape
from .base import Solver, coefficients, finite_norm, require_finite_solution


def _sandwich(left: Array | None, stack: Array, right: Array | None) -> Array:
    stack = stack if left is None else stacks.multiply(left, stack)
    return stack if right is None else stacks.multiply(stack, right)


class Spectra(NamedTuple):
    """With A = U₁ S₁ V₁ᴴ and B = U₂ S₂ V₂ᴴ, the equation is S₁ (V₁ᴴ X U₂) S₂ = U₁ᴴ C V₂.

    A missing side has no vectors, and singular values of 1. Negligible ones are 0.
    """

    domain: Domain
    sigma: Array  # A's singular values, as a column for each slice
    tau: Array  # B's, as a row
    c_bases: tuple[Array | None, Array | None]  # U₁ and V₂ᴴ
    x_bases: tuple[Array | None, Array | None]  # V₁ and U₂ᴴ

    def coordinates(self, stack: Array, bases: tuple[Array | None, Array | None]) -> Array:
        left, right = (None if basis is None else hermitian(basis) for basis in bases)
        return _sandwich(left, stack, right)

    def expand(self, core: Array, bases: tuple[Array | None, Array | None]) -> Array:
        return _sandwich(bases[0], np.ascontiguousarray(core, self.domain.dtype), bases[1])

    def project(self, stack: Array, bases: tuple[Array | None, Array | None]) -> Array:
        """Onto the singular vectors that count."""
        core = self.coordinates(stack, bases) * (self.sigma > 0) * (self.tau > 0)
        return self.expand(core, bases)

    def solution(self, core: Array, C: Array, *factors: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            for factor in factors:
                core = core * factor
            stack = self.expand(core, self.x_bases)
        require_finite_solution(stack, C)
        return self.domain.from_slices(stack)

    def least_squares(self, C: Array) -> Array:
        core = self.coordinates(self.domain.to_slices(C), self.c_bases)
        return self.solution(core, C, *(reciprocals(s, s > 0) for s in (self.sigma, self.tau)))


class SpectralSolver(Solver[Spectra]):
    _MOST_ULPS = math.inf  # of the largest singular value, that a negligible one can have

    def __init__(self, A: object, B: object, M: TransformLike, rcond: float | None) -> None:
        self._rcond = rcond
        super().__init__(coefficients(A, B, square=False), M)

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Spectra:
        values = dict.fromkeys("AB", np.ones((domain.count, 1)))
        outer: dict[str, Array] = {}
        inner: dict[str, Array] = {}
        for name, operand in operands.items():
            u, s, vh = thin_svd(operand)
            values[name] = s.astype(float) * significant(operand, s, self._rcond, self._MOST_ULPS)
            outer[name], inner[name] = (u, hermitian(vh)) if name == "A" else (vh, hermitian(u))
        sigma, tau = values["A"][:, :, np.newaxis], values["B"][:, np.newaxis]
        bases = ((each.get("A"), each.get("B")) for each in (outer, inner))
        return Spectra(domain, sigma, tau, *bases)

    def _open(self, C: object, *others: Array) -> tuple[Spectra, Array]:
        target = self._right_hand_side(C)
        finite_norm("C", target)
        return self._setup_for(target, *others), target


def _open_one(
    A: object, B: object, C: object, M: TransformLike, rcond: float | None, *others: Array
) -> tuple[Spectra, Array]:
    target = as_tensor("C", C)
    solver: SpectralSolver = SpectralSolver._for_one(
        np.result_type(target, *others), A, B, M, rcond
    )
    return solver._open(target, *others)


def lstsq(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    rcond: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """X = A†∗C∗B†: of the X that minimise ‖A∗X∗B − C‖, the one of least norm.

    The norms are the caller's Frobenius norms when M's rows are orthogonal, and otherwise those of
    the transformed slices.

    Parameters
    ----------
    A : array_like, shape (m, k, p), or None
    B : array_like, shape (l, n, p), or None
    C : array_like, shape (m, n, p)
    rcond : float, optional
        See `pinv`.
    M : str, array_like, pair of callables or Transform

    Returns
    -------
    ndarray, shape (k, l, p)

    Examples
    --------
    >>> mx.lstsq([[1], [1]], None, [[1], [3]]).round(12)
    array([[2.]])
    """
    spectra, target = _open_one(A, B, C, M, rcond)
    return spectra.least_squares(target)


def is_consistent(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    rcond: float | None = None,
    *,
    rtol: float | None = None,
    M: TransformLike = "dft",
) -> bool:
    """Whether A∗X∗B = C has a solution: ‖A∗A†∗C∗B†∗B − C‖_F ≤ rtol·‖C‖_F.

    `rtol` is √ε by default, since rounding moves the range of an ill-conditioned tensor by much
    more than ε. The other arguments are those of `lstsq`.

    Examples
    --------
    >>> A = [[1], [1]]
    >>> mx.is_consistent(A, None, [[2], [2]]), mx.is_consistent(A, None, [[1], [3]])
    (True, False)
    """
    spectra, target = _open_one(A, B, C, M, rcond)
    domain = spectra.domain
    share = domain.epsilon**0.5 if rtol is None else as_real("rtol", rtol, minimum=0)
    c = domain.to_slices(target)
    return domain.norm(c - spectra.project(c, spectra.c_bases)) <= share * domain.norm(c)


def general_solution(
    A: ArrayLike | None,
    B: ArrayLike | None,
    C: ArrayLike,
    Z: ArrayLike,
    rcond: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """X = A†∗C∗B† + Z − A†∗A∗Z∗B∗B†, which runs through all solutions as Z varies.

    For an inconsistent equation these are all the least-squares solutions. Z has X's shape, and
    the other arguments are those of `lstsq`.

    Examples
    --------
    >>> mx.general_solution([[1, 0]], None, [[2]], [[5], [7]])
    array([[2.],
           [7.]])
    """
    free = as_tensor("Z", Z)
    finite_norm("Z", free)
    spectra, target = _open_one(A, B, C, M, rcond, free)
    X = spectra.least_squares(target)
    require_shape("Z", free, X.shape, "the solution")
    z = spectra.domain.to_slices(free)
    return np.asarray(X + spectra.domain.from_slices(z - spectra.project(z, spectra.x_bases)))
