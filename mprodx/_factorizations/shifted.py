"""A two-term equation with a large sparse side, as one shifted sparse solve for each column.

The Schur or QZ form of the small side leaves a sparse system for each of its eigenvalues: Gardiner,
Laub, Amato and Moler, "Solution of the Sylvester matrix equation AXBᵀ + CXDᵀ = E", ACM Trans. Math.
Software 18 (1992), with only one side reduced. A Sylvester equation is the case of two identities.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._equations import Equation, Product
from .._errors import SingularTensorError
from .._inverses.first import merged
from .._inverses.inverse import Choice, Goal, Inverse, Solution, joined
from .._kernels.core.stopping import Status
from .._kernels.sparse.csr import Pattern, SparseStack
from .._operands import KnownRounding, Operand, SparseOperand
from .._operands.scaling import reciprocal_powers
from .._transform import Domain, SliceRange
from .._tuning import MOST_KEPT_BYTES
from .._types import Array
from .balanced import balance_if_needed
from .dense.qz import balanced_qz
from .dense.schur import triangular_order
from .pencil import is_large_and_sparse, on_one_pattern
from .singular import place_of, singular_equation
from .sparse.slices import SparseLU

_BYTES_PER_VALUE_BYTE = 5  # that a Krylov method keeps, with all its levels


def large_and_small(equation: Equation) -> list[list[str]]:
    """The names on the side that gets the sparse solves, and those on the side that is reduced."""

    def size(names: list[str]) -> tuple[bool, bool, int]:
        side = [equation.coefficient(name) for name in names]
        sparse = [each for each in side if each is not None and each.is_sparse]
        return is_large_and_sparse(*side), bool(sparse), side[0].shape[0] if side[0] else 0

    return sorted(equation.names_by_side(), key=size, reverse=True)


def _schur(matrix: Array) -> tuple[Array, Array]:
    """T and Z, with the matrix Z T Zᴴ. They are real if the eigenvalues are."""
    import scipy.linalg

    # rsf2csf's rotations are wrong for a T whose squares leave the range of its type.
    scale = reciprocal_powers(np.abs(matrix).max(keepdims=True))
    T, Z = scipy.linalg.schur((matrix * scale).astype(matrix.dtype))
    T, Z = scipy.linalg.rsf2csf(T, Z) if T.diagonal(-1).any() else (T, Z)
    return (T / scale).astype(T.dtype), Z


def _triangular_pair(pair: Array, is_first_identity: bool) -> tuple[Array, ...]:
    """S, T, Q and Z, where one slice's two matrices are Q S Zᴴ and Q T Zᴴ."""
    import scipy.linalg

    b, d = pair = pair if pair.imag.any() else pair.real
    if (order := triangular_order(pair.swapaxes(1, 2))) is not None:  # as time steps leave them
        basis = np.eye(len(b), dtype=b.dtype)[order]
        return b[order, order], d[order, order], basis, basis
    if is_first_identity:
        T, Z = _schur(d)
        return b, T, Z, Z
    form = scipy.linalg.qz(b, d)
    return tuple(scipy.linalg.qz(b, d, "complex") if form[0].diagonal(-1).any() else form)


