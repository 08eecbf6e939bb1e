"""From the arguments that choose a side's splitting to the compiled splitting itself."""

from typing import Any, NamedTuple

import numpy as np

from .._algebra.singularity import inverse_slices, require_nonzero_diagonal
from .._kernels.csr import Slices, SparseStack, csr_array
from .._kernels.side import Splitting
from .._kernels.sparse import multiply
from .._transform import Domain, Operand, SparseTensor, Tensor, as_coefficient, is_sparse
from .._types import Array
from .._validation import as_choice, require_shape
from .result import Parameter
from .splittings import AOR, SOR, Auto, as_step, refuse_for_missing_side, split_by_side
from .tuning import largest_step, require_convergence, search

STEP_NAMES = {"A": "alpha", "B": "beta"}
BUILT_IN = "I+S"


class Choice(NamedTuple):
    """What the caller asked for on one side. Tensors are known by their operands' names."""

    splitting: SOR | AOR | str
    step: float | Auto
    preconditioner: str | None


class Side(NamedTuple):
    """One side, ready to iterate on."""

    operand: Operand  # the coefficient that is split: A, or P₁∗A
    tensor: Operand | None  # F, if the caller gave it
    splitting: Splitting  # of that operand, with the step folded in
    for_original: Splitting  # the same iteration, acting on the original equation's residuals
    step: float | Array
    omega: Any
    kappa: Any


def _preconditioners(preconditioner: Any, sides: dict[str, Tensor]) -> dict[str, Tensor | str]:
    if preconditioner is None:
        return {}
    if isinstance(preconditioner, str):
        preconditioner = [preconditioner if side in sides else None for side in "AB"]
    if not isinstance(preconditioner, (tuple, list)) or len(preconditioner) != 2:
        raise ValueError(
            f"preconditioner is a {type(preconditioner).__name__}; it needs to be a pair "
            f"(P1, P2), each a tensor or None, or {BUILT_IN!r}"
        )
    chosen: dict[str, Tensor | str] = {}
    for i, (side, value) in enumerate(zip("AB", preconditioner, strict=True)):
        if side not in sides:
            refuse_for_missing_side(f"preconditioner[{i}]", value, side)
        elif isinstance(value, str):
            spelled = BUILT_IN if value.upper().replace(" ", "") == BUILT_IN else value
            chosen[side] = as_choice("preconditioner", spelled, [BUILT_IN], also="tensors")
        elif value is not None:
            chosen[side] = as_coefficient(f"preconditioner[{i}]", value)
    return chosen


def read_choices(
    sides: dict[str, Tensor], splitting: Any, alpha: Any, beta: Any, preconditioner: Any
) -> tuple[dict[str, Choice], dict[str, Tensor]]:
    """Each side's choice, and all the tensors involved, by name."""
    steps = {"A": as_step("alpha", alpha), "B": as_step("beta", beta)}
    for side, step in steps.items():
        if side not in sides and step != 1:
            refuse_for_missing_side(STEP_NAMES[side], step, side)
    preconditioners = _preconditioners(preconditioner, sides)
    tensors, choices = dict(sides), {}

    def named(name: str, tensor: Tensor, side: str) -> str:
        require_shape(name, tensor, sides[side].shape, side)
        if isinstance(tensor, SparseTensor) and not is_sparse(sides[side]):
            tensor = tensor.toarray()
        tensors[name] = tensor
        return name

    for side, kind in split_by_side(splitting, list(sides)).items():
        P = preconditioners.get(side)
        if is_sparse(sides[side]) and not isinstance(kind, (SOR, AOR)):
            raise ValueError(
                f"{side}'s splitting is a tensor F; for a sparse {side} it needs to be 'jacobi', "
                "'gauss-seidel', mx.SOR or mx.AOR"
            )
        if is_sparse(sides[side]) and isinstance(P, np.ndarray):
            raise ValueError(
                f"{side}'s preconditioner is dense; it needs to be sparse, as {side} is"
            )
        choices[side] = Choice(
            kind if isinstance(kind, (SOR, AOR)) else named(f"{side}'s splitting", kind, side),
            steps[side],
            P if P is None or isinstance(P, str) else named(f"{side}'s preconditioner", P, side),
        )
    return choices, tensors


