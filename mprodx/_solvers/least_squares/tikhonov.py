"""Tikhonov regularisation of A∗X∗B = C."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ..._algebra.products import finite_norm, relative
from ..._equations import Product
from ..._kernels.dense import stacks
from ..._operands import TensorLike
from ..._transform import TransformLike, deliver
from ..._types import Array
from ..._validation import as_choice, as_real
from ..kept import KeptSetups
from ..plan import Recipe, read_call
from ..setups import Setups
from .filters import Problem, prepare, regularised
from .lstsq import LSTSQ

_NEEDLESS_MU = "mu is given; it needs form='two-step', a B, and a number for lam"


@dataclass(frozen=True, eq=False, kw_only=True)
class TikhonovResult:
    """A regularised solution, with the parameters that gave it.

    Attributes
    ----------
    x : ndarray
    lam, mu : float or None
        None where the form, or a missing side, has no use for it.
    residual : float
        ‖C − A∗X∗B‖_F / ‖C‖_F.
    """

    x: Array = field(repr=False)
    lam: float | None
    mu: float | None
    residual: float


class TikhonovSolver(KeptSetups[Callable[[Array, bool], Problem]]):
    """Regularised solutions of A∗X∗B = C. The SVDs are kept, so each costs only products.

    A large sparse side has no SVD. It is solved anew for each parameter that is tried, and needs
    `lam` or `noise`; with two sides, also the two-step form.

    Parameters
    ----------
    A : array_like or SparseTensor, shape (m, k, p), or None
    B : array_like or SparseTensor, shape (l, n, p), or None
    M : str, array_like, pair of callables or Transform

    Examples
    --------
    >>> A, B, C, X = mx.gallery.positive_definite(20, 20, 3, condition=1e3)
    >>> noisy = C + 100 * np.random.default_rng(0).standard_normal(C.shape)
    >>> result = mx.TikhonovSolver(A, B).run(noisy)
    >>> result.lam > 0 and mx.norm(result.x - X) < mx.norm(mx.solve(A, B, noisy) - X)
    True
    """

    def __init__(
        self, A: TensorLike | None, B: TensorLike | None, *, M: TransformLike = "dft"
    ) -> None:
        self._setups = Setups(Product, prepare, LSTSQ.read({"A": A, "B": B}), M)

    def solve(
        self,
        C: ArrayLike,
        lam: float | str = "auto",
        mu: float | None = None,
        *,
        form: str | None = None,
        noise: float | None = None,
        out: Array | None = None,
    ) -> Array:
        """The regularised X. The arguments are those of `run`, and `out` as for `mprodx.solve`."""
        problem, chosen = self._choose(C, lam, mu, form, noise)
        return deliver(problem.solution(problem.filter(*chosen)), out)

    def run(
        self,
        C: ArrayLike,
        lam: float | str = "auto",
        mu: float | None = None,
        *,
        form: str | None = None,
        noise: float | None = None,
    ) -> TikhonovResult:
        """The regularised X, with the parameters that were used.

        Parameters
        ----------
        C : array_like, shape (m, n, p)
        lam, mu : float ≥ 0
            `mu` defaults to `lam`. ``lam="auto"`` chooses both: by the discrepancy principle if
            `noise` is given, and otherwise by generalised cross-validation (GCV).
        form : {"two-step", "joint"}
            ``"two-step"`` is X = (Aᴴ∗A + λI)⁻¹∗Aᴴ∗C∗Bᴴ∗(B∗Bᴴ + μI)⁻¹. ``"joint"`` minimises
            ‖A∗X∗B − C‖² + λ‖X‖². The default is ``"two-step"``, except under GCV, which is
            reliable only for ``"joint"``.
        noise : float, optional
            The standard deviation of the error in each entry of C.

        Returns
        -------
        TikhonovResult
        """
        problem, (lam_used, mu_used) = self._choose(C, lam, mu, form, noise)
        passed = problem.filter(lam_used, mu_used)
        residual = relative(problem.residual(passed), stacks.frobenius_norm(problem.C))
        return TikhonovResult(
            x=problem.solution(passed), lam=lam_used, mu=mu_used, residual=residual
        )

    def _choose(
        self, C: object, lam: object, mu: object, form: str | None, noise: object
    ) -> tuple[Problem, tuple[float | None, float | None]]:
        is_auto = isinstance(lam, str) and bool(as_choice("lam", lam, ["auto"], also="a number"))
        by_gcv = is_auto and noise is None
        form = ("joint" if by_gcv else "two-step") if form is None else form
        is_joint = as_choice("form", form, ("two-step", "joint")) == "joint"
        sides = "".join(self._setups.operands)
        if mu is not None and (is_auto or is_joint or "B" not in sides):
            raise ValueError(_NEEDLESS_MU)
        if noise is not None and not is_auto:
            raise ValueError("noise is given; it needs lam='auto'")
        if by_gcv and not is_joint:
            raise ValueError("GCV is unreliable for form='two-step'; it needs lam, or noise")

        target = self._setups.right_hand_side(C)
        finite_norm("C", target)
        problem = self._setups.serving(target)(target, is_joint)
        if by_gcv:
            return problem, problem.parameters(problem.level_by_gcv() if problem.C.size else 0)
        if is_auto:
            deviation = as_real("noise", noise, minimum=0, strict=True)
            return problem, problem.parameters(problem.level_by_discrepancy(deviation))
        first = as_real("lam", lam, minimum=0)
        second = first if mu is None else as_real("mu", mu, minimum=0)
        if is_joint:
            return problem, (first, None)
        return problem, (first if "A" in sides else None, second if "B" in sides else None)


def tikhonov_recipe(has_b: bool, lam: object, mu: object) -> Recipe:
    first = as_real("lam", lam, minimum=0)
    if mu is not None and not has_b:
        raise ValueError(_NEEDLESS_MU)
    second = first if mu is None else as_real("mu", mu, minimum=0)
    return LSTSQ._replace(factorization=regularised(first, second))


def tikhonov(
    A: TensorLike | None,
    B: TensorLike | None,
    C: ArrayLike,
    lam: float,
    mu: float | None = None,
    *,
    M: TransformLike = "dft",
) -> Array:
    """Two-step Tikhonov regularisation: X = (Aᴴ∗A + λI)⁻¹∗Aᴴ∗C∗Bᴴ∗(B∗Bᴴ + μI)⁻¹.

    This is the paper's Algorithm 4, computed from SVDs, or for a sparse side by LSMR or its
    augmented system, and not from the normal equations. As λ and μ go to 0 it tends to `lstsq`.

    Parameters
    ----------
    A, B, C : array_like
        As for `lstsq`.
    lam, mu : float ≥ 0
        `mu` defaults to `lam`. `TikhonovSolver` can choose them.
    M : str, array_like, pair of callables or Transform

    Examples
    --------
    >>> mx.tikhonov([[1]], [[2]], [[10]], 1.0).round(12)
    array([[2.]])
    """
    return read_call(tikhonov_recipe(B is not None, lam, mu), {"A": A, "B": B}, C, M).solve()
