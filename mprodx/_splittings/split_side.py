"""One side's splitting, with its parameters chosen and its preconditioner in place."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._algebra.singularity import inverse_slices, require_nonzero_diagonal
from .._errors import ConvergenceError
from .._kernels.core.csr import Slices
from .._kernels.iteration.factors import PerSlice, product
from .._kernels.iteration.side import Side
from .._kernels.linalg.sparse import multiply
from .._operands import Operand, operand_from_slices
from .._transform import Domain
from .choices import BUILT_IN, MULTIGRID, STEP_NAMES, SideChoice
from .splitting import Splitting
from .tuning import require_convergence, search_step


class SplitSide(NamedTuple):
    splitting: Splitting  # of A, or of P₁∗A
    step: PerSlice
    kernel: Side  # for the residuals of the original equation
    is_preconditioned: bool = False


def tune(side: str, splitting: Splitting, step: Any) -> tuple[Splitting, PerSlice]:
    """Resolves the parameters that are "auto": the splitting's own first, and then the step."""
    names, on_right = [], side == "B"
    if (tuned := splitting.tuned(1.0 if step == "auto" else step, on_right)) is not None:
        splitting, is_proven = tuned
        names.append("omega")
    if step == "auto":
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
    """Where the kernel splits P A, or A P on the right: the same iteration on A's residuals."""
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
    splitting = choice.splitting._split(operand, operands)
    splitting.require_invertible()
    is_smoother = acceleration == MULTIGRID and operand.is_sparse  # its automatic ω stays 1
    try:
        splitting, step = (splitting, 1.0) if is_smoother else tune(side, splitting, choice.step)
    except ConvergenceError:
        if acceleration is None:
            raise
        step = 1.0  # a preconditioner need not converge by itself
    kernel = splitting.side(step, on_right)
    if P is None:
        return SplitSide(splitting, step, kernel)
    return SplitSide(splitting, step, _for_original(operands[side], kernel, P), True)


def parameters_in_use(sides: Mapping[str, SplitSide], domain: Domain) -> dict[str, Any]:
    """As `Result` lists them."""
    columns: list[Any] = []
    for name in "AB":
        side = sides.get(name)
        used = (side.step, side.splitting.omega, side.splitting.kappa) if side else (None,) * 3
        for value in used:
            if isinstance(value, np.ndarray):
                value = np.array(domain.unfold(value)).reshape(domain.tube_shape or 1)
            columns.append(value)
    alpha, beta, omega, kappa = *columns[::3], tuple(columns[1::3]), tuple(columns[2::3])
    return {"alpha": alpha, "beta": beta, "omega": omega, "kappa": kappa}
