"""The one interface of everything that solves an equation, exactly or roughly."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._caching import pinned_property
from .._equations import Equation
from .._kernels.core.stopping import Status
from .._kernels.dense.stacks import slice_norms
from .._transform import Domain
from .._types import Array, Shape

DEFAULT_MAXITER = 10_000
NOTHING: Mapping[str, Any] = MappingProxyType({})

Report: TypeAlias = Callable[[float], None] | None  # takes the fraction done
# Condition numbers, by the `subject` of an equation or of its sides. Each array has a column for
# each slice, and two rows: an estimate in the best units, and a bound in the caller's.
Conditions: TypeAlias = Mapping[str, Array]
Self = TypeVar("Self", bound="Inverse")


def at_least_noise(sizes: Array, domain: Domain, rtol: float) -> Array:
    """The slices' sizes, raised to where rtol times each is the noise that M spreads over them."""
    if domain.is_exact:
        return sizes
    weights = domain.weights.reshape(-1, *[1] * (sizes.ndim - 1))
    noise = domain.epsilon * (weights * sizes).max(axis=0) / weights
    return np.asarray(np.maximum(sizes, noise * min(0.5 / rtol, 1 / domain.epsilon)))


class Goal(NamedTuple):
    """What a solve is to reach. The arrays have a value for each slice.

    Attributes
    ----------
    tolerances : on the residuals' norms. A slice with an infinite one is not wanted.
    weights : on those norms, in the history.
    steps : taken so far. The inverse adds its own, in place.
    limit : on the steps.
    counts_steps : whether exactly that many are asked for.
    report : takes the fraction of the work that is done.
    may_overwrite : whether the inverse may use up the right-hand sides.
    watch : sees x after each step, and returns True to stop the run.
    start : an x to go on from, which an inverse is free to pass over.
    """

    tolerances: Array
    weights: Array
    steps: Array
    limit: int = DEFAULT_MAXITER
    counts_steps: bool = False
    report: Report = None
    may_overwrite: bool = False
    watch: Callable[[Array], bool] | None = None
    start: Array | None = None

    @classmethod
    def relative(cls, rtol: float, c: Array, domain: Domain, report: Report = None) -> "Goal":
        """The goal that holds each slice of c to rtol by itself, and lets c be overwritten."""
        tolerances = np.zeros(len(c))
        if rtol:
            rtol = max(rtol, domain.epsilon)
            tolerances = rtol * at_least_noise(slice_norms(c), domain, rtol)
        steps = np.zeros(len(c), np.intp)
        return cls(tolerances, domain.weights, steps, DEFAULT_MAXITER, False, report, True)

    @property
    def wanted(self) -> Array:
        """Whether each slice is to be solved."""
        return np.asarray(self.tolerances < np.inf)

    def only(self, places: Array) -> "Goal":
        """The same goal, for the slices where `places` is true."""
        return self._replace(tolerances=np.where(places, self.tolerances, np.inf))

    def part(self, number: int, parts: int, tolerances: Array) -> "Goal":
        """The goal for one of several solves whose steps count side by side."""
        report = self.report
        share = None if report is None else lambda fraction: report((number + fraction) / parts)
        steps = self.steps.copy()
        return self._replace(tolerances=tolerances, steps=steps, report=share, start=None)


class Solution(NamedTuple):
    """What a solve found. The defaults are those of a direct method, and serve for every slice.

    Attributes
    ----------
    x : the stack of solutions. A slice that was not wanted may hold anything finite.
    statuses : how each slice ended.
    squares : for each step, Σ (weight × residual)² over the slices that took it.
    residuals : the norms of the slices' last residuals.
    solution_norms : those of x; None if the residuals are a recurrence's, which drift.
    conditions : what is known of them, for the verdict.
    """

    x: Array
    statuses: Array = np.full(1, Status.CONVERGED, np.intc)
    squares: Array = np.empty(0)
    residuals: Array = np.zeros(1)
    solution_norms: Array | None = None
    conditions: Conditions = NOTHING


def joined(first: Array, second: Array, join: np.ufunc = np.add) -> Array:
    """Two solves' `squares` as one, whatever their lengths."""
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    return np.concatenate([join(longer[: len(shorter)], shorter), longer[len(shorter) :]])


class Findings:
    """What several solves have found, each for some slices of a stack. Those that none has taken
    keep the `statuses` that it starts with."""

    def __init__(self, statuses: Array) -> None:
        self.statuses, self._residuals = statuses.astype(np.intc), np.zeros(len(statuses))
        self._squares = np.empty(0)
        self._conditions: dict[str, Array] = {}

    def note(self, places: Array, found: Solution, own_places: Array | slice) -> None:
        """Take the results for these places, from a solve in whose stack they are `own_places`."""
        count = len(found.x)
        self.statuses[places] = np.broadcast_to(found.statuses, count)[own_places]
        self._residuals[places] = np.broadcast_to(found.residuals, count)[own_places]
        self._squares = joined(self._squares, found.squares)
        for name in self._conditions.keys() | found.conditions.keys():
            kept = self._conditions.setdefault(name, np.ones((2, len(self.statuses))))
            kept[:, places] = (
                found.conditions[name][:, own_places] if name in found.conditions else 1
            )

    def solution(self, x: Array) -> Solution:
        return Solution(x, self.statuses, self._squares, self._residuals, None, self._conditions)


