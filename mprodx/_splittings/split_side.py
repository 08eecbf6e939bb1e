"""One side's splitting, with its parameters chosen and its preconditioner in place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._algebra.singularity import inverse_slices, require_nonzero_diagonal
from .._errors import ConvergenceError
from .._kernels.sparse.csr import Slices
from .._kernels.sparse.products import multiply
from .._kernels.stationary.factors import PerSlice, product
from .._kernels.stationary.side import Side
from .._operands import Operand, operand_from_slices
from .._transform import Domain
from .choices import BUILT_IN, MULTIGRID, STEP_NAMES, SideChoice
from .parameters import Auto, Given, per_slice
from .splitting import Preconditioner, Splitting, preconditioner_of
from .tuning import require_convergence, search_step


class SplitSide(NamedTuple):
    splitting: Splitting  # of A, or of P₁∗A
    step: PerSlice
    kernel: Side  # for the residuals of the original equation
    is_preconditioned: bool = False
    is_transposed: bool = False  # the splitting is of Bᵀ, from the left

    def preconditioner(self) -> Preconditioner:
        if self.is_preconditioned:
            return preconditioner_of(self.kernel, is_linear=self.splitting.is_linear)
        return self.splitting.preconditioner(self.kernel.on_right and not self.is_transposed)


def given_step(side: str, step: Given | Auto, domain: Domain) -> PerSlice:
    """A side's step, as a number or one for each slice. An automatic one is 1 at first."""
    return 1.0 if step == "auto" else per_slice(STEP_NAMES[side], step, domain)


def tune(
    side: str, splitting: Splitting, given: Given | Auto, on_right: bool
) -> tuple[Splitting, PerSlice]:
    """Resolves the parameters that are "auto": the splitting's own first, and then the step."""
    names, step = [], given_step(side, given, splitting.operand.domain)
    if (tuned := splitting.tuned(step, on_right)) is not None:
        splitting, is_proven = tuned
        names.append("omega")
    if given == "auto":
        step, is_proven = search_step(
            splitting.operand, splitting.side(1.0, on_right), splitting.largest_steps()
        )
        names.append(STEP_NAMES[side])
    if names:
        kernel = splitting.side(step, False)
        require_convergence(" and ".join(names), splitting.operand, kernel, is_proven)
    return splitting, step


def _first_superdiagonal(operand: Operand, on_right: bool) -> Slices:
    """I + S, which cancels the entries just above the diagonal: by rows, or by columns."""
    require_nonzero_diagonal(operand)
    pivots = operand.diagonals()[:, :-1] if on_right else operand.diagonals()[:, 1:]
    return operand.unit_bidiagonal(-operand.superdiagonals() / pivots)


def _preconditioner(name: str, side: str, operands: Mapping[str, Operand]) -> Slices:
    if name == BUILT_IN:
        return _first_superdiagonal(operands[side], side == "B")
    if operands[side].is_sparse:  # a check for singularity would cost more than the solve
        return operands[name].slices
    inverse_slices(P := operands[name].densified())
    return P.slices


def _for_original(original: Operand, kernel: Side, P: Slices) -> Side:
    """The same iteration on A's residuals, from a kernel that splits P A, or A P on the right."""
    if isinstance(P, np.ndarray):  # then one product can do both
        return Side(original.slices, [product(kernel.apply_inverse(P))], 1.0, kernel.on_right)
    factors = (product(P), *kernel.factors) if kernel.on_right else (*kernel.factors, product(P))
    return Side(original.slices, factors, kernel.steps, kernel.on_right)


def split_side(
    side: str, choice: SideChoice, operands: Mapping[str, Operand], acceleration: str | None
) -> SplitSide:
    operand, on_right, P = operands[side], side == "B", None
    if choice.preconditioner is not None:
        P = _preconditioner(choice.preconditioner, side, operands)
        slices = multiply(operand.slices, P) if on_right else multiply(P, operand.slices)
        operand = operand_from_slices("B∗P2" if on_right else "P1∗A", slices, operand.domain)
    is_transposed = on_right and choice.splitting._acts_from_left
    splitting = choice.splitting._split(operand.transposed if is_transposed else operand, operands)
    splitting.require_invertible()
    step: PerSlice = 1.0
    if not (acceleration == MULTIGRID and operand.is_sparse):  # a smoother's automatic ω stays 1
        try:
            splitting, step = tune(side, splitting, choice.step, on_right and not is_transposed)
        except ConvergenceError:
            if acceleration is None:  # a preconditioner need not converge by itself
                raise
    kernel = splitting.side(step, on_right and not is_transposed)
    kernel = kernel.transposed() if is_transposed else kernel
    kernel = kernel if P is None else _for_original(operands[side], kernel, P)
    return SplitSide(splitting, step, kernel, P is not None, is_transposed)


def parameters_in_use(sides: Mapping[str, SplitSide], domain: Domain) -> dict[str, Any]:
    """The sides' α, β, ω and κ by name, as `Result` lists them."""
    columns: list[Any] = []
    for name in "AB":
        side = sides.get(name)
        used = (side.step, *side.splitting.omega_and_kappa) if side else (None,) * 3
        for value in used:
            if isinstance(value, np.ndarray):
                value = np.array(domain.unfold(value)).reshape(domain.tube_shape or 1)
            columns.append(value)
    alpha, beta, omega, kappa = *columns[::3], tuple(columns[1::3]), tuple(columns[2::3])
    return {"alpha": alpha, "beta": beta, "omega": omega, "kappa": kappa}