class ShiftedForm(NamedTuple):
    """K Y S + L Y T = C Z, with X = Y Qᴴ and with S and T upper triangular. If the sparse side is
    on the right, it is the form of the transposed equation.

    Attributes
    ----------
    name : of K.
    domain : that of the shifted systems, which are complex if an eigenvalue is.
    large : K and L, where None is the identity.
    pattern, values : those of K and L on one pattern.
    errors : typical ones, in those values and in the eigenvalues: rounding's and the transform's.
    triangles : S and T.
    """

    name: str
    domain: Domain
    is_transposed: bool
    large: list[Operand | None]
    pattern: Pattern
    values: Array
    errors: tuple[Array, Array]
    triangles: Array
    Q: Array
    Z: Array

    @classmethod
    def of(cls, equation: Equation) -> "ShiftedForm":
        is_transposed = large_and_small(equation) != equation.names_by_side()
        terms = [[*map(equation.coefficient, term)] for term in equation.terms]
        if is_transposed:
            terms = [[each and each.transposed for each in term[::-1]] for term in terms]
        (K, b), (L, d) = sorted(terms, key=lambda term: term[0] is None)
        K, L = K and _sparse(K), L and _sparse(L)
        assert K is not None and d is not None
        whole, count = equation.domain, equation.domain.count

        pairs = np.empty((count, 2, d.shape[0], d.shape[0]), whole.dtype)
        pairs[:, 0] = np.eye(d.shape[0]) if b is None else b.densified().entries
        pairs[:, 1] = d.densified().entries
        forms = [_triangular_pair(pair, b is None) for pair in pairs]
        S, T, Q, Z = np.array(forms).swapaxes(0, 1)
        domain = SliceRange(whole, slice(None), np.result_type(whole.dtype, S))

        pattern, sources = on_one_pattern(K, L)
        values = np.empty((2, count, len(pattern.indices)), whole.dtype)
        errors = np.empty(values.shape)
        for i, each in enumerate([K, L]):
            own = np.ones((count, K.shape[0])) if each is None else each.sparse_slices().values
            noise = 0 * own if each is None else each.entry_errors()[:, 0] / 4
            values[i], errors[i] = (
                np.pad(x, [(0, 0), (1, 0)])[:, sources[i]] for x in (own, noise)
            )
        shift_errors = [np.zeros(count) if x is None else x.eigenvalue_rounding() for x in (b, d)]
        all_errors = errors, np.array(shift_errors) / 4
        triangles = np.array([S, T])
        return cls(
            K.name, domain, is_transposed, [K, L], pattern, values, all_errors, triangles, Q, Z
        )

    @property
    def order(self) -> int:
        """The number of columns, each of which has a system."""
        return int(self.triangles.shape[2])

    def shifts(self, j: int) -> Array:
        """sⱼⱼ and tⱼⱼ, in a row for each, with a column for each slice."""
        return self.triangles[:, :, j, j]

    def system(self, j: int) -> Equation:
        """The equation of column j, whose matrix is sⱼⱼK + tⱼⱼL."""
        shifts, (own, in_shifts) = self.shifts(j)[:, :, np.newaxis], self.errors
        values = shifts[0] * self.values[0] + shifts[1] * self.values[1]
        errors = np.abs(shifts) * own + in_shifts[:, :, np.newaxis] * np.abs(self.values)
        stack = SparseStack(self.pattern, values.astype(self.domain.dtype, copy=False))
        rounding = KnownRounding(errors.sum(axis=0)[:, np.newaxis])
        return Product({"A": SparseOperand(self.name, stack, self.domain, rounding)})

    def adjoint(self) -> "ShiftedForm":
        """The form of the adjoint equation, but for the systems. Its columns are in the opposite
        order, which keeps its triangles upper."""
        return self._replace(
            large=[each and each.adjoint() for each in self.large],
            triangles=self.triangles.conj().swapaxes(2, 3)[:, :, ::-1, ::-1],
            Q=self.Z[:, :, ::-1],
            Z=self.Q[:, :, ::-1],
        )


def _sparse(operand: Operand) -> Operand:
    if operand.is_sparse:
        return operand
    return SparseOperand(operand.name, operand.sparse_slices(), operand.domain)


def _times(operand: Operand | None, y: Array) -> Array:
    """The product with a stack of columns. A real operand takes both their parts at once."""
    if operand is None:
        return y
    return operand.apply(np.ascontiguousarray(y).view(operand.domain.dtype)).view(y.dtype)


class Systems:
    """The inverses of a form's systems, which `build` sets up. Those that fit are kept."""

    def __init__(
        self, form: ShiftedForm, build: Callable[[Equation], Inverse], keeps: bool
    ) -> None:
        self._form, self._build, self._room = form, build, MOST_KEPT_BYTES if keeps else 0.0
        self.kept: dict[bytes, Inverse] = {}
        self._last: dict[bytes, Inverse] = {}

    def __call__(self, j: int) -> Inverse:
        key = self._form.shifts(j).tobytes()  # time steps of one length share a system
        if (inverse := self.kept.get(key) or self._last.get(key)) is not None:
            return inverse
        self._last = {}
        inverse = self._build(self._form.system(j))
        self._last = {key: inverse}
        return inverse

    def offer(self, j: int, inverse: Inverse) -> None:
        """Keep one that has been used, if there is room."""
        form, key = self._form, self._form.shifts(j).tobytes()
        entries = _BYTES_PER_VALUE_BYTE * len(form.pattern.indices)
        if form.pattern.analysis is not None:
            entries = max(entries, 2 * form.pattern.analysis.entries)
        size = entries * form.domain.count * form.domain.dtype.itemsize
        if key not in self.kept and size <= self._room:
            self._room -= size
            self.kept[key] = inverse


