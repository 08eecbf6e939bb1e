"""PyTorch's side: two operators that the compiler treats as opaque, and autograd around them.

Operators take only tensors and plain values. So settings travel as text, and the factors hang on a
small tensor, the ticket, for as long as autograd keeps that.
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
from .adjoints import RECIPES, Factored, product_gradients, refuse_learned_list

torch = require("torch", "torch")
_factors: "weakref.WeakValueDictionary[int, Factored]" = weakref.WeakValueDictionary()
_settings: "weakref.WeakValueDictionary[str, _Settings]" = weakref.WeakValueDictionary()


class _Settings:
    """Those that text cannot express. The graph holds this, and the operators get its `key`."""

    def __init__(self, *values: Any) -> None:
        self.values, self.key = values, os.urandom(8).hex()
        _settings[self.key] = self


class _Ticket(np.ndarray[Any, Any]):
    factored: Factored


def _ticket_for(factored: Factored | None) -> Any:
    ticket = np.frombuffer(bytearray(os.urandom(8)), np.int64).view(_Ticket)
    if factored is not None:
        ticket.factored = _factors[int(ticket[0])] = factored
    return torch.from_numpy(ticket)


def _as_numpy(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_numpy, value))
    return value.numpy(force=True) if isinstance(value, torch.Tensor) else value


def _unpack(text: str, matrix: Any, tensors: Sequence[Any]) -> tuple[Any, ...]:
    """The function's name, the arrays by name, M, the method and the options."""
    settings = _settings[text].values if text in _settings else ast.literal_eval(text)
    name, places, M, method, options = settings
    arrays = dict(zip(places, map(_as_numpy, tensors), strict=True))
    return name, arrays, M if matrix is None else _as_numpy(matrix), method, options


def _factored(name: str, arrays: dict[int, Array], M: Any) -> Factored:
    names = RECIPES[name].equation.names
    return Factored(RECIPES[name], {key: arrays.get(i) for i, key in enumerate(names)}, M)


def _evaluate(text: str, keep: bool, matrix: Any, tensors: Sequence[Any]) -> tuple[Any, Any]:
    name, arrays, M, method, options = _unpack(text, matrix, tensors)
    if name == "mprod":
        return torch.from_numpy(mprod(*arrays.values(), M=M)), _ticket_for(None)
    factored = _factored(name, arrays, M)
    X = factored.solve(arrays[max(arrays)], method, options, keep=keep)
    return torch.from_numpy(np.ascontiguousarray(X)), _ticket_for(factored if keep else None)


def _pull_back(
    text: str, wanted: list[int], ticket: Any, G: Any, X: Any, matrix: Any, tensors: Sequence[Any]
) -> list[Any]:
    """The gradients of the tensors whose positions are `wanted`."""
    name, arrays, M, _, _ = _unpack(text, matrix, tensors)
    if name == "mprod":
        by_place = product_gradients([*arrays.values()], M, _as_numpy(G), wanted)
        return [torch.from_numpy(by_place[i]) for i in wanted]
    names = [(*RECIPES[name].equation.names, "C")[place] for place in arrays]
    factored = _factors.get(ticket.item()) or _factored(name, arrays, M)
    found = factored.gradients(_as_numpy(G), _as_numpy(X), [names[i] for i in wanted])
    return [torch.from_numpy(found[names[i]]) for i in wanted]


def _evaluate_shapes(text: str, keep: bool, matrix: Any, tensors: Sequence[Any]) -> tuple[Any, Any]:
    first = tensors[0 if text.startswith("('mprod'") else -1]
    shape = first.shape[0], *tensors[-1].shape[1:]
    return first.new_empty(shape), first.new_empty(1, dtype=torch.int64)


def _pull_back_shapes(text: str, wanted: list[int], *arguments: Any) -> list[Any]:
    return [arguments[-1][i].new_empty(arguments[-1][i].shape) for i in wanted]


def _define(
    name: str, schema: str, function: Callable[..., Any], shapes: Callable[..., Any]
) -> Any:
    def member(value: Any, axis: Any, i: int) -> Any:
        if isinstance(axis, list):
            return [member(*pair, i) for pair in zip(value, axis, strict=True)]
        return value if axis is None else value.select(axis, i)

    def one_by_one(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        if info.batch_size == 0:
            raise ValueError("vmap has an empty batch; it needs at least one member")
        results = [operator(*member(arguments, [*axes], i)) for i in range(info.batch_size)]
        kind = type(results[0])
        return kind(map(torch.stack, zip(*results, strict=True))), kind(0 for _ in results[0])

    operator = torch.library.custom_op(f"mprodx::{name}", function, mutates_args=(), schema=schema)
    operator.register_fake(shapes)
    operator.register_vmap(one_by_one)
    return operator


_evaluate_operator = _define(
    "evaluate",
    "(str text, bool keep, Tensor? matrix, Tensor[] tensors) -> (Tensor, Tensor)",
    _evaluate,
    _evaluate_shapes,
)
_pull_back_operator = _define(
    "pull_back",
    "(str text, int[] wanted, Tensor ticket, Tensor G, Tensor X, Tensor? matrix, Tensor[] tensors)"
    " -> Tensor[]",
    _pull_back,
    _pull_back_shapes,
)


class _PullBack(torch.autograd.Function):  # type: ignore[name-defined, misc]
    generate_vmap_rule = True

    @staticmethod
    def forward(
        text: str, wanted: str, ticket: Any, G: Any, X: Any, matrix: Any, *tensors: Any
    ) -> Any:
        places = [i for i, flag in enumerate(wanted) if flag == "1"]
        return tuple(_pull_back_operator(text, places, ticket, G, X, matrix, list(tensors)))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *gradients: Any) -> Any:
        raise NotImplementedError("mprodx.torch has no second derivatives; mprodx.jax has")


