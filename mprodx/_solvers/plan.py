"""From a call's arguments to a solver. The public functions, Dask and the command line all come
through here."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from .._equations import Equation
from .._inverses.inverse import Inverse
from .._inverses.verdict import judge_set_up
from .._iteration.options import NO_OPTIONS, RUN_OPTIONS, TOLERANCES, RunOptions, read_run_options
from .._iteration.progress import progress_bar
from .._operands import Operand, as_coefficient, is_sparse, operands_of
from .._splittings.choices import FAMILIES, OTHER_SPLITTINGS, Choices, read_choices
from .._splittings.multigrid.near_nullspace import near_nullspaces_of
from .._splittings.splitting import NAMED
from .._transform import TransformLike, deliver, domain_for, require_out
from .._types import Array
from .._validation import as_choice, as_numbers, as_tensor, common_form
from . import driver
from .iterations.iteration import Iteration
from .vectors import as_matrices

AUTO, DIRECT, DOUBLING, ITERATION = "auto", "direct", "doubling", "iteration"
_METHODS = (AUTO, DIRECT, DOUBLING)
_ALWAYS = ("progress",)  # the options that every method takes
_ASKED = "it was asked for"
_NO_BAR = nullcontext()


class Recipe(NamedTuple):
    """An equation, and the ways to solve it.

    Attributes
    ----------
    factorization : the direct method, called with the equation and `single_use`.
    automatic : the policy of "auto", called likewise. Without one, "auto" is direct.
    iteration : what a splitting as the method means.
    doubling : the method of that name, called like the direct one.
    """

    equation: type[Equation]
    factorization: Callable[..., Inverse]
    automatic: Callable[..., Inverse] | None = None
    iteration: type[Iteration] | None = None
    takes_sparse: bool = False
    is_square: bool = True
    doubling: Callable[..., Inverse] | None = None

    @property
    def options(self) -> tuple[str, ...]:
        """The options that some method can use."""
        return _ALWAYS if self.iteration is None else self.iteration.set_up_options + RUN_OPTIONS

    def read(
        self, given: Mapping[str, object], read_tensor: Callable[[str, Any], Any] | None = None
    ) -> dict[str, Any]:
        read_tensor = read_tensor or (as_coefficient if self.takes_sparse else as_tensor)
        return self.equation.read(given, read_tensor, square=self.is_square)


class Plan(NamedTuple):
    """A recipe, and the method that was chosen. It holds no tensors, and it pickles."""

    recipe: Recipe
    method: str
    choices: Choices | None = None  # of an iteration
    hints: dict[str, Any] | None = None  # more keywords for the policy of "auto"

    def prepare(self, operands: Mapping[str, Operand], *, single_use: bool = False) -> Inverse:
        """The method, set up for these operands. `single_use` is as for a `FixedInverse`."""
        recipe, equation = self.recipe, self.recipe.equation(operands)
        if self.choices is not None and recipe.iteration is not None:
            return recipe.iteration(equation, self.choices, operands)
        if self.method == AUTO and recipe.automatic is not None:
            inverse = recipe.automatic(equation, single_use=single_use, **self.hints or {})
        elif self.method == DOUBLING and recipe.doubling is not None:
            inverse = recipe.doubling(equation, single_use=single_use).labelled(DOUBLING, _ASKED)
        else:
            inverse = recipe.factorization(equation, single_use=single_use)
            inverse.labelled("the direct method", _ASKED)
        return judge_set_up(inverse) if inverse.conditions else inverse

    def progress(self, options: RunOptions) -> tuple[AbstractContextManager[None], RunOptions]:
        """What draws any progress bar, and the options within it. An iteration draws its own."""
        if options.progress and self.choices is None:
            return progress_bar(), options._replace(progress=False)
        return _NO_BAR, options

    def promises_tolerance(self, options: RunOptions) -> bool:
        """Whether the caller is owed a residual, or an error."""
        return not options.counts_steps and (self.method == ITERATION or options.has_tolerance)


class Call(NamedTuple):
    """A plan with its operands, for one C. X is delivered to `out`, if that is given."""

    plan: Plan
    operands: Mapping[str, Operand]
    C: Array
    options: RunOptions
    out: Array | None = None

    def solve(self) -> Array:
        """Solve for X, which uses the operands up."""
        plan, (bar, options) = self.plan, self.plan.progress(self.options)
        # A direct method that is held to a residual may have to solve for corrections.
        single_use = plan.choices is not None or not (
            options.has_tolerance or options.x0 is not None
        )
        with bar:
            inverse = plan.prepare(self.operands, single_use=single_use)
            return deliver(driver.solve(inverse, self.C, options, single_use=single_use), self.out)


def method_words() -> tuple[str, ...]:
    """The methods' names for the command line and C, which have no objects."""
    return (*_METHODS, *NAMED, *FAMILIES)


