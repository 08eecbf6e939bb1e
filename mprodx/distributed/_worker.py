"""What runs in a task: a block of tubes is transformed, or a block of slices is solved."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from .._errors import ConvergenceError, warning_handler
from .._iteration.options import RunOptions
from .._iteration.statuses import explain_stagnation, is_acceptable
from .._kernels.core import team
from .._kernels.core.stopping import Status, share_of
from .._kernels.dense import stacks
from .._kernels.sparse.csr import Pattern, SparseStack
from .._kernels.sparse.products import multiply
from .._operands import Operand, operand_from_slices
from .._operands.rounding import FROM_OWN_TUBES, PartRounding
from .._solvers.plan import AUTO, Call, Plan
from .._transform import Domain, SliceRange, Transform
from .._types import Array, DType, Shape
from .._validation import as_numbers, overflow_error

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _warn_client(*arguments: Any, **options: Any) -> None:
    import distributed

    distributed.warn(*arguments, **options)


def _is_on_a_worker() -> bool:
    try:
        from distributed import get_worker

        get_worker()
    except (ImportError, ValueError):
        return False
    return True


@contextlib.contextmanager
def _as_a_guest() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(team.limit_this_thread, team.limit_this_thread(1))
        stack.enter_context(team.SerialBlas())
        if _is_on_a_worker():
            stack.callback(warning_handler.reset, warning_handler.set(_warn_client))
        yield


def task(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function run on one thread, and send its warnings to the client.

    Dask gives each task one core.
    """

    @functools.wraps(function)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        with _as_a_guest():
            return function(*arguments, **options)

    return run


class Space(NamedTuple):
    """What a task needs to rebuild the domain."""

    transform: Transform
    tube_shape: Shape
    dtype: DType

    @property
    def domain(self) -> Domain:
        return self.transform._domain(self.tube_shape, self.dtype)


@task
def to_slices(tubes: Array, space: Space, label: str | None, block_info: Any = None) -> Array:
    """The transformed slices of a block of tubes.

    If the tensor has a `label`, its values need to be finite.
    """
    stack = space.domain.to_slices(tubes)
    if label is not None and not math.isfinite(stacks.frobenius_norm(stack)):
        corner = [start for start, _ in block_info[0]["array-location"]]
        raise overflow_error(label, tubes, corner)
    return stack


@task
def from_slices(stack: Array, space: Space) -> Array:
    return space.domain.from_slices(stack)


@task
def tube_norms(tubes: Array) -> Array:
    rows = np.ascontiguousarray(tubes).reshape(-1, 1, math.prod(tubes.shape[2:]))
    return stacks.slice_norms(rows).reshape(1, *tubes.shape[:2])


@task
def slice_norms(stack: Array) -> Array:
    return stacks.slice_norms(np.ascontiguousarray(stack)).reshape(-1, 1, 1)


def plain_block(block: Any, name: str, dtype: DType) -> Array:
    """A chunk as a plain array of this type.

    A chunk may be masked, or sparse, whatever its array says of itself.
    """
    return as_numbers(name, block).astype(dtype, copy=False)


@task
def block_norm(block: Array) -> Array:
    return np.full((1,) * block.ndim, stacks.frobenius_norm(np.ascontiguousarray(block)))


def _as_slices(stack: Array, pattern: Pattern | None) -> Any:
    stack = np.ascontiguousarray(stack)
    return stack if pattern is None else SparseStack(pattern, stack[:, 0])


@task
def multiply_slices(a: Array, b: Array, left: Pattern | None, right: Pattern | None) -> Array:
    return np.asarray(multiply(_as_slices(a, left), _as_slices(b, right)))


class Job(NamedTuple):
    """What each block of slices is solved by."""

    plan: Plan
    options: RunOptions
    space: Space
    names: tuple[str, ...]  # of the operands
    has_goal: bool  # the blocks share out the whole equation's tolerance