class ByColumns(Inverse):
    """Solves a shifted form column by column. `aim` is that of the inverses of its `systems`.

    Its residual is that of the shifted systems, turned by a unitary matrix.
    """

    def __init__(
        self,
        equation: Equation,
        form: ShiftedForm,
        systems: Systems,
        aim: float | None = 0.0,
        is_adjoint: bool = False,
    ) -> None:
        super().__init__(equation)
        self._form, self._systems, self.aim, self._is_adjoint = form, systems, aim, is_adjoint

    def _right_hand_side(self, j: int, y: Array) -> Array:
        """(C Z)ⱼ − Σᵢ (sᵢⱼK + tᵢⱼL) yᵢ over i < j, where y has a row for each column."""
        given = y[:, j, :, np.newaxis].copy()
        for operand, triangle in zip(self._form.large, self._form.triangles, strict=True):
            if (used := np.flatnonzero(triangle[:, :j, j].any(axis=0))).size:
                known = triangle[:, np.newaxis, used[0] : j, j] @ y[:, used[0] : j]
                given -= _times(operand, known.swapaxes(1, 2))
        return given

    def solve(self, c: Array, goal: Goal) -> Solution:
        form, steps, squares = self._form, goal.steps, np.empty(0)
        if not np.isfinite(c).all():
            return Solution(c.copy())  # the driver names the entry
        y = form.Z.swapaxes(1, 2) @ (c if form.is_transposed else c.swapaxes(1, 2))
        y = np.ascontiguousarray(y, form.domain.dtype)
        statuses, residuals = np.full(len(c), Status.CONVERGED, np.intc), np.zeros(len(c))
        conditions = np.ones((2, len(c)))
        for j in range(form.order):
            number = form.order - 1 - j if self._is_adjoint else j
            system = self._systems(number)
            part = goal.part(j, form.order, goal.tolerances / math.sqrt(form.order))
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    given = self._right_hand_side(j, y)
                inverse = system.for_shape(given.shape[1:])
                inverse = inverse.adjoint if self._is_adjoint else inverse
                found = inverse.solve(given, part._replace(may_overwrite=True))
            except SingularTensorError as error:
                raise singular_equation(self.equation, place_of(error, self.domain)) from None
            self._systems.offer(number, system)
            y[:, j], steps = found.x[:, :, 0], np.maximum(steps, part.steps)
            statuses, squares = np.maximum(statuses, found.statuses), joined(squares, found.squares)
            residuals = np.hypot(residuals, found.residuals)
            conditions = np.maximum(conditions, found.conditions.get("A", 1))
        goal.steps[:] = steps
        with np.errstate(over="ignore", invalid="ignore"):
            x = form.Q.conj() @ y
        x = x if form.is_transposed else x.swapaxes(1, 2)
        x = np.ascontiguousarray(x if c.dtype.kind == "c" else x.real)
        return Solution(x, statuses, squares, residuals, None, {self.equation.subject: conditions})

    def _adjoint(self) -> Inverse:
        form = self._form.adjoint()
        return ByColumns(self.equation.adjoint, form, self._systems, self.aim, not self._is_adjoint)

    def _choices(self) -> list[Choice]:
        choices = (each for system in self._systems.kept.values() for each in system.explain())
        large, small = (" and ".join(names) for names in large_and_small(self.equation))
        method = f"a sparse solve with {large} for each eigenvalue of {small}"
        slices = self.domain.numbers_of(np.ones(self.domain.count, bool))
        whole = Choice("", slices, method, 0, f"that costs less than a Schur form of {large}")
        return [whole, *merged(each._replace(side=large) for each in choices)]


def shifted_lu(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The direct method: a sparse LU for each column, which is found when it is first needed."""
    form = ShiftedForm.of(equation)
    is_repeated = any(
        np.array_equal(form.shifts(j - 1), form.shifts(j)) for j in range(1, form.order)
    )

    def build(system: Equation) -> Inverse:
        is_once = single_use and not is_repeated
        return SparseLU(system, single_use=is_once, is_alone=True, relatives=form.order)

    return ByColumns(equation, form, Systems(form, build, keeps=not single_use))


def factor_generalized(equation: Equation, *, single_use: bool = False) -> Inverse:
    """The direct method for A∗X∗B + C∗X∗D = E: by QZ forms of both sides, or of the small one."""
    is_empty = any(0 in operand.shape for operand in equation.operands.values())
    if is_empty or not is_large_and_sparse(*equation.operands.values()):
        return balanced_qz(equation, single_use=single_use)
    small = large_and_small(equation)[1]  # sparse LU takes care of the other pair's units
    return balance_if_needed(shifted_lu, equation, single_use=single_use, reduced=small)
