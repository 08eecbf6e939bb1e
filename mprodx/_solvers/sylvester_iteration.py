"""The splitting iteration for A∗X + X∗B = C: solve (F₁/α)∗Δ + Δ∗(F₂/β) = R, and add Δ to X."""

from typing import Any

import numpy as np

from .._errors import ConvergenceError, SingularTensorError
from .._kernels.csr import SparseStack, absolute_sums, diagonals_of
from .._kernels.equation import SylvesterSystem
from .._kernels.side import Splitting
from .._transform import Domain, Operand, Tensor, TransformLike
from .._types import Array
from .iterative import IterativeSolver
from .run import Equation
from .sides import Choice, Side, parameters_of, prepare_side, read_choices
from .splittings import SOR, aor_factors

_LARGEST_BOUND = 0.9
_LARGEST_SPREAD = 1e3  # of the slices' sizes: the residual hardly sees a far smaller one


def _outer_sum(left: Array, right: Array) -> Array:
    return np.asarray(left[:, :, np.newaxis] + right[:, np.newaxis])


def _choose(name: str, choice: Choice, operand: Operand) -> Side:
    """Automatic values are those that suit the side alone, or 1 if it has none."""
    kind: Any = choice.splitting
    if "auto" in (choice.step, kind.omega):
        try:
            return prepare_side(name, choice, {name: operand})
        except (ConvergenceError, SingularTensorError):
            pass
    step, omega = (1.0 if value == "auto" else value for value in (choice.step, kind.omega))
    kappa = omega if isinstance(kind, SOR) else kind.kappa
    splitting = Splitting(operand.matrices, None, step * omega, kappa, name == "B")
    return Side(operand, None, splitting, splitting, step, omega, kappa)


def _diagonals(splitting: Splitting) -> Array:
    a = splitting.matrices
    return np.asarray(diagonals_of(a) / splitting.steps[:, np.newaxis], a.dtype)


def _with_triangles(splitting: Splitting) -> Splitting:
    a = np.asarray(splitting.matrices)
    triangles = (a * aor_factors(a.shape[1], splitting.steps, splitting.kappas)).astype(a.dtype)
    return Splitting(a, triangles, 1.0, 0.0, splitting.on_right)


def _strict_triangle(splitting: Splitting) -> SparseStack:
    """The part of F / step below the diagonal; its transpose, on the right."""
    a = splitting.matrices
    stack = (a if isinstance(a, SparseStack) else SparseStack.of(list(np.tril(a)))).strictly_lower()
    stack.values *= (splitting.kappas / splitting.steps)[:, np.newaxis]
    return stack.transposed if splitting.on_right else stack


class SylvesterIteration(IterativeSolver):
    def __init__(
        self,
        sides: dict[str, Tensor],
        M: TransformLike,
        splitting: Any,
        alpha: Any = 1.0,
        beta: Any = 1.0,
    ) -> None:
        self._choices, tensors = read_choices(sides, splitting, alpha, beta, None)
        if tensors.keys() != sides.keys():
            raise ValueError(
                "method is a tensor F; for the Sylvester equation it needs to be 'jacobi', "
                "'gauss-seidel', mx.SOR or mx.AOR"
            )
        super().__init__(sides, M)

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Equation:
        sides = {name: _choose(name, self._choices[name], operands[name]) for name in "AB"}
        left, right = sides["A"].splitting, sides["B"].splitting
        pivots = _outer_sum(_diagonals(left), _diagonals(right))
        norms = operands["A"].norms + operands["B"].norms
        sizes = np.abs(pivots)
        if sizes.size and sizes.min() <= (0 if domain.is_exact else domain.epsilon * norms.max()):
            s, row, col = np.unravel_index(sizes.argmin(), sizes.shape)
            number = int(domain.numbers[s])
            raise SingularTensorError(
                f"diagonal entry {row} of A cancels diagonal entry {col} of B in transformed "
                f"slice {number}, and this splitting divides by their sum; use method='direct'",
                number,
            )
        gain = float((operands["A"].gains() + operands["B"].gains()).max())
        if not (left.kappas.any() or right.kappas.any()):
            system = SylvesterSystem(left, right, np.divide(1, pivots, order="C"))
        elif operands["A"].is_sparse or operands["B"].is_sparse:
            triangles = _strict_triangle(left), _strict_triangle(right)
            system = SylvesterSystem(left, right, np.divide(1, pivots, order="C"), triangles)
        else:
            system = SylvesterSystem(_with_triangles(left), _with_triangles(right), None)
        return Equation(domain, system, gain, parameters_of(sides, domain), sides)


class NotDominantError(Exception):
    """Jacobi is not sure to converge quickly."""


class DominantJacobi(SylvesterIteration):
    """Jacobi with automatic steps, if a norm of its iteration matrix is well below 1."""

    def __init__(self, sides: dict[str, Tensor], M: TransformLike) -> None:
        super().__init__(sides, M, "jacobi", "auto", "auto")

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Equation:
        a, b = (absolute_sums(operands[name].matrices) for name in "AB")
        diagonals = [np.abs(diagonals_of(operands[name].matrices)) for name in "AB"]
        # The sums for the ∞-norm, and for the 1-norm.
        sums = [(a[0], b[1]), (a[1], b[0])]
        mean_sum, mean_diagonal = (x.mean(1) + y.mean(1) for x, y in (sums[0], diagonals))
        if not (mean_sum < (1 + _LARGEST_BOUND) * mean_diagonal).all():
            raise NotDominantError  # known without the cost of tuning
        is_dense = not any(operand.is_sparse for operand in operands.values())
        if is_dense and mean_diagonal.max() > _LARGEST_SPREAD * mean_diagonal.min():
            raise NotDominantError

        equation = super()._set_up(domain, operands)
        splittings = [side.splitting for side in equation.sides.values()]
        changes = [
            diagonal * (np.abs(1 / splitting.steps[:, np.newaxis] - 1) - 1)
            for diagonal, splitting in zip(diagonals, splittings, strict=True)
        ]
        divisors = np.abs(_outer_sum(*map(_diagonals, splittings)))
        bounds = [
            (_outer_sum(left + changes[0], right + changes[1]) / divisors).max(axis=(1, 2))
            for left, right in sums
        ]
        if not np.minimum(*bounds).max() <= _LARGEST_BOUND:
            raise NotDominantError
        return equation
