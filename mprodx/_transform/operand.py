"""A coefficient of an equation, kept as transformed slices."""

import copy
import math

import numpy as np

from .._kernels import stacks
from .._types import Array
from .._validation import overflow_error
from .domain import Domain


class Operand:
    """A finite tensor's transformed slices, with their norms.

    Later changes to the caller's array do not reach it. If `reusable`, it can be moved to the
    domain of a wider number type.
    """

    def __init__(self, name: str, tensor: Array, domain: Domain, *, reusable: bool = False) -> None:
        self.name, self.shape, self.domain = name, tensor.shape, domain
        self._set_slices(domain.to_slices(tensor))
        if not self.largest_norm < math.inf:
            raise overflow_error(name, tensor)
        # Slices in single precision cannot give the transform in double.
        self._original = tensor.copy() if reusable and domain.epsilon > 1e-10 else None

    def _set_slices(self, slices: Array) -> None:
        self.slices = slices
        self.norms, self.smallest_diagonals = stacks.measure(slices)
        self.smallest_norm, self.largest_norm = stacks.extremes(self.norms)

    def worst_rounding_norms(self) -> Array:
        """For each slice, a bound on the norm of the errors that transforming left in it."""
        typical = np.ascontiguousarray(self.domain.rounding(self.slices))
        return self.domain.worst_rounding * stacks.measure(typical)[0]

    def with_slices(self, name: str, slices: Array) -> "Operand":
        other = copy.copy(self)
        other.name, other._original = name, None
        other._set_slices(slices)
        return other

    def widened(self, domain: Domain) -> "Operand":
        if domain is self.domain:
            return self
        if self._original is not None:
            return Operand(self.name, self._original, domain)
        other = self.with_slices(self.name, self.domain.unfold(self.slices).astype(domain.dtype))
        other.domain = domain
        return other
