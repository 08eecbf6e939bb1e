"""What the Schur and QZ methods share: a two-term equation, made triangular by unitary bases."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._algebra.slices import batches, hermitian
from ..._equations import Equation
from ..._equations.equation import ADJOINT
from ..._inverses.fixed import FixedInverse
from ..._kernels.core import runtime
from ..._kernels.dense import stacks
from ..._kernels.sylvester import triangular_sylvester
from ..._operands import Operand
from ..._types import Array
from ..singular import refuse_singular

Basis: TypeAlias = Array | slice
_FEW_ENTRIES = 1000  # in a slice of X, below which looking for a diagonal form does not pay


def _reversed(basis: Basis) -> Basis:
    return slice(None, None, -basis.step) if isinstance(basis, slice) else basis[:, ::-1].copy()


def _in_bases(left: Basis, c: Array, right: Basis, *, is_inverse: bool) -> Array:
    """left c rightᴴ, or leftᴴ c right. It may overwrite c."""
    if isinstance(left, slice):
        c = np.ascontiguousarray(c[:, left])
    else:
        c = stacks.multiply(hermitian(left) if is_inverse else left, c, overwrite_b=True)
    if isinstance(right, slice):
        return np.ascontiguousarray(c[:, :, right])
    return stacks.multiply(c, right if is_inverse else hermitian(right))


class TriangularForm(NamedTuple):
    """The coefficients on one side of X, each as Uᴴ L V with L lower (quasi-)triangular.

    A basis is a stack; or a slice object, which keeps the order or reverses it.
    """

    lowers: dict[str, Array]
    eigenvalues: dict[str, Array]  # of each L
    u: Basis
    v: Basis

    def adjoint(self) -> "TriangularForm":
        """The form of the adjoints. Reversing the order makes Lᴴ lower triangular."""
        lowers = {k + ADJOINT: hermitian(x)[:, ::-1, ::-1].copy() for k, x in self.lowers.items()}
        eigenvalues = {k + ADJOINT: values.conj() for k, values in self.eigenvalues.items()}
        return TriangularForm(lowers, eigenvalues, _reversed(self.v), _reversed(self.u))


def _is_diagonal(lower: Array | None) -> bool:
    if lower is None:
        return True
    return not lower[-1, -1, :-1].any() and np.count_nonzero(lower) == np.count_nonzero(
        lower.diagonal(0, 1, 2)
    )


def _substitute(terms: list[tuple[Array | None, Array | None]], c: Array) -> Array:
    """Y, for Σ L Y M = c. It may overwrite c."""
    if c.size < _FEW_ENTRIES * len(c) or not all(_is_diagonal(x) for term in terms for x in term):
        return triangular_sylvester.solve(terms, c)
    pairs = (
        [np.ones((1, 1), c.dtype) if x is None else x.diagonal(0, 1, 2) for x in term]
        for term in terms
    )
    with np.errstate(all="ignore"):
        c /= sum(left[:, :, np.newaxis] * right[:, np.newaxis] for left, right in pairs)
    return c


def _solve(
    left: TriangularForm,
    right: TriangularForm,
    terms: list[tuple[Array | None, Array | None]],
    c: Array,
) -> Array:
    y = _substitute(terms, _in_bases(left.u, c, right.v, is_inverse=False))
    return _in_bases(left.v, y, right.u, is_inverse=True)


class TriangularMethod(FixedInverse):
    """An inverse by triangular forms.

    Σ Aᵢ X Bᵢ = C becomes Σ Lᵢ Y Mᵢ = U₁ C V₂ᴴ, and X = V₁ᴴ Y U₂."""

    def __init__(self, equation: Equation, *, single_use: bool = False) -> None:
        super().__init__(equation, single_use=single_use)
        own = [names for names in equation.names_by_side() if not equation.is_adjoint(names[0])]
        forms = self._reduce([[equation.operands[name] for name in names] for names in own])
        self._left, self._right = forms[0], forms[1] if forms[1:] else forms[0].adjoint()
        self._terms = [
            (self._left.lowers.get(left or ""), self._right.lowers.get(right or ""))
            for left, right in equation.terms
        ]
        self._shape = tuple(side.shape[0] for side in equation.sides(equation.operands))
        if min(self._shape):
            self._examine()

    @abstractmethod
    def _reduce(self, sides: list[list[Operand]]) -> list[TriangularForm]:
        """A form for each side's coefficients, by their operands' names."""

    def apply(self, c: Array) -> Array:
        return _solve(self._left, self._right, self._terms, c)

    def apply_adjoint(self, c: Array) -> Array:
        """The adjoint equation's solutions. Conjugated and transposed, it has its sides
        exchanged."""
        exchanged = [(right, left) for left, right in self._terms]
        return stacks.adjoints(_solve(self._right, self._left, exchanged, stacks.adjoints(c)))

    def _examine(self) -> None:
        gaps = self._smallest_eigenvalues()
        screen = 2 * self.domain.worst_rounding * self.equation.noise(Operand.rounding_bounds)
        if not (gaps > screen).all():
            refuse_singular(self.equation, gaps <= self.equation.noise(Operand.eigenvalue_rounding))
        solved = self._solve_for_noise()
        conditions = np.nan_to_num(stacks.slice_norms(solved), nan=np.inf)
        self._refuse_hidden_singularity(gaps, solved, conditions)
        self.conditions = {self.equation.subject: np.array([conditions, conditions])}

    def _refuse_hidden_singularity(self, gaps: Array, solved: Array, conditions: Array) -> None:
        """Raise for a singular slice that the computed eigenvalues miss, if they can."""

    def _smallest_eigenvalues(self) -> Array:
        """For each slice, the least magnitude of an eigenvalue of the whole triangular equation."""
        ones = np.ones((1, 1))
        total = sum(
            self._left.eigenvalues.get(left or "", ones)[:, :, np.newaxis]
            * self._right.eigenvalues.get(right or "", ones)[:, np.newaxis]
            for left, right in self.equation.terms
        )
        return np.asarray(np.abs(total).min(axis=(1, 2)))

    def _typical_size(self) -> Array:
        return self.equation.sum_over_terms(lambda a: a.norms / a.shape[0] ** 0.5)

    def _solve_for_noise(self) -> Array:
        """The solution for a random C. Far from normal, it says more than eigenvalues do."""
        m, n = self._shape
        probe = np.random.default_rng(0).standard_normal((m, n)) / (m * n) ** 0.25
        probes = (self._typical_size().reshape(-1, 1, 1) * probe).astype(self.domain.dtype)
        return _substitute(self._terms, probes)


def reduce_in_batches(
    decompose: Callable[..., Sequence[Array]], sides: list[list[Operand]], flops_per_cube: float
) -> list[list[Array]]:
    """For each side, the stacks that `decompose` returns for its coefficients' slices.

    All sides are one list of tasks, so that p = 1 still keeps two threads busy. The real slices
    of a half spectrum are given as real, so that their factors are.
    """
    domain, orders = sides[0][0].domain, [side[0].shape[0] for side in sides]
    slices = [[operand.densified().entries for operand in side] for side in sides]
    tasks = [
        (i, places, is_real)
        for i, order in enumerate(orders)
        for places, is_real in batches(domain, 1 + 4000 // (order**2 + 1))
    ]
    tasks.sort(key=lambda task: task[2])  # the real ones are quick, and fill the last gaps
    results: list[dict[int, Array]] = [{} for _ in sides]

    def run(t: int) -> None:
        i, places, is_real = tasks[t]
        given = (a[places].real.copy() if is_real else a[places] for a in slices[i])
        for k, part in enumerate(decompose(*given)):
            # Eigenvalues may be complex under any transform.
            dtype = np.promote_types(domain.dtype, np.complex64 if part.ndim == 2 else np.float32)
            whole = results[i].setdefault(k, np.empty((domain.count, *part.shape[1:]), dtype))
            whole[places] = part

    flops = sum(flops_per_cube * domain.count * (order + 4) ** 3 for order in orders)
    runtime.for_each(run, len(tasks), flops / len(tasks), calls_blas=True)
    return [[parts[k] for k in range(len(parts))] for parts in results]
