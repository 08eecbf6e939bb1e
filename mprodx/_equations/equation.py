"""The interface of an equation: a sum of terms L∗X∗R."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from .._kernels.dense import stacks
from .._kernels.operands.terms import apply_terms
from .._operands import Operand, operand_from_slices
from .._transform import SliceRange
from .._types import Array, Shape
from .._validation import require_shape, require_square

ADJOINT = "ᴴ"


class Equation:
    """A linear equation for X, on the transformed slices of its coefficients.

    A subclass declares its `terms`, and everything else follows from them. The class methods need
    only shapes, so they serve tensors that are not transformed, or not even computed.

    Attributes
    ----------
    terms : each term's names for L and R. None is the identity, and "Aᴴ" is the adjoint of A.
    right_hand_side : its name in messages and files.
    may_omit_a_side : whether the caller may pass None, the identity, for a coefficient.
    adjoint_signs : if the right coefficient is the left one's adjoint times one of these, a
        Hermitian right-hand side gives a Hermitian X.
    singular_when, stable_when : the conditions in words, for error messages.
    names : the coefficients that the caller gives.
    operands : those that were given, by name.
    """

    terms: ClassVar[tuple[tuple[str | None, str | None], ...]]
    right_hand_side: ClassVar[str] = "C"
    may_omit_a_side: ClassVar[bool] = False
    adjoint_signs: ClassVar[tuple[int, ...]] = ()
    singular_when: ClassVar[str]
    stable_when: ClassVar[str]
    names: ClassVar[tuple[str, ...]]
    _by_side: ClassVar[tuple[list[str], ...]]

    def __init_subclass__(cls) -> None:
        cls._by_side = tuple(
            [name.removesuffix(ADJOINT) for name in side if name]
            for side in zip(*cls.terms, strict=True)
        )
        cls.names = tuple(sorted({name for side in cls._by_side for name in side}))

    @classmethod
    def read(
        cls, given: Mapping[str, object], read: Callable[[str, Any], Any], *, square: bool = True
    ) -> dict[str, Any]:
        """The caller's coefficients as the tensors that `read` makes, with their shapes checked."""
        tensors = {}
        for name, value in given.items():
            if value is not None or not cls.may_omit_a_side:
                tensors[name] = read(name, value)
                if square:
                    require_square(name, tensors[name])
        if not tensors:
            raise ValueError("A and B are both None; the equation needs at least one of them")
        for side in cls._by_side:
            for name in side[1:]:
                require_shape(name, tensors[name], tensors[side[0]].shape, side[0])
        return tensors

    @classmethod
    def sides(cls, tensors: Mapping[str, Any]) -> tuple[Any, Any]:
        """A coefficient on X's left, and one on its right. None for a side that is left out."""
        return tensors.get(cls._by_side[0][0]), tensors.get(cls._by_side[1][0])

    @classmethod
    def require_fit(cls, C: Any, tensors: Mapping[str, Any]) -> None:
        """The right-hand side has the left's rows, the right's columns, and their trailing axes."""
        left, right = cls.sides(tensors)
        rows = C.shape[0] if left is None else left.shape[0]
        cols = C.shape[1] if right is None else right.shape[1]
        shape = (rows, cols, *(right if left is None else left).shape[2:])
        if C.shape != shape:
            given = (f"{name} {tensors[name].shape}" for name in cls.names[:2] if name in tensors)
            require_shape(cls.right_hand_side, C, shape, " and ".join(given))

    @classmethod
    def x_shape(cls, c_shape: Shape, tensors: Mapping[str, Any]) -> Shape:
        """X's rows and columns."""
        left, right = cls.sides(tensors)
        rows = c_shape[0] if left is None else left.shape[1]
        return rows, c_shape[1] if right is None else right.shape[0]

    @classmethod
    def names_by_side(cls) -> list[list[str]]:
        """The names in `terms` on X's left, and those on its right."""
        return [[name for name in side if name] for side in zip(*cls.terms, strict=True)]

    @staticmethod
    def is_adjoint(name: str | None) -> bool:
        return name is not None and name.endswith(ADJOINT)

    def __init__(self, operands: Mapping[str, Operand]) -> None:
        """Operands that are not its coefficients are passed over."""
        self.operands: dict[str, Operand] = {}
        for name in self.names:
            if name in operands:
                operand = self.operands[name] = operands[name]
        self.domain = operand.domain
        self._adjoints: dict[str, Operand] = {}

    def coefficient(self, name: str | None) -> Operand | None:
        """What a name in `terms` stands for. An adjoint is formed when it is first asked for."""
        if name is None or not self.is_adjoint(name):
            return self.operands.get(name or "")
        if name not in self._adjoints:
            self._adjoints.setdefault(name, self.operands[name[:-1]].adjoint())
        return self._adjoints[name]

    def source(self, name: str | None) -> Operand | None:
        """Like `coefficient`, but an adjoint's original, which has its norms and its errors."""
        return self.operands.get((name or "").removesuffix(ADJOINT))

    def _slices(self) -> list[tuple[Any, ...]]:
        pairs = (map(self.coefficient, term) for term in self.terms)
        return [tuple(None if each is None else each.slices for each in pair) for pair in pairs]

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The left-hand side for a stack. `out` may be x."""
        return _apply(self._slices(), x, out)

    def apply_adjoint(self, y: Array) -> Array:
        """Σ Lᴴ Y Rᴴ for a stack, found as (Σ R Yᴴ L)ᴴ so that no coefficient is copied."""
        exchanged = [term[::-1] for term in self._slices()]
        return stacks.adjoints(_apply(exchanged, stacks.adjoints(y), None))

    def exchanged_operands(self) -> dict[str, Operand]:
        """Dense copies, which give the equation Σ R Z L of the same kind. Its Z is the adjoint of
        the adjoint equation's solution."""
        left, right = self.names_by_side()
        return {
            name: operand_from_slices(name, operand.densified().entries.copy(), self.domain)
            for name, other in zip(left + right, right + left, strict=True)
            if name in self.names and (operand := self.coefficient(other)) is not None
        }

    def slice_residuals(self, c: Array, x: Array) -> Array:
        """c minus the left-hand side, for stacks."""
        return apply_terms(self._slices(), x, np.empty_like(c), subtract_from=c)

    def residual(self, C: Array, X: Array, workspace: Array | None = None) -> tuple[Array, float]:
        """C minus the left-hand side, and its norm, just as the caller would find them.

        `workspace` is a stack like X's, which may be overwritten.
        """
        stack = self.domain.to_slices(X, workspace)
        R = self.domain.from_slices(self.apply(stack, stack if X.shape == C.shape else None))
        with np.errstate(over="ignore", invalid="ignore"):
            np.subtract(C, R, out=R)
        return R, stacks.frobenius_norm(R)

    def term_sizes(self, c: Array, x_sizes: Array) -> Array:
        """|c| + Σ |L| |X| |R|: what the rounding errors in a residual are relative to."""
        sizes = {
            name: each.with_entries(np.abs(each.entries)) for name, each in self.operands.items()
        }
        return np.asarray(type(self)(sizes).apply(x_sizes) + np.abs(c))

    def sum_over_terms(self, size: Callable[[Operand], Array]) -> Array:
        """Σ size(L) size(R) for each slice, where the identity's size is 1."""
        sizes = {name: size(operand) for name, operand in self.operands.items()}
        names = [[(name or "").removesuffix(ADJOINT) for name in term] for term in self.terms]
        with np.errstate(over="ignore"):
            return np.asarray(sum(sizes.get(a, 1.0) * sizes.get(b, 1.0) for a, b in names))

    def noise(self, errors: Callable[[Operand], Array]) -> Array:
        """How far such errors in the coefficients move the left-hand side, in each slice."""
        total = np.zeros(self.domain.count)
        for term in self.terms:
            left, right = map(self.source, term)
            for one, other in (left, right), (right, left):
                if one is not None:
                    total += errors(one) * (1 if other is None else other.norms)
        return total

    def of_slices(self, places: Array) -> "Equation":
        """Some slices, which keep their numbers and their rounding errors."""
        domain = SliceRange(self.domain, places)
        return type(self)({name: a.of_slices(places, domain) for name, a in self.operands.items()})

    def norm_bound(self) -> float:
        """No X grows by more than this under the left-hand side."""
        total = 0.0
        for term in self.terms:
            left, right = self.source(term[0]), self.source(term[1])
            total += stacks.largest_product(
                None if left is None else left.norm_bounds(),
                None if right is None else right.norm_bounds(),
            )
        return total

    def recyclable(self) -> Array | None:
        """A stack whose memory X may take over, once the equation has had its last use."""
        for operand in self.operands.values():
            if (stack := operand.recyclable()) is not None:
                return stack
        return None


def _apply(terms: list[tuple[Any, ...]], x: Array, out: Array | None) -> Array:
    if out is None:
        left, right = terms[0]
        rows = x.shape[1] if left is None else left.shape[1]
        out = np.empty((len(x), rows, x.shape[2] if right is None else right.shape[2]), x.dtype)
    return apply_terms(terms, x, out)
