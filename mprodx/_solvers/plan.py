"""From a call's arguments to a solver. The public functions, Dask and the command line all come
through here."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._equations import Equation
from .._factorizations.base import Factorization
from .._iteration.options import NO_OPTIONS, RUN_OPTIONS, TOLERANCES, RunOptions, read_run_options
from .._iteration.progress import progress_bar
from .._operands import Operand, as_coefficient, is_sparse, make_operand
from .._splittings.choices import FAMILIES, OTHER_SPLITTINGS, Choices, read_choices
from .._splittings.multigrid.near_nullspace import near_nullspaces_of
from .._splittings.splitting import NAMED
from .._transform import TransformLike, deliver, domain_for, require_out
from .._types import Array
from .._validation import as_choice, as_numbers, as_tensor, common_form
from .solver import Direct, Iterative, Solver
from .symmetry import keeping_hermitian
from .vectors import call_on

AUTO, DIRECT, DOUBLING, ITERATION = "auto", "direct", "doubling", "iteration"
_METHODS = (AUTO, DIRECT, DOUBLING)
_ALWAYS = ("progress",)  # the options that every method takes
_ASKED = "it was asked for"


class Recipe(NamedTuple):
    """An equation, and the ways to solve it.

    Attributes
    ----------
    factorization : the direct method, called as a `Factorization` is built.
    automatic : the policy of "auto", called likewise. Without one, "auto" is direct.
    iteration : what a splitting as the method means.
    doubling : the method of that name, called like the direct one.
    """

    equation: type[Equation]
    factorization: Callable[..., Factorization]
    automatic: Callable[..., Solver] | None = None
    iteration: type[Iterative] | None = None
    takes_sparse: bool = False
    is_square: bool = True
    doubling: Callable[..., Factorization] | None = None

    @property
    def options(self) -> tuple[str, ...]:
        """All that some method can use."""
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

    def prepare(self, operands: Mapping[str, Operand], *, single_use: bool = False) -> Solver:
        recipe, equation = self.recipe, self.recipe.equation(operands)
        if self.choices is not None and recipe.iteration is not None:
            return recipe.iteration(equation, self.choices, operands, single_use)
        if self.method == AUTO and recipe.automatic is not None:
            return recipe.automatic(equation, single_use=single_use, **self.hints or {})
        if self.method == DOUBLING and recipe.doubling is not None:
            return Direct(recipe.doubling(equation, single_use=single_use), DOUBLING, _ASKED)
        factorization = recipe.factorization(equation, single_use=single_use)
        return Direct(factorization, reason=_ASKED)

    def solve(self, operands: Mapping[str, Operand], C: Array, options: RunOptions) -> Array:
        """For one C. It uses the operands up."""
        refines = (options.has_tolerance or options.x0 is not None) and self.choices is None
        if options.progress and self.choices is None:  # an iteration draws its own
            with progress_bar():
                return self.solve(operands, C, options._replace(progress=False))

        def solve() -> Array:
            return self.prepare(operands, single_use=not refines).solve(C, options)

        if not self.recipe.equation.adjoint_signs:
            return solve()
        return keeping_hermitian(self.recipe.equation(operands), C, options, solve)

    def promises_tolerance(self, options: RunOptions) -> bool:
        """Whether the caller is owed a residual, or an error."""
        return not options.counts_steps and (self.method == ITERATION or options.has_tolerance)


def method_words() -> tuple[str, ...]:
    """For the command line and C, which have no objects."""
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
    """Any tensors among the options are added to the coefficients in `tensors`."""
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
    """Like `plan_iteration`, for any method."""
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
    """In a number type that also holds the further arrays."""
    tube_shape, dtype = common_form(tensors)
    for array in more:
        dtype = dtype if array.dtype is dtype else np.promote_types(dtype, array.dtype)
    domain = domain_for(M, tube_shape, dtype)
    return {name: make_operand(name, tensor, domain) for name, tensor in tensors.items()}


def _solve_tensor(
    plan: Plan, tensors: dict[str, Any], M: TransformLike, C: Array, run: RunOptions
) -> Array:
    operands = (
        make_operands(tensors, M, C) if run.x0 is None else make_operands(tensors, M, C, run.x0)
    )
    plan.recipe.equation.require_fit(C, tensors)
    if run.out is not None:
        require_out(run.out, C.shape, next(iter(operands.values())).domain.tensor_dtype)
    return plan.solve(operands, C, run)


def solve_once(
    recipe: Recipe,
    coefficients: Mapping[str, object],
    C: object,
    M: TransformLike,
    method: object = AUTO,
    options: dict[str, Any] | None = None,
    out: Array | None = None,
) -> Array:
    target, tensors = as_numbers(recipe.equation.right_hand_side, C), recipe.read(coefficients)
    plan = make_plan(recipe, tensors, method, options or {})
    run = read_run_options(options) if options else NO_OPTIONS
    run = run if out is None else run._replace(out=out)
    if target.ndim > 1 and target.size:
        return deliver(_solve_tensor(plan, tensors, M, target, run), out)
    solve = partial(_solve_tensor, plan, tensors, M)
    return deliver(call_on(solve, recipe.equation, tensors, target, run), out)
