"""The errors that transforming leaves in a slice. They are relative to whole tubes."""

from collections.abc import Callable

import numpy as np

from .._kernels.linalg import stacks
from .._transform import Domain
from .._types import Array


class Rounding:
    """For an operand that has all its slices, and so can rebuild its tubes."""

    sees_all_slices = True

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        """The typical error in each of `select(entries)`."""
        return domain.rounding(select(entries))

    def bounds(self, domain: Domain, slice_norms: Array) -> Array:
        return domain.rounding_bounds(slice_norms)

    def largest_bound(self, domain: Domain, largest_norm: float) -> float:
        return domain.rounding_ceiling * largest_norm


FROM_OWN_TUBES = Rounding()


class PartRounding(Rounding):
    """For some of a tensor's slices, given its tubes' norms, laid out like one slice's entries."""

    sees_all_slices = False

    def __init__(self, whole: Domain, places: slice, tube_norms: Array) -> None:
        self._tube_norms, self._error_per_norm = tube_norms, whole.error_per_tube_norm()[places]
        self._bounds: Array = 2 * self._error_per_norm * stacks.frobenius_norm(tube_norms)

    def of_entries(self, domain: Domain, entries: Array, select: Callable[[Array], Array]) -> Array:
        return np.asarray(self._error_per_norm.reshape(-1, 1, 1) * select(self._tube_norms))

    def bounds(self, domain: Domain, slice_norms: Array) -> Array:
        return self._bounds

    def largest_bound(self, domain: Domain, largest_norm: float) -> float:
        return float(self._bounds.max())
