"""From a call's arguments to what each side is to be iterated with. Nothing is computed here."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from .._operands import TensorLike, is_sparse
from .._validation import as_choice, require_shape
from .aor import AOR, SOR
from .multigrid.near_nullspace import near_nullspaces_of
from .multigrid.splitting import Multigrid, as_multigrid
from .parameters import Auto, Given, as_step
from .splitting import SplittingOption, as_option
from .ssor import SSOR
from .tensor import TensorOption

# The splittings that have parameters. The command line takes its flags from their fields.
FAMILIES: dict[str, Any] = {"sor": SOR, "aor": AOR, "ssor": SSOR}

STEP_NAMES = {"A": "alpha", "B": "beta"}
BUILT_IN = "I+S"
MULTIGRID = "multigrid"
ACCELERATIONS = ("krylov", MULTIGRID)
OneSplitting: TypeAlias = str | SplittingOption | TensorLike
SplittingLike: TypeAlias = OneSplitting | tuple[OneSplitting | None, OneSplitting | None]
PreconditionerLike: TypeAlias = str | tuple[TensorLike | None, TensorLike | None] | None


def parameters_of(family: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(family)]


_CALLS = ", ".join(f"mx.{f.__name__}({', '.join(parameters_of(f))})" for f in FAMILIES.values())
OTHER_SPLITTINGS = f"{_CALLS}, mx.ApproximateInverse(build) or a tensor F"
_WITHOUT_TENSORS = f"one of 'jacobi', 'gauss-seidel', {_CALLS}"


class SideChoice(NamedTuple):
    """One side's splitting, step and preconditioner. Tensors are known by their names, and the
    built-in preconditioner by its own."""

    splitting: SplittingOption
    step: Given | Auto = 1.0
    preconditioner: str | None = None


class Choices(NamedTuple):
    sides: dict[str, SideChoice]  # "A" is on X's left, and "B" on its right
    acceleration: str | None = None

    @property
    def is_accelerated(self) -> bool:
        return self.acceleration is not None

    def transformed(self, half: bool) -> "Choices":
        """The same for data that is already transformed."""
        pairs = self.sides.items()
        sides = {name: x._replace(splitting=x.splitting._transformed(half)) for name, x in pairs}
        return self._replace(sides=sides)

    def require_steps_if(self, by_step: bool, callback: object) -> None:
        if self.is_accelerated and by_step:
            raise ValueError(
                "stop is given, but an accelerated run has no steps of the paper's kind; it needs "
                "acceleration=None"
            )
        if self.is_accelerated and callback is not None and len(self.sides) > 1:
            raise ValueError(
                "callback is given, but with two sides, acceleration forms no X between its first "
                "step and its last; it needs acceleration=None"
            )


def _refuse_for_missing_side(name: str, value: Any, side: str) -> None:
    if value is not None:
        raise ValueError(f"{name} is given, but {side} is None; it needs to be left out")


def _by_side(name: str, pair: Any, sides: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """Each side's item of a pair, with that item's name."""
    items = {}
    for i, (side, value) in enumerate(zip("AB", pair, strict=True)):
        if side in sides:
            items[side] = f"{name}[{i}]", value
        else:
            _refuse_for_missing_side(f"{name}[{i}]", value, side)
    return items


def _splittings(splitting: Any, sides: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    """Each side's splitting as it was given, with its name in messages. A list of anything but
    named splittings is a tensor F."""
    if not isinstance(splitting, tuple) and not (
        isinstance(splitting, list)
        and any(isinstance(item, (str, SplittingOption)) for item in splitting)
    ):
        return dict.fromkeys(sides, ("splitting", splitting))
    if len(splitting) != 2:
        raise ValueError(f"splitting has {len(splitting)} items; it needs two, for A and for B")
    return _by_side("splitting", splitting, sides)


def _preconditioners(preconditioner: Any, sides: Mapping[str, Any]) -> dict[str, tuple[str, Any]]:
    if preconditioner is None or isinstance(preconditioner, str):
        return dict.fromkeys(sides, ("preconditioner", preconditioner))
    if not isinstance(preconditioner, (tuple, list)) or len(preconditioner) != 2:
        raise ValueError(
            f"preconditioner is a {type(preconditioner).__name__}; it needs to be a pair "
            f"(P1, P2), each a tensor or None, or {BUILT_IN!r}"
        )
    return _by_side("preconditioner", preconditioner, sides)


class _Reader(NamedTuple):
    sides: Mapping[str, Any]
    read_tensor: Callable[[str, Any], Any]
    takes_f: bool
    tensors: dict[str, Any]

    def keep(self, role: str, side: str, name: str, value: object) -> str:
        label = f"{side}'s {role}"
        self.tensors[label] = self.read_tensor(name, value)
        require_shape(label, self.tensors[label], self.sides[side].shape, side)
        return label

    def splitting(self, side: str, name: str, value: object) -> SplittingOption:
        if isinstance(value, (str, SplittingOption)) or value is None:
            option = as_option(name, value, OTHER_SPLITTINGS)
        else:
            option = TensorOption(self.keep("splitting", side, name, value))
        label = f"{side}'s splitting"
        if option._given_as and not self.takes_f:
            raise ValueError(
                f"{label} is {option._given_as}; "
                f"for this equation it needs to be {_WITHOUT_TENSORS}"
            )
        if (
            label in self.tensors
            and is_sparse(self.sides[side])
            and not is_sparse(self.tensors[label])
        ):
            raise ValueError(
                f"{label} is a dense tensor F; for a sparse {side} it needs to be sparse"
            )
        return option

    def preconditioner(self, side: str, name: str, value: object) -> str | None:
        if value is None:
            return None
        if isinstance(value, str):
            spelled = BUILT_IN if value.upper().replace(" ", "") == BUILT_IN else value
            return as_choice("preconditioner", spelled, [BUILT_IN], also="tensors")
        label = self.keep("preconditioner", side, name, value)
        if is_sparse(self.sides[side]) and not is_sparse(self.tensors[label]):
            raise ValueError(f"{label} is dense; it needs to be sparse, as {side} is")
        return label


def _require_multigrid_side(sides: Mapping[str, Any], chosen: Mapping[str, SideChoice]) -> None:
    sparse = [side for side, tensor in sides.items() if is_sparse(tensor)]
    if not sparse:
        raise ValueError(
            "acceleration is 'multigrid', but no side is sparse; it needs a SparseTensor, or "
            "acceleration='krylov'"
        )
    for side in sparse:
        if given_as := chosen[side].splitting._given_as:
            raise ValueError(
                f"splitting is {given_as}, but multigrid smooths on every level; it needs to be "
                "one such as 'gauss-seidel'"
            )
    if any(chosen[side].preconditioner is not None for side in sparse):
        raise ValueError(
            "preconditioner is given for a sparse side, but multigrid takes its place; it needs to "
            "be left out"
        )


def read_choices(
    sides: Mapping[str, Any],
    read_tensor: Callable[[str, Any], Any],
    takes_f: bool,
    splitting: Any,
    alpha: Any = 1.0,
    beta: Any = 1.0,
    preconditioner: Any = None,
    acceleration: Any = None,
    near_nullspace: Any = None,
) -> tuple[Choices, dict[str, Any]]:
    """The choices, and the tensors among them by name. `takes_f` allows a tensor F."""
    steps = {}
    for side, given in zip("AB", (alpha, beta), strict=True):
        is_unused = given is None and side not in sides  # as a `Result` lists it
        steps[side] = step = 1.0 if is_unused else as_step(STEP_NAMES[side], given)
        if side not in sides and step != 1:
            _refuse_for_missing_side(STEP_NAMES[side], step, side)
    if acceleration is not None:
        acceleration = as_choice("acceleration", acceleration, ACCELERATIONS, also="None")
        if steps != {"A": 1, "B": 1}:
            raise ValueError(
                "alpha or beta is given, but acceleration chooses its own weights; they need to be "
                "left out"
            )
    reader, chosen = _Reader(sides, read_tensor, takes_f, {}), {}
    preconditioners = _preconditioners(preconditioner, sides)
    for side, item in _splittings(splitting, sides).items():
        chosen[side] = SideChoice(
            reader.splitting(side, *item),
            steps[side],
            reader.preconditioner(side, *preconditioners[side]),
        )
    if acceleration == MULTIGRID:
        _require_multigrid_side(sides, chosen)
    for side, vectors in (
        {} if near_nullspace is None else near_nullspaces_of(near_nullspace, sides)
    ).items():
        if acceleration != MULTIGRID and not isinstance(chosen[side].splitting, Multigrid):
            raise ValueError(
                f"near_nullspace is given, but {side} does not get multigrid; it needs "
                "method='multigrid', or acceleration='multigrid'"
            )
        chosen[side] = chosen[side]._replace(
            splitting=as_multigrid(chosen[side].splitting, Multigrid, vectors)
        )
    return Choices(chosen, acceleration), reader.tensors
