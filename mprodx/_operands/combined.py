"""A sparse tensor with few frontal slices that are not zero, as time stepping gives.

Each transformed slice is a combination of those, and is formed only when it is asked for. So the
memory of a solve need not grow with the number of slices.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._caching import pinned_property
from .._kernels.dense import stacks
from .._kernels.sparse.csr import Pattern, SparseStack
from .._kernels.transform import mode3
from .._transform import Domain
from .._types import Array
from .operand import Operand
from .rounding import KnownRounding
from .sparse import SparseOperand


class CombinedStack(SparseStack):
    """A sparse stack whose values are coefficients @ basis."""

    def __init__(self, pattern: Pattern, coefficients: Array, basis: Array) -> None:
        self.pattern, self.coefficients, self.basis = pattern, coefficients, basis
        self.shape, self.dtype = (len(coefficients), *pattern.shape), coefficients.dtype

    def _combine(self, coefficients: Array) -> Array:
        out = np.empty((len(coefficients), self.basis.shape[1]), self.dtype)
        if self.dtype != self.basis.dtype:
            parts = np.stack([coefficients.real, coefficients.imag], axis=1)
            coefficients = parts.reshape(-1, len(self.basis))
        mode3.to_slices(self.basis.T[np.newaxis], np.ascontiguousarray(coefficients), out)
        return out

    @pinned_property
    def values(self) -> Array:
        return self._combine(self.coefficients)

    def row(self, s: int) -> Array:
        return np.asarray(
            self.values[s]
            if "values" in vars(self)
            else self._combine(self.coefficients[s : s + 1])[0]
        )

    def mapped(self, pattern: Pattern, function: Callable[[Array], Array]) -> SparseStack:
        return CombinedStack(pattern, self.coefficients, function(self.basis))

    def is_used(self) -> Array:
        return np.asarray(self.basis.any(axis=0))

    def __getitem__(self, places: Any) -> SparseStack:
        return CombinedStack(self.pattern, self.coefficients[places], self.basis)


class _TermRounding(KnownRounding):
    """The errors of a `CombinedStack`, each relative to the terms of its entry's combination."""

    def __init__(self, stack: CombinedStack, epsilon: float) -> None:
        self._stack, self._factors = stack, epsilon * np.abs(stack.coefficients).astype(float)
        self._bounds = 2 * self._factors @ stacks.slice_norms(stack.basis[:, np.newaxis])

    def of(self, places: int | slice) -> Array:
        return np.asarray(self._factors[places] @ np.abs(self._stack.basis))

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        return select(self.of(slice(None))[:, np.newaxis])


class CombinedOperand(SparseOperand):
    slices: CombinedStack
    rounding: _TermRounding
    is_deferred = True

    def __init__(self, name: str, slices: CombinedStack, domain: Domain, sizes: Any = None) -> None:
        """Make an operand of a combined stack. `sizes` are its `norms` and `smallest_diagonals`, if
        they are known."""
        self.slices, self.pattern = slices, slices.pattern
        self.norms, self.smallest_diagonals = self._sizes() if sizes is None else sizes
        Operand.__init__(self, name, domain, _TermRounding(slices, domain.epsilon))

    def _sizes(self) -> tuple[Array, Array]:
        rows = (
            SparseStack(self.pattern, self.slices.row(s)[np.newaxis])
            for s in range(len(self.slices))
        )
        pairs = (
            (stacks.frobenius_norm(a.values), np.abs(a.diagonals).min(initial=np.inf)) for a in rows
        )
        norms, smallest = zip(*pairs, strict=True)
        return np.array(norms), np.array(smallest, float)

    @property
    def entries(self) -> Array:  # type: ignore[override]
        return self.slices.values[:, np.newaxis]

    def mapped(self, pattern: Pattern, function: Callable[[Array], Array]) -> Operand:
        stack: Any = self.slices.mapped(pattern, function)
        return CombinedOperand(self.name, stack, self.domain, (self.norms, self.smallest_diagonals))

    def of_slices(self, places: Array, domain: Domain) -> Operand:
        stack: Any = self.slices[places]
        return CombinedOperand(
            self.name, stack, domain, (self.norms[places], self.smallest_diagonals[places])
        )

    def rounding_errors_of(self, s: int) -> Array:
        return self.rounding.of(s)


def combined_operand(name: str, tensor: Any, domain: Domain) -> Operand:
    units = np.zeros((1, len(tensor._depths), domain.size), domain.tensor_dtype)
    units[0, range(len(tensor._depths)), tensor._depths] = 1
    basis = np.ascontiguousarray(tensor._stored[0].T, domain.tensor_dtype)
    return CombinedOperand(
        name, CombinedStack(tensor._pattern, domain.to_slices(units)[:, 0], basis), domain
    )
