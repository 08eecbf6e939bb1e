"""From the arguments that choose a side's splitting to the compiled splitting itself."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from .._algebra.singularity import inverse_slices, require_nonzero_diagonal
from .._kernels import stacks
from .._kernels.side import Splitting
from .._transform import Operand
from .._types import Array
from .._validation import as_tensor, require_shape
from .result import Parameter
from .splittings import AOR, SOR, Auto, as_step, refuse_for_missing_side, split_by_side

STEP_NAMES = {"A": "alpha", "B": "beta"}


class Choice(NamedTuple):
    """What the caller asked for on one side. Tensors are known by their operands' names."""

    splitting: SOR | AOR | str
    step: float | Auto
    preconditioner: str | None


@dataclass
class Side:
    """One side, ready to iterate on."""

    operand: Operand  # the coefficient that is split: A, or P₁∗A
    splitting: Splitting  # of that operand, with the step folded in
    for_original: Splitting  # the same iteration, acting on the original equation's residuals
    step: Parameter
    omega: Parameter
    kappa: Parameter


def _preconditioners(preconditioner: Any, sides: dict[str, Array]) -> dict[str, Array]:
    if preconditioner is None:
        return {}
    if not isinstance(preconditioner, (tuple, list)) or len(preconditioner) != 2:
        raise ValueError(
            f"preconditioner is a {type(preconditioner).__name__}; it needs to be a pair "
            "(P1, P2), each a tensor or None"
        )
    chosen = {}
    for i, (side, value) in enumerate(zip("AB", preconditioner, strict=True)):
        if side not in sides:
            refuse_for_missing_side(f"preconditioner[{i}]", value, side)
        elif value is not None:
            chosen[side] = as_tensor(f"preconditioner[{i}]", value)
    return chosen


def read_choices(
    sides: dict[str, Array], splitting: Any, alpha: Any, beta: Any, preconditioner: Any
) -> tuple[dict[str, Choice], dict[str, Array]]:
    """Each side's choice, and all the tensors involved, by name."""
    steps = {"A": as_step("alpha", alpha), "B": as_step("beta", beta)}
    for side, step in steps.items():
        if side not in sides and step != 1:
            refuse_for_missing_side(STEP_NAMES[side], step, side)
    preconditioners = _preconditioners(preconditioner, sides)
    tensors, choices = dict(sides), {}

    def named(name: str, tensor: Array, side: str) -> str:
        require_shape(name, tensor, sides[side].shape, side)
        tensors[name] = tensor
        return name

    for side, kind in split_by_side(splitting, list(sides)).items():
        P = preconditioners.get(side)
        choices[side] = Choice(
            kind if isinstance(kind, (SOR, AOR)) else named(f"{side}'s splitting", kind, side),
            steps[side],
            None if P is None else named(f"{side}'s preconditioner", P, side),
        )
    return choices, tensors


def prepare_side(name: str, choice: Choice, operands: dict[str, Operand]) -> Side:
    original = operand = operands[name]
    on_right = name == "B"
    P = None
    if choice.preconditioner is not None:
        inverse_slices(operands[choice.preconditioner])  # a singular P changes the equation
        P = operands[choice.preconditioner].slices
        factors = (original.slices, P) if on_right else (P, original.slices)
        operand = original.with_slices("B∗P2" if on_right else "P1∗A", stacks.multiply(*factors))

    step: Any = choice.step
    omega: Any = None
    kappa: Any = None
    if isinstance(choice.splitting, str):
        inverses = inverse_slices(operands[choice.splitting])
        splitting = Splitting(operand.slices, inverses, step, 0.0, on_right)
    else:
        require_nonzero_diagonal(operand)
        omega, kappa = choice.splitting.omega, choice.splitting.kappa
        splitting = Splitting(operand.slices, None, step * omega, kappa, on_right)

    for_original = splitting
    if P is not None:
        for_original = Splitting(original.slices, splitting.apply_inverse(P), 1.0, 0.0, on_right)
    return Side(operand, splitting, for_original, step, omega, kappa)


def parameters_of(sides: dict[str, Side]) -> dict[str, Any]:
    """The values in use, as `Result` lists them."""
    pair = [sides.get(name) for name in "AB"]
    return {STEP_NAMES[name]: side.step for name, side in sides.items()} | {
        "omega": tuple(side and side.omega for side in pair),
        "kappa": tuple(side and side.kappa for side in pair),
    }
