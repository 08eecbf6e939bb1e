"""The graph that solves any equation: transform, solve each block of slices, transform back."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from .._iteration.options import read_run_options
from .._solvers.plan import AUTO, Recipe, make_plan
from .._transform import TransformLike
from .._validation import require_shape
from . import _worker
from ._layout import WHOLE, Layout, Lazy, as_lazy, frobenius_norm, rechunk

_NEEDS_ONE_PROCESS = {"stop": "residual", "callback": None, "progress": False}


def _operand_inputs(layout: Layout, tensors: Mapping[str, Lazy]) -> list[Any]:
    """What a task makes its operands from."""
    inputs: list[Any] = []
    for name, tensor in tensors.items():
        stack = layout.to_slices(tensor.array, name)
        inputs += stack, tensor.pattern, layout.slice_norms(stack), layout.tube_norms(tensor.array)
    return inputs


def solve_lazily(
    recipe: Recipe,
    coefficients: Mapping[str, object],
    C: object,
    M: TransformLike,
    method: object = AUTO,
    options: Mapping[str, Any] | None = None,
) -> Any:
    options = dict(options or {})
    equation = recipe.equation
    c_name = equation.right_hand_side
    for name, default in _NEEDS_ONE_PROCESS.items():
        if (value := options.get(name, default)) != default:
            raise ValueError(
                f"{name} is {value!r}, which needs all slices in one process; use mprodx.solve"
            )
    tensors = recipe.read(coefficients, partial(as_lazy, may_be_sparse=recipe.takes_sparse))
    plan = make_plan(recipe, tensors, method, options, as_lazy)
    given = {c_name: as_lazy(c_name, C, may_be_sparse=False)}
    if (x0 := options.pop("x0", None)) is not None:
        given["x0"] = as_lazy("x0", x0, may_be_sparse=False)
    run, target = read_run_options(options), given[c_name]
    layout = Layout(M, tensors | given)
    equation.require_fit(target, tensors)
    if x0 is not None:
        require_shape("x0", given["x0"], target.shape, c_name)

    # A sparse "auto" may iterate, and its blocks then have to aim at the whole's tolerance.
    is_promised = plan.promises_tolerance(run)
    may_iterate = plan.method == AUTO and recipe.iteration is not None
    has_goal = is_promised or (may_iterate and any(x._is_sparse for x in tensors.values()))
    job = _worker.Job(plan, run, layout.space, tuple(tensors), has_goal)
    c_norm = frobenius_norm(target.array) if has_goal else None
    cuts = WHOLE
    if equation.may_omit_a_side and not {"A", "B"} <= tensors.keys():
        cuts = layout.cut_along(
            int("A" in tensors), target.array, [x.array for x in tensors.values()]
        )
    c, *start = (layout.to_slices(each.array, name, cuts) for name, each in given.items())
    sizes, inputs = equation.x_shape(target.shape, tensors), _operand_inputs(layout, tensors)
    x_shape = tuple(size if cut == -1 else cut for size, cut in zip(sizes, cuts, strict=True))
    X = layout.from_slices(
        layout.map_slices(
            _worker.solve_slices, x_shape, job, c_norm, c, *(start or [None]), *inputs
        )
    )
    if not is_promised:
        return X

    # As in one process, it is the residual of the X that the caller gets that has to meet the goal.
    x = layout.to_slices(X, cuts=cuts)
    image = layout.from_slices(
        layout.map_slices(_worker.apply_equation, c.chunks[1:], job, x, *inputs)
    )
    residual_norm = frobenius_norm(image - rechunk(layout.tubes(target.array), image.chunks))
    return X.map_blocks(_worker.confirmed, residual_norm, c_norm, job, meta=X._meta)
