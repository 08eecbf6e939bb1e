"""What the public solver objects keep: their operands, and a set-up for each number type."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from .._equations import Equation
from .._iteration.options import RunOptions
from .._operands import Operand, Tensor, on_pattern_of, operands_of, snapshot
from .._transform import TransformLike, Workspace, domain_for, require_out, transform_for
from .._types import Array
from .._validation import as_numbers, as_tensor, common_form
from .vectors import as_matrices

Setup = TypeVar("Setup")


class Setups(Generic[Setup]):
    """An equation's operands, and what `prepare` makes of them for each number type.

    A right-hand side may be complex when the coefficients are real, or double when they are
    single. It then gets a set-up of its own. A pickle has none of them, and makes them again.
    """

    def __init__(
        self,
        equation: type[Equation],
        prepare: Callable[[dict[str, Operand]], Setup],
        tensors: Mapping[str, Tensor],
        M: TransformLike,
    ) -> None:
        tube_shape, dtype = common_form(tensors)
        self.equation, self.prepare = equation, prepare
        self.transform = transform_for(M, tube_shape)
        self.domain = domain = domain_for(self.transform, tube_shape, dtype)
        self.operands = operands_of(tensors, domain)
        # Slices in single precision cannot give the transform in double.
        self._originals = {name: snapshot(x) for name, x in tensors.items() if domain.is_single}
        self._setups, self.workspace = {domain.tensor_dtype: prepare(self.operands)}, Workspace()

    def serving(self, *arrays: Array) -> Setup:
        dtype = self.domain.tensor_dtype
        for array in arrays:
            dtype = np.promote_types(dtype, array.dtype)
        if dtype not in self._setups:
            self._setups.setdefault(dtype, self.prepare(self._operands_in(dtype)))
        return self._setups[dtype]

    def _operands_in(self, dtype: np.dtype[Any]) -> dict[str, Operand]:
        if dtype == self.domain.tensor_dtype:
            return self.operands
        domain = domain_for(self.transform, self.domain.tube_shape, dtype)
        if self._originals:
            return operands_of(self._originals, domain)
        return {name: operand.as_complex(domain) for name, operand in self.operands.items()}

    def right_hand_side(self, C: object) -> Array:
        tensor = as_tensor(self.equation.right_hand_side, C)
        self.equation.require_fit(tensor, self.operands)
        return tensor

    def for_call(self, C: object, options: RunOptions) -> tuple[Setup, Array, RunOptions]:
        """The set-up that serves C and x0; and C and the options, as the driver takes them."""
        target = as_numbers(self.equation.right_hand_side, C)
        target, options = as_matrices(self.equation, self.operands, target, options)
        self.equation.require_fit(target, self.operands)
        given = (target,) if options.x0 is None else (target, options.x0)
        if options.out is not None:
            require_out(options.out, target.shape, np.result_type(self.domain.tensor_dtype, *given))
        return self.serving(*given), target, options

    def with_values(self, tensors: Mapping[str, Tensor]) -> "Setups[Setup]":
        """The set-ups for new values. A sparse tensor takes over the old pattern if it can, and all
        that is known of that."""
        for name in sorted(tensors.keys() ^ self.operands.keys()):
            given, needed = ("given", "None") if name in tensors else ("None", "given")
            raise ValueError(
                f"{name} is {given}; it needs to be {needed}, as it was for this solver"
            )
        tensors = {name: on_pattern_of(self.operands[name], each) for name, each in tensors.items()}
        return Setups(self.equation, self.prepare, tensors, self.transform)

    def transformed(
        self, half: bool, prepare: Callable[[dict[str, Operand]], Setup]
    ) -> "Setups[Setup]":
        tensors = {name: operand.as_tensor(half) for name, operand in self.operands.items()}
        return Setups(self.equation, prepare, tensors, "identity")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_setups": {}}
