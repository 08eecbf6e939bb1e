"""What runs in a task: a block of tubes is transformed, or a block of slices is solved."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from .._errors import ConvergenceError, warning_outlet
from .._kernels import runtime, stacks
from .._kernels.csr import Pattern, SparseStack
from .._kernels.sparse import multiply
from .._kernels.threads import serial_blas
from .._solvers.result import explain_stagnation
from .._solvers.run import Rule
from .._solvers.sparse_auto import is_acceptable
from .._transform import Domain, Operand, SparseTensor, Tensor, Transform
from .._transform.axes import Axis
from .._types import Array, DType, Shape
from .._validation import overflow_error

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
        stack.callback(runtime.limit_this_thread, runtime.limit_this_thread(1))
        stack.enter_context(serial_blas)
        if _is_on_a_worker():
            stack.callback(warning_outlet.reset, warning_outlet.set(_warn_client))
        yield


def task(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Dask gives each task one core, so it gets one thread. Its warnings go to the client."""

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
    """If the tensor has a `label`, its values need to be finite."""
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
    return stacks.measure(rows)[0].reshape(1, *tubes.shape[:2])


@task
def block_norm(block: Array) -> Array:
    return np.full((1,) * block.ndim, stacks.frobenius_norm(np.ascontiguousarray(block)))


def _as_slices(stack: Array, pattern: Pattern | None) -> Any:
    stack = np.ascontiguousarray(stack)
    return stack if pattern is None else SparseStack(pattern, stack[:, 0])


@task
def multiply_slices(a: Array, b: Array, left: Pattern | None, right: Pattern | None) -> Array:
    return np.asarray(multiply(_as_slices(a, left), _as_slices(b, right)))


class _Part(Operand):
    """Some slices of a tensor. Their rounding errors come from the whole tubes."""

    is_whole = False

    def __init__(self, name: str, tensor: Tensor, block: "Block") -> None:
        super().__init__(name, tensor, block.domain)
        self._tube_norms, self._error_per_norm = block.tube_norms[name], block.error_per_norm

    def rounding(self) -> Array:
        return np.asarray(self._error_per_norm[:, np.newaxis, np.newaxis] * self._tube_norms)

    def diagonal_rounding(self) -> Array:
        norms = self._tube_norms
        if isinstance(self.matrices, SparseStack):
            diagonal = SparseStack(self.matrices.pattern, norms[0]).diagonals
        else:
            diagonal = norms.diagonal(axis1=1, axis2=2)
        return np.asarray(self._error_per_norm[:, np.newaxis] * diagonal)

    def rounding_bounds(self) -> Array:
        return np.asarray(2 * self._error_per_norm * stacks.frobenius_norm(self._tube_norms))

    def largest_rounding_bound(self) -> float:
        return float(self.rounding_bounds().max())

    def with_slices(self, name: str, matrices: Any) -> Operand:
        derived = Operand.__new__(Operand)
        derived.name, derived.shape, derived.domain = name, self.shape, self.domain
        derived._original = None
        derived._set_slices(matrices)
        return derived


class Block(Transform):
    """The identity on a range of transformed slices, which keep their numbers."""

    def __init__(self, whole: Domain, places: slice, tube_norms: Mapping[str, Array]) -> None:
        numbers = whole.numbers[places]
        super().__init__("identity", len(numbers))
        self.domain = Domain([Axis(len(numbers))], (len(numbers),), whole.dtype)
        self.domain.numbers, self.domain.is_exact = numbers, whole.is_exact
        self.domain.worst_rounding = whole.worst_rounding
        self._domains[self.domain.tube_shape, whole.dtype] = self.domain
        self.tube_norms, self.error_per_norm = tube_norms, whole.error_per_tube_norm()[places]

    def _operand(self, name: str, tensor: Tensor, domain: Domain, *, reusable: bool) -> Operand:
        if name in self.tube_norms and not domain.is_exact:
            return _Part(name, tensor, self)
        return Operand(name, tensor, domain)


class Placeholder(NamedTuple):
    """Stands for a tensor among the options."""

    name: str


def fill(option: Any, tensors: Mapping[str, Any]) -> Any:
    if isinstance(option, Placeholder):
        return tensors[option.name]
    return tuple(fill(item, tensors) for item in option) if type(option) is tuple else option


class Goal(NamedTuple):
    """The caller's residual has to meet the rule's tolerance."""

    rule: Rule
    is_checked: bool = True  # or, as for a sparse "auto" with no tolerance, only aimed at

    def share(self, whole: Domain, c: Array, c_norm: float) -> float:
        """What a block of weighted slices may leave: half goes by size, half equally."""
        target, by_count = 0.9 * self.rule.tolerance(c_norm), len(c) / whole.count
        if not whole.is_orthogonal:  # then the slices' residuals may add up coherently
            return target * math.sqrt(by_count / whole.size)
        by_size = (stacks.frobenius_norm(c) / (c_norm or 1.0)) ** 2
        return target * math.sqrt(0.5 * (by_count + by_size))


class Job(NamedTuple):
    """function(A, B, C, M=..., **options), for each block of slices."""

    function: Callable[..., Array]
    options: dict[str, Any]
    space: Space
    goal: Goal | None
    names: tuple[str, ...]  # of the tensors
    sides: tuple[str, ...]


@task
def solve_slices(job: Job, c_norm: Any, *inputs: Any, block_info: Any = None) -> Array:
    """`inputs` are the tensors' slices, then their patterns, then the sides' tube norms."""
    whole, count = job.space.domain, len(job.names)
    places = slice(*block_info[None]["array-location"][0])
    block = Block(whole, places, dict(zip(job.sides, inputs[2 * count :], strict=True)))
    # Weighted, the slices' norms are what they count for in the caller's domain.
    weights = whole.weights[places].astype(np.finfo(whole.dtype).dtype)
    tensors: dict[str, Any] = {}
    for name, stack, pattern in zip(job.names, inputs, inputs[count:], strict=False):
        tensor = np.moveaxis(stack, 0, 2)
        if name in ("C", "x0"):
            tensor = tensor * weights
        tensors[name] = tensor if pattern is None else SparseTensor._of(pattern, tensor)

    options = {name: fill(option, tensors) for name, option in job.options.items()}
    if job.goal is not None:
        share = job.goal.share(whole, np.moveaxis(tensors["C"], 2, 0), float(c_norm))
        options |= {"rtol": 0 if c_norm else None, "atol": share}  # two zeros would count steps
    try:
        X = job.function(tensors.get("A"), tensors.get("B"), tensors["C"], M=block, **options)
    except ConvergenceError as error:
        if error.result is None:
            raise
        will_be_judged = job.goal is not None and job.goal.is_checked  # by the whole residual
        is_stagnant = error.result.status == "stagnated"
        if not (is_stagnant if will_be_judged else is_acceptable(error.result)):
            first, last = block.domain.numbers[[0, -1]]
            where = f"slice {first}" if first == last else f"slices {first} to {last}"
            raise ConvergenceError(f"in transformed {where}, {error}") from None
        X = error.result.x
    return np.asarray(np.divide(np.moveaxis(X, 2, 0), weights.reshape(-1, 1, 1), order="C"))


def confirmed(x: Array, residual_norm: Any, c_norm: Any, goal: Goal) -> Array:
    if not residual_norm <= goal.rule.tolerance(float(c_norm)):
        at = f"at a relative residual of {residual_norm / c_norm:.2e}"
        raise ConvergenceError(explain_stagnation(at))
    return x
