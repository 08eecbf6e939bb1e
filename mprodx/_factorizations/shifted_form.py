"""A two-term equation with a large sparse side, as one shifted sparse system for each column.

The Schur or QZ form of the small side leaves a sparse system for each of its eigenvalues: Gardiner,
Laub, Amato and Moler, "Solution of the Sylvester matrix equation AXBᵀ + CXDᵀ = E", ACM Trans. Math.
Software 18 (1992), with only one side reduced. A Sylvester equation is the case of two identities.
"""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from .._caching import pinned_property
from .._equations import Equation, Product
from .._kernels.sparse.csr import SparseStack
from .._operands import KnownRounding, Operand, SparseOperand
from .._operands.scaling import reciprocal_powers
from .._transform import Domain, SliceRange
from .._types import Array
from .dense.schur import triangular_order
from .pencil import is_large_and_sparse, on_one_pattern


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


def _sparse(operand: Operand) -> Operand:
    if operand.is_sparse:
        return operand
    return SparseOperand(operand.name, operand.sparse_slices(), operand.domain)


class _ShiftedRounding(KnownRounding):
    """The errors of a shifted system, which are formed only if it comes near to singular."""

    def __init__(self, bounds: Array, find_errors: Callable[[], Array]) -> None:
        self._bounds, self._find_errors = bounds, find_errors

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        return select(self._find_errors()[:, np.newaxis])


class ShiftedForm:
    """K Y S + L Y T = C Z, with X = Y Qᴴ and with S and T upper triangular. If the sparse side is
    on the right, it is the form of the transposed equation.

    Attributes
    ----------
    large : K and L, where None is the identity.
    triangles : S and T.
    order : the number of columns, each of which has a system.
    domain : that of the systems, which are complex if an eigenvalue is.
    pattern : theirs.
    """

    def __init__(self, equation: Equation) -> None:
        self.is_transposed = large_and_small(equation) != equation.names_by_side()
        terms = [[*map(equation.coefficient, term)] for term in equation.terms]
        if self.is_transposed:
            terms = [[each and each.transposed for each in term[::-1]] for term in terms]
        (K, b), (L, d) = sorted(terms, key=lambda term: term[0] is None)
        assert K is not None and d is not None
        K, L = _sparse(K), L and _sparse(L)
        self.large = [K, L]
        self._small, self._name, whole = (b, d), K.name, equation.domain

        self.order = d.shape[0]
        pairs = np.empty((whole.count, 2, self.order, self.order), whole.dtype)
        pairs[:, 0] = np.eye(self.order) if b is None else b.densified().entries
        pairs[:, 1] = d.densified().entries
        forms = np.array([_triangular_pair(pair, b is None) for pair in pairs]).swapaxes(0, 1)
        self.triangles, self.Q, self.Z = forms[:2], forms[2], forms[3]
        self.domain = SliceRange(whole, slice(None), np.result_type(whole.dtype, forms))
        self.pattern, self._sources = on_one_pattern(K, L)
        self._values = self._on_pattern(lambda each: each.entries, 1).astype(
            whole.dtype, copy=False
        )

    def _on_pattern(self, of_entries: Callable[[Operand], Array], of_identity: float) -> Array:
        """Values that go with the entries of K and with those of L, on the systems' pattern."""
        parts = []
        for each, sources in zip(self.large, self._sources, strict=True):
            if each is None:
                own = np.full((self.domain.count, self.pattern.shape[0]), of_identity)
            else:
                own = of_entries(each)[:, 0]
            parts.append(np.pad(own, [(0, 0), (1, 0)]).take(sources, axis=1))
        return np.array(parts)

    @pinned_property
    def _shift_errors(self) -> Array:
        """The typical errors in the `shifts`."""
        zeros = np.zeros(self.domain.count)
        return np.array([zeros if x is None else x.eigenvalue_rounding() / 4 for x in self._small])

    @pinned_property
    def _norms(self) -> tuple[Array, Array]:
        """The norms of K and L, and bounds on those of their errors."""
        root = np.full(self.domain.count, self.pattern.shape[0] ** 0.5)
        norms = [root if each is None else each.norms for each in self.large]
        errors = [0 * root if each is None else each.rounding_bounds() for each in self.large]
        return np.array(norms), self.domain.worst_rounding * np.array(errors)

    def _errors(self, j: int) -> Array:
        """The typical errors in system j's entries: those of rounding, and the transform's."""
        own = self._on_pattern(lambda each: each.entry_errors() / 4, 0)
        in_shifts = self._shift_errors[:, :, np.newaxis] * np.abs(self._values)
        return np.asarray((np.abs(self.shifts(j))[:, :, np.newaxis] * own + in_shifts).sum(axis=0))

    def shifts(self, j: int) -> Array:
        """sⱼⱼ and tⱼⱼ, in a row for each, with a column for each slice."""
        return self.triangles[:, :, j, j]

    @property
    def has_repeats(self) -> bool:
        """Whether a column has the system of the one before, as time steps of one length do."""
        shifts = self.triangles.diagonal(0, 2, 3)
        return bool((shifts[..., 1:] == shifts[..., :-1]).all(axis=(0, 1)).any())

    def _term_sizes(self) -> Array:
        """The typical size of sᵢⱼK + tᵢⱼL, for each i and j in each slice."""
        typical = self._norms[0] / self.pattern.shape[0] ** 0.5
        return np.asarray(np.einsum("tk,tkij->kij", typical, np.abs(self.triangles)))

    @property
    def sizes(self) -> Array:
        """The typical size of the whole equation, in each slice."""
        return np.asarray(self._term_sizes().max(axis=(1, 2), initial=0))

    def growth(self, inverse_norms: Array) -> Array:
        """A pessimistic guess at the whole equation's condition number, from the norms of its
        systems' inverses. Far from normal, it is many times that of any system."""
        sizes, bounds = self._term_sizes(), np.zeros_like(inverse_norms)
        for j in range(self.order):
            bounds[:, j] = inverse_norms[:, j] * (1 + (sizes[:, :j, j] * bounds[:, :j]).sum(axis=1))
        return np.asarray(self.sizes * bounds.max(axis=1, initial=0))

    def system(self, j: int) -> Equation:
        """The equation of column j, whose matrix is sⱼⱼK + tⱼⱼL."""
        shifts, (norms, errors) = self.shifts(j), self._norms
        values = np.multiply(shifts[1, :, np.newaxis], self._values[1], dtype=self.domain.dtype)
        values += (
            self._values[0]
            if self._small[0] is None
            else shifts[0, :, np.newaxis] * self._values[0]
        )
        bounds = 2 * (np.abs(shifts) * errors + self._shift_errors * norms).sum(axis=0)
        rounding = _ShiftedRounding(bounds, partial(self._errors, j))
        stack = SparseStack(self.pattern, values)
        return Product({"A": SparseOperand(self._name, stack, self.domain, rounding)})

    def adjoint(self) -> "ShiftedForm":
        """The form of the adjoint equation, which has no systems of its own. Its columns are in the
        opposite order, which keeps its triangles upper."""
        other = copy.copy(self)
        other.large = [each and each.adjoint() for each in self.large]
        other.triangles = self.triangles.conj().swapaxes(2, 3)[:, :, ::-1, ::-1]
        other.Q, other.Z = self.Z[:, :, ::-1], self.Q[:, :, ::-1]
        return other
