"""Differentiable products and solutions for JAX. Values come from the library. Derivatives come
from the equation, written in JAX, and from `custom_linear_solve`, which calls the library to solve
it or its transpose."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from .._algebra.products import mprod, require_chain
from .._equations import Equation
from .._optional import require
from .._solvers.plan import make_plan
from .._system import has_one_core
from .._transform import domain_for, transform_for
from .._types import Array
from .._validation import as_numbers, as_tensor, common_form
from .adjoints import RECIPES, Solved, refuse_learned_list
from .transposable import call_transposably

jax = require("jax", "jax")
jnp = jax.numpy
# A callback waits for XLA's threads to copy its arguments, and runs on one of them. With one core
# there is no other, so it would wait for ever.
if has_one_core():
    os.environ.setdefault("PJRT_NPROC", "4")
    jax.config.update("jax_cpu_enable_async_dispatch", False)

# Factors wait here, under a random ticket, for the transposed solve. Without them it factors again.
_MOST_WAITING = 4
_waiting: dict[bytes, Solved] = {}


def _on_host(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """Call a NumPy function on JAX's arrays. Outside a trace the call is direct, so that errors
    keep their types."""

    def with_numpy(*values: Any) -> Any:
        return function(*jax.tree.map(np.asarray, values))

    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
        return jax.pure_callback(with_numpy, like, *arguments, vmap_method="sequential")
    return jax.tree.map(jnp.asarray, with_numpy(*arguments))


def _in_slices(function: Callable[..., Any], M: Any, tensors: Sequence[Any]) -> Any:
    """Apply a function of stacks to tensors, all in JAX."""
    shape = tensors[0].shape[2:]
    if not shape:  # M is then a number, which still scales a product
        return _in_slices(function, M, [tensor[..., None] for tensor in tensors])[..., 0]
    axes = tuple(range(2, 2 + len(shape)))

    def by_matrices(matrices: Sequence[Any], tensor: Any) -> Any:
        for axis, matrix in zip(axes, matrices, strict=False):
            # JAX 0.5 warns when it transposes a product of a real and a complex array.
            dtype = jnp.result_type(tensor, matrix)
            tubes = jnp.moveaxis(tensor, axis, -1).astype(dtype)
            tensor = jnp.moveaxis(tubes @ matrix.T.astype(dtype), -1, axis)
        return tensor

    forward: Callable[[Any], Any] = partial(jnp.fft.fftn, axes=axes)
    inverse: Callable[[Any], Any] = partial(jnp.fft.ifftn, axes=axes)
    if isinstance(M, jax.Array):
        forward, inverse = (partial(by_matrices, len(shape) * [x]) for x in (M, jnp.linalg.inv(M)))
    elif not (isinstance(M, str) and M == "dft"):
        pairs = [axis.matrices() for axis in transform_for(M, shape)._axes]
        forward, inverse = (partial(by_matrices, each) for each in zip(*pairs, strict=True))
    result = function(*(jnp.moveaxis(forward(tensor), (0, 1), (-2, -1)) for tensor in tensors))
    result = inverse(jnp.moveaxis(result, (-2, -1), (0, 1)))
    return (result if jnp.iscomplexobj(tensors[0]) else result.real).astype(tensors[0].dtype)


def _left_hand_side(equation: type[Equation], M: Any, sides: Mapping[str, Any], X: Any) -> Any:
    def of_stacks(x: Any, *stacks: Any) -> Any:
        named = dict(zip(sides, stacks, strict=True))
        named |= {f"{name}ᴴ": a.conj().swapaxes(-1, -2) for name, a in named.items()}
        chains = (
            (named.get(left or ""), x, named.get(right or "")) for left, right in equation.terms
        )
        return sum(reduce(jnp.matmul, [a for a in chain if a is not None]) for chain in chains)

    return _in_slices(of_stacks, M, [X, *sides.values()])


def _product(tensors: list[Any], M: Any, matrix: Any) -> Any:
    def on_host(tensors: list[Array], matrix: Array | None) -> Array:
        return mprod(*tensors, M=M if matrix is None else matrix)

    def in_jax(tensors: list[Any], matrix: Any) -> Any:
        return _in_slices(
            lambda *x: reduce(jnp.matmul, x), M if matrix is None else matrix, tensors
        )

    like = jax.ShapeDtypeStruct((len(tensors[0]), *tensors[-1].shape[1:]), tensors[0].dtype)
    product = jax.custom_jvp(partial(_on_host, on_host, like))
    product.defjvp(lambda given, changes: (product(*given), jax.jvp(in_jax, given, changes)[1]))
    return call_transposably(product, like, [tensors, matrix], range(len(tensors)))


class _Solver:
    """A differentiable solver with one call's settings. Any JAX arrays among them, the `extras`,
    are passed beside it."""

    def __init__(self, name: str, M: Any, method: Any, options: dict[str, Any]) -> None:
        self._recipe, self._M = RECIPES[name], M
        leaves, self._tree = jax.tree.flatten((method, options))
        self._leaves = [None if isinstance(x, jax.Array) else x for x in leaves]

    def settings(self, extras: Sequence[Array]) -> Any:
        rest = iter(extras)
        return self._tree.unflatten([next(rest) if x is None else x for x in self._leaves])

    def _factored(self, sides: Mapping[str, Array], matrix: Array | None) -> Solved:
        return Solved(self._recipe, sides, self._M if matrix is None else matrix)

    def _solve(self, keep: bool, sides: Any, matrix: Any, C: Array, extras: Any) -> Any:
        ticket = np.frombuffer(os.urandom(8), np.uint32)
        if keep:  # the arrays of a callback do not outlive it
            sides, matrix = jax.tree.map(np.array, (sides, matrix))
        X = (factored := self._factored(sides, matrix)).solve(C, *self.settings(extras), keep=keep)
        if keep:
            _waiting[ticket.tobytes()] = factored
            for old in list(_waiting)[:-_MOST_WAITING]:
                _waiting.pop(old, None)
        return X, ticket

    def _solve_again(
        self, is_transposed: bool, ticket: Array, sides: Any, matrix: Any, R: Array
    ) -> Array:
        factored = _waiting.pop(ticket.tobytes(), None) or self._factored(sides, matrix)
        if is_transposed:
            return factored.gradients(R.conj(), None, "C")["C"].conj()
        return factored.tangent(R)

    def __call__(self, sides: Any, matrix: Any, C: Any, extras: Any) -> Any:
        like = jax.ShapeDtypeStruct(C.shape, C.dtype), jax.ShapeDtypeStruct((2,), np.uint32)
        once, kept = (
            jax.custom_jvp(partial(_on_host, partial(self._solve, keep), like))
            for keep in (False, True)
        )

        def left_hand_side(X: Any, sides: Any, matrix: Any) -> Any:
            present = {name: side for name, side in sides.items() if side is not None}
            M = self._M if matrix is None else matrix
            return _left_hand_side(self._recipe.equation, M, present, X)

        def derivative(given: Any, changes: Any) -> Any:
            """X and its change, as `custom_jvp` takes them. With X held still, the equation is off
            by R; the change in X solves it for R."""
            X, ticket = kept(*given)
            R = changes[2] - jax.jvp(partial(left_hand_side, X), given[:2], changes[:2])[1]
            fixed = ticket, *jax.lax.stop_gradient(given[:2])

            def solve(is_transposed: bool, _: Any, R: Any) -> Any:
                return _on_host(partial(self._solve_again, is_transposed), like[0], *fixed, R)

            change = jax.lax.custom_linear_solve(
                lambda Y: left_hand_side(Y, *given[:2]),
                R,
                partial(solve, False),
                partial(solve, True),
            )
            return (X, ticket), (change, np.zeros(2, jax.dtypes.float0))

        once.defjvp(derivative)
        kept.defjvp(derivative)
        place = len(jax.tree.leaves((sides, matrix)))
        return call_transposably(
            lambda *x: once(*x)[0], like[0], [sides, matrix, C, extras], [place]
        )


def _as_array(name: str, value: Any) -> Any:
    array = value if isinstance(value, jax.Array) else jnp.asarray(as_numbers(name, value))
    least = np.float32 if jnp.issubdtype(array.dtype, jnp.inexact) else float
    return array.astype(jnp.result_type(array.dtype, least))


def _stand_in(array: Any) -> Array:
    """A view of zeros with the array's shape and type. It is for checking shapes while tracing,
    when an error can still have its own type."""
    return np.broadcast_to(np.zeros((), array.dtype), array.shape)


def call(name: str, given: list[Any], M: Any, method: Any, options: dict[str, Any]) -> Any:
    """The named function's result, which JAX can differentiate. `given` are a product's factors; or
    an equation's coefficients, in order, and then C."""
    names = [f"operand {i + 1}" for i in range(len(given))]
    names = names if name == "mprod" else [*RECIPES[name].equation.names, "C"]
    tensors = {
        key: _as_array(key, value)
        for key, value in zip(names, given, strict=True)
        if value is not None or name != "solve" or key == "C"
    }
    shapes = {key: as_tensor(key, _stand_in(tensor)) for key, tensor in tensors.items()}
    tube_shape, dtype = common_form(shapes)
    refuse_learned_list(M, lambda part: isinstance(part, jax.core.Tracer))
    matrix = None
    if isinstance(M, (jax.Array, np.ndarray)):
        dtype = np.promote_types(dtype, np.complex64 if jnp.iscomplexobj(M) else dtype)
    else:
        dtype = domain_for(M, tube_shape, dtype).tensor_dtype
    if isinstance(M, jax.Array):
        matrix, M = _as_array("M", M), None
    tensors = {key: tensor.astype(dtype) for key, tensor in tensors.items()}
    if name == "mprod":
        require_chain(shapes)
        return _product([*tensors.values()], M, matrix)

    recipe, solver = RECIPES[name], _Solver(name, M, method, options)
    extras = [x for x in jax.tree.leaves((method, options)) if isinstance(x, jax.Array)]
    coefficients = recipe.read({key: shapes.get(key) for key in names[:-1]})
    recipe.equation.require_fit(shapes["C"], coefficients)
    if not extras:
        make_plan(recipe, coefficients, method, options)
    return solver({key: tensors.get(key) for key in names[:-1]}, matrix, tensors["C"], extras)
