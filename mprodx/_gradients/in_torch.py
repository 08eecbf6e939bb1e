"""Differentiable products and solutions for PyTorch: two operators that the compiler treats as
opaque, and autograd around them.

Operators take only tensors and plain values. So settings travel as text, and the factors hang on a
small tensor, the ticket, for as long as autograd keeps that. Batched gradients cannot pass lists of
tensors, so there are always three places: two coefficients and C, or the factors of a product.
"""

import ast
import functools
import math
import os
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._algebra.products import mprod
from .._optional import require
from .._transform import domain_for
from .._types import Array
from .._validation import as_numbers
from .adjoints import RECIPES, Solved, product_gradients, refuse_learned_list

torch = require("torch", "torch")
_factors: "weakref.WeakValueDictionary[int, Solved]" = weakref.WeakValueDictionary()
_settings: "weakref.WeakValueDictionary[str, _Settings]" = weakref.WeakValueDictionary()


class _Settings:
    """A call's settings, where text cannot express them. The graph holds this, and the operators
    get its `key`."""

    def __init__(self, *values: Any) -> None:
        self.values, self.key = values, f"({values[0]!r}, {os.urandom(8).hex()})"
        _settings[self.key] = self


class _Ticket(np.ndarray[Any, Any]):
    factored: Solved


def _ticket_for(factored: Solved | None) -> Any:
    ticket = np.frombuffer(bytearray(os.urandom(8)), np.int64).view(_Ticket)
    if factored is not None:
        ticket.factored = _factors[int(ticket[0])] = factored
    return torch.from_numpy(ticket)


def _as_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_numpy, value))
    return value.numpy(force=True) if isinstance(value, torch.Tensor) else value


def _unpack(text: str, matrix: Any, tensors: Sequence[Any]) -> tuple[Any, ...]:
    """The function's name, the arrays by place, M, the method and the options."""
    settings = _settings[text].values if text in _settings else ast.literal_eval(text)
    name, M, method, options = settings
    arrays = {i: _as_numpy(tensor) for i, tensor in enumerate(tensors) if tensor is not None}
    return name, arrays, M if matrix is None else _as_numpy(matrix), method, options


def _is_product(text: str) -> bool:
    return text.startswith("('mprod'")


def _factored(name: str, arrays: dict[int, Array], M: Any) -> Solved:
    names = RECIPES[name].equation.names
    return Solved(RECIPES[name], {key: arrays.get(i) for i, key in enumerate(names)}, M)


def _evaluate(text: str, keep: bool, matrix: Any, *tensors: Any) -> tuple[Any, Any]:
    name, arrays, M, method, options = _unpack(text, matrix, tensors)
    if name == "mprod":
        return torch.from_numpy(mprod(*arrays.values(), M=M)), _ticket_for(None)
    factored = _factored(name, arrays, M)
    X = factored.solve(arrays[2], method, options, keep=keep)
    return torch.from_numpy(np.ascontiguousarray(X)), _ticket_for(factored if keep else None)


def _pull_back(
    text: str, wanted: str, ticket: Any, G: Any, X: Any, matrix: Any, *tensors: Any
) -> tuple[Any, ...]:
    """A gradient for each place that has a "1" in `wanted`, and empty tensors for the others."""
    name, arrays, M, _, _ = _unpack(text, matrix, tensors)
    places = [i for i in arrays if wanted[i] == "1"]
    if name == "mprod":
        keys: dict[int, Any] = {place: i for i, place in enumerate(arrays)}
        found: dict[Any, Array] = product_gradients(
            [*arrays.values()], M, _as_numpy(G), [keys[i] for i in places]
        )
    else:
        keys = dict(enumerate(RECIPES[name].equation.names)) | {2: "C"}
        factored = _factors.get(ticket.item()) or _factored(name, arrays, M)
        found = factored.gradients(_as_numpy(G), _as_numpy(X), [keys[i] for i in places])
    return tuple(
        torch.from_numpy(found[keys[i]]) if i in places else G.new_empty(0) for i in range(3)
    )


