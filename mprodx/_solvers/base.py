"""What all solvers share: checked coefficients, and one set-up for each number type."""

import copy
import math
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from .._kernels import stacks
from .._transform import (
    Domain,
    Operand,
    Tensor,
    TransformLike,
    as_coefficient,
    domain_for,
    transform_for,
)
from .._types import Array, DType
from .._validation import (
    as_tensor,
    common_form,
    overflow_error,
    require_finite,
    require_shape,
    require_square,
)

Setup = TypeVar("Setup")
Self = TypeVar("Self", bound="Solver[Any]")


def require_a_side(A: object, B: object) -> dict[str, Any]:
    if A is None and B is None:
        raise ValueError("A and B are both None; the equation needs at least one of them")
    return {"A": A} if B is None else {"B": B} if A is None else {"A": A, "B": B}


def coefficients(A: object, B: object, *, square: bool = True) -> dict[str, Any]:
    """The sides that are not None, by name. Square ones may be sparse."""
    sides = require_a_side(A, B)
    for name, side in sides.items():
        sides[name] = as_coefficient(name, side) if square else as_tensor(name, side)
        if square:
            require_square(name, sides[name])
    return sides


def require_right_hand_side(name: str, C: Any, sides: Mapping[str, Any]) -> None:
    """C has A's rows, B's columns, and the trailing axes of both."""
    rows = sides["A"].shape[0] if "A" in sides else C.shape[0]
    cols = sides["B"].shape[1] if "B" in sides else C.shape[1]
    shape = (rows, cols, *sides["A" if "A" in sides else "B"].shape[2:])
    if C.shape != shape:
        given = (f"{side} {sides[side].shape}" for side in "AB" if side in sides)
        require_shape(name, C, shape, " and ".join(given))


def finite_norm(name: str, tensor: Array) -> float:
    size = stacks.frobenius_norm(tensor)
    if not math.isfinite(size):
        raise overflow_error(name, tensor)
    return size


def require_finite_solution(stack: Array, C: Array) -> None:
    """A NaN or an infinity in C reaches the solution, so one look serves for both."""
    if not stacks.extremes(stacks.measure(stack)[0])[1] < math.inf:
        require_finite("C", C)
        raise ValueError(f"the solution overflows {stack.dtype}; the equation needs rescaling")


class Solver(Generic[Setup]):
    """Keeps its coefficients transformed, and whatever `_set_up` derives from them.

    A right-hand side may be complex when they are real, or double when they are single, and
    then gets a set-up of its own.
    """

    # Set before __init__ by the one-call functions: the type that C will bring.
    _only_dtype: DType | None = None

    def __init__(self, tensors: Mapping[str, Tensor], M: TransformLike) -> None:
        tube_shape, dtype = common_form(tensors)
        reusable = self._only_dtype is None
        if self._only_dtype is not None:
            dtype = np.promote_types(dtype, self._only_dtype)
        self._transform = transform_for(M, tube_shape)
        self._domain = self._transform._domain(tube_shape, dtype)
        self._operands = {
            name: self._transform._operand(name, tensor, self._domain, reusable=reusable)
            for name, tensor in tensors.items()
        }
        self._setups = {self._domain.tensor_dtype: self._set_up(self._domain, self._operands)}

    def transformed(self: Self, *, half: bool = False) -> Self:
        """This solver for data that is already transformed: it takes Ĉ and returns X̂.

        A loop that stays in the transformed domain then pays for no transforms. Norms and
        tolerances are those of that domain.

        Parameters
        ----------
        half : bool
            For real A and B under the DFT: take and return only the p // 2 + 1 slices that
            ``scipy.fft.rfft`` gives, at half the cost.

        Examples
        --------
        >>> A, B, C, X = mx.gallery.diagonally_dominant(6, 5, 4)
        >>> solver = mx.DirectSolver(A, B).transformed(half=True)
        >>> np.allclose(solver.solve(np.fft.rfft(C)), np.fft.rfft(X))
        True
        """
        other = copy.copy(self)
        tensors = {name: operand.as_tensor(half) for name, operand in self._operands.items()}
        Solver.__init__(other, tensors, "identity")
        return other

    @classmethod
    def _for_one(cls, dtype: DType, *arguments: Any, **options: Any) -> Any:
        """A solver that will see one C, of this type, and so need keep nothing for another."""
        solver = cls.__new__(cls)
        solver._only_dtype = dtype
        cls.__init__(solver, *arguments, **options)
        return solver

    def _set_up(self, domain: Domain, operands: dict[str, Operand]) -> Setup:
        raise NotImplementedError

    def _setup_for(self, *tensors: Array) -> Setup:
        dtype = self._domain.tensor_dtype
        for tensor in tensors:
            dtype = np.promote_types(dtype, tensor.dtype)
        if dtype not in self._setups:
            same = dtype == self._domain.tensor_dtype
            tube_shape = self._domain.tube_shape
            domain = self._domain if same else domain_for(self._transform, tube_shape, dtype)
            operands = {name: operand.widened(domain) for name, operand in self._operands.items()}
            self._setups.setdefault(dtype, self._set_up(domain, operands))
        return self._setups[dtype]

    def _right_hand_side(self, C: object) -> Array:
        tensor = as_tensor("C", C)
        require_right_hand_side("C", tensor, self._operands)
        return tensor

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_setups": {}}
