"""The interface of a coefficient, whatever its storage."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._caching import pinned_property
from .._kernels.dense import stacks
from .._kernels.operands import equilibration
from .._kernels.sparse.csr import Pattern, Slices, SparseStack
from .._kernels.sparse.products import multiply
from .._transform import Domain
from .._types import Array
from .operator import Operator
from .rounding import FROM_OWN_TUBES, KnownRounding, Rounding
from .sparse_slice import SparseSlice
from .sparse_tensor import Tensor


class Operand(Operator):
    """An operator that has entries: a tensor's transformed slices.

    It never changes, and later changes to the caller's array do not reach it. Every array that it
    gives has the slices along its first axis. No method makes a sparse operand dense, except
    `densified`.

    Attributes
    ----------
    slices : for the kernels, which take either kind of stack.
    entries : the stored entries of each slice, as a dense stack with the same norms.
    norms, smallest_diagonals : each slice's Frobenius norm, and least magnitude on its diagonal.
    rounding : what transforming did to the entries.
    is_sparse : for weighing costs, and for choosing a kernel.
    is_deferred : whether its `entries` take no memory until they are asked for.
    """

    is_sparse: ClassVar[bool]
    is_deferred: ClassVar[bool] = False
    slices: Slices
    entries: Array
    norms: Array
    smallest_diagonals: Array
    _spreads: Array | None = None

    def __init__(self, name: str, domain: Domain, rounding: Rounding) -> None:
        self.name, self.domain, self.rounding = name, domain, rounding
        self.shape = self.slices.shape[1:] + domain.tube_shape
        self.smallest_norm, self.largest_norm = stacks.extremes(self.norms)

    @abstractmethod
    def with_entries(
        self, entries: Array, domain: Domain | None = None, rounding: Rounding = FROM_OWN_TUBES
    ) -> "Operand":
        """Another operand with these entries in the same places."""

    def apply(self, x: Array, on_right: bool = False) -> Array:
        return np.asarray(multiply(x, self.slices) if on_right else multiply(self.slices, x))

    @abstractmethod
    def adjoint(self) -> "Operand": ...

    @abstractmethod
    def densified(self) -> "Operand":
        """The same slices, stored densely."""

    @abstractmethod
    def sparse_slices(self) -> SparseStack:
        """The same slices, stored sparsely."""

    @abstractmethod
    def copy_of_slice(self, s: int) -> Any:
        """A copy of slice s, as an array or a SciPy matrix, which is real if it can be."""

    @abstractmethod
    def diagonals_of(self, entries: Array) -> Array:
        """The values on the diagonals, out of values that are laid out like `entries`."""

    @abstractmethod
    def is_on_diagonal(self) -> Array:
        """For each of one slice's `entries`, whether it is on the diagonal."""

    @abstractmethod
    def absolute_sums(self) -> tuple[Array, Array]:
        """The sums of magnitudes along each slice's rows, and down its columns."""

    @abstractmethod
    def norm_bounds(self) -> Array:
        """Bounds on the slices' 2-norms."""

    @abstractmethod
    def is_hermitian_within(self, errors: Array) -> bool:
        """Whether each slice is Hermitian, given an error for each of the `entries`."""

    @abstractmethod
    def outer(self, rows: Array, columns: Array) -> Array:
        """rows[s, i] · columns[s, j] for each of the `entries`."""

    @abstractmethod
    def superdiagonals(self) -> Array:
        """The entries just above the diagonals."""

    @abstractmethod
    def unit_bidiagonal(self, above: Array) -> Slices:
        """I plus these superdiagonals, stored as this operand is."""

    @abstractmethod
    def _tensor_of(self, tubes: Array) -> Tensor:
        """The tensor that has these tubes in the places of `entries`."""

    @property
    def entry_count(self) -> int:
        """How many entries a slice stores."""
        return int(self.shape[0] * self.shape[1])

    def diagonals(self) -> Array:
        return self.diagonals_of(self.entries)

    @pinned_property
    def transposed(self) -> "Operand":
        return self._transposed()

    @abstractmethod
    def _transposed(self) -> "Operand": ...

    def mapped(self, pattern: Pattern, function: Callable[[Array], Array]) -> "Operand":
        """A sparse operand on `pattern`, with this one's values moved or cleared by a function."""
        raise NotImplementedError

    @pinned_property
    def _sparse_slices(self) -> tuple[SparseStack, dict[int, Any]]:
        return self.sparse_slices(), {}

    def sparse_slice(self, s: int) -> SparseSlice:
        """Slice s as a `SparseSlice`. Its statistics are kept for whoever asks next."""
        stack, statistics = self._sparse_slices
        return SparseSlice.of(stack.pattern, stack.row(s), statistics.setdefault(s, {}))

    def rounding_errors_of(self, s: int) -> Array:
        """The typical error that transforming left in each value of sparse slice s."""
        return np.asarray(self._kept_errors[s, 0])

    @pinned_property
    def _kept_errors(self) -> Array:
        return self.rounding_errors()

    def spreads(self) -> Array:
        """For each slice, how much its rows or its columns differ in size."""
        if self._spreads is None:
            self._spreads = equilibration.spreads(self.slices)
        return self._spreads

    def scaled(self, rows: Array, columns: Array) -> "Operand":
        """Dense slices and their errors, with a power of two on each row and on each column."""
        times = partial(scaled_lines, rows=rows, columns=columns)
        entries = times(self.entries).astype(self.entries.dtype)
        if self.is_exact or not entries.size:
            return self.with_entries(entries)
        with np.errstate(over="ignore"):
            return self.with_entries(entries, rounding=KnownRounding(times(self.rounding_errors())))

    def of_slices(self, places: Array, domain: Domain) -> "Operand":
        """An operand of some of the slices, in a domain of their own."""
        rounding = (
            FROM_OWN_TUBES if self.is_exact else KnownRounding(self.rounding_errors()[places])
        )
        return self.with_entries(self.entries[places], domain, rounding)

    @property
    def is_exact(self) -> bool:
        """Whether the entries are the caller's own, with no rounding since."""
        return self.rounding.is_zero(self.domain)

    def entry_errors(self) -> Array:
        """A bound for each of the `entries`: a few ulps of its own, and the transform's errors."""
        errors = 4 * self.domain.epsilon * np.abs(self.entries).astype(float)
        if not self.is_exact and errors.size:
            errors += self.domain.worst_rounding * self.rounding_errors()
        return np.asarray(errors)

    def rows_without_diagonal(self) -> Array:
        """The rows that store no diagonal entry."""
        return np.empty(0, np.intp)

    def recyclable(self) -> Array | None:
        """A stack whose memory a result may take over, once the operand has had its last use."""
        return None

    def rounding_errors(self) -> Array:
        """The typical error that transforming left in each of the `entries`."""
        return self.rounding.of_entries(self.domain, self.entries, _everything)

    def diagonal_rounding_errors(self) -> Array:
        def select(entries: Array) -> Array:
            return self.diagonals_of(entries)[:, :, np.newaxis]

        return self.rounding.of_entries(self.domain, self.entries, select)[:, :, 0]

    def rounding_bounds(self) -> Array:
        """For each slice, a cheap bound on the norm of `rounding_errors`."""
        return self.rounding.bounds(self.domain, self.norms)

    def largest_rounding_bound(self) -> float:
        """A number that is at least the largest of `rounding_bounds`, and cheaper still."""
        return self.rounding.largest_bound(self.domain, self.largest_norm)

    def worst_rounding_norms(self) -> Array:
        """For each slice, a bound on the norm of the errors that transforming left in it."""
        typical = np.ascontiguousarray(self.rounding_errors())
        return self.domain.worst_rounding * stacks.slice_norms(typical)

    def eigenvalue_rounding(self) -> Array:
        """For each slice, how far rounding may move an eigenvalue of a normal matrix."""
        errors = 2 * self.domain.epsilon * self.norm_bounds()
        if self.is_exact or not self.entries.size:
            return errors
        return np.asarray(errors + self.worst_rounding_norms() / self.shape[0] ** 0.5)

    def as_tensor(self, half: bool) -> Tensor:
        """The transformed tensor; or its half spectrum, as a real FFT leaves it."""
        domain, rows, cols = self.domain, *self.entries.shape[1:]
        stack, tube_shape = domain.unfold(self.entries), domain.tube_shape
        if half:
            is_dft = len(domain.axes) == 1 and (domain.axes[0].name == "dft" or domain.size == 1)
            if not (is_dft and domain.tensor_dtype.kind == "f"):
                raise ValueError("half is True; it needs real coefficients, M='dft' and three axes")
            stack, tube_shape = self.entries, (domain.count,)[: len(tube_shape)]
        return self._tensor_of(np.moveaxis(stack, 0, 2).reshape(rows, cols, *tube_shape))

    def as_complex(self, domain: Domain) -> "Operand":
        """The same operand in the domain of complex tensors of the same precision."""
        return self.with_entries(self.domain.unfold(self.entries).astype(domain.dtype), domain)


def scaled_lines(stack: Array, rows: Array, columns: Array) -> Array:
    """Dense slices, with a factor on each row and on each column."""
    # In turn: where an entry is zero, the product of its two factors may overflow.
    return np.asarray(stack * rows[:, :, np.newaxis] * columns[:, np.newaxis])


def real_if_possible(values: Array) -> Array:
    """A copy, which is real if no value has an imaginary part."""
    return np.array(values if values.imag.any() else values.real)


def _everything(entries: Array) -> Array:
    return entries
