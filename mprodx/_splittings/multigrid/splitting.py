"""A multigrid cycle as F⁻¹."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..._algebra.singularity import require_nonzero_diagonal
from ..._algebra.slices import by_parts
from ..._kernels.core.team import get_thread_count
from ..._kernels.krylov.methods import Preconditioned, apply_inverse
from ..._kernels.stationary.factors import Factor, PerSlice, functions
from ..._operands import Operand
from ..._operands.sparse import LevelOperand
from ..._operands.sparse_slice import SparseSlice
from ..._transform import SliceRange
from ..._types import Array
from ..splitting import Preconditioner, Splitting, SplittingOption, as_option
from .cycle import Coarsening, make_cycle, smoothed_levels, useful_levels
from .near_nullspace import as_near_nullspace, coarsening_for, require_rows


class MultigridSplitting(Splitting):
    """The splitting whose F⁻¹ is one multigrid cycle. Unless it `is_linear`, a Krylov method gets
    the K-cycle, which takes fewer steps."""

    def __init__(
        self, operand: Operand, smoother: SplittingOption, vectors: Array | None, is_linear: bool
    ) -> None:
        self.operand, self._smoother, self._is_linear = operand, smoother, is_linear
        if vectors is not None:
            require_rows(vectors, operand.name, operand.shape[0])
        self._vectors, self._coarsenings = vectors, list[Coarsening]()
        self._cycles: dict[tuple[int, bool], Preconditioned] = {}

    def require_invertible(self) -> None:
        require_nonzero_diagonal(self.operand)

    def _finest(self, s: int) -> tuple[SparseSlice, Array | None]:
        """The finest level, and where its rows come from. The first call picks the coarsening."""
        finest, origins = self.operand.sparse_slice(s).in_good_order()
        if not self._coarsenings:  # all slices have the same pattern
            self._coarsenings.append(coarsening_for(finest.pattern, self._vectors, origins))
        return finest, origins

    def _cycle(
        self, is_linear: bool, s: int, threads: int, transposed: bool = False
    ) -> Preconditioned:
        finest, origins = self._finest(s)
        transfers = useful_levels(finest, self._coarsenings[0])
        domain = SliceRange(self.operand.domain, slice(s, s + 1), finest.values.dtype)
        if transposed:
            finest, transfers = finest.transposed(), [each.transposed() for each in transfers]

        smoothers = []
        for level in smoothed_levels(finest, transfers):
            operand = LevelOperand(self.operand.name, level, domain)
            smoothers.append(self._smoother._split(operand, {}).smoother(threads))
        return make_cycle(finest, transfers, smoothers, is_linear, origins, threads)

    def _apply(self, s: int, r: Array, transposed: bool) -> Array:
        threads = get_thread_count() if self.operand.domain.count == 1 else 1
        if (cycle := self._cycles.get((s, transposed))) is None:
            cycle = self._cycles[s, transposed] = self._cycle(True, s, threads, transposed)
        apply = partial(apply_inverse, cycle, threads=threads)
        return apply(r) if cycle.layout.divisors.dtype == r.dtype else by_parts(apply, r)

    def inverse(self) -> tuple[PerSlice, list[Factor]]:
        return 1.0, [functions([partial(self._apply, s) for s in range(self.operand.domain.count)])]

    def preconditioner(self, on_right: bool) -> Preconditioner:
        return partial(self._cycle, self._is_linear)

    def describe(self) -> list[str]:
        finest = self._finest(0)[0]
        transfers = useful_levels(finest, self._coarsenings[0])
        levels = [finest, *(each.coarse for each in transfers)]
        complexity = sum(len(a.values) for a in levels) / max(len(finest.values), 1)
        return [
            f"multigrid in transformed slice 0, with an operator complexity of {complexity:.2f}",
            f"{'level':>7}{'unknowns':>12}{'entries':>12}",
            *(f"{k:7}{len(a.diagonal):12}{len(a.values):12}" for k, a in enumerate(levels)),
        ]


@dataclass(frozen=True)
class Multigrid(SplittingOption, word="multigrid"):
    """One cycle of algebraic multigrid as F⁻¹, which is a fixed linear map.

    A cycle smooths, adds P (RAP)⁻¹ R times the residual, and smooths again. P and R come from
    aggregating strongly coupled unknowns, and the coarse matrix RAP is treated in the same way. It
    suits slices that are like a diffusion operator. Printing the solver shows the levels.

    Parameters
    ----------
    smoother : "gauss-seidel", "jacobi", or another splitting such as SOR
        It may not be a tensor F, since each level has its own. An automatic ω is 1.
    near_nullspace : array_like, shape (m, k), optional
        Vectors that the slices nearly annihilate, such as the rigid-body motions of elasticity.
        With them, or if the pattern shows blocks of unknowns, the aggregation is smoothed.

    References
    ----------
    Notay, "An aggregation-based algebraic multigrid method", Electron. Trans. Numer. Anal. 37
    (2010). Vaněk, Mandel and Brezina, "Algebraic multigrid by smoothed aggregation for second and
    fourth order elliptic problems", Computing 56 (1996).

    Examples
    --------
    >>> A, C = mx.gallery.laplacian((40, 40), 2), np.ones((1600, 1, 2))
    >>> mx.TwoStepSolver(A, None, splitting=mx.Multigrid()).run(C).iterations < 50
    True
    """

    smoother: str | SplittingOption = "gauss-seidel"
    near_nullspace: Any = None

    _acts_from_left = True
    _is_linear = True

    def __post_init__(self) -> None:
        smoother = as_option("smoother", self.smoother)
        given_as = "multigrid itself" if isinstance(smoother, Multigrid) else smoother._given_as
        if given_as:
            raise ValueError(f"smoother is {given_as}; it needs to be one such as 'jacobi'")
        if self.near_nullspace is not None:
            object.__setattr__(self, "near_nullspace", as_near_nullspace(self.near_nullspace))

    def _split(self, operand: Operand, operands: Mapping[str, Operand]) -> Splitting:
        smoother = as_option("smoother", self.smoother)
        return MultigridSplitting(operand, smoother, self.near_nullspace, self._is_linear)


class KCycle(Multigrid):
    """Multigrid with the K-cycle, which ``acceleration="multigrid"`` and ``"auto"`` use."""

    _is_linear = False


def as_multigrid(
    option: SplittingOption, kind: type[Multigrid], vectors: Array | None = None
) -> Multigrid:
    """A multigrid option of this kind, with `option` as the smoother; or with that option's own
    smoother, if it is multigrid already."""
    given = option if isinstance(option, Multigrid) else Multigrid(option)
    return kind(given.smoother, given.near_nullspace if vectors is None else vectors)