def _operands_of(job: Job, places: slice, inputs: Sequence[Any]) -> dict[str, Operand]:
    """The operands, by name, for the slices at `places`.

    `inputs` has each operand's slices, its pattern if it is sparse, and two kinds of norm.
    """
    whole, operands = job.space.domain, {}
    domain = SliceRange(whole, places)
    for i, name in enumerate(job.names):
        stack, pattern, norms, tube_norms = inputs[4 * i : 4 * i + 4]
        # Other tasks read the same block, and a solver may use its operands up.
        slices = _as_slices(np.array(stack, order="C"), pattern)
        rounding = FROM_OWN_TUBES
        if not whole.is_exact:
            rounding = PartRounding(whole, places, norms.ravel(), tube_norms)
        operands[name] = operand_from_slices(name, slices, domain, rounding)
    return operands


def _places(block_info: Any) -> slice:
    return slice(*block_info[None]["array-location"][0])


def _share(job: Job, C: Array, c_norm: float, by_count: float) -> RunOptions:
    """The options for a block of weighted slices, with the residual that it may leave. It has the
    share `by_count` of all entries."""
    whole = job.space.domain
    target = 0.9 * job.options.tolerance(whole, c_norm)
    if whole.is_orthogonal:
        share = share_of(target, stacks.frobenius_norm(C) / (c_norm or 1.0), by_count)
    else:  # the slices' residuals may add up coherently
        share = target * math.sqrt(by_count / whole.size)
    if job.plan.method == AUTO and (size := stacks.frobenius_norm(C)):
        share = min(share, target * size / c_norm)  # a block of small slices needs its digits too
    # Two zeros would count steps.
    return job.options._replace(rtol=0.0 if c_norm else None, atol=share, has_tolerance=True)


@task
def solve_slices(
    job: Job, c_norm: Any, c: Array, x0: Array | None, *inputs: Any, block_info: Any = None
) -> Array:
    whole, places = job.space.domain, _places(block_info)
    # Weighted, the slices' norms are what they count for in the caller's domain.
    weights = whole.weights[places].astype(np.finfo(whole.dtype).dtype)
    C = np.moveaxis(c, 0, 2) * weights
    by_count = math.prod(block_info[None]["chunk-shape"]) / max(
        math.prod(block_info[None]["shape"]), 1
    )
    options = _share(job, C, float(c_norm), by_count) if job.has_goal else job.options
    if x0 is not None:
        options = options._replace(x0=np.moveaxis(x0, 0, 2) * weights)
    try:
        X = Call(job.plan, _operands_of(job, places, inputs), C, options).solve()
    except ConvergenceError as error:
        if error.result is None:
            raise
        will_be_judged = job.plan.promises_tolerance(job.options)  # by the whole residual
        is_stagnant = error.result.status == "stagnated"
        if not (is_stagnant if will_be_judged else is_acceptable(error.result)):
            first, last = whole.slice_numbers[places][[0, -1]]
            where = f"slice {first}" if first == last else f"slices {first} to {last}"
            raise ConvergenceError(f"in transformed {where}, {error}") from None
        X = error.result.x
    return np.asarray(np.divide(np.moveaxis(X, 2, 0), weights.reshape(-1, 1, 1), order="C"))


@task
def apply_equation(job: Job, x: Array, *inputs: Any, block_info: Any = None) -> Array:
    equation = job.plan.recipe.equation(_operands_of(job, _places(block_info), inputs))
    return equation.apply(np.ascontiguousarray(x))


def confirmed(x: Array, residual_norm: Any, c_norm: Any, job: Job) -> Array:
    rule = job.options.rule(job.space.domain, x.shape, float(c_norm), start=0.0)
    if rule.judge(float(residual_norm), 0) != Status.CONVERGED:
        at = f"at a relative residual of {residual_norm / c_norm:.2e}"
        raise ConvergenceError(explain_stagnation(at))
    return x