def _matrix_gradient(matrix: Any, pairs: Sequence[tuple[Any, Any]]) -> Any:
    """M⁻ᴴ Σ G Tᴴ over each axis's tubes, for every input T and its gradient G, and for X and minus
    its own."""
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
    def forward(text: str, settings: Any, keep: bool, matrix: Any, *tensors: Any) -> Any:
        return _evaluate_operator(text, keep, matrix, list(tensors))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.text, ctx.settings = inputs[0], inputs[1]
        ctx.mark_non_differentiable(output[1])
        ctx.save_for_backward(*output, *inputs[3:])

    @staticmethod
    def backward(ctx: Any, G: Any, _: Any) -> Any:
        X, ticket, matrix, *tensors = ctx.saved_tensors
        learns_m = ctx.needs_input_grad[3]
        needs = [learns_m or flag for flag in ctx.needs_input_grad[4:]]
        wanted = "".join(["1" if flag else "0" for flag in needs])
        # The compiler cannot nest these functions, and refuses second derivatives itself.
        pull_back = _PullBack.forward if torch.compiler.is_compiling() else _PullBack.apply
        found = list(pull_back(ctx.text, wanted, ticket, G, X, matrix, *tensors))
        gradients = [found.pop(0) if flag else None for flag in needs]
        of_matrix = None
        if learns_m:
            of_matrix = _matrix_gradient(matrix, [*zip(gradients, tensors, strict=True), (-G, X)])
        return None, None, None, of_matrix, *gradients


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


def _apply(text: str, settings: Any, matrix: Any, tensors: list[Any], is_complex: bool) -> Any:
    least = torch.complex64 if is_complex else torch.float32
    dtype = functools.reduce(torch.promote_types, [tensor.dtype for tensor in tensors], least)
    inputs = tensors if matrix is None else [*tensors, matrix]
    keep = torch.is_grad_enabled() and any([each.requires_grad for each in inputs])  # noqa: C419
    # The compiler refuses a tensor that is passed twice.
    own = [tensor.to(dtype).view_as(tensor) for tensor in tensors]
    return _Evaluate.apply(text, settings, keep, matrix, *own)[0]


def _apply_with_objects(
    name: str, places: list[int], M: Any, method: Any, options: Any, matrix: Any, tensors: list[Any]
) -> Any:
    refuse_learned_list(M, lambda part: getattr(part, "requires_grad", False))
    options = {key: _as_numpy(value) for key, value in options.items()}
    settings = _Settings(name, places, M, _as_numpy(method), options)
    if matrix is not None:
        is_complex = matrix.is_complex()
    else:
        domain = domain_for(M, tuple(tensors[-1].shape[2:]), np.dtype(float))
        is_complex = domain.tensor_dtype.kind == "c"
    return _apply(settings.key, settings, matrix, tensors, is_complex)


_apply_uncompiled = torch.compiler.disable(_apply_with_objects)


def _is_literal(value: object) -> bool:
    return (
        math.isfinite(value)
        if type(value) is float
        else value is None or type(value) in (str, int, bool)
    )


def call(name: str, given: list[Any], M: Any, method: Any, options: dict[str, Any]) -> Any:
    """`given` are a product's factors; or an equation's coefficients, in order, and then C."""
    places = [i for i, x in enumerate(given) if x is not None or name != "solve" or i == 2]
    tensors = [_as_tensor(f"tensor {i + 1}", given[i]) for i in places]
    matrix = None
    if isinstance(M, (torch.Tensor, np.ndarray)):
        matrix, M = _as_tensor("M", M), None
    if not all([_is_literal(value) for value in (M, method, *options.values())]):  # noqa: C419
        return _apply_uncompiled(name, places, M, method, options, matrix, tensors)
    listed = ", ".join([f"{key!r}: {value!r}" for key, value in options.items()])
    text = f"({name!r}, {places!r}, {M!r}, {method!r}, {{{listed}}})"
    return _apply(text, None, matrix, tensors, matrix is not None and matrix.is_complex())