def _evaluate_shapes(text: str, keep: bool, matrix: Any, a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    shape = (a if _is_product(text) else c).shape[0], *c.shape[1:]
    return c.new_empty(shape), c.new_empty(1, dtype=torch.int64)


def _pull_back_shapes(text: str, wanted: str, ticket: Any, G: Any, *rest: Any) -> tuple[Any, ...]:
    pairs = zip(rest[-3:], wanted, strict=True)
    return tuple(G.new_empty(tensor.shape if flag == "1" else 0) for tensor, flag in pairs)


def _define(
    name: str, schema: str, function: Callable[..., Any], shapes: Callable[..., Any]
) -> Any:
    def one_by_one(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        if info.batch_size == 0:
            raise ValueError("vmap has an empty batch; it needs at least one member")
        pairs = list(zip(arguments, axes, strict=True))
        results = [
            operator(*(x if axis is None else x.select(axis, i) for x, axis in pairs))
            for i in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*results, strict=True))), (0,) * len(results[0])

    operator = torch.library.custom_op(f"mprodx::{name}", function, mutates_args=(), schema=schema)
    operator.register_fake(shapes)
    operator.register_vmap(one_by_one)
    return operator


_TENSORS = "Tensor? matrix, Tensor? a, Tensor? b, Tensor c"
_evaluate_operator = _define(
    "evaluate",
    f"(str text, bool keep, {_TENSORS}) -> (Tensor, Tensor)",
    _evaluate,
    _evaluate_shapes,
)
_pull_back_operator = _define(
    "pull_back",
    f"(str text, str wanted, Tensor ticket, Tensor G, Tensor? X, {_TENSORS})"
    " -> (Tensor, Tensor, Tensor)",
    _pull_back,
    _pull_back_shapes,
)


class _PullBack(torch.autograd.Function):  # type: ignore[name-defined, misc]
    generate_vmap_rule = True

    @staticmethod
    def forward(*arguments: Any) -> Any:
        return _pull_back_operator(*arguments)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> Any:
        raise NotImplementedError("mprodx.torch has no second derivatives; mprodx.jax has")


@torch.autocast("cpu", enabled=False)  # type: ignore[untyped-decorator]
def _matrix_gradient(matrix: Any, pairs: Sequence[tuple[Any, Any]]) -> Any:
    """The gradient of M. It is M⁻ᴴ Σ G Tᴴ over each axis's tubes, for every input T and its
    gradient G, and for X and minus its own."""
    size = matrix.shape[0]
    total = sum(
        G.movedim(axis, -1).reshape(-1, size).T @ T.movedim(axis, -1).reshape(-1, size).conj()
        for G, T in pairs
        for axis in range(min(2, T.ndim - 1), T.ndim)
    )
    gradient = torch.linalg.solve(matrix.mH.to(pairs[0][0].dtype), total)
    return (gradient if matrix.is_complex() else gradient.real).to(matrix.dtype)


class _Evaluate(torch.autograd.Function):  # type: ignore[name-defined, misc]
    generate_vmap_rule = True

    @staticmethod
    def forward(text: str, keep: bool, matrix: Any, a: Any, b: Any, c: Any) -> Any:
        return _evaluate_operator(text, keep, matrix, a, b, c)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.text, (X, ticket) = inputs[0], output
        ctx.settings = None if torch.compiler.is_compiling() else _settings.get(ctx.text)
        ctx.mark_non_differentiable(ticket)
        # As with matmul, the caller may change a product in place.
        ctx.save_for_backward(None if _is_product(ctx.text) else X, ticket, *inputs[2:])

    @staticmethod
    def backward(ctx: Any, G: Any, _: Any) -> Any:
        X, ticket, matrix, *tensors = ctx.saved_tensors
        learns_m, *needs = ctx.needs_input_grad[2:]
        needs = [
            x is not None and (learns_m or flag) for x, flag in zip(tensors, needs, strict=True)
        ]
        wanted = "".join(["1" if flag else "0" for flag in needs])
        # The compiler cannot nest these functions, and refuses second derivatives itself.
        pull_back = _pull_back_operator if torch.compiler.is_compiling() else _PullBack.apply
        found = pull_back(ctx.text, wanted, ticket, G, X, matrix, *tensors)
        gradients = [each if flag else None for each, flag in zip(found, needs, strict=True)]
        of_matrix = None
        if learns_m:
            X = _evaluated(ctx.text, False, matrix, tensors) if X is None else X
            pairs = [pair for pair in zip(found, tensors, strict=True) if pair[1] is not None]
            of_matrix = _matrix_gradient(matrix, [*pairs, (-G, X)])
        return None, None, of_matrix, *gradients