class Choice(NamedTuple):
    """The method that some transformed slices get, the most steps that it took, and why."""

    side: str
    slices: tuple[int, ...]
    method: str
    steps: int
    reason: str

    def __str__(self) -> str:
        text = f"{self.method}, since {self.reason}"
        if self.side:
            text = f"{self.side}: {text}"
        if self.steps:
            noun = "slice" if len(self.slices) == 1 else "slices"
            text += f" ({len(self.slices)} {noun}, up to {self.steps} steps)"
        return text


class Inverse(ABC):
    """An approximate inverse of an equation's left-hand side, on stacks of transformed slices.

    A subclass gives `solve`, and `_adjoint` if it has one. Threads may share it. It raises
    `SingularTensorError` on evidence of its own. It never warns: it reports condition numbers,
    and the driver gives the verdict.

    Attributes
    ----------
    equation : the one that it solves.
    aim : the relative residual that it is asked for if the caller names none. It is 0 for a direct
        method. With None, it promises nothing, and the driver holds it to the caller's residual.
    conditions : the `Conditions` that were known once it was set up.
    has_warned : whether the caller has had the warning that those call for.
    """

    aim: float | None = 0.0
    conditions: Conditions = NOTHING
    has_warned = False
    _label: tuple[str, str] | None = None

    def __init__(self, equation: Equation) -> None:
        self.equation, self.domain = equation, equation.domain

    @abstractmethod
    def solve(self, c: Array, goal: Goal) -> Solution:
        """The solutions for a stack of right-hand sides, each slice at its own pace."""

    def apply(self, c: Array) -> Array:
        """The solutions alone, as accurate as its `aim`. It may overwrite c."""
        rtol = self.domain.epsilon**0.5 if self.aim is None else self.aim
        return self.solve(c, Goal.relative(rtol, c, self.domain)).x

    def apply_to_slice(self, s: int, c: Array) -> Array:
        """The solution for slice s alone, as a compiled iteration asks for it."""
        stack = np.zeros((self.domain.count, *c.shape), self.domain.dtype)
        stack[s] = c
        return np.asarray(self.apply(stack)[s])

    @pinned_property
    def matrices(self) -> Array:
        """The slices of A⁻¹, or of B⁻¹, for an equation with one side."""
        (operand,) = self.equation.operands.values()
        identity = np.eye(operand.shape[0], dtype=self.domain.dtype)
        return self.apply(np.tile(identity, (self.domain.count, 1, 1)))

    def of_side(self, name: str) -> "Inverse":
        """The inverse of one side of A∗X∗B = C, if it keeps them apart."""
        assert [*self.equation.operands] == [name]
        return self

    @pinned_property
    def adjoint(self) -> "Inverse":
        """The inverse for `equation.adjoint`, which shares this one's set-up where it can."""
        return self._adjoint()

    def _adjoint(self) -> "Inverse":
        raise NotImplementedError(f"{type(self).__name__} has no adjoint")

    def for_shape(self, shape: Shape) -> "Inverse":
        """The inverse that does the work for an X of these rows and columns."""
        return self

    @property
    def preconditioner(self) -> "Inverse":
        """The fixed linear map that it offers to someone else's iteration."""
        return self

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The weights in use, as a `Result` lists them."""
        return NOTHING

    def labelled(self: Self, method: str, reason: str) -> Self:
        """This inverse, which `explain` then describes in these words."""
        self._label = method, reason
        return self

    def explain(self) -> list[Choice]:
        """The methods in use, and why."""
        if self._label is None:
            return self._choices()
        (method, reason), equation = self._label, self.equation
        slices = self.domain.numbers_of(np.ones(self.domain.count, bool))
        sides = equation.operands if equation.may_omit_a_side else [""]
        return [Choice(side, slices, method, 0, reason) for side in sides]

    def _choices(self) -> list[Choice]:
        """The methods that its parts use."""
        return []


class Wrapper(Inverse):
    """An inverse that is built on another, and is like that one unless it says otherwise."""

    def __init__(self, inner: Inverse, equation: Equation | None = None) -> None:
        super().__init__(equation or inner.equation)
        self.inner, self.aim, self.conditions = inner, inner.aim, inner.conditions

    @property
    def parameters(self) -> Mapping[str, Any]:
        return self.inner.parameters

    def _choices(self) -> list[Choice]:
        return self.inner.explain()
