"""The splitting iteration for A∗X + X∗B = C: solve (F₁/α)∗Δ + Δ∗(F₂/β) = R, and add Δ to X."""

from typing import Any

import numpy as np

from .._errors import ConvergenceError, SingularTensorError
from .._kernels.equation import SylvesterSystem
from .._kernels.side import Splitting
from .._transform import Domain, Operand, TransformLike
from .._types import Array
from .iterative import IterativeSolver
from .run import Equation
from .sides import Choice, Side, parameters_of, prepare_side, read_choices
from .splittings import SOR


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
    splitting = Splitting(operand.slices, None, step * omega, kappa, name == "B")
    return Side(operand, None, splitting, splitting, step, omega, kappa)


def _diagonals(splitting: Splitting) -> Array:
    a = splitting.matrices
    return np.asarray(a.diagonal(axis1=1, axis2=2) / splitting.steps[:, np.newaxis], a.dtype)


def _with_triangles(splitting: Splitting) -> Splitting:
    a, order = splitting.matrices, splitting.matrices.shape[1]
    steps, kappas = (values.reshape(-1, 1, 1) for values in (splitting.steps, splitting.kappas))
    triangles = (a * ((np.eye(order) + kappas * np.tri(order, k=-1)) / steps)).astype(a.dtype)
    return Splitting(a, triangles, 1.0, 0.0, splitting.on_right)


def jacobi_bound(a: Array, b: Array, alpha: Any = 1.0, beta: Any = 1.0) -> float:
    """A norm of Jacobi's iteration matrix: the better of the 1-norm and the ∞-norm, by slice."""
    sizes, pivots, changes = [], [], []
    for slices, step in (a, alpha), (b, beta):
        diagonals, steps = slices.diagonal(axis1=1, axis2=2), np.reshape(step, (-1, 1))
        sizes.append(np.abs(slices))
        pivots.append(diagonals / steps)
        changes.append(np.abs(diagonals) * (np.abs(1 / steps - 1) - 1))
    divisors = np.abs(pivots[0][:, :, np.newaxis] + pivots[1][:, np.newaxis])
    bounds = []
    for axis in 1, 2:
        left, right = sizes[0].sum(axis) + changes[0], sizes[1].sum(3 - axis) + changes[1]
        with np.errstate(all="ignore"):
            bounds.append(((left[:, :, np.newaxis] + right[:, np.newaxis]) / divisors).max((1, 2)))
    return float(np.minimum(*bounds).max())


class SylvesterIteration(IterativeSolver):
    def __init__(
        self,
        sides: dict[str, Array],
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

    def steps(self) -> list[Array]:
        """αω and βω for each slice."""
        return [side.splitting.steps for side in self._setup_for().sides.values()]

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Equation:
        sides = {name: _choose(name, self._choices[name], operands[name]) for name in "AB"}
        left, right = sides["A"].splitting, sides["B"].splitting
        pivots = _diagonals(left)[:, :, np.newaxis] + _diagonals(right)[:, np.newaxis]
        norms = operands["A"].norms + operands["B"].norms
        noise = 0 * norms if domain.is_exact else np.full_like(norms, domain.epsilon * norms.max())
        for s, row, col in np.argwhere(np.abs(pivots) <= noise.reshape(-1, 1, 1))[:1]:
            number = int(domain.numbers[s])
            raise SingularTensorError(
                f"diagonal entry {row} of A cancels diagonal entry {col} of B in transformed "
                f"slice {number}, and this splitting divides by their sum; use method='direct'",
                number,
            )
        if left.kappas.any() or right.kappas.any():
            system = SylvesterSystem(_with_triangles(left), _with_triangles(right), None)
        else:
            system = SylvesterSystem(left, right, np.divide(1, pivots, order="C"))
        return Equation(domain, system, float(norms.max()), parameters_of(sides, domain), sides)