def _first_superdiagonal(operand: Operand, on_right: bool) -> Slices:
    """I + S, which cancels the entries just above the diagonal: by rows, or by columns."""
    require_nonzero_diagonal(operand)
    a, i = operand.slices, np.arange(operand.shape[0] - 1)
    pivots = i if on_right else i + 1
    if isinstance(stack := operand.matrices, SparseStack):
        order = len(i) + 1
        places = np.r_[:order, i], np.r_[:order, i + 1]
        above = (-stack.matrix(s).diagonal(1) / stack.diagonals[s, pivots] for s in range(len(a)))
        entries = (np.concatenate([np.ones(order, a.dtype), values]) for values in above)
        return SparseStack.of([csr_array((each, places), (order, order)) for each in entries])
    P = np.zeros_like(a)
    np.einsum("kii->ki", P)[:] = 1
    P[:, i, i + 1] = -a[:, i, i + 1] / a[:, pivots, pivots]
    return P


def _split(name: str, choice: Choice, operand: Operand, tensor: Operand | None) -> Side:
    """Resolves the parameters that are "auto": ω first, and then the step."""
    kind = choice.splitting
    step: Any = 1.0 if choice.step == "auto" else choice.step
    omega: Any = 1.0 if isinstance(kind, str) or kind.omega == "auto" else kind.omega
    kappa: Any = 0.0 if isinstance(kind, str) or kind.kappa == "auto" else kind.kappa
    inverses = None if tensor is None else inverse_slices(tensor)
    if tensor is None:
        require_nonzero_diagonal(operand)

    def current() -> Splitting:
        return Splitting(operand.matrices, inverses, step * omega, kappa, name == "B")

    tuned = []
    if not isinstance(kind, str) and kind.omega == "auto":
        is_sor = isinstance(kind, SOR)
        limits = np.full(operand.domain.count, 2.0) if is_sor else largest_step(current())
        omega, is_proven = search(current(), limits, with_kappa=is_sor)
        kappa = omega if is_sor else kappa
        tuned.append("omega")
    if choice.step == "auto":
        step, is_proven = search(current(), largest_step(current()), with_kappa=False)
        tuned.append(STEP_NAMES[name])
    splitting = current()
    if tuned:
        require_convergence(" and ".join(tuned), operand, splitting, is_proven)
    relaxation = (omega, kappa) if tensor is None else (None, None)
    return Side(operand, tensor, splitting, splitting, step, *relaxation)


def prepare_side(name: str, choice: Choice, operands: dict[str, Operand]) -> Side:
    original, on_right = operands[name], name == "B"
    tensor = operands[choice.splitting] if isinstance(choice.splitting, str) else None
    if choice.preconditioner is None:
        return _split(name, choice, original, tensor)

    if choice.preconditioner == BUILT_IN:
        P = _first_superdiagonal(original, on_right)
    else:
        if not original.is_sparse:  # there, this check would cost more than the solve
            inverse_slices(operands[choice.preconditioner])
        P = operands[choice.preconditioner].matrices
    factors = (original.matrices, P) if on_right else (P, original.matrices)
    operand = original.with_slices("B∗P2" if on_right else "P1∗A", multiply(*factors))
    side = _split(name, choice, operand, tensor)
    return side._replace(for_original=side.splitting.preconditioning(original.matrices, P))


def parameters_of(sides: dict[str, Side], domain: Domain) -> dict[str, Any]:
    """The values in use, as `Result` lists them."""

    def value(name: str, field: str) -> Parameter:
        used = getattr(sides.get(name), field, None)
        if isinstance(used, np.ndarray):
            return np.array(domain.unfold(used)).reshape(domain.tube_shape or 1)
        return used

    pairs = {field: (value("A", field), value("B", field)) for field in ("omega", "kappa")}
    return {"alpha": value("A", "step"), "beta": value("B", "step"), **pairs}
