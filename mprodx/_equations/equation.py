"""The interface of an equation: a sum of terms L∗X∗R."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._caching import pinned_property
from .._kernels.dense import stacks
from .._kernels.operands.terms import apply_terms
from .._operands import Operand, Operator
from .._operands.opposed import are_opposed, unseen_residual
from .._transform import Domain, SliceRange
from .._tuning import LEAST_OPPOSITION
from .._types import Array, Shape
from .._validation import require_shape, require_square

ADJOINT = "ᴴ"
WHOLE_EQUATION = "the equation"
Term: TypeAlias = tuple[Operator | None, Operator | None]


class Equation:
    """A linear equation for X, on the transformed slices of its coefficients.

    A subclass declares its `terms`, any number of them, and everything else follows. The class
    methods need only shapes, so they serve tensors that are not transformed, or not even computed.
    Products, residuals and the adjoint need only an `Operator` for each coefficient.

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
        """Raise unless C has the left's rows, the right's columns, and their trailing axes."""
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

    def __init__(self, operands: Mapping[str, Any]) -> None:
        """Take the coefficients from these operators, by name. Any others are passed over."""
        self.operands: dict[str, Operand] = {}
        for name in self.names:
            if name in operands:
                operand = self.operands[name] = operands[name]
        self.domain: Domain = operand.domain
        self._adjoints: dict[str, Operand] = {}

    @property
    def subject(self) -> str:
        """What a warning calls it: by its coefficient, if that is all there is."""
        is_one_side = self.may_omit_a_side and len(self.operands) == 1
        return next(iter(self.operands)) if is_one_side else WHOLE_EQUATION

    @pinned_property
    def adjoint(self) -> "Equation":
        """Σ Lᴴ∗X∗Rᴴ, which is an equation of the same kind."""
        return type(self)({name: each.adjoint() for name, each in self.operands.items()})

    def coefficient(self, name: str | None) -> Operand | None:
        """What a name in `terms` stands for. An adjoint is formed when it is first asked for."""
        if name is None or not self.is_adjoint(name):
            return self.operands.get(name or "")
        if name not in self._adjoints:
            adjoint = self.operands[name[:-1]].adjoint()
            adjoint.name = name
            self._adjoints.setdefault(name, adjoint)
        return self._adjoints[name]

    def left_and_right(self) -> tuple[Operand, Operand]:
        """The first coefficient on X's left, and the first on its right. It has to have both."""
        left, right = (self.coefficient(names[0]) for names in self.names_by_side())
        assert left is not None and right is not None
        return left, right

    def source(self, name: str | None) -> Operand | None:
        """The operand behind a name in `terms`. For an adjoint, that is the original."""
        return self.operands.get((name or "").removesuffix(ADJOINT))

    def _operators(self) -> list[Term]:
        return [(self.coefficient(left), self.coefficient(right)) for left, right in self.terms]

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The left-hand side for a stack. It may be put in `out`, which may be x."""
        return _sum_of_terms(self._operators(), x, out)

    def apply_adjoint(self, y: Array) -> Array:
        """Σ Lᴴ Y Rᴴ for a stack, found as (Σ R Yᴴ L)ᴴ so that no coefficient is copied."""
        exchanged = [(right, left) for left, right in self._operators()]
        return stacks.adjoints(_sum_of_terms(exchanged, stacks.adjoints(y)))

    def slice_residuals(self, c: Array, x: Array) -> Array:
        """c minus the left-hand side, for stacks."""
        return _sum_of_terms(self._operators(), x, np.empty_like(c), subtract_from=c)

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

    def unseen_residual(self, X: Array) -> float:
        """About the norm of what `residual` misses, if the sides of a product `are_opposed`."""
        left, right, domain = self.operands.get("A"), self.operands.get("B"), self.domain
        if ("A", "B") not in self.terms or left is None or right is None or domain.is_exact:
            return 0.0
        is_uneven = left.largest_norm > LEAST_OPPOSITION * left.smallest_norm
        if not (is_uneven and X.size and are_opposed(left.norms, right.norms)):
            return 0.0
        return unseen_residual(domain, left.norms, right.norms, domain.to_slices(X))

    def of_slices(self, places: Array) -> "Equation":
        """The equation of some slices, which keep their numbers and their rounding errors."""
        domain = SliceRange(self.domain, places)
        return type(self)({name: a.of_slices(places, domain) for name, a in self.operands.items()})

    @pinned_property
    def norm_bound(self) -> float:
        """A bound on the factor by which the left-hand side makes any X grow."""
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


def _product(left: Operator | None, x: Array, right: Operator | None) -> Array:
    x = x if right is None else right.apply(x, on_right=True)
    return x if left is None else left.apply(x)


def _sum_of_terms(
    terms: list[Term], x: Array, out: Array | None = None, subtract_from: Array | None = None
) -> Array:
    """Σ L x R, or `subtract_from` minus that. One kernel does it all if all have entries."""
    if any(each is not None and each.slices is None for term in terms for each in term):
        total = np.sum([_product(left, x, right) for left, right in terms], axis=0)
        return np.asarray(total if subtract_from is None else subtract_from - total)
    if out is None:
        left, right = terms[0]
        rows = x.shape[1] if left is None else left.shape[0]
        out = np.empty((len(x), rows, x.shape[2] if right is None else right.shape[1]), x.dtype)
    slices: Any = [(left and left.slices, right and right.slices) for left, right in terms]
    return apply_terms(slices, x, out, subtract_from=subtract_from)