def kind_of(method: object) -> str:
    if not isinstance(method, str) and method is not None:
        return ITERATION
    if method in _METHODS:
        return str(method)
    as_choice("method", method, (*_METHODS, *NAMED), also=OTHER_SPLITTINGS)
    return ITERATION


def check_options(
    method: str, given: Collection[str], known: Collection[str], may_iterate: bool = False
) -> None:
    """Refuse what this kind of method cannot use. "auto" takes more if it `may_iterate`."""
    for name in given:
        if name not in known:
            raise TypeError(f"{name!r} is not an option; the options are {', '.join(known)}")
    for name in () if method == ITERATION else given:
        if name not in _ALWAYS and (
            method != AUTO or name not in TOLERANCES + ("x0", "near_nullspace") * may_iterate
        ):
            raise ValueError(
                f"{name} is given, but method={method!r} cannot use it; it needs an iterative "
                "method, such as 'gauss-seidel'"
            )


def plan_iteration(
    recipe: Recipe,
    tensors: dict[str, Any],
    splitting: object,
    options: Mapping[str, Any],
    read_tensor: Callable[[str, Any], Any] = as_coefficient,
) -> Plan:
    """The plan for a splitting. Any tensors among the options are added to `tensors`."""
    if (iteration := recipe.iteration) is None:
        raise ValueError(
            f"method is {splitting!r}, but this equation has no iteration; it needs to be 'auto' "
            "or 'direct'"
        )
    pair = zip("AB", recipe.equation.sides(tensors), strict=True)
    choices, more = read_choices(
        {side: tensor for side, tensor in pair if tensor is not None},
        read_tensor,
        iteration.takes_f,
        splitting,
        **{name: options[name] for name in iteration.set_up_options if name in options},
    )
    tensors.update(more)
    return Plan(recipe, ITERATION, choices)


def make_plan(
    recipe: Recipe,
    tensors: dict[str, Any],
    method: object,
    options: Mapping[str, Any],
    read_tensor: Callable[[str, Any], Any] = as_coefficient,
) -> Plan:
    """The plan for any method. Any tensors among the options are added to `tensors`."""
    kind = kind_of(method)
    if kind == DOUBLING and recipe.doubling is None:
        raise ValueError(
            "method is 'doubling', which is only for Sylvester, Lyapunov and Stein equations "
            "without an E; it needs to be 'auto' or 'direct'"
            + ("" if recipe.iteration is None else ", or a splitting")
        )
    if recipe.iteration is None and (unusable := [x for x in options if x not in _ALWAYS]):
        check_options(ITERATION, options, (*RUN_OPTIONS, "alpha", "beta", "acceleration"))
        raise ValueError(f"{unusable[0]} is given, but this equation takes no options")
    if options:
        check_options(kind, options, recipe.options, kind == AUTO and is_sparse(*tensors.values()))
    if kind == ITERATION:
        return plan_iteration(recipe, tensors, method, options, read_tensor)
    if options and (vectors := options.get("near_nullspace")) is not None:
        return Plan(recipe, kind, None, {"near_nullspaces": near_nullspaces_of(vectors, tensors)})
    return Plan(recipe, kind)


def make_operands(tensors: Mapping[str, Any], M: TransformLike, *more: Array) -> dict[str, Operand]:
    """The transformed tensors, in a number type that also holds the further arrays."""
    tube_shape, dtype = common_form(tensors)
    for array in more:
        dtype = dtype if array.dtype is dtype else np.promote_types(dtype, array.dtype)
    domain = domain_for(M, tube_shape, dtype)
    return operands_of(tensors, domain)


def read_call(
    recipe: Recipe,
    coefficients: Mapping[str, object],
    C: object,
    M: TransformLike,
    method: object = AUTO,
    options: dict[str, Any] | None = None,
    out: Array | None = None,
) -> Call:
    """The call that a public function's arguments come to, checked and transformed."""
    target, tensors = as_numbers(recipe.equation.right_hand_side, C), recipe.read(coefficients)
    plan = make_plan(recipe, tensors, method, options or {})
    run = read_run_options(options) if options else NO_OPTIONS
    run = run if out is None else run._replace(out=out)
    if target.ndim < 2 or not target.size:
        target, run = as_matrices(recipe.equation, tensors, target, run)
    operands = make_operands(tensors, M, *([target] if run.x0 is None else [target, run.x0]))
    recipe.equation.require_fit(target, tensors)
    if run.out is not None:
        require_out(run.out, target.shape, next(iter(operands.values())).domain.tensor_dtype)
    return Call(plan, operands, target, run, out)
