"""A JAX primitive that lets `jax.linear_transpose` through a call to the host.

JAX cannot transpose a callback. Where a function is linear, its transpose is its pull-back.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

from .._optional import require

jax = require("jax", "jax")
ad, batching, mlir = (require(f"jax.interpreters.{x}", "jax") for x in ("ad", "batching", "mlir"))


def _evaluate(*arrays: Any, function: Callable[..., Any], **_: Any) -> Any:
    return function(*arrays)


def _derivative(arrays: Sequence[Any], changes: Sequence[Any], **settings: Any) -> Any:
    return jax.jvp(settings["function"], [*arrays], [*map(ad.instantiate_zeros, changes)])


def _batched(arrays: Sequence[Any], axes: Sequence[Any], **settings: Any) -> Any:
    def call(*members: Any) -> Any:
        return jax.vmap(settings["function"], tuple(axes))(*members)

    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    return _primitive().bind(
        *arrays, **settings | {"function": call, "shape": (size, *settings["shape"])}
    ), 0


def _transpose(G: Any, *arrays: Any, **settings: Any) -> list[Any]:
    i, *others = (i for i, array in enumerate(arrays) if ad.is_undefined_primal(array))
    if others or i not in settings["linear"]:
        raise TypeError("only a product's one factor, or a right-hand side, can be transposed")
    zero = jax.numpy.zeros(arrays[i].aval.shape, arrays[i].aval.dtype)
    _, pull_back = jax.vjp(lambda x: settings["function"](*arrays[:i], x, *arrays[i + 1 :]), zero)
    (found,) = pull_back(ad.instantiate_zeros(G))
    return [found if j == i else None for j in range(len(arrays))]


@functools.cache
def _primitive() -> Any:
    primitive = require("jax.extend.core", "jax").Primitive("mprodx")
    primitive.def_impl(_evaluate)
    primitive.def_abstract_eval(lambda *_, shape, dtype, **more: jax.core.ShapedArray(shape, dtype))
    mlir.register_lowering(primitive, mlir.lower_fun(_evaluate, multiple_results=False))
    ad.primitive_jvps[primitive] = _derivative
    ad.primitive_transposes[primitive] = _transpose
    batching.primitive_batchers[primitive] = _batched
    return primitive


def call_transposably(
    function: Callable[..., Any], like: Any, arguments: Sequence[Any], linear: Collection[int]
) -> Any:
    """`function(*arguments)`, which is linear in each of the leaves at the places `linear`."""
    leaves, tree = jax.tree.flatten(arguments)
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        return function(*arguments)
    return _primitive().bind(
        *leaves,
        function=lambda *arrays: function(*tree.unflatten(arrays)),
        shape=like.shape,
        dtype=like.dtype,
        linear=tuple(linear),
    )
