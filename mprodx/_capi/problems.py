"""What libmprodx's options and plans mean to the solvers."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._algebra.products import finite_norm, relative
from .._iteration.options import read_run_options
from .._iteration.statuses import require_success
from .._kernels.sparse.csr import csr_array
from .._operands import SparseTensor, Tensor
from .._solvers import driver
from .._solvers.axb.solve import AXB
from .._solvers.plan import ITERATION, Call, make_operands, make_plan, method_words
from .._solvers.sylvester.lyapunov import LYAPUNOV
from .._solvers.sylvester.stein import STEIN
from .._solvers.sylvester.sylvester import SYLVESTER
from .._splittings.choices import FAMILIES, parameters_of
from .._transform import Workspace, deliver
from .._types import Array, DType, Shape
from .._validation import as_choice

_RECIPES = dict(enumerate([AXB, SYLVESTER, LYAPUNOV, STEIN]))
_AUTO = -1.0


def read_options(matrix: Array | None, **fields: Any) -> tuple[Any, Any, dict[str, Any]]:
    """M, the method, and the other keywords, from the fields of `mprodx_options`."""
    options = {name: value for name, value in fields.items() if value}
    options |= {name: "auto" for name in ("alpha", "beta", "omega") if fields[name] == _AUTO}
    if matrix is not None and "transform" in options:
        raise ValueError("transform and matrix are both set; only one of them can be")
    M = options.pop("transform", "dft") if matrix is None else matrix.copy()
    method = options.pop("method", "auto")
    as_choice("method", method, method_words())
    if family := FAMILIES.get(method):
        defaults = {"omega": "auto", "kappa": 0.0}
        method = family(*(options.pop(name, defaults[name]) for name in parameters_of(family)))
    for name in options.keys() & {"omega", "kappa"}:
        raise ValueError(f"{name} is set, but the method {fields['method']} cannot use it")
    if "steps" in options:
        for name in options.keys() & {"rtol", "atol", "maxiter"}:
            raise ValueError(f"steps and {name} are both set; only one of them can be")
        options |= {"rtol": 0, "maxiter": options.pop("steps")}
    if options.pop("starts_from_x", False):
        options["x0"] = None  # each solve has its own
    return M, method, options


def sparse_tensor(name: str, starts: Array, columns: Array, values: Array, p: int) -> SparseTensor:
    """The sparse tensor whose p slices lie one below the other in these CSR arrays."""
    order = (len(starts) - 1) // p
    if columns.size and not 0 <= columns.min() <= columns.max() < order:
        raise ValueError(f"{name}.columns has an index outside the {order} columns")
    slices = []
    for top, bottom in pairwise(order * np.arange(p + 1)):
        own = slice(starts[top], starts[bottom])
        parts = values[own], columns[own], starts[top : bottom + 1] - starts[top]
        slices.append(csr_array(parts, shape=(order, order)))
    return SparseTensor(slices)


class Problem:
    """An equation with its method, for right-hand sides of one shape, number type and order."""

    def __init__(
        self,
        equation: int,
        sides: tuple[Tensor | None, Tensor | None],
        shape: Shape,
        layout: tuple[DType, str],
        M: Any,
        method: Any,
        options: dict[str, Any],
        *,
        single_use: bool,
    ) -> None:
        if (recipe := _RECIPES.get(equation)) is None:
            raise ValueError(f"equation is {equation}; it needs to be one such as MPRODX_AXB")
        given = dict(zip("AB", sides, strict=True))
        if recipe is LYAPUNOV and (given.pop("B") is not None or shape[0] != shape[1]):
            raise ValueError("a Lyapunov equation needs b to be NULL, and m = n")
        for name, side in given.items():
            if side is None and not recipe.equation.may_omit_a_side:
                raise ValueError(f"{name.lower()} is NULL; this equation needs it")
            if isinstance(side, SparseTensor) and not recipe.takes_sparse:
                raise ValueError(f"{name.lower()} is sparse; this equation needs dense slices")
        self.shape, self.layout, self._M, self._tensors = shape, layout, M, recipe.read(given)
        self._plan = make_plan(recipe, self._tensors, method, options)
        self._options, self._starts_from_x = read_run_options(options), "x0" in options
        self._inverse, self._workspace = None, Workspace()
        if not single_use or self._plan.method == ITERATION:
            self._inverse = self._plan.prepare(make_operands(self._tensors, M))
            self._tensors.clear()  # they are the caller's memory

    def solve(self, C: Array, X: Array, *, wants_residual: bool) -> tuple[int, float]:
        """Fills X, and returns the steps and the residual."""
        inputs = (C, *self._tensors.values()) if wants_residual else ()  # which that needs again
        is_free = not any(isinstance(x, np.ndarray) and np.may_share_memory(x, X) for x in inputs)
        options = self._options._replace(
            x0=X if self._starts_from_x else None, out=X if is_free else None
        )
        steps, residual = 0, 0.0
        if self._inverse is None:
            found = Call(self._plan, make_operands(self._tensors, self._M), C, options).solve()
            if wants_residual:  # solving has used the operands up
                equation = self._plan.recipe.equation(make_operands(self._tensors, self._M))
                residual = relative(equation.residual(C, found)[1], finite_norm("C", C))
        elif wants_residual:
            with self._workspace.in_use():
                result = driver.run(self._inverse, C, options)
            require_success(result, options)
            found, steps, residual = result.x, result.iterations, result.residual
        else:
            with self._workspace.in_use():
                found = driver.solve(self._inverse, C, options)
        deliver(found, X)
        return steps, residual