# The compiler cannot batch a Function, and torch.func cannot differentiate a bare operator.
_evaluate_operator.register_autograd(_Evaluate.backward, setup_context=_Evaluate.setup_context)


def _evaluated(text: str, keep: bool, matrix: Any, tensors: Sequence[Any]) -> Any:
    evaluate = _evaluate_operator if torch.compiler.is_compiling() else _Evaluate.apply
    return evaluate(text, keep, matrix, *tensors)[0]


def _as_tensor(name: str, value: Any) -> Any:
    if not isinstance(value, torch.Tensor):
        return torch.from_numpy(np.array(as_numbers(name, value), order="C"))
    if value.device.type != "cpu":
        raise ValueError(f"{name} is on {value.device}; it needs to be on the CPU: use .cpu()")
    if value.layout != torch.strided:
        raise TypeError(f"{name} is sparse; here it needs to be dense: use .to_dense()")
    if not (value.is_floating_point() or value.is_complex()):
        return value.double()
    return value.to(torch.promote_types(value.dtype, torch.float32))


def _apply(text: str, matrix: Any, tensors: list[Any], is_complex: bool) -> Any:
    given = [tensor for tensor in tensors if tensor is not None]
    least = torch.complex64 if is_complex else torch.float32
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for tensor in given], least)
    inputs = given if matrix is None else [*given, matrix]
    keep = torch.is_grad_enabled() and any([each.requires_grad for each in inputs])  # noqa: C419
    return _evaluated(text, keep, matrix, [None if x is None else x.to(dtype) for x in tensors])


def _apply_with_objects(
    name: str, M: Any, method: Any, options: Any, matrix: Any, tensors: list[Any]
) -> Any:
    refuse_learned_list(M, lambda part: getattr(part, "requires_grad", False))
    options = {key: _as_numpy(value) for key, value in options.items()}
    settings = _Settings(name, M, _as_numpy(method), options)
    if matrix is not None:
        is_complex = matrix.is_complex()
    else:
        domain = domain_for(M, tuple(tensors[-1].shape[2:]), np.dtype(float))
        is_complex = domain.tensor_dtype.kind == "c"
    return _apply(settings.key, matrix, tensors, is_complex)


_apply_uncompiled = torch.compiler.disable(_apply_with_objects)


def _is_literal(value: object) -> bool:
    return (
        abs(value) < math.inf
        if type(value) is float
        else value is None or type(value) in (str, int, bool)
    )


def _text_of(value: Any) -> str:
    """A literal's text. The compiler makes a number symbolic once it has seen it change, and
    converting it to its own type fixes it again."""
    if type(value) in (int, float):
        value = type(value)(value)
    return f"{value!r}"


def call(name: str, given: list[Any], M: Any, method: Any, options: dict[str, Any]) -> Any:
    """The named function's result, which PyTorch can differentiate. `given` are a product's
    factors; or an equation's coefficients, in order, and then C."""
    if len(given) > 3:
        return call(
            name, [call(name, given[:3], M, method, options), *given[3:]], M, method, options
        )
    tensors = [
        None if x is None and name == "solve" and i < 2 else _as_tensor(f"tensor {i + 1}", x)
        for i, x in enumerate(given)
    ]
    tensors = tensors if len(tensors) == 3 else [tensors[0], None, tensors[1]]
    matrix = None
    if isinstance(M, (torch.Tensor, np.ndarray)):
        matrix, M = _as_tensor("M", M), None
    if not all([_is_literal(value) for value in (M, method, *options.values())]):  # noqa: C419
        return _apply_uncompiled(name, M, method, options, matrix, tensors)
    listed = ", ".join([f"{key!r}: {_text_of(value)}" for key, value in options.items()])
    text = f"({name!r}, {M!r}, {method!r}, {{{listed}}})"
    return _apply(text, matrix, tensors, matrix is not None and matrix.is_complex())
